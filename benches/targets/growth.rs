//! Whether a team slows down as its past grows tenfold.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use crate::hand_off::{CHAIN, through_the_chain};
use crate::history::{self, Past};
use crate::stage::{self, Stage};
use crate::table::{Row, in_turns};
use crate::world::World;

const POLL: Duration = Duration::from_millis(100);
const POLLS: u32 = 20;

pub fn measure() -> Vec<Row> {
    let [small, large] = [1, 10].map(|size| {
        team_with(Past {
            issues: 1000 * size,
            knowledge: 100 * size,
        })
    });
    let hand_offs = in_turns([&|| through_the_chain(&large), &|| through_the_chain(&small)]);
    let [small, large] = [&small, &large].map(stage::start);
    let scans = in_turns([&|| idle_scan(large), &|| idle_scan(small)]);
    vec![
        Row::ratio(
            "An idle scan with 10,000 finished issues, against 1,000",
            scans[0],
            scans[1],
            1.5,
        ),
        Row::ratio("One hand-off, likewise", hand_offs[0], hand_offs[1], 1.5),
    ]
}

fn team_with(past: Past) -> World {
    let world = Stage {
        chain: CHAIN,
        poll: "100ms",
        ..Stage::default()
    }
    .build();
    history::add(&world, past);
    for _ in 0..10 {
        world.file("epic", "Waits");
    }
    world.work();
    world
}

fn idle_scan(pid: u64) -> Duration {
    let before = processor_time(pid);
    sleep(POLL * POLLS);
    let scan = (processor_time(pid) - before) / POLLS;
    assert!(scan < POLL / 2, "it had time for every scan");
    scan
}

/// Of its threads. An idle member of a local team starts no process.
fn processor_time(pid: u64) -> Duration {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let nanos = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse()
            .ok()
    };
    threads.filter_map(nanos).map(Duration::from_nanos).sum()
}
