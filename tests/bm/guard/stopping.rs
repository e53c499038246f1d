//! Pausing the team, the kill switch, tripwires, and the audit log.

use crate::world::{Ran, World, assert_has, on_both_boards, wait_until};

const HOLD: &str = "if [ $turn = 1 ]; then echo Half >half.txt; hold; fi; as_usual";

on_both_boards! {
    fn a_pause_on_one_machine_stops_the_agent_on_another_until_resumed(forge) {
        let world = World::new(forge);
        world.script("builder", HOLD);
        let story = world.file("story", "Small");
        let running = world.spawn(&["run", "--until-idle"]);
        world.await_hold();
        let second = world.second_machine();
        Ran::of(world.bm_command(&["pause", "-m", "Friday"]).env("BM_HOME", &second)).ok();
        assert_has(&running.finish().ok().stderr, &["The team was paused by owner", "Friday. `bm resume`", "unfinished work saved"]);

        let other = world.file("epic", "Large");
        let before = world.all_refs();
        world.work();
        assert_eq!((world.runs().len(), world.all_refs()), (1, before));
        assert_has(&world.bm(&["status"]).stdout, &["Stopped: The team was paused by owner"]);
        assert_has(&world.explain(&other), &["Run `bm resume`."]);

        world.bm(&["resume"]);
        world.work();
        assert_eq!((world.status(&story), world.status(&other)), ("done".into(), "design-gate".into()));
        assert_eq!(world.bm(&["resume"]).stdout, "The team is not paused.\n");
    }
}

#[test]
fn the_kill_switch_stops_this_machine_and_keeps_it_stopped() {
    let world = World::local();
    world.script("builder", HOLD);
    world.file("story", "Small");
    let refused = Ran::of(world.bm_command(&["run", "--until-idle"]).env("BM_KILL_SWITCH", "1")).failed();
    assert_has(&refused.stderr, &["BM_KILL_SWITCH is set"]);

    world.bm(&["daemon", "start", "--mode", "poll"]);
    world.await_hold();
    let switch = world.write("home/.botminter/KILL_SWITCH", "Something is wrong");
    wait_until("all has ended", || {
        world.processes().is_empty() && world.json(&["status"])["members"][0]["pid"].is_null()
    });
    assert_has(
        &world.refused(&["start"]),
        &["KILL_SWITCH exists (Something is wrong)", "Delete that file"],
    );
    assert_eq!(world.refs("app", "refs/bm/rescue/1/").len(), 1);
    wait_until("the daemon has ended", || {
        !world.path("home/.botminter/daemon-t.json").exists()
    });
    std::fs::remove_file(switch).unwrap();
    world.work();
    assert_eq!(world.status("1"), "done");
}

#[test]
fn a_tripwire_stops_the_team_however_it_is_touched() {
    let world = World::guarded("{sandbox: off, tripwires: [~/bait, secrets/]}");
    world.write("home/bait", "Bait");
    let mut touches = vec![
        ("shell 'ls secrets/keys'; hold", "was named in a call"),
        ("mkdir secrets; touch secrets/a; as_usual", "`secrets/a` was changed"),
    ];
    if cfg!(target_os = "linux") {
        touches.push(("cat ~/bait; hold", "bait` was touched"));
    }
    let [story, bystander] = ["Small", "Other"].map(|title| world.file("story", title));
    for (turn, (touch, told)) in touches.into_iter().enumerate() {
        world.script("builder", touch);
        world.work();
        assert_eq!(
            (world.runs().len(), world.status(&story), world.status(&bystander)),
            (turn + 1, "error".into(), "build".into())
        );
        assert_has(&world.last_comment(&story), &["the whole team is paused", told]);
        assert_has(&world.bm(&["resume"]).stdout, &["A tripwire was touched on #1"]);
        world.bm(&["issue", "move", &story, "build"]);
    }
}

#[test]
fn an_agent_can_neither_resume_the_team_nor_raise_its_cap() {
    let world = World::local();
    let bm = env!("CARGO_BIN_EXE_bm");
    world.script("builder", &format!("'{bm}' pause || '{bm}' budget day 999 || as_usual"));
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.status(&story), world.refs("team", "refs/bm/controls").len()),
        ("done".into(), 0)
    );
}

#[test]
fn every_decision_run_and_transition_is_in_the_audit_log() {
    let world = World::local();
    let epic = world.file("epic", "Large");
    world.work();
    let month = std::fs::read_dir(world.in_workzone(".audit"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let cut_short = std::fs::read_to_string(&month).unwrap() + "{\"at\": ";
    std::fs::write(&month, &cut_short).unwrap();
    world.bm(&["reject", &epic, "-m", "Again."]);
    world.work();
    let round = ["designer with script", "design to design-gate", "designer: done"];
    let decision = ["design-gate to design", "design-gate: rejected by owner"];
    assert_eq!(world.audit(&[]), [&round[..], &decision, &round].concat());
    assert!(std::fs::read_to_string(&month).unwrap().starts_with(&cut_short));
    let shown = world.bm(&["audit", "--event", "decision,run-ended", "-n", "2"]);
    assert_has(
        &shown.stdout,
        &["#1     dev-01  decision   design-gate: rejected by owner"],
    );
    assert_eq!(
        (shown.stdout.lines().count(), shown.stderr.as_str()),
        (3, "warning: 1 line of the log could not be read.\n")
    );
}

#[test]
fn work_that_a_pause_catches_in_its_checks_is_not_paid_for_again() {
    let world = World::local();
    let check = "touch \"$HOME/checking\"; until [ -e \"$HOME/go\" ]; do sleep 0.05; done; test -e feature-1.txt";
    world.clone_of("app").push("main", &[("check.sh", check)]);
    let story = world.file("story", "Small");
    let running = world.spawn(&["run", "--until-idle"]);
    wait_until("the check runs", || world.path("home/checking").exists());
    world.bm(&["pause"]);
    running.finish().ok();
    world.write("home/go", "");
    world.bm(&["resume"]);
    world.work();
    assert_eq!(
        (world.status(&story), world.runs()),
        ("done".into(), ["1 builder", "1 reviewer"].map(String::from).into())
    );
}
