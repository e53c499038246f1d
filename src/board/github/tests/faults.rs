//! How the board behaves with outages, lost replies, rate limits and malformed replies.

use std::time::Duration;

use fake_github::Fault;
use serde_json::json;

use super::Fixture;
use crate::board::contract::{read_card, titled};
use crate::board::{Board, NewIssue};
use crate::workflow::model::issue::Author;

#[test]
fn a_read_is_retried_after_a_brief_failure() {
    let fixture = Fixture::new();
    fixture.fake.fail("Scan", 1, Fault::BadGateway);
    fixture.fake.fail("Scan", 1, Fault::LostReply);
    assert_eq!(fixture.board.scan().unwrap(), []);
}

#[test]
fn a_read_gives_up_after_four_attempts() {
    let fixture = Fixture::new();
    fixture.fake.fail("Scan", usize::MAX, Fault::BadGateway);

    let requests = fixture.requests_during(|| assert!(fixture.board.scan().unwrap_err().is_unavailable()));
    assert_eq!(requests.len(), 4);
}

#[test]
fn comments_and_issues_are_never_sent_twice() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    for fault in [Fault::LostReply, Fault::BadGateway] {
        fixture.fake.fail("AddComment", 1, fault.clone());
        fixture.fake.fail("CreateIssue", 1, fault);
        assert!(fixture.board.comment(number, "Once").unwrap_err().is_unavailable());
        assert!(fixture.board.create(&titled("Once")).unwrap_err().is_unavailable());
    }

    assert_eq!(fixture.count_requests("AddComment"), 2);
    assert_eq!(fixture.count_requests("CreateIssue"), 2);
    // Only the writes whose replies were lost were applied.
    assert_eq!(fixture.repo.issue(number.0).comments.len(), 1);
    assert_eq!(fixture.repo.issues().len(), 2);
}

#[test]
fn a_move_whose_reply_is_lost_still_returns_its_stamp() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    fixture.fake.fail("MoveCard", 1, Fault::LostReply);

    let stamp = fixture.board.set_status(number, "dev:review").unwrap();
    assert_eq!(read_card(&fixture.board, number).stamp, stamp);
}

#[test]
fn the_error_names_an_issue_that_was_created_without_its_status() {
    let fixture = Fixture::new();
    fixture.fake.fail("AddCard", 1, Fault::SecondaryLimit(30));
    let new_issue = NewIssue {
        status: Some("dev:design".into()),
        ..titled("Work")
    };

    let error = fixture.board.create(&new_issue).unwrap_err();
    assert_eq!(error.hint_text(), Some("Run `bm issue move 1 dev:design`."));
    assert_eq!(error.retry_after(), Some(Duration::from_secs(30)));
}

#[test]
fn a_rate_limit_is_reported_with_its_wait_and_is_not_retried() {
    let fixture = Fixture::new();
    for (fault, seconds) in [(Fault::RateLimit(900), 900), (Fault::SecondaryLimit(42), 42)] {
        fixture.fake.fail("", 2, fault);
        let requests = fixture.requests_during(|| {
            let rest_error = fixture.board.has_write_access(&Author::person("reviewer")).unwrap_err();
            let graphql_error = fixture.board.scan().unwrap_err();
            for error in [rest_error, graphql_error] {
                assert_eq!(error.retry_after(), Some(Duration::from_secs(seconds)), "{error}");
            }
        });
        assert_eq!(requests.len(), 2);
    }
}

#[test]
fn a_board_that_counts_items_but_lists_none_is_unavailable() {
    let fixture = Fixture::new();
    let empty_page =
        |total| json!({ "page": { "totalCount": total, "pageInfo": { "hasNextPage": false }, "nodes": [] } });
    let body = json!({ "data": { "board": empty_page(12), "repository": empty_page(0) } });
    fixture.fake.fail("Scan", 1, Fault::Reply(200, body));

    assert!(fixture.board.scan().unwrap_err().is_unavailable());
}

#[test]
fn a_malformed_reply_leaves_the_outcome_of_a_write_unknown() {
    let fixture = Fixture::new();
    let number = fixture.issue_in("dev:design");
    for body in [
        json!("<html>"),
        json!([]),
        json!({ "data": null }),
        json!({ "data": { "addComment": 7 } }),
    ] {
        fixture.fake.fail("AddComment", 1, Fault::Reply(200, body));
        assert!(fixture.board.comment(number, "Hello").unwrap_err().is_unavailable());
    }
}

#[test]
fn a_token_that_the_server_quotes_is_removed_from_the_error() {
    let fixture = Fixture::new();
    let body = json!({ "message": "Bad header: Bearer token-owner" });
    fixture.fake.fail("Scan", 1, Fault::Reply(400, body));

    assert_eq!(
        fixture.board.scan().unwrap_err().to_string(),
        "Cannot scan the board: GitHub answered 400 (Bad header: Bearer [token])"
    );
}
