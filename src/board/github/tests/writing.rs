//! Writing to a board, where GitHub's own behaviour matters: Status options, archived cards, stale reads and limits.

use fake_github::Fault;
use serde_json::json;

use super::Fixture;
use crate::board::contract::{label, read_card, read_issue, statuses, titled};
use crate::board::{Board, NewIssue};

#[test]
fn a_schema_that_exists_already_causes_no_write() {
    let fixture = Fixture::new();
    let writes_before = fixture.fake.writes();

    let statuses = statuses(&["DONE", "dev:design"]);
    fixture.board.ensure_schema(&statuses, &[label("Kind/Epic")]).unwrap();
    assert_eq!(fixture.fake.writes(), writes_before);
}

#[test]
fn more_statuses_than_github_allows_change_nothing() {
    let fixture = Fixture::new();
    let names: Vec<_> = (0..48).map(|step| format!("step-{step}")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();

    let error = fixture.board.ensure_schema(&statuses(&names), &[]).unwrap_err();
    assert_eq!(error.to_string(), "The board would need 51 statuses; GitHub allows 50");
    assert_eq!(fixture.repo.options().len(), 3);
}

#[test]
fn a_status_matches_its_option_in_any_letter_case() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    fixture.board.set_status(number, "DEV:Review").unwrap();
    assert_eq!(fixture.repo.status(number.0).as_deref(), Some("dev:review"));
}

#[test]
fn options_changed_by_others_are_looked_up_again() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");

    fixture.repo.recreate_option("dev:review");
    fixture.board.set_status(number, "dev:review").unwrap();
    assert_eq!(fixture.repo.status(number.0).as_deref(), Some("dev:review"));

    let reviewers_board = fixture.board_as("reviewer");
    reviewers_board.ensure_schema(&statuses(&["dev:ship"]), &[]).unwrap();
    fixture.board.set_status(number, "dev:ship").unwrap();
    assert_eq!(fixture.repo.status(number.0).as_deref(), Some("dev:ship"));
}

#[test]
fn a_missing_status_is_refused_before_anything_is_created() {
    let fixture = Fixture::new();
    let writes_before = fixture.fake.writes();
    let new_issue = NewIssue {
        labels: vec!["new".into()],
        status: Some("limbo".into()),
        ..titled("Work")
    };

    let error = fixture.board.create(&new_issue).unwrap_err();
    assert!(error.hint_text().unwrap().contains("`bm teams sync --repos`"));
    assert_eq!(fixture.fake.writes(), writes_before);
}

#[test]
fn an_archived_card_counts_as_missing_until_it_is_moved() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    let old_stamp = read_card(&fixture.board, number).stamp;
    fixture.repo.archive_card(number.0);
    assert_eq!(read_issue(&fixture.board, number).card, None);

    assert!(fixture.board.set_status(number, "dev:design").unwrap() > old_stamp);
    assert_eq!(read_card(&fixture.board, number).status, "dev:design");
}

#[test]
fn a_move_that_github_does_not_show_is_made_again() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    let item = json!({ "id": "item", "isArchived": false, "project": { "id": "board" }, "status": null });
    let body = json!({ "data": { "updateProjectV2ItemFieldValue": { "projectV2Item": item } } });
    fixture.fake.fail("MoveCard", 1, Fault::Reply(200, body));

    let stamp = fixture.board.set_status(number, "dev:review").unwrap();
    assert_eq!(read_card(&fixture.board, number).stamp, stamp);
    assert_eq!(fixture.repo.status(number.0).unwrap(), "dev:review");
}

#[test]
fn stamps_grow_even_while_reads_are_stale() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    fixture.repo.freeze_cards();

    let first = fixture.board.set_status(number, "dev:review").unwrap();
    let second = fixture.board.set_status(number, "dev:review").unwrap();
    assert!(first < second);
    assert_eq!(read_card(&fixture.board, number).status, "dev:design");

    fixture.repo.thaw();
    assert_eq!(read_card(&fixture.board, number).stamp, second);
}

#[test]
fn oversized_text_is_cut_and_keeps_its_marker() {
    let fixture = Fixture::new();
    let body = format!("{}\n<!-- marker -->", "log line\n".repeat(10_000));
    let new_issue = NewIssue {
        body: body.clone(),
        ..titled(&"t".repeat(300))
    };
    let number = fixture.board.create(&new_issue).unwrap();
    fixture.board.comment(number, &body).unwrap();

    let issue = fixture.repo.issue(number.0);
    assert!(issue.title.ends_with("t…"));
    for stored in [&issue.body, &issue.comments[0].body] {
        assert!(stored.contains("Cut here"));
        assert!(stored.ends_with("\n<!-- marker -->"));
    }
}

#[test]
fn an_account_with_only_read_access_is_told_what_access_it_needs() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");

    let error = fixture.board_as("reader").set_status(number, "done").unwrap_err();
    assert!(!error.is_unavailable(), "{error}");
    assert!(error.hint_text().unwrap().contains("write access"), "{error}");
}
