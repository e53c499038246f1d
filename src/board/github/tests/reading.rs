//! Reading a board that people, bots and GitHub itself have been at.

use fake_github::{BOT, Oddity};

use super::Team;
use crate::board::Board;
use crate::board::contract::{card, numbers, read};
use crate::workflow::model::issue::{Author, Closure, IssueNumber};

#[test]
fn only_the_team_repos_issues_are_listed() {
    let team = Team::new();
    let other = team.fake.create_repo("acme/other");
    team.repo
        .move_card_of(&other, other.open_issue("owner", "Foreign", "", &[]), "dev:design");
    for oddity in [Oddity::Draft, Oddity::PullRequest, Oddity::Redacted, Oddity::Unheard] {
        team.repo.add_oddity(oddity);
    }
    let ours = read(&team.board, team.card_in("dev:review"));

    assert_eq!(team.board.all().unwrap(), team.board.scan().unwrap());
    assert_eq!(team.board.scan().unwrap(), [ours]);
}

#[test]
fn a_card_on_another_board_is_not_ours() {
    let team = Team::new();
    team.repo.create_board("Roadmap");
    assert_eq!(read(&team.board, team.card_in("Todo")).card, None);
}

#[test]
fn a_lagging_list_misleads_only_about_the_cards_it_has() {
    let team = Team::new();
    let (moved, closed) = (team.card_in("dev:design"), team.card_in("dev:design"));
    team.repo.freeze_list();
    team.repo.move_card(moved.0, "dev:review");
    team.repo.close_issue(closed.0, "COMPLETED");
    let added = team.card_in("dev:review");

    let listed: Vec<_> = team
        .board
        .scan()
        .unwrap()
        .into_iter()
        .map(|it| (it.number, it.card.unwrap().status))
        .collect();
    assert_eq!(listed, [(moved, "dev:design".into()), (added, "dev:review".into())]);
    assert_eq!(card(&team.board, moved).status, "dev:review");
}

#[test]
fn an_idle_poll_is_one_scan_and_one_read_of_all_threads() {
    let team = Team::new();
    let waiting = [(); 20].map(|()| team.card_in("dev:review"));
    team.repo.edit_issue("owner", waiting[0].0, "Edited");
    team.board.scan().unwrap();

    let requests = team.requests_during(|| {
        team.board.scan().unwrap();
        team.board.comments(&waiting).unwrap();
    });
    assert_eq!(requests, ["Scan", "Threads"]);
}

#[test]
fn the_newest_hundred_issues_without_a_card_are_listed() {
    let team = Team::new();
    let loose = [(); 105].map(|()| IssueNumber(team.repo.open_issue("stranger", "Wish", "", &[])));
    let carded = [(); 110].map(|()| team.card_in("dev:design"));

    let listed = numbers(team.board.scan().unwrap());
    assert_eq!(listed, [&carded[..], &loose[5..]].concat());
    assert_eq!(team.board.comments(&listed).unwrap().len(), 210);
}

#[test]
fn the_editor_is_whoever_last_changed_the_body_or_the_title() {
    let team = Team::new();
    team.fake.set_page_size(1);
    let number = IssueNumber(team.repo.open_issue("stranger", "Wish", "Please", &[]));
    let editor = || read(&team.board, number).editor.map(|editor| editor.login);

    team.repo.comment("reader", number.0, "Me too");
    assert_eq!(editor(), None);
    team.repo.rename_issue("reviewer", number.0, "Clearer");
    assert_eq!(editor().as_deref(), Some("reviewer"));
    team.repo.edit_issue("owner", number.0, "Vetted");
    assert_eq!(editor().as_deref(), Some("owner"));
    team.repo.rename_issue("stranger", number.0, "Something else");
    assert_eq!(team.board.scan().unwrap()[0].editor, Some(Author::person("stranger")));
    assert_eq!(editor().as_deref(), Some("stranger"));
}

#[test]
fn edited_and_hidden_comments_are_altered() {
    let team = Team::new();
    let number = team.card_in("dev:review");
    let [_, edited, hidden] = [(); 3].map(|()| team.repo.comment("reviewer", number.0, "Rejected"));
    team.repo.edit_comment(edited, "Approved");
    team.repo.hide_comment(hidden);

    let threads = team.board.comments(&[number, IssueNumber(404)]).unwrap();
    assert_eq!(
        threads[&number]
            .iter()
            .map(|comment| comment.altered)
            .collect::<Vec<_>>(),
        [false, true, true]
    );
    assert_eq!(threads[&IssueNumber(404)], []);
}

#[test]
fn a_bot_has_one_name_and_is_no_person() {
    let team = Team::new();
    let (number, board) = (team.card_in("dev:review"), team.board_of(BOT));
    board.comment(number, "Approved").unwrap();

    assert_eq!(board.viewer().unwrap(), Author::bot(BOT));
    assert_eq!(board.comments(&[number]).unwrap()[&number][0].author, Author::bot(BOT));
    assert!(!board.has_write_access(&Author::bot(BOT)).unwrap());
}

#[test]
fn write_access_is_asked_for_once() {
    let team = Team::new();
    let logins = ["owner", "reviewer", "reader", "stranger", "nobody"];
    let may_write = || logins.map(|login| team.board.has_write_access(&Author::person(login)).unwrap());
    assert_eq!(may_write(), [true, true, false, false, false]);
    assert_eq!(may_write(), [true, true, false, false, false]);
    assert_eq!(team.sent("/permission"), logins.len());
}

#[test]
fn a_repository_out_of_sight_is_an_error_not_an_absence() {
    let team = Team::new();
    let (number, board) = (team.card_in("dev:design"), team.board_of("stranger"));
    for error in [
        board.issue(number).unwrap_err(),
        board.comments(&[number]).unwrap_err(),
        board.has_write_access(&Author::person("owner")).unwrap_err(),
    ] {
        assert!(error.next_step().unwrap().contains("gh auth status"), "{error}");
    }
}

#[test]
fn types_and_unusual_closures_are_read() {
    let team = Team::new();
    for reason in ["DUPLICATE", "YET_TO_BE_INVENTED"] {
        let number = team.card_in("dev:design");
        team.repo.set_type(number.0, "Epic");
        team.repo.close_issue(number.0, reason);
        let issue = read(&team.board, number);
        assert_eq!(
            (issue.native_type.as_deref(), issue.closed),
            (Some("Epic"), Some(Closure::NotPlanned))
        );
    }
}

#[test]
fn a_file_url_names_the_commit() {
    let team = Team::unprepared();
    let expected = format!("{}/acme/team/blob/abc123/my%20app/plan.md", team.fake.url());
    assert_eq!(team.board.file_url("abc123", "my app/plan.md"), Some(expected));
}
