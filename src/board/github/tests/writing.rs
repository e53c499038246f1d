//! Writing to a board whose options, cards and limits are GitHub's.

use fake_github::Fault;
use serde_json::json;

use super::Team;
use crate::board::contract::{card, label, read, statuses};
use crate::board::{Board, NewIssue};
use crate::workflow::model::issue::IssueNumber;

#[test]
fn providing_what_exists_writes_nothing() {
    let team = Team::new();
    let before = team.fake.writes();
    team.board
        .ensure_schema(&statuses(&["DONE", "dev:design"]), &[label("Kind/Epic")])
        .unwrap();
    assert_eq!(team.fake.writes(), before);
}

#[test]
fn more_statuses_than_github_allows_change_nothing() {
    let team = Team::new();
    let names: Vec<_> = (0..48).map(|step| format!("step-{step}")).collect();
    let error = team
        .board
        .ensure_schema(&statuses(&names.iter().map(String::as_str).collect::<Vec<_>>()), &[])
        .unwrap_err();
    assert_eq!(error.to_string(), "The board would need 51 statuses; GitHub allows 50");
    assert_eq!(team.repo.options().len(), 3);
}

#[test]
fn a_status_matches_its_option_in_any_case() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    team.board.set_status(number, "DEV:Review").unwrap();
    assert_eq!(team.repo.status(number.0).as_deref(), Some("dev:review"));
}

#[test]
fn options_changed_by_others_are_looked_up_again() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    team.repo.recreate_option("dev:review");
    team.board.set_status(number, "dev:review").unwrap();
    assert_eq!(team.repo.status(number.0).as_deref(), Some("dev:review"));

    team.board_of("reviewer")
        .ensure_schema(&statuses(&["dev:ship"]), &[])
        .unwrap();
    team.board.set_status(number, "dev:ship").unwrap();
    assert_eq!(team.repo.status(number.0).as_deref(), Some("dev:ship"));
}

#[test]
fn a_missing_status_is_refused_before_anything_is_made() {
    let team = Team::new();
    let before = team.fake.writes();
    let new = NewIssue {
        title: "Work".into(),
        labels: vec!["new".into()],
        status: Some("limbo".into()),
        ..NewIssue::default()
    };
    let error = team.board.create(&new).unwrap_err();
    assert!(error.next_step().unwrap().contains("`bm teams sync --repos`"));
    assert_eq!(team.fake.writes(), before);
}

#[test]
fn an_archived_card_is_no_card_until_it_is_moved() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    let before = card(&team.board, number).stamp;
    team.repo.archive_card(number.0);
    assert_eq!(read(&team.board, number).card, None);

    assert!(team.board.set_status(number, "dev:design").unwrap() > before);
    assert_eq!(card(&team.board, number).status, "dev:design");
}

#[test]
fn a_move_that_github_does_not_show_is_made_again() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    let item = json!({ "id": "item", "isArchived": false, "project": { "id": "board" }, "status": null });
    let data = json!({ "data": { "updateProjectV2ItemFieldValue": { "projectV2Item": item } } });
    team.fake.fail("MoveCard", 1, Fault::Reply(200, data));
    let stamp = team.board.set_status(number, "dev:review").unwrap();
    assert_eq!(
        (card(&team.board, number).stamp, team.repo.status(number.0).unwrap()),
        (stamp, "dev:review".into())
    );
}

#[test]
fn stamps_grow_even_while_reads_are_stale() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    team.repo.freeze_cards();
    let [first, second] = [(); 2].map(|()| team.board.set_status(number, "dev:review").unwrap());
    assert!(first < second);
    assert_eq!(card(&team.board, number).status, "dev:design");
    team.repo.thaw();
    assert_eq!(card(&team.board, number).stamp, second);
}

#[test]
fn oversized_text_is_cut_and_keeps_its_marker() {
    let team = Team::new();
    let body = format!("{}\n<!-- marker -->", "log line\n".repeat(10_000));
    let IssueNumber(number) = team
        .board
        .create(&NewIssue {
            title: "t".repeat(300),
            body: body.clone(),
            ..NewIssue::default()
        })
        .unwrap();
    team.board.comment(IssueNumber(number), &body).unwrap();

    let issue = team.repo.issue(number);
    assert!(issue.title.ends_with("t…"));
    for stored in [&issue.body, &issue.comments[0].body] {
        assert!(stored.contains("Cut here") && stored.ends_with("\n<!-- marker -->"));
    }
}

#[test]
fn a_reader_is_told_what_access_is_needed() {
    let team = Team::new();
    let error = team
        .board_of("reader")
        .set_status(team.card_in("dev:design"), "done")
        .unwrap_err();
    assert!(
        !error.is_unavailable() && error.next_step().unwrap().contains("write access"),
        "{error}"
    );
}
