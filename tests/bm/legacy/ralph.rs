//! The `ralph` command that a prose hat finds on its `PATH`.

use crate::world::{Forge, World, assert_has, write};

/// Runs the commands as a hat, and gives what they printed, with ids and dates made plain.
fn as_a_hat(world: &World, commands: &str) -> String {
    world.script(
        "dev_implementer",
        &format!("(set +e; {commands}\n) >\"$here/printed\" 2>&1 || true"),
    );
    world.card("dev:implement", "");
    world.work();
    let varying = regex_lite::Regex::new(r"-\d{10}-[0-9a-f]{4}| 20\d\d-\d\d-\d\d").unwrap();
    varying
        .replace_all(&world.neutral(&world.read("agent/printed")), "")
        .into_owned()
}

#[test]
fn a_skill_loads_by_its_name_or_its_folder_and_the_members_own_wins() {
    let world = World::inherited(Forge::Local, "second", "");
    let commands = "for name in deploy 'deploying the app' untitled absent; do ralph tools skill load \"$name\"; done; ralph tools skill list";
    insta::assert_snapshot!(as_a_hat(&world, commands));
}

#[test]
fn tasks_block_each_other_and_the_ready_ones_reach_the_next_prompt() {
    let world = World::inherited(Forge::Local, "second", "");
    let theirs = r#"{"id":"task-1","title":"Ralph's","status":"open","priority":5,"loop_id":"primary"}"#;
    write(
        &world.in_workzone("superman-atlas/.ralph/agent/tasks.jsonl"),
        format!("{theirs}\nnot JSON"),
    );
    let commands = r#"task() { ralph tools task "$@"; }
        first=$(task add 'Write it' -p 2 --format quiet)
        task ensure 'Try it' --key try --blocked-by "$first"; task ensure 'Try it well' --key try -p 1 --blocked-by "$first"
        echo ready; task ready; task start "$first"; task close "$first"; task fail task-1
        echo ready; task ready; echo failed; task list --status failed; task reopen task-1; task show task-2
        grep -c 'primary\|not JSON' .ralph/agent/tasks.jsonl"#;
    insta::assert_snapshot!(as_a_hat(&world, commands));
    as_a_hat(&world, "true");
    assert_has(
        &world.prompt("2", "dev_implementer", 1),
        &["# Your ready tasks", "P1 Try it well"],
    );
}

#[test]
fn memories_are_kept_in_ralphs_file_and_reach_the_next_prompt() {
    let world = World::inherited(Forge::Local, "second", "");
    let commands = r#"memory() { ralph tools memory "$@"; }
        gone=$(memory add 'Soon forgotten' --format quiet)
        memory add "$(printf 'The port is 8080.\nNot 80.')" -t fix --tags net,ports --format quiet
        memory add 'We use CSV' -t decision --format quiet; memory delete "$gone"; memory show "$gone"
        echo found; memory search PORTS; echo primed; memory prime --budget 21; echo file; cat .ralph/agent/memories.md
        echo 'Half way' >.ralph/agent/scratchpad.md"#;
    insta::assert_snapshot!(as_a_hat(&world, commands));
    as_a_hat(&world, "true");
    assert_has(
        &world.prompt("2", "dev_implementer", 1),
        &["> The port is 8080.\n> Not 80.", "We use CSV", "Half way"],
    );
}
