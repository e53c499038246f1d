//! Making a team's repository and board.

use fake_github::{FakeGitHub, Fault};

use super::{Team, connect};
use crate::board::Board;
use crate::board::contract::{open, prepare};
use crate::workflow::model::issue::Closure;

#[test]
fn access_is_checked_without_writing() {
    let fake = FakeGitHub::start();
    let problem = |login, owner| {
        connect(&fake, login)
            .check_access(owner)
            .err()
            .map(|error| error.to_string())
    };

    assert_eq!(problem("owner", "acme"), None);
    assert_eq!(
        problem("nobody", "acme").unwrap(),
        "Cannot look up acme: GitHub answered 401 (Bad credentials)"
    );
    assert!(
        problem("owner", "acne")
            .unwrap()
            .ends_with("has no organisation or user `acne`")
    );
    assert!(
        problem("owner", "../user")
            .unwrap()
            .ends_with("has no organisation or user `../user`")
    );
    fake.set_scopes("read:project, repo");
    assert_eq!(
        problem("owner", "acme").unwrap(),
        "The GitHub token lacks the scope `project`"
    );
    fake.set_scopes("");
    assert_eq!(problem("owner", "acme"), None);
    assert_eq!(fake.writes(), 0);
}

#[test]
fn a_malformed_token_is_refused_without_being_shown() {
    let error = crate::util::refreshing_token::Token::fixed("secret\nvalue")
        .err()
        .unwrap();
    assert!(!format!("{error:?}").contains("secret"));
}

#[test]
fn a_repository_is_made_once_for_an_organisation_or_oneself() {
    let fake = FakeGitHub::start();
    let github = connect(&fake, "owner");
    for name in ["acme/team", "owner/team", "acme/team"] {
        github.ensure_repository(name).unwrap();
        assert!(fake.repo(name).is_private());
    }
    assert!(
        github
            .ensure_repository("reviewer/team")
            .unwrap_err()
            .to_string()
            .contains("another person's account")
    );
    assert!(
        github
            .ensure_repository("acme/my team")
            .unwrap_err()
            .next_step()
            .unwrap()
            .contains("OWNER/NAME")
    );
    assert_eq!(fake.repo_names(), ["acme/team", "owner/team"]);
}

#[test]
fn a_new_board_has_only_our_statuses_and_keeps_its_automation() {
    let team = Team::new();
    assert_eq!(team.repo.options(), ["dev:design", "dev:review", "done"]);
    let number = open(&team.board, Some("dev:design"));
    team.board.close(number, Closure::Completed).unwrap();
    assert_eq!(team.repo.status(number.0).as_deref(), Some("done"));
}

#[test]
fn an_existing_board_is_found_and_keeps_its_options() {
    let fake = FakeGitHub::start();
    fake.set_page_size(1);
    let (repo, github) = (fake.create_repo("acme/team"), connect(&fake, "owner"));
    repo.create_board("Team of old");
    let number = repo.create_board("Team");

    assert_eq!(github.ensure_project("acme/team", "Team").unwrap().0, number);
    prepare(&github.board("acme/team", number));
    assert_eq!(
        repo.options(),
        ["Todo", "In Progress", "dev:design", "dev:review", "Done"]
    );
}

#[test]
fn a_board_whose_reply_was_lost_is_found_next_time() {
    let fake = FakeGitHub::start();
    let github = connect(&fake, "owner");
    fake.create_repo("acme/team");
    fake.fail("CreateProject", 1, Fault::LostReply);

    assert!(github.ensure_project("acme/team", "Team").unwrap_err().is_unavailable());
    assert_eq!(github.ensure_project("acme/team", "Team").unwrap().0, 1);
    assert_eq!(fake.board_titles(), ["Team"]);
}

#[test]
fn a_missing_board_is_named() {
    let team = Team::unprepared();
    let error = connect(&team.fake, "owner").board("acme/team", 9).scan().unwrap_err();
    assert_eq!(
        error.to_string(),
        "Cannot open the board: Could not resolve to a ProjectV2 with the number 9."
    );
}
