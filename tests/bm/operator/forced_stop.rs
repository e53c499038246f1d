//! `bm stop -f` while a member is slow to clean up.

use nix::sys::signal::Signal;

use crate::world::{World, signal, wait_until};

#[test]
fn a_member_that_is_ended_while_it_saves_its_work_has_stopped_and_loses_nothing() {
    let world = World::local();
    world.script(
        "builder",
        r#"if [ "$turn" = 1 ]; then echo half >draft.txt; hold; fi; as_usual"#,
    );
    let pushing = world.path("pushing");
    let slow = world.write("slow", "");
    let wait = format!(
        "touch {}; while [ -e {} ]; do sleep 0.05; done; exit 1",
        pushing.display(),
        slow.display()
    );
    world.before_each_push("app", &format!("if [ -e {} ]; then {wait}; fi", slow.display()));
    world.file("story", "Export");
    world.bm(&["start"]);
    world.await_hold();
    let member = || world.json(&["status"])["members"][0].clone();
    let pid = member()["pid"].as_u64().unwrap().try_into().unwrap();

    let stopping = world.spawn(&["stop", "-f"]);
    wait_until("the member pushes its unfinished work", || pushing.exists());
    // This is what `bm stop -f` does when its patience ends, which would make the test slow.
    signal(pid, Signal::SIGKILL);
    let stopped = stopping.finish().ok();
    assert_eq!(stopped.stdout, "Stopped dev-01.\n");
    assert!(!stopped.stderr.contains("crash"), "{}", stopped.stderr);
    assert_eq!(member()["status"], "stopped");

    std::fs::remove_file(slow).unwrap();
    world.work();
    assert_eq!(world.status("1"), "done");
    let rescue = &world.refs("app", "refs/bm/rescue/1/")[0];
    assert_eq!(world.file_at("app", rescue, "draft.txt").as_deref(), Some("half\n"));
}
