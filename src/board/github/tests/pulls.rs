//! Opening and merging pull requests. The `check_` functions also run against the GitHub simulator.

use fake_github::{FakeGitHub, Fault};
use serde_json::json;

use super::Fixture;
use super::checkout::{Checkout, new_pull_request};
use crate::board::{Board, MergeResult, PullRequest, PullRequests};
use crate::util::error::Result;
use crate::workflow::MergeMethod;

/// It has characters that must be encoded in a URL.
const STORY_BRANCH: &str = "story/2-a+b#é";

/// A project's repository: its pull requests, and a clone from which to push.
pub struct ProjectRepo<'a> {
    pulls: Box<dyn PullRequests + 'a>,
    checkout: Checkout,
}

impl<'a> ProjectRepo<'a> {
    /// Gives the empty repository at `url` its first commit.
    pub fn seed(board: &'a dyn Board, url: &str) -> Self {
        Self {
            pulls: board.pull_requests(url).unwrap(),
            checkout: Checkout::seed(url),
        }
    }

    /// Pushes the story's branch and opens its pull request. Returns the pull request and its head commit.
    fn push_and_open(&self) -> (PullRequest, String) {
        let head = self.checkout.push(STORY_BRANCH, "code", "story");
        (self.find_or_open(), head)
    }

    fn find_or_open(&self) -> PullRequest {
        self.pulls.find_or_open(&new_pull_request(STORY_BRANCH)).unwrap()
    }

    fn merge(&self, pull: &PullRequest, head: &str) -> Result<MergeResult> {
        self.pulls.merge(pull.number, head, MergeMethod::Merge)
    }
}

pub fn check_repeating_opens_and_merges_only_once(project: &ProjectRepo) {
    let (pull, head) = project.push_and_open();
    assert_eq!(project.find_or_open(), pull);
    assert!(pull.url.ends_with(&format!("/pull/{}", pull.number)));
    let base = project.checkout.push("main", "other", "meanwhile");

    assert_eq!(project.merge(&pull, &head).unwrap(), MergeResult::Merged);
    assert_eq!(project.find_or_open(), pull);
    assert_eq!(project.merge(&pull, &head).unwrap(), MergeResult::Merged);
    assert_eq!(project.checkout.parents_of_main(), [base, head]);

    project.checkout.push(STORY_BRANCH, "code", "a follow-up");
    assert_ne!(project.find_or_open(), pull);
}

pub fn check_a_later_push_is_not_merged(project: &ProjectRepo) {
    let (pull, reviewed) = project.push_and_open();
    let later = project.checkout.push(STORY_BRANCH, "code", "unreviewed");
    assert_eq!(project.merge(&pull, &reviewed).unwrap(), MergeResult::HeadMoved);
    assert!(project.checkout.parents_of_main().is_empty());

    assert_eq!(project.merge(&pull, &later).unwrap(), MergeResult::Merged);
    assert_eq!(project.merge(&pull, &reviewed).unwrap(), MergeResult::HeadMoved);
}

pub fn check_a_conflict_is_refused(project: &ProjectRepo) {
    let (pull, head) = project.push_and_open();
    project.checkout.push("main", "code", "rival");

    let reason = "Pull Request is not mergeable (it conflicts with main)";
    assert_eq!(
        project.merge(&pull, &head).unwrap(),
        MergeResult::Refused(reason.into())
    );
}

pub fn check_a_protected_base_holds_the_merge_back(project: &ProjectRepo) {
    let (pull, head) = project.push_and_open();
    assert_eq!(project.merge(&pull, &head).unwrap(), MergeResult::NotYet);
}

/// Runs a test with the repository `acme/app` on the fake GitHub.
fn with_fake(test: impl FnOnce(&FakeGitHub, &ProjectRepo)) {
    let fixture = Fixture::without_schema();
    let url = fixture.fake.create_repo("acme/app").url();
    test(&fixture.fake, &ProjectRepo::seed(&fixture.board, &url));
}

#[test]
fn repeating_opens_and_merges_only_once() {
    with_fake(|_, project| check_repeating_opens_and_merges_only_once(project));
}

