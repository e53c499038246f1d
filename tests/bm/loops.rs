//! Starting and stopping members.

use nix::sys::signal::Signal;

use crate::world::{World, assert_has, is_alive, signal, wait_until};

fn member(world: &World) -> serde_json::Value {
    world.json(&["status"])["members"][0].clone()
}

fn pid(world: &World) -> u32 {
    member(world)["pid"].as_u64().unwrap().try_into().unwrap()
}

#[test]
fn start_leaves_one_loop_per_member_that_works_until_stopped() {
    let world = World::with(crate::world::Forge::Local, &[("poll: 1s", "poll: 1h")]);
    world.bm(&["hire", "dev"]);
    assert_has(&world.bm(&["up"]).stdout, &["Started dev-01", "Started dev-02"]);
    let first = pid(&world);
    assert_has(
        &world.bm(&["start"]).stdout,
        &[&format!("dev-01 is already running (pid {first})")],
    );
    assert_has(
        &world.refused(&["run", "dev-01"]),
        &["dev-01 is already running on this machine"],
    );
    assert_has(
        &world.read("home/.botminter/state.json"),
        &["t/dev-01", &format!("\"pid\": {first}")],
    );

    // With an hour between polls, only the wake-up from the command can explain this.
    let story = world.file("story", "Small");
    wait_until("the story is closed", || world.board() == ["1 done closed"]);
    assert_eq!(world.runs(), [format!("{story} builder"), format!("{story} reviewer")]);

    assert_eq!(world.bm(&["stop", "dev-02"]).stdout, "Stopped dev-02.\n");
    assert_eq!(member(&world)["status"], "running");
    world.bm(&["stop"]);
    wait_until("the loop is gone", || !is_alive(first));
    assert_eq!(member(&world)["status"], "stopped");
    assert_has(&world.read("home/.botminter/logs/member-t-dev-01.log"), &["stopped"]);
}

#[test]
fn a_graceful_stop_finishes_the_step_in_hand_and_starts_no_other() {
    let world = World::local();
    world.script("builder", "hold; as_usual");
    world.file("story", "Small");
    world.bm(&["start"]);
    world.await_hold();
    assert_eq!(world.json(&["board"])[0]["holder"], "dev-01");
    assert_has(
        &world.bm(&["status"]).stdout,
        &["running", "#1 build: builder is at work"],
    );

    let stopping = world.spawn(&["stop"]);
    wait_until("the loop is asked", || member(&world)["status"] == "stopping");
    world.release();
    stopping.finish().ok();
    assert_eq!((world.runs().len(), world.status("1")), (1, "review".into()));
    assert!(world.json(&["board"])[0]["holder"].is_null());
}

#[test]
fn a_forced_stop_saves_the_work_and_costs_no_attempt() {
    let world = World::with(crate::world::Forge::Local, &[("limits: {", "limits: {attempts: 1, ")]);
    world.script("builder", "echo Half >half.txt; hold; as_usual");
    world.file("story", "Small");
    world.bm(&["start"]);
    world.await_hold();
    world.bm(&["stop", "-f"]);

    let rescue = world.json(&["explain", "1"])["rescued"][0]["ref"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(world.file_at("app", &rescue, "half.txt").unwrap(), "Half\n");
    assert_has(&world.explain("1"), &[&rescue]);
    world.release();
    world.work();
    assert_has(
        &world.prompt("1", "builder", 2),
        &["An earlier run's changes were not accepted"],
    );
    assert_eq!(world.status("1"), "done");
}

#[test]
fn ctrl_c_saves_the_work_and_releases_the_issue() {
    let world = World::local();
    world.script("builder", "echo Half >half.txt; hold");
    world.file("story", "Small");
    let running = world.spawn(&["run"]);
    world.await_hold();
    running.signal(Signal::SIGINT);
    assert_has(
        &running.finish().ok().stderr,
        &["#1 has unfinished work saved at refs/bm/rescue/1/"],
    );
    assert!(
        !world
            .file_at("team", "refs/bm/issues/1", "record.yml")
            .unwrap()
            .contains("lease:")
    );
}

#[test]
fn a_killed_loop_shows_as_crashed_and_firing_it_saves_its_work() {
    let world = World::local();
    world.script("builder", "echo Half >half.txt; hold");
    world.file("story", "Small");
    world.bm(&["start"]);
    world.await_hold();
    assert_has(&world.read("home/.botminter/state.json"), &["\"brain_mode\": false"]);
    assert_has(&world.bm(&["teams", "sync", "-v"]).stderr, &["dev-01 is running"]);
    signal(pid(&world), Signal::SIGKILL);
    wait_until("the crash shows", || member(&world)["status"] == "crashed");
    assert_eq!(member(&world)["status"], "stopped");
    assert!(!world.read("home/.botminter/state.json").contains("dev-01"));
    assert_has(
        &world.bm(&["teams", "sync", "-v"]).stderr,
        &["an interrupted run's work"],
    );

    world.bm(&["fire", "dev-01"]);
    let [rescue] = &world.refs("app", "refs/bm/rescue/1/")[..] else {
        panic!("not one rescue")
    };
    assert_eq!(world.file_at("app", rescue, "half.txt").unwrap(), "Half\n");
}

#[test]
fn a_member_that_was_fired_elsewhere_ends_its_loop() {
    let world = World::local();
    let running = world.spawn(&["run"]);
    wait_until("the loop runs", || member(&world)["status"] == "running");
    let elsewhere = world.clone_of("team");
    elsewhere.git(&["rm", "--quiet", "-r", "members/dev-01"]);
    elsewhere.push("main", &[]);
    assert_has(&running.finish().ok().stderr, &["dev-01: is no longer a member"]);
}
