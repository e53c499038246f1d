//! What members cost while they wait: runs, GraphQL points and memory.

use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::stage::{self, Stage, starts};
use crate::table::Row;
use crate::world::{Forge, World, holds_in_time};

const AT_GATES: usize = 20;
const POLL: Duration = Duration::from_secs(3);
const POLLS: u32 = 6;
/// Longer than it takes `bm` to trust that an issue has not changed.
const SETTLING: Duration = Duration::from_secs(16);
/// An hour at a 30 s poll. `bm` reads everything again every 15 minutes.
const POLLS_AN_HOUR: f64 = 120.0;
const FULL_READS_AN_HOUR: f64 = 4.0;
const SCANS: usize = 10_000;

pub fn quota() -> Vec<Row> {
    if std::env::var_os("BM_TEST_HUB_PROGRAM").is_none() {
        return vec![Row::skipped(
            "GraphQL points per idle hour",
            "It needs the hub: run `.ci/run bench`",
        )];
    }
    let world = Stage {
        forge: Forge::hub(),
        members: 50,
        poll: "3s",
        ..Stage::default()
    }
    .build();
    park_epics_at_a_gate(&world, AT_GATES);
    let items = |count, closed| json!({"project": "acme/1", "repo": "acme/team", "count": count, "closed": closed, "statuses": ["backlog"]});
    world.hub().control("items", &items(9_900, true));
    world.hub().control("items", &items(100 - AT_GATES, false));
    sleep(SETTLING);
    let row = |members: &str, named: &[&str]| {
        world.bm(&[&["start"], named].concat());
        let hourly = points_an_hour(&world);
        Row::new(
            &format!("GraphQL points per idle hour, {members}"),
            format!("{hourly:.0}"),
            "≤ 250",
            hourly <= 250.0,
        )
    };
    vec![row("1 member", &["dev-01"]), row("50 members", &[])]
}

/// Polls are counted from the last ring, so the counter is read just before each end of a whole number of them.
fn points_an_hour(world: &World) -> f64 {
    let points = || world.hub().counters()["graphql_points"].as_f64().unwrap();
    let before_poll =
        |number: u32| sleep((stage::last_ring(world) + POLL * number - POLL / 10).saturating_sub(stage::now()));
    sleep(POLL * 3);
    let start = points();
    world.bm(&["resume"]);
    before_poll(3);
    let settled = points();
    before_poll(3 + POLLS);
    let per_poll = (points() - settled) / f64::from(POLLS);
    let per_full_read = settled - start - 2.0 * per_poll;
    per_poll * (POLLS_AN_HOUR - FULL_READS_AN_HOUR) + per_full_read * FULL_READS_AN_HOUR
}

pub fn memory() -> Vec<Row> {
    let world = Stage {
        forge: Forge::fake(),
        members: 3,
        poll: "1ms",
        ..Stage::default()
    }
    .build();
    // Git's own processes are not what is measured, and over HTTP they would take most of the time.
    world.git(
        &world.in_workzone("team"),
        &["remote", "set-url", "origin", &world.back_door("team")],
    );
    park_epics_at_a_gate(&world, 3);
    let scans = || {
        world
            .github()
            .requests()
            .iter()
            .filter(|request| request.contains("Scan"))
            .count()
    };
    world.bm(&["start", "dev-01"]);
    let pid = stage::first_pid(&world);
    let runs = starts(&world).len();
    let scanned = scans();
    let size_after = |count: usize| {
        while !holds_in_time(|| scans() >= scanned + count) {}
        proportional_set_size(pid)
    };
    let early = size_after(SCANS / 10);
    let alone = size_after(SCANS);
    let runs = starts(&world).len() - runs;
    stage::start(&world);
    let of_three = proportional_set_size(pid);
    let size = |measure, size: f64| Row::new(measure, format!("{size:.1} MB"), "≤ 12 MB", size <= 12.0);
    let growth = format!("{:+.1}%", 100.0 * (alone / early - 1.0));
    vec![
        Row::new(
            "Agent runs in 10,000 scans, with issues at a gate",
            runs.to_string(),
            "0",
            runs == 0,
        ),
        size("Memory of an idle member, one of 3", of_three),
        size("Memory of an idle member, alone", alone),
        Row::new(
            "Its growth from scan 1,000 to 10,000",
            growth,
            "≤ 5%",
            alone <= early * 1.05,
        ),
    ]
}

fn park_epics_at_a_gate(world: &World, count: usize) {
    for _ in 0..count {
        world.file("epic", "Waits");
    }
    world.bm(&["run", "--until-idle", "dev-01"]);
    assert_eq!(
        world
            .board()
            .iter()
            .filter(|row| row.ends_with("design-review"))
            .count(),
        count
    );
}

/// In millions of bytes.
fn proportional_set_size(pid: u64) -> f64 {
    let sizes = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).unwrap();
    let kib = sizes.lines().find_map(|line| {
        line.strip_prefix("Pss:")?
            .trim()
            .strip_suffix(" kB")?
            .parse::<f64>()
            .ok()
    });
    kib.unwrap() * 1024.0 / 1e6
}
