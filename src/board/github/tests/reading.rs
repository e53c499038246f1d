//! Reading a board that people, bots and GitHub itself have changed.

use fake_github::{BOT, Oddity};

use super::Fixture;
use crate::board::Board;
use crate::board::contract::{numbers, read_card, read_issue};
use crate::workflow::model::issue::{Author, Closure, IssueNumber};

#[test]
fn only_the_team_repos_issues_are_listed() {
    let fixture = Fixture::new();
    let other_repo = fixture.fake.create_repo("acme/other");
    let foreign_issue = other_repo.open_issue("owner", "Foreign", "", &[]);
    fixture.repo.move_card_of(&other_repo, foreign_issue, "dev:design");
    for oddity in [Oddity::Draft, Oddity::PullRequest, Oddity::Redacted, Oddity::Unheard] {
        fixture.repo.add_oddity(oddity);
    }
    let own_issue = read_issue(&fixture.board, fixture.issue_in("dev:review"));

    assert_eq!(fixture.board.all_issues().unwrap(), fixture.board.scan().unwrap());
    assert_eq!(fixture.board.scan().unwrap(), [own_issue]);
}

#[test]
fn a_card_on_another_board_is_ignored() {
    let fixture = Fixture::new();
    fixture.repo.create_board("Roadmap");
    let number = fixture.issue_in("Todo");
    assert_eq!(read_issue(&fixture.board, number).card, None);
}

#[test]
fn a_lagging_list_is_stale_only_about_the_status_of_cards_that_it_has() {
    let fixture = Fixture::new();
    let moved = fixture.issue_in("dev:design");
    let closed = fixture.issue_in("dev:design");
    fixture.repo.freeze_list();
    fixture.repo.move_card(moved.0, "dev:review");
    fixture.repo.close_issue(closed.0, "COMPLETED");
    let added = fixture.issue_in("dev:review");

    let issues = fixture.board.scan().unwrap();
    let statuses: Vec<_> = issues
        .into_iter()
        .map(|issue| (issue.number, issue.card.unwrap().status))
        .collect();
    assert_eq!(statuses, [(moved, "dev:design".into()), (added, "dev:review".into())]);
    assert_eq!(read_card(&fixture.board, moved).status, "dev:review");
}

#[test]
fn an_idle_poll_takes_two_requests() {
    let fixture = Fixture::new();
    let waiting: Vec<_> = (0..20).map(|_| fixture.issue_in("dev:review")).collect();
    fixture.repo.edit_issue("owner", waiting[0].0, "Edited");
    fixture.board.scan().unwrap();

    let requests = fixture.requests_during(|| {
        fixture.board.scan().unwrap();
        fixture.board.comments(&waiting).unwrap();
    });
    assert_eq!(requests, ["Scan", "Threads"]);
}

#[test]
fn the_newest_hundred_issues_without_a_card_are_listed() {
    let fixture = Fixture::new();
    let open_without_card = || IssueNumber(fixture.repo.open_issue("stranger", "Wish", "", &[]));
    let without_card: Vec<_> = (0..105).map(|_| open_without_card()).collect();
    let with_card: Vec<_> = (0..110).map(|_| fixture.issue_in("dev:design")).collect();

    let listed = numbers(fixture.board.scan().unwrap());
    assert_eq!(listed, [&with_card[..], &without_card[5..]].concat());
    assert_eq!(fixture.board.comments(&listed).unwrap().len(), 210);
}

#[test]
fn the_editor_is_whoever_last_changed_the_body_or_the_title() {
    let fixture = Fixture::new();
    fixture.fake.set_page_size(1);
    let number = IssueNumber(fixture.repo.open_issue("stranger", "Wish", "Please", &[]));
    let editor = || read_issue(&fixture.board, number).editor.map(|editor| editor.login);

    fixture.repo.comment("reader", number.0, "Me too");
    assert_eq!(editor(), None);

    fixture.repo.rename_issue("reviewer", number.0, "Clearer");
    assert_eq!(editor().as_deref(), Some("reviewer"));

    fixture.repo.edit_issue("owner", number.0, "Vetted");
    assert_eq!(editor().as_deref(), Some("owner"));

    fixture.repo.rename_issue("stranger", number.0, "Something else");
    let listed = fixture.board.scan().unwrap();
    assert_eq!(listed[0].editor, Some(Author::person("stranger")));
    assert_eq!(editor().as_deref(), Some("stranger"));
}

#[test]
fn edited_and_hidden_comments_are_altered() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:review");
    let _untouched = fixture.repo.comment("reviewer", number.0, "Rejected");
    let edited = fixture.repo.comment("reviewer", number.0, "Rejected");
    let hidden = fixture.repo.comment("reviewer", number.0, "Rejected");
    fixture.repo.edit_comment(edited, "Approved");
    fixture.repo.hide_comment(hidden);

    let threads = fixture.board.comments(&[number, IssueNumber(404)]).unwrap();
    let altered: Vec<_> = threads[&number]
        .iter()
        .map(|comment| comment.is_edited_or_hidden)
        .collect();
    assert_eq!(altered, [false, true, true]);
    assert_eq!(threads[&IssueNumber(404)], []);
}

#[test]
fn a_bot_has_the_same_name_everywhere_and_is_not_a_person() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:review");
    let board = fixture.board_as(BOT);
    board.comment(number, "Approved").unwrap();

    assert_eq!(board.viewer().unwrap(), Author::bot(BOT));
    assert_eq!(board.comments(&[number]).unwrap()[&number][0].author, Author::bot(BOT));
    assert!(!board.has_write_access(&Author::bot(BOT)).unwrap());
}

#[test]
fn each_persons_write_access_is_requested_only_once() {
    let fixture = Fixture::new();
    let logins = ["owner", "reviewer", "reader", "stranger", "nobody"];
    let may_write = |login| fixture.board.has_write_access(&Author::person(login)).unwrap();

    assert_eq!(logins.map(may_write), [true, true, false, false, false]);
    assert_eq!(logins.map(may_write), [true, true, false, false, false]);
    assert_eq!(fixture.count_requests("/permission"), logins.len());
}

#[test]
fn a_repository_that_the_token_cannot_see_is_an_error() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    let board = fixture.board_as("stranger");
    for error in [
        board.issue(number).unwrap_err(),
        board.comments(&[number]).unwrap_err(),
        board.has_write_access(&Author::person("owner")).unwrap_err(),
    ] {
        assert!(error.hint_text().unwrap().contains("gh auth status"), "{error}");
    }
}

#[test]
fn issue_types_and_unusual_close_reasons_are_read() {
    let fixture = Fixture::new();
    for reason in ["DUPLICATE", "YET_TO_BE_INVENTED"] {
        let number = fixture.issue_in("dev:design");
        fixture.repo.set_type(number.0, "Epic");
        fixture.repo.close_issue(number.0, reason);

        let issue = read_issue(&fixture.board, number);
        assert_eq!(issue.native_type.as_deref(), Some("Epic"));
        assert_eq!(issue.closed, Some(Closure::NotPlanned));
    }
}

#[test]
fn a_file_url_names_the_commit() {
    let fixture = Fixture::without_schema();
    let expected = format!("{}/acme/team/blob/abc123/my%20app/plan.md", fixture.fake.url());
    assert_eq!(fixture.board.file_url("abc123", "my app/plan.md"), Some(expected));
}
