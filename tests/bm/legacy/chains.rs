//! Events between prose hats, their failures, and the limits on both.

use crate::world::{Forge, World, assert_has, on_both_boards};

fn with_a_story(forge: Forge, manifest: &str) -> World {
    let world = World::inherited(forge, "second", manifest);
    world.card("dev:implement", "");
    world
}

on_both_boards! {
    fn events_lead_from_hat_to_hat_under_one_lease(forge) {
        let world = with_a_story(forge, "");
        world.card("sre:infra-setup", "");
        // The second card becomes the more urgent, and still waits for the chain to end.
        world.script("dev_implementer", "bm issue move 2 po:triage; move dev:code-review; ralph emit dev.code_review");
        world.script("dev_code_reviewer", r#"if [ "$turn" = 1 ]; then move dev:implement; ralph emit dev.rejected 'Issue #1: name it better'
            else move dev:ready; ralph emit dev.approved; fi"#);
        world.script("qe_verifier", "move arch:sign-off; ralph tools interact progress 'It works'; ralph emit qe.approved");
        assert_has(&world.work(), &["#1 qe_verifier says: It works"]);
        let build = "1 dev_implementer";
        let review = "1 dev_code_reviewer";
        assert_eq!(world.runs(), [build, review, build, review, "1 qe_verifier", "2 po_backlog"]);
        assert_has(&world.prompt("1", "dev_implementer", 2), &["Event: `dev.rejected`", "name it better"]);
        assert_eq!(world.board(), ["1 done closed", "2 po:triage"]);
        assert_eq!(world.of_runs("1", "result"), ["dev.code_review", "dev.rejected", "dev.code_review", "dev.approved", "moved"]);
    }
}

#[test]
fn hats_that_go_round_in_circles_are_stopped() {
    for (implementer, reviewer, runs, reason) in [
        ("ralph emit dev.implement", "", 3, "the same `dev.implement` 3 times"),
        (
            "ralph emit dev.code_review",
            "ralph emit dev.rejected",
            40,
            "40 times in a row",
        ),
        (
            "move dev:code-review",
            r#"bm issue comment 1 --body No; move dev:implement"#,
            6,
            "entered `dev:implement` 3 times",
        ),
    ] {
        let world = with_a_story(Forge::Local, "");
        world.script("dev_implementer", implementer);
        world.script("dev_code_reviewer", reviewer);
        assert_eq!((world.new_runs().len(), world.status("1")), (runs, "error".to_owned()));
        assert_has(&world.last_comment("1"), &[reason]);
    }
}

#[test]
fn each_way_of_failing_costs_an_attempt_and_a_retry_goes_on() {
    let world = with_a_story(Forge::Local, "");
    world.script(
        "dev_implementer",
        r#"case $turn in
        1) ralph emit dev.implement.failed 'No compiler' ;;
        2) exit 3 ;;
        3) say 'Processing failed: no disk. Attempt 3/3.' ;;
        *) move dev:ready ;;
        esac"#,
    );
    assert_has(
        &world.work(),
        &[
            "attempt 1 of 3: The hat sent `dev.implement.failed`. No compiler",
            "attempt 2 of 3",
        ],
    );
    assert_has(&world.last_comment("1"), &["It failed 3 attempts", "no disk"]);
    world.comment("1", "/bm retry");
    assert_eq!((world.new_runs().len(), world.status("1")), (1, "dev:ready".to_owned()));
    assert!(world.refs("team", "refs/heads/epic").is_empty());
}

#[test]
fn a_question_is_posted_and_its_answer_reaches_the_hat() {
    let world = with_a_story(Forge::Local, "");
    world.script(
        "dev_implementer",
        r#"[ "$turn" = 2 ] || ralph emit human.interact 'CSV or JSON?'"#,
    );
    assert_eq!(world.new_runs().len(), 1);
    assert_has(&world.last_comment("1"), &["CSV or JSON?"]);
    world.comment("1", "CSV, please");
    assert_eq!(world.new_runs().len(), 1);
    assert_has(
        &world.prompt("1", "dev_implementer", 2),
        &["`human.response`: owner answered", "CSV, please"],
    );
}

#[test]
fn a_chain_stops_at_a_cap_and_goes_on_from_there() {
    let world = with_a_story(Forge::Local, "budget: {run: 5, issue: 1}");
    world.script("dev_implementer", "cost=1.5; ralph emit dev.approved 'Ready'");
    assert_eq!(world.new_runs(), ["1 dev_implementer"]);
    assert_has(&world.last_comment("1"), &["$1.50"]);
    world.comment("1", "/bm budget issue 20");
    world.script("qe_verifier", "move dev:ready");
    assert_eq!(world.new_runs(), ["1 qe_verifier"]);
}

#[test]
fn a_hat_has_a_deadline_and_a_killed_member_takes_its_issue_up_again() {
    let world = with_a_story(Forge::Local, "");
    world.script("dev_implementer", "echo half >projects/app/draft.txt; hold");
    let running = world.spawn(&["run"]);
    world.await_hold();
    running.signal(nix::sys::signal::Signal::SIGKILL);
    running.finish();

    world.edit_manifest("poll: 1s", "poll: 1s, silence: 2s, attempts: 1");
    world.script("dev_implementer", "cp projects/app/draft.txt \"$here/found\"; hold");
    assert_eq!(
        (world.new_runs().len(), world.read("agent/found")),
        (1, "half\n".to_owned())
    );
    assert_has(&world.last_comment("1"), &["The agent failed"]);
    assert_eq!(world.processes(), Vec::<String>::new());
}
