//! `/bm retry`, `/bm continue`, `/bm rebase` and `/bm cancel`.

use crate::world::{Forge, World, assert_has, on_both_boards};

on_both_boards! {
    fn an_approver_sets_stopped_work_going_but_cannot_pass_a_gate_that_way(forge) {
        let world = World::with(forge, &[("limits:", "approvers: [owner]\nlimits:")]);
        world.script("designer", "case $turn in 1) answer blocked 'No API';; 2) answer questions 'Which?';; *) as_usual;; esac");
        world.file("epic", "Export");
        world.work();
        world.comment_as("reviewer", "1", "/bm retry");
        world.work();
        assert_eq!(world.status("1"), "error");

        world.comment("1", "/bm retry\n\nThe API is back.");
        world.work();
        assert_has(&world.prompt("1", "designer", 2), &["The API is back."]);
        world.comment("1", "/bm dance");
        world.work();
        assert_has(&world.last_comment("1"), &["That is no command"]);
        assert_eq!(world.runs().len(), 2, "a command is no answer");

        world.comment("1", "/bm continue");
        world.work();
        world.comment("1", "/bm continue");
        world.work();
        assert_has(&world.last_comment("1"), &["A gate needs a decision"]);
        assert_eq!((world.status("1"), world.runs().len()), ("design-gate".into(), 3));
    }
}

#[test]
fn rebase_merges_the_base_in_and_leaves_a_conflict_to_the_hat() {
    let world = World::with(Forge::Local, &[("action: merge,", "action: merge, role: clerk,")]);
    world.file("story", "Small");
    world.work();
    let branch = "story/1-small";
    let before = world.remote("app", &["rev-parse", "story/1-small"]);
    world.clone_of("app").push("main", &[("later.txt", "Later")]);
    world.before_each_push("app", "false");
    world.comment("1", "/bm rebase");
    world.work();
    assert_has(&world.last_comment("1"), &["That failed", "refused a push"]);

    world.before_each_push("app", "true");
    world.comment("1", "/bm rebase");
    world.work();
    assert_eq!(
        (
            world.remote("app", &["rev-parse", &format!("{branch}^")]),
            world.runs().len()
        ),
        (before, 2)
    );
    assert!(world.file_at("app", branch, "later.txt").is_some());
    assert_has(&world.last_comment("1"), &["The base is merged in."]);

    world.clone_of("app").push("main", &[("feature-1.txt", "By hand")]);
    world.comment("1", "/bm rebase");
    world.bm(&["hire", "clerk"]);
    world.work();
    assert_has(
        &world.prompt("1", "builder", 2),
        &["conflicts with `main` in `feature-1.txt`"],
    );
    assert_eq!(world.board(), ["1 done closed"]);
}

#[test]
fn cancel_stops_the_agent_and_the_issue_can_be_reopened() {
    let world = World::local();
    world.script("builder", "echo Half >half.txt; hold; as_usual");
    world.file("story", "Small");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    world.comment("1", "/bm cancel");
    running.finish().ok();
    assert_has(
        &world.explain("1"),
        &["(closed)", "refs/bm/rescue/1/", "`bm issue reopen 1`"],
    );
    assert_has(&world.refused(&["issue", "move", "1", "build"]), &["#1 is closed"]);

    world.release();
    world.bm(&["issue", "reopen", "1"]);
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);
}
