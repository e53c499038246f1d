//! How much of fifty members' time goes to their agents.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::stage::{self, Stage, starts};
use crate::table::Row;

const MEMBERS: usize = 50;
const AGENT_SECONDS: u64 = 30;
const RUNS_PER_STORY: usize = 2;

pub fn measure() -> Vec<Row> {
    let stories =
        std::env::var("BM_BENCH_STORIES").map_or(500, |count| count.parse().expect("BM_BENCH_STORIES is a number"));
    let world = Stage {
        members: MEMBERS,
        agent_sleeps: AGENT_SECONDS,
        ..Stage::default()
    }
    .build();
    for _ in 0..stories {
        world.file("story", "Small");
    }
    world.bm(&["pause"]);
    world.bm(&["start"]);
    world.bm(&["resume"]);
    let began = stage::last_ring(&world);
    let ideal = (stories * RUNS_PER_STORY) as f64 * AGENT_SECONDS as f64 / MEMBERS as f64;
    let deadline = Instant::now() + Duration::from_secs_f64(4.0 * ideal + 60.0);
    while !world.remote("team", &["ls-tree", "board", "issues"]).is_empty() {
        assert!(
            Instant::now() < deadline,
            "it is stuck:\n{}",
            world.bm(&["board"]).stdout
        );
        sleep(Duration::from_secs(1));
    }
    let seconds = (stage::now() - began).as_secs_f64();
    assert!(world.board().iter().all(|row| row.ends_with("done closed")));
    let found = format!(
        "{:.0}% ({seconds:.0} s against {ideal:.0}, {} runs)",
        100.0 * ideal / seconds,
        starts(&world).len()
    );
    vec![Row::new(
        &format!("Throughput of {MEMBERS} members on {stories} stories"),
        found,
        "≥ 80%",
        ideal / seconds >= 0.8,
    )]
}
