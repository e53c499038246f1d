//! What goes wrong overnight, and what the team must do about it.

mod crashes;
mod forge_outages;
mod hostile_text;
mod interference;
mod model_outages;
mod orphans;
mod processes;
mod quota;
mod tidiness;

use crate::world::{Running, World};

/// Files a story whose builder writes `half.txt` and then waits for [`World::release`]. Returns once it waits.
fn in_mid_run(world: &World) -> Running {
    world.script(
        "builder",
        "if [ $turn = 1 ]; then echo Half >half.txt; hold; fi; as_usual",
    );
    world.file("story", "Small");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    running
}

/// Asserts that `bm explain` names a ref in the project that holds the first run's `half.txt`.
#[track_caller]
fn assert_rescued(world: &World) {
    let report = world.json(&["explain", "1"]);
    let mut refs = report["rescued"]
        .as_array()
        .unwrap()
        .iter()
        .map(|saved| saved["ref"].as_str().unwrap());
    assert!(
        refs.any(|name| world.file_at("app", name, "half.txt").is_some()),
        "{report:#}"
    );
}

fn hand_offs(world: &World, hat: &str) -> usize {
    world
        .remote(
            "team",
            &["log", "--branches", "--format=%H", &format!("--grep=BM-Hat: {hat}")],
        )
        .lines()
        .count()
}
