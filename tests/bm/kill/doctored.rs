//! Shows that the audit can fail: each promise is broken in turn, in the evidence of a sound trial.

use super::audit;
use super::evidence::{By, Evidence};
use super::tracker::{Comment, Pull};
use super::trial::{self, Size};
use crate::world::{Forge, assert_has};

const CALM: Size = Size {
    members: 1,
    issues: 5,
    kills: 0,
    lease_seconds: 600,
};

#[test]
fn the_audit_finds_each_broken_promise() {
    let (sound, _) = trial::run(Forge::Local, CALM);
    let check = |finding: &str, doctor: fn(&mut Evidence)| {
        let mut evidence = sound.clone();
        doctor(&mut evidence);
        assert_has(&audit::findings(&evidence, CALM).join("\n"), &[finding]);
    };
    check("visit 1 was handed off twice", |evidence| {
        evidence.steps.push(evidence.steps[0].clone())
    });
    check("no agent finished the work", |evidence| {
        evidence.agent_log.retain(|line| !line.ends_with("planner done"))
    });
    check("(\"design-gate\", 2) was due", |evidence| {
        evidence.steps.retain(|step| step.status != "design-gate")
    });
    check("the decisions taken were", |evidence| {
        for reply in thread(evidence) {
            reply.author = "reviewer".into();
        }
    });
    check("the decisions taken were", |evidence| {
        let early_approval = thread(evidence)[0].id;
        evidence
            .steps
            .iter_mut()
            .rfind(|step| step.status == "accept")
            .unwrap()
            .by = By::Person {
            comment: early_approval,
        };
    });
    check("was posted twice", |evidence| thread(evidence).extend_from_within(1..2));
    check("#1: its stories are", |evidence| {
        evidence.issues.push(evidence.issues.last().unwrap().clone())
    });
    check("the pull requests of epic/1 merged: [true, true]", |evidence| {
        evidence.pulls = Some(vec![
            Pull {
                head: "epic/1-epic-1".into(),
                merge_sha: Some(String::new())
            };
            2
        ]);
    });
    check("was lost", |evidence| {
        assert!(evidence.on_main.remove(&evidence.merged_code[0]))
    });
    check("#2: the code of", |evidence| {
        evidence.landed_code.get_mut(&2).unwrap().clear()
    });
    check("#1: the artifact of", |evidence| {
        evidence.landed_artifacts.get_mut(&1).unwrap().clear()
    });
    check("was merged 2 times", |evidence| {
        evidence.merged_code.extend_from_within(..1)
    });
    check("#1: it is unfinished", |evidence| evidence.issues[0].is_closed = false);
    check("still holds a lease", |evidence| {
        evidence.held_records.push("refs/bm/issues/1".into())
    });
}

/// The epic's.
fn thread(evidence: &mut Evidence) -> &mut Vec<Comment> {
    &mut evidence.issues[0].comments
}