#[test]
fn a_later_push_is_not_merged() {
    with_fake(|_, project| check_a_later_push_is_not_merged(project));
}

#[test]
fn a_conflict_is_refused() {
    with_fake(|_, project| check_a_conflict_is_refused(project));
}

#[test]
fn a_protected_base_holds_the_merge_back() {
    with_fake(|fake, project| {
        fake.repo("acme/app").protect("main");
        check_a_protected_base_holds_the_merge_back(project);
    });
}

#[test]
fn a_pull_request_that_a_person_closed_is_refused() {
    with_fake(|fake, project| {
        let (pull, head) = project.push_and_open();
        fake.repo("acme/app").close_pull(pull.number);

        let outcome = project.merge(&pull, &head).unwrap();
        assert!(matches!(outcome, MergeResult::Refused(reason) if reason.contains("closed")));
    });
}

#[test]
fn lost_replies_neither_duplicate_the_pull_request_nor_hide_the_merge() {
    with_fake(|fake, project| {
        fake.fail("POST /repos/acme/app/pulls", 1, Fault::LostReply);
        fake.fail("/merge", 1, Fault::LostReply);
        let (pull, head) = project.push_and_open();
        assert_eq!(project.merge(&pull, &head).unwrap(), MergeResult::Merged);

        let pulls = fake.repo("acme/app").pulls();
        let merged_heads: Vec<_> = pulls.into_iter().map(|pull| pull.merged).collect();
        assert_eq!(merged_heads, [Some(head)]);
    });
}

#[test]
fn a_list_that_misses_the_open_pull_request_causes_no_duplicate() {
    with_fake(|fake, project| {
        let (pull, _) = project.push_and_open();
        fake.fail("GET /repos/acme/app/pulls", 1, Fault::Reply(200, json!([])));
        assert_eq!(project.find_or_open(), pull);
    });
}

#[test]
fn each_race_during_a_merge_has_its_own_outcome() {
    with_fake(|fake, project| {
        let (pull, head) = project.push_and_open();
        let merge_with_reply = |status, message| {
            fake.fail("/merge", 1, Fault::Reply(status, json!({ "message": message })));
            project.merge(&pull, &head)
        };

        let base_moved = merge_with_reply(405, "Base branch was modified. Try again.");
        assert_eq!(base_moved.unwrap(), MergeResult::BaseMoved);

        let head_moved = merge_with_reply(409, "Head branch was modified. Try again.");
        assert_eq!(head_moved.unwrap(), MergeResult::HeadMoved);

        let in_progress = merge_with_reply(405, "Merge already in progress");
        assert!(in_progress.unwrap_err().is_unavailable());

        let server_error = merge_with_reply(502, "Server Error");
        assert!(server_error.unwrap_err().is_unavailable());
    });
}

#[test]
fn a_merge_waits_for_a_pull_request_that_lags_behind_our_own_push() {
    with_fake(|fake, project| {
        let (pull, old_head) = project.push_and_open();
        let head = project.checkout.push(STORY_BRANCH, "code", "repaired");
        let stale_pull = json!({
            "number": pull.number,
            "html_url": pull.url,
            "state": "open",
            "mergeable": true,
            "head": { "ref": STORY_BRANCH, "sha": old_head },
            "base": { "ref": "main", "sha": "" },
        });
        fake.fail("GET /repos/acme/app/pulls/1", 1, Fault::Reply(200, stale_pull));

        assert_eq!(project.merge(&pull, &head).unwrap(), MergeResult::Merged);
    });
}

#[test]
fn git_needs_a_token_with_the_right_role() {
    with_fake(|fake, project| {
        let url = fake.repo("acme/app").url();
        let succeeds = |login, args: &[&str]| project.checkout.git_as(login, args).status.success();
        let can_fetch = |login| succeeds(login, &["fetch", &url, "main"]);
        let can_push = |login| succeeds(login, &["push", "--atomic", &url, "main:refs/bm/issues/1"]);

        assert_eq!(["nobody", "stranger", "reader"].map(can_fetch), [false, false, true]);
        assert_eq!(["reader", "reviewer"].map(can_push), [false, true]);
        assert_eq!(fake.pushes(), 2);
    });
}
