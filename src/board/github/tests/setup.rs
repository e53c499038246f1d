//! Checking a token, and creating a team's repository and board.

use fake_github::{FakeGitHub, Fault};

use super::{Fixture, connect, host_of};
use crate::board::Board;
use crate::board::contract::{add_test_schema, create_issue};
use crate::board::github::convert_manifest;
use crate::util::known_secrets;
use crate::util::refreshing_token::Token;
use crate::workflow::model::issue::Closure;

#[test]
fn access_is_checked_without_writing() {
    let fake = FakeGitHub::start();
    let check = |login, owner| connect(&fake, login).check_access(owner);
    let error_of = |login, owner| check(login, owner).unwrap_err().to_string();

    check("owner", "acme").unwrap();
    assert_eq!(
        error_of("nobody", "acme"),
        "Cannot look up acme: GitHub answered 401 (Bad credentials)"
    );
    assert!(error_of("owner", "acne").ends_with("has no organisation or user `acne`"));
    assert!(error_of("owner", "../user").ends_with("has no organisation or user `../user`"));

    fake.set_scopes("read:project, repo");
    assert_eq!(error_of("owner", "acme"), "The GitHub token lacks the scope `project`");

    fake.set_scopes("");
    check("owner", "acme").unwrap();
    assert_eq!(fake.writes(), 0);
}

#[test]
fn a_malformed_token_is_refused_without_being_shown() {
    let error = Token::fixed("secret\nvalue").err().unwrap();
    assert!(!format!("{error:?}").contains("secret"));
}

#[test]
fn the_code_for_a_new_apps_key_is_hidden_from_the_debug_log() {
    let fake = FakeGitHub::start();
    let code = "0123456789abcdef0123456789abcdef01234567";

    assert!(convert_manifest(&host_of(&fake), code).is_err());
    assert!(known_secrets::all().iter().any(|secret| secret == code));
}

#[test]
fn a_repository_is_created_once_and_only_for_an_organisation_or_oneself() {
    let fake = FakeGitHub::start();
    let github = connect(&fake, "owner");
    for name in ["acme/team", "owner/team", "acme/team"] {
        github.ensure_repository(name).unwrap();
        assert!(fake.repo(name).is_private());
    }

    let other_person = github.ensure_repository("reviewer/team").unwrap_err();
    assert!(other_person.to_string().contains("another person's account"));

    let bad_name = github.ensure_repository("acme/my team").unwrap_err();
    assert!(bad_name.hint_text().unwrap().contains("OWNER/NAME"));

    assert_eq!(fake.repo_names(), ["acme/team", "owner/team"]);
}

#[test]
fn a_new_board_has_only_our_statuses_and_keeps_its_automation() {
    let fixture = Fixture::new();
    assert_eq!(fixture.repo.options(), ["dev:design", "dev:review", "done"]);

    let number = create_issue(&fixture.board, Some("dev:design"));
    fixture.board.close(number, Closure::Completed).unwrap();
    assert_eq!(fixture.repo.status(number.0).as_deref(), Some("done"));
}

#[test]
fn an_existing_board_is_found_and_keeps_its_options() {
    let fake = FakeGitHub::start();
    fake.set_page_size(1);
    let repo = fake.create_repo("acme/team");
    let github = connect(&fake, "owner");
    repo.create_board("Team of old");
    let existing = repo.create_board("Team");

    let (found, _) = github.ensure_project("acme/team", "Team").unwrap();
    assert_eq!(found, existing);

    add_test_schema(&github.board("acme/team", existing));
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

    let (found, _) = github.ensure_project("acme/team", "Team").unwrap();
    assert_eq!(found, 1);
    assert_eq!(fake.board_titles(), ["Team"]);
}

#[test]
fn the_error_for_a_missing_board_names_its_number() {
    let fixture = Fixture::without_schema();
    let board = connect(&fixture.fake, "owner").board("acme/team", 9);
    assert_eq!(
        board.scan().unwrap_err().to_string(),
        "Cannot open the board: Could not resolve to a ProjectV2 with the number 9."
    );
}
