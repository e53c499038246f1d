//! A hat that has looked at an issue is not paid to look again.

use serde_json::json;

use crate::world::{Forge, World, assert_has, on_both_boards, wait_until};

const NOTHING: [&str; 0] = [];
const GATE: &str = r#"if bm issue show "$BM_ISSUE" --json | grep -q '"Approved"'; then move eng:arch:plan
    elif [ "$turn" = 1 ]; then say '**Design review request**'; fi"#;

#[test]
fn a_hundred_scans_of_waiting_gates_start_one_run_for_each() {
    let world = World::inherited(Forge::fake(), "third", "");
    world.edit_manifest("poll: 1s", "poll: 1ms");
    world.script("po_reviewer", GATE);
    world.script(
        "po_backlog",
        r#"bm issue comment "$BM_ISSUE" --body 'A request with no header'"#,
    );
    for status in ["human:po:design-review", "human:po:accept", "eng:po:triage"] {
        world.card(status, "");
    }
    assert_eq!(world.new_runs(), ["3 po_backlog", "1 po_reviewer", "2 po_reviewer"]);

    let scans = || {
        world
            .github()
            .requests()
            .iter()
            .filter(|request| request.contains("acme/app/pulls"))
            .count()
    };
    let before = scans();
    let writes = world.github().writes() + world.github().pushes();
    let _running = world.spawn(&["run", "engineer-01"]);
    for hundredth in 1..=100 {
        wait_until("it scans again", || scans() >= before + hundredth);
    }
    assert_eq!(
        (world.runs().len(), world.github().writes() + world.github().pushes()),
        (3, writes)
    );
}

on_both_boards! {
    fn a_waiting_gate_starves_nothing_and_wakes_for_an_approver_or_an_edit(forge) {
        let world = World::inherited(forge, "third", "approvers: [owner]");
        world.script("po_reviewer", GATE);
        world.card("eng:cw:write", "");
        let gate = world.card("human:po:design-review", "");
        assert_eq!(world.new_runs(), ["2 po_reviewer", "1 cw_writer"]);
        assert_has(&world.explain(&gate), &["Its hat has looked at it", "when an approver comments"]);

        world.comment_as("reader", &gate, "Looks approved to me");
        assert_eq!(world.new_runs(), NOTHING);
        world.bm(&["issue", "edit", &gate, "--body", "As CSV too"]);
        assert_eq!(world.new_runs(), ["2 po_reviewer"]);
        world.bm(&["approve", &gate]);
        assert_eq!(world.new_runs(), ["2 po_reviewer", "2 arch_planner"]);
        assert_eq!(world.refs("team", "refs/heads/epic"), NOTHING);
    }
}

#[test]
fn a_decision_that_comes_while_the_hat_runs_is_not_missed() {
    let world = World::inherited(Forge::Local, "third", "");
    world.script("po_reviewer", &format!("{GATE}; hold"));
    let gate = world.card("human:po:design-review", "");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    world.comment(&gate, "Approved");
    world.release();
    running.finish().ok();
    assert_eq!(world.runs(), ["1 po_reviewer", "1 po_reviewer", "1 arch_planner"]);
}

#[test]
fn two_waiting_hats_cannot_wake_each_other_for_ever() {
    let world = World::inherited(Forge::fake(), "third", "");
    world.script(
        "po_reviewer",
        r#"[ "$turn" -gt 9 ] || bm issue comment $((3 - BM_ISSUE)) --body 'Still waiting for you'"#,
    );
    world.card("human:po:design-review", "");
    world.card("human:po:accept", "");
    assert_eq!(world.new_runs().len(), 12);
    assert_has(
        &world.comments("1").concat(),
        &["5 times for comments under the team's own login"],
    );
}

#[test]
fn a_monitor_wakes_when_a_child_ends_and_not_at_each_of_its_steps() {
    let world = World::inherited(Forge::Local, "second", "");
    let epic = world.card("arch:in-progress", "");
    let story = world.card("dev:implement", "Parent: #1");
    world.script("dev_implementer", "move dev:code-review");
    assert_eq!(
        world.new_runs(),
        ["1 arch_monitor", "2 dev_implementer", "2 dev_code_reviewer"]
    );

    world.bm(&["issue", "move", &story, "arch:sign-off"]);
    assert_eq!(world.new_runs(), ["1 arch_monitor"]);
    assert_eq!(
        world.board(),
        [format!("{epic} arch:in-progress"), format!("{story} done closed")]
    );
    assert_has(
        &world.comments(&story).concat(),
        &[
            "Auto-advance: arch:sign-off → po:merge",
            "Auto-advance: po:merge → done",
        ],
    );
}

#[test]
fn a_pull_request_wakes_its_issue_with_a_push_a_review_or_its_checks() {
    let world = World::inherited(Forge::fake(), "third", "");
    world.card("snt:gate:merge", "");
    let author = world.clone_of("app");
    author.git(&["branch", "feature/story-1-export"]);
    author.push("feature/story-1-export", &[("export.txt", "1")]);
    world.rest(
        "owner",
        "POST app/pulls",
        &json!({"title": "[#1] Export", "body": "", "head": "feature/story-1-export", "base": "main"}),
    );
    assert_eq!(world.new_runs(), ["1 pr_gate"]);

    world.report_check("ci", "pending");
    assert_eq!(world.new_runs(), NOTHING);
    world.report_check("ci", "success");
    assert_eq!(world.new_runs(), ["1 pr_gate"]);
    world.on_pull("reviewer", "app", "POST /reviews", &json!({"event": "APPROVE"}));
    assert_eq!(world.new_runs(), ["1 pr_gate"]);
    author.push("feature/story-1-export", &[("export.txt", "2")]);
    assert_eq!((world.new_runs().len(), world.new_runs().len()), (1, 0));
}
