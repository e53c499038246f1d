//! What a killed member had set in motion, and that ends only after its successor has begun.

use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;

use crate::world::{Forge, Running, World, wait_until, write_script};

/// Kills a member during its push of the board's commit `subject`. That push arrives just ahead of its successor's.
fn overtake_with_a_dead_members_write(world: &World, subject: &str) {
    let here = world.path("agent").display().to_string();
    world.before_each_push(
        "team",
        &format!(
            r#"read -r old new ref
            [ "$(git log -1 --format=%s $new)" = '{subject}' ] || exit 0
            if mkdir {here}/holding; then
                while [ -d {here} ] && [ ! -e {here}/released ]; do sleep 0.05; done
            elif mkdir {here}/released; then
                while [ -d {here} ] && [ $(git rev-parse $ref) = $old ]; do sleep 0.05; done
            fi"#
        ),
    );
    let running = world.spawn(&["run"]);
    world.await_hold();
    drop(running);
    world.work();
}

#[test]
fn a_comment_that_a_dead_member_was_pushing_is_not_repeated() {
    let world = World::local();
    world.file("epic", "Export");
    overtake_with_a_dead_members_write(&world, "Comment on issue 1");
    assert_eq!(world.comments("1").len(), 1);
}

#[test]
fn a_story_that_a_dead_member_was_pushing_is_not_repeated() {
    let world = World::local();
    world.file("epic", "Export");
    world.work();
    world.bm(&["approve", "1"]);
    overtake_with_a_dead_members_write(&world, "Open an issue");
    assert_eq!(world.board(), ["1 accept", "2 done closed", "3 done closed"]);
}

#[test]
fn a_member_killed_while_it_updates_the_operators_clone_can_start_again() {
    let world = World::local();
    let clone = world.in_workzone("team");
    let here = world.path("agent").display().to_string();
    let hold = format!("touch {here}/holding; while [ -d {here} ] && [ ! -e {here}/released ]; do sleep 0.05; done");
    write_script(&world.path("slow-filter"), &format!("{hold}; cat"));
    world.git(
        &clone,
        &[
            "config",
            "filter.slow.smudge",
            world.path("slow-filter").to_str().unwrap(),
        ],
    );
    std::fs::create_dir_all(clone.join(".git/info")).unwrap();
    std::fs::write(clone.join(".git/info/attributes"), "new.md filter=slow").unwrap();
    world.push_to_team(&[("knowledge/new.md", "# New")]);

    let running = Running::start(world.bm_command(&["run"]).process_group(0));
    world.await_hold();
    running.signal_group(Signal::SIGKILL);
    drop(running);
    let successor = world.spawn(&["run", "--until-idle"]);
    world.release();
    successor.finish().ok();
    assert_eq!(
        world.git(&clone, &["status", "--short", "--branch"]),
        "## main...origin/main"
    );
}

#[test]
fn locks_that_a_killed_fetch_left_in_the_operators_clone_are_cleared() {
    let world = World::local();
    world.push_to_team(&[("knowledge/new.md", "# New")]);
    std::fs::write(world.in_workzone("team/.git/refs/remotes/origin/main.lock"), "").unwrap();
    world.work();
    assert!(world.in_workzone("team/knowledge/new.md").exists());
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn a_comment_that_a_dead_member_had_sent_is_not_repeated_on_the_hub() {
    let world = World::new(Forge::hub());
    world.file("epic", "Export");
    let slow = serde_json::json!({ "kind": "latency", "seconds": 4, "target": "mutation", "match": "addComment" });
    world.hub().control("faults", &slow);
    let running = world.spawn(&["run"]);
    wait_until("the comment is on its way", || world.hub().counters()["faults"] == 1);
    drop(running);
    world.work();
    wait_until("the slow request is answered", || {
        world.hub().slowest_answer().as_secs() >= 4
    });
    assert_eq!(world.comments("1").len(), 1);
}
