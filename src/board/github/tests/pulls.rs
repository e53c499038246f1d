//! Pull requests. The public cases also run against the stand-in.

use fake_github::{FakeGitHub, Fault};
use serde_json::json;

use super::Team;
use super::checkout::{Checkout, proposal};
use crate::board::{Board, Merge, PullRequest, PullRequests};
use crate::workflow::MergeMethod;

const STORY: &str = "story/2-a+b#é";

pub struct Project<'a> {
    pulls: Box<dyn PullRequests + 'a>,
    checkout: Checkout,
}

impl<'a> Project<'a> {
    pub fn at(board: &'a dyn Board, url: &str) -> Self {
        Self {
            pulls: board.pull_requests(url).unwrap(),
            checkout: Checkout::seed(url),
        }
    }

    fn propose(&self) -> (PullRequest, String) {
        let head = self.checkout.push(STORY, "code", "story");
        (self.pulls.ensure(&proposal(STORY)).unwrap(), head)
    }
}

pub fn lands_once_however_often_it_is_asked(project: &Project) {
    let (pull, head) = project.propose();
    assert_eq!(project.pulls.ensure(&proposal(STORY)).unwrap(), pull);
    assert!(pull.url.ends_with(&format!("/pull/{}", pull.number)));
    let base = project.checkout.push("main", "other", "meanwhile");

    assert_eq!(
        project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
        Merge::Merged
    );
    assert_eq!(project.pulls.ensure(&proposal(STORY)).unwrap(), pull);
    assert_eq!(
        project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
        Merge::Merged
    );
    assert_eq!(project.checkout.parents_of_main(), [base, head]);

    project.checkout.push(STORY, "code", "a follow-up");
    assert_ne!(project.pulls.ensure(&proposal(STORY)).unwrap(), pull);
}

pub fn a_later_push_is_not_merged(project: &Project) {
    let (pull, reviewed) = project.propose();
    let later = project.checkout.push(STORY, "code", "unreviewed");
    assert_eq!(
        project.pulls.merge(pull.number, &reviewed, MergeMethod::Merge).unwrap(),
        Merge::HeadMoved
    );
    assert!(project.checkout.parents_of_main().is_empty());

    assert_eq!(
        project.pulls.merge(pull.number, &later, MergeMethod::Merge).unwrap(),
        Merge::Merged
    );
    assert_eq!(
        project.pulls.merge(pull.number, &reviewed, MergeMethod::Merge).unwrap(),
        Merge::HeadMoved
    );
}

pub fn a_conflict_is_refused(project: &Project) {
    let (pull, head) = project.propose();
    project.checkout.push("main", "code", "rival");
    let refusal = "Pull Request is not mergeable (it conflicts with main)";
    assert_eq!(
        project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
        Merge::Refused(refusal.into())
    );
}

pub fn a_protected_base_is_refused(project: &Project) {
    let (pull, head) = project.propose();
    assert_eq!(
        project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
        Merge::NotYet
    );
}

fn on_fake(case: impl FnOnce(&FakeGitHub, &Project)) {
    let team = Team::unprepared();
    case(
        &team.fake,
        &Project::at(&team.board, &team.fake.create_repo("acme/app").url()),
    );
}

#[test]
fn merging_is_repeatable() {
    on_fake(|_, project| lands_once_however_often_it_is_asked(project));
}

#[test]
fn the_head_is_pinned() {
    on_fake(|_, project| a_later_push_is_not_merged(project));
}

#[test]
fn conflicts_are_named() {
    on_fake(|_, project| a_conflict_is_refused(project));
}

#[test]
fn rules_are_quoted() {
    on_fake(|fake, project| {
        fake.repo("acme/app").protect("main");
        a_protected_base_is_refused(project);
    });
}

#[test]
fn a_pull_request_that_a_person_closed_is_refused() {
    on_fake(|fake, project| {
        let (pull, head) = project.propose();
        fake.repo("acme/app").close_pull(pull.number);
        assert!(
            matches!(project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(), Merge::Refused(words) if words.contains("closed"))
        );
    });
}

#[test]
fn lost_replies_neither_duplicate_nor_hide_the_merge() {
    on_fake(|fake, project| {
        fake.fail("POST /repos/acme/app/pulls", 1, Fault::LostReply);
        fake.fail("/merge", 1, Fault::LostReply);
        let (pull, head) = project.propose();
        assert_eq!(
            project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
            Merge::Merged
        );
        assert_eq!(
            fake.repo("acme/app")
                .pulls()
                .into_iter()
                .map(|pull| pull.merged)
                .collect::<Vec<_>>(),
            [Some(head)]
        );
    });
}

#[test]
fn a_list_that_misses_the_open_pull_request_causes_no_duplicate() {
    on_fake(|fake, project| {
        let (pull, _) = project.propose();
        fake.fail("GET /repos/acme/app/pulls", 1, Fault::Reply(200, json!([])));
        assert_eq!(project.pulls.ensure(&proposal(STORY)).unwrap(), pull);
    });
}

#[test]
fn races_at_the_last_moment_are_told_apart() {
    on_fake(|fake, project| {
        let (pull, head) = project.propose();
        let merge_answered = |status, message| {
            fake.fail("/merge", 1, Fault::Reply(status, json!({ "message": message })));
            project.pulls.merge(pull.number, &head, MergeMethod::Merge)
        };
        assert_eq!(
            merge_answered(405, "Base branch was modified. Try again.").unwrap(),
            Merge::BaseMoved
        );
        assert_eq!(
            merge_answered(409, "Head branch was modified. Try again.").unwrap(),
            Merge::HeadMoved
        );
        assert!(
            merge_answered(405, "Merge already in progress")
                .unwrap_err()
                .is_unavailable()
        );
        assert!(merge_answered(502, "Server Error").unwrap_err().is_unavailable());
    });
}

#[test]
fn a_pull_request_that_lags_behind_our_own_push_is_waited_for() {
    on_fake(|fake, project| {
        let (pull, old) = project.propose();
        let head = project.checkout.push(STORY, "code", "repaired");
        let stale = json!({
            "number": pull.number, "html_url": pull.url, "state": "open", "mergeable": true,
            "head": { "ref": STORY, "sha": old }, "base": { "ref": "main", "sha": "" },
        });
        fake.fail("GET /repos/acme/app/pulls/1", 1, Fault::Reply(200, stale));
        assert_eq!(
            project.pulls.merge(pull.number, &head, MergeMethod::Merge).unwrap(),
            Merge::Merged
        );
    });
}

#[test]
fn git_needs_a_token_with_the_right_role() {
    on_fake(|fake, project| {
        let url = fake.repo("acme/app").url();
        let may = |login, args: &[&str]| project.checkout.git_as(login, args).status.success();
        let (fetch, push) = (
            ["fetch", &url, "main"],
            ["push", "--atomic", &url, "main:refs/bm/issues/1"],
        );
        assert_eq!(
            ["nobody", "stranger", "reader"].map(|login| may(login, &fetch)),
            [false, false, true]
        );
        assert_eq!(["reader", "reviewer"].map(|login| may(login, &push)), [false, true]);
        assert_eq!(fake.pushes(), 2);
    });
}
