//! Outages, lost replies, rate limits and nonsense.

use std::time::Duration;

use fake_github::Fault;
use serde_json::json;

use super::Team;
use crate::board::contract::card;
use crate::board::{Board, NewIssue};
use crate::workflow::model::issue::Author;

#[test]
fn a_read_outlasts_a_hiccup_but_not_an_outage() {
    let team = Team::new();
    team.fake.fail("Scan", 1, Fault::BadGateway);
    team.fake.fail("Scan", 1, Fault::LostReply);
    assert_eq!(team.board.scan().unwrap(), []);

    team.fake.fail("Scan", usize::MAX, Fault::BadGateway);
    assert_eq!(
        team.requests_during(|| assert!(team.board.scan().unwrap_err().is_unavailable()))
            .len(),
        4
    );
}

#[test]
fn comments_and_issues_are_never_sent_twice() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    for fault in [Fault::LostReply, Fault::BadGateway] {
        team.fake.fail("AddComment", 1, fault.clone());
        team.fake.fail("CreateIssue", 1, fault);
        assert!(team.board.comment(number, "Once").unwrap_err().is_unavailable());
        assert!(
            team.board
                .create(&NewIssue {
                    title: "Once".into(),
                    ..NewIssue::default()
                })
                .unwrap_err()
                .is_unavailable()
        );
    }
    assert_eq!((team.sent("AddComment"), team.sent("CreateIssue")), (2, 2));
    assert_eq!(
        (team.repo.issue(number.0).comments.len(), team.repo.issues().len()),
        (1, 2)
    );
}

#[test]
fn a_move_whose_reply_is_lost_still_gives_its_stamp() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    team.fake.fail("MoveCard", 1, Fault::LostReply);
    let stamp = team.board.set_status(number, "dev:review").unwrap();
    assert_eq!(card(&team.board, number).stamp, stamp);
}

#[test]
fn an_issue_left_without_its_status_is_named() {
    let team = Team::new();
    team.fake.fail("AddCard", 1, Fault::SecondaryLimit(30));
    let new = NewIssue {
        title: "Work".into(),
        status: Some("dev:design".into()),
        ..NewIssue::default()
    };
    let error = team.board.create(&new).unwrap_err();
    assert_eq!(error.next_step(), Some("Run `bm issue move 1 dev:design`."));
    assert_eq!(error.retry_after(), Some(Duration::from_secs(30)));
}

#[test]
fn a_rate_limit_is_reported_at_once_with_its_pause() {
    let team = Team::new();
    for (fault, seconds) in [(Fault::RateLimit(900), 900), (Fault::SecondaryLimit(42), 42)] {
        team.fake.fail("", 2, fault);
        let requests = team.requests_during(|| {
            let over_rest = team.board.has_write_access(&Author::person("reviewer")).unwrap_err();
            for error in [over_rest, team.board.scan().unwrap_err()] {
                assert_eq!(error.retry_after(), Some(Duration::from_secs(seconds)), "{error}");
            }
        });
        assert_eq!(requests.len(), 2);
    }
}

#[test]
fn a_board_that_only_looks_empty_is_unavailable() {
    let team = Team::new();
    let page = |total| json!({ "page": { "totalCount": total, "pageInfo": { "hasNextPage": false }, "nodes": [] } });
    team.fake.fail(
        "Scan",
        1,
        Fault::Reply(200, json!({ "data": { "board": page(12), "repository": page(0) } })),
    );
    assert!(team.board.scan().unwrap_err().is_unavailable());
}

#[test]
fn nonsense_leaves_the_fate_of_a_write_open() {
    let team = Team::new();
    let number = team.card_in("dev:design");
    for body in [
        json!("<html>"),
        json!([]),
        json!({ "data": null }),
        json!({ "data": { "addComment": 7 } }),
    ] {
        team.fake.fail("AddComment", 1, Fault::Reply(200, body));
        assert!(team.board.comment(number, "Hello").unwrap_err().is_unavailable());
    }
}

#[test]
fn a_server_that_quotes_the_token_is_not_quoted_back() {
    let team = Team::new();
    team.fake.fail(
        "Scan",
        1,
        Fault::Reply(400, json!({ "message": "Bad header: Bearer token-owner" })),
    );
    let error = team.board.scan().unwrap_err();
    assert_eq!(
        error.to_string(),
        "Cannot scan the board: GitHub answered 400 (Bad header: Bearer [token])"
    );
}
