//! Hats that work one status at the same time, and who may review what.

use nix::sys::signal::Signal;

use crate::world::{Forge, World, assert_has, on_both_boards, wait_until};

const REVIEW: &str = "{name: review, event: review, reads: [notes], writes: review,";
const LANES: &str =
    "{name: review, parallel: [{name: code, event: review, writes: review}, {name: design, event: design}],";
const ARRIVE: &str = "touch \"$here/at-$BM_HAT\"; hold;";

fn with_lanes(forge: Forge, limits: &str) -> World {
    let world = World::with(forge, &[(REVIEW, LANES), ("poll: 1s", limits)]);
    world.script("designer", "answer approved 'The design holds.'");
    world.file("story", "Export");
    world
}

fn with_both_at_work(forge: Forge, limits: &str) -> (World, crate::world::Running) {
    let world = with_lanes(forge, limits);
    world.bm(&["hire", "dev"]);
    world.script(
        "designer",
        &format!("{ARRIVE} spend 1; answer approved 'The design holds.'"),
    );
    world.script(
        "reviewer",
        &format!("{ARRIVE} spend 2; [ $turn = 1 ] && answer rejected 'No tests.' || answer approved Fine."),
    );
    let running = world.spawn(&["run", "--until-idle"]);
    wait_until("both lanes run", || {
        ["reviewer", "designer"]
            .iter()
            .all(|hat| world.path(&format!("agent/at-{hat}")).exists())
    });
    (world, running)
}

on_both_boards! {
    fn lanes_run_at_once_under_their_own_leases_and_one_rejection_returns_every_review(forge) {
        let (world, running) = with_both_at_work(forge, "poll: 1s");
        assert_has(&world.explain("1"), &["Its lanes are being worked by dev-0"]);
        let record = world.file_at("team", "refs/bm/issues/1", "record.yml").unwrap();
        assert_eq!((record.matches("    lease:").count(), record.contains("\nlease:")), (2, false), "{record}");
        world.release();
        running.finish().ok();

        assert_eq!((world.board(), world.runs().len()), (vec!["1 done closed".to_owned()], 6));
        assert_has(&world.prompt("1", "builder", 2), &["No tests.", "The design holds."]);
        assert_eq!(world.json(&["explain", "1"])["cost"]["usd"], 6.0);
    }
}

#[test]
fn a_move_stops_every_lane() {
    let (world, running) = with_both_at_work(Forge::Local, "poll: 1s");
    world.bm(&["issue", "move", "1", "error"]);
    running.finish().ok();
    assert_eq!(world.of_runs("1", "result"), ["done", "stopped", "stopped"]);
    assert!(
        !world
            .file_at("team", "refs/bm/issues/1", "record.yml")
            .unwrap()
            .contains("lease")
    );
}

#[test]
fn the_lanes_of_a_killed_member_are_taken_over() {
    let (world, running) = with_both_at_work(Forge::Local, "poll: 1s");
    running.signal(Signal::SIGKILL);
    running.finish();
    world.release();
    world.work();
    assert_eq!(
        (world.board(), world.runs().len()),
        (vec!["1 done closed".to_owned()], 5)
    );
}

#[test]
fn each_lane_has_its_own_attempts_and_a_retry_pays_only_for_the_one_that_failed() {
    let world = with_lanes(Forge::Local, "poll: 1s, attempts: 2");
    world.script("reviewer", "[ $turn = 1 ] || as_usual");
    world.script("designer", "[ $turn -le 2 ] || answer approved Fine.");
    world.work();
    assert_eq!((world.status("1"), world.runs().len()), ("error".to_owned(), 5));
    assert!(!world.prompt("1", "designer", 1).contains("last attempt"));
    world.comment("1", "/bm retry");
    world.work();
    assert_eq!(
        (world.status("1"), world.runs().split_off(5)),
        ("done".to_owned(), vec!["1 designer".to_owned()])
    );
}

#[test]
fn a_lane_that_approved_other_code_looks_again() {
    let world = with_lanes(Forge::Local, "poll: 1s");
    world.script(
        "designer",
        "[ $turn = 1 ] && answer questions 'Which?' || answer approved Fine.",
    );
    world.work();
    world
        .clone_of("app")
        .push(&world.branch("app", "story/1"), &[("late.txt", "Unreviewed")]);
    world.comment("1", "That one");
    world.work();
    assert_eq!(
        world.runs(),
        ["1 builder", "1 reviewer", "1 designer", "1 designer", "1 reviewer"]
    );
    assert_eq!(world.status("1"), "done");
}

#[test]
fn an_independent_step_is_never_its_authors() {
    let world = World::with(Forge::Local, &[("event: review,", "event: review, independent: true,")]);
    world.file("story", "Export");
    world.work();
    assert_has(&world.explain("1"), &["someone other than `dev-01`", "bm hire dev"]);
    assert_has(
        &world.bm(&["check"]).stdout,
        &["only dev-01 can work `review`, and not on code that it wrote"],
    );
    world.bm(&["hire", "dev"]);
    world.work();
    assert_eq!(world.of_runs("1", "member"), ["dev-01", "dev-02"]);
}
