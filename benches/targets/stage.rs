//! The teams that the measures run on.

use std::fs;
use std::time::{Duration, SystemTime};

use crate::world::{Forge, World};

const HATS: &str = "hats:
  designer: {triggers: [design], instructions: Design it.}
  builder: {triggers: [build], access: write, instructions: Build it.}
  reviewer: {triggers: [review], instructions: Review it.}
";

pub struct Stage {
    pub forge: Forge,
    pub members: usize,
    pub poll: &'static str,
    pub agent_sleeps: u64,
    /// How many writing hats an issue of the type `chain` goes through.
    pub chain: usize,
}

impl Default for Stage {
    fn default() -> Self {
        Self {
            forge: Forge::Local,
            members: 1,
            poll: "30s",
            agent_sleeps: 0,
            chain: 1,
        }
    }
}

impl Stage {
    pub fn build(self) -> World {
        let Self {
            forge,
            members,
            poll,
            agent_sleeps,
            chain,
        } = self;
        let world = World::bare(forge);
        let agent = world.write("agent/agent.sh", include_str!("agent.sh"));
        let step = |n| {
            format!(
                "  - {{name: step-{n}, event: build, writes: notes, next: step-{}}}\n",
                n + 1
            )
        };
        let steps: String = (0..chain).map(step).collect();
        let manifest = include_str!("botminter.yml")
            .replace("AGENT", agent.to_str().unwrap())
            .replace("POLL", poll);
        let manifest = manifest.replace("SECONDS", &agent_sleeps.to_string());
        world.write(
            "profile/botminter.yml",
            format!("{manifest}{steps}  - {{name: step-{chain}}}\n"),
        );
        world.write("profile/roles/dev/ralph.yml", HATS);
        let url = world.url("app");
        let roles = vec!["dev"; members].join(",");
        world.bm(&world.init_args(
            "profile",
            &["--project", &url, "--verify", "sh check.sh", "--hire", &roles],
        ));
        world
    }
}

pub fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap()
}

/// When the agent started, each time so far.
pub fn starts(world: &World) -> Vec<Duration> {
    world
        .read_or_empty("agent/starts")
        .lines()
        .map(|line| Duration::from_nanos(line.parse().unwrap()))
        .collect()
}

pub fn gaps(starts: &[Duration]) -> impl Iterator<Item = Duration> {
    starts.windows(2).map(|pair| pair[1] - pair[0])
}

/// When this machine's members were last woken.
pub fn last_ring(world: &World) -> Duration {
    let rung: jiff::Timestamp = fs::read_to_string(world.in_workzone(".notes/bell"))
        .unwrap()
        .parse()
        .unwrap();
    rung.as_duration().unsigned_abs()
}

/// Starts the members, and waits until all are idle. Gives the first one's process id.
pub fn start(world: &World) -> u64 {
    world.bm(&["start"]);
    await_idle(world);
    first_pid(world)
}

pub fn first_pid(world: &World) -> u64 {
    world.json(&["status"])["members"][0]["pid"].as_u64().unwrap()
}

pub fn await_idle(world: &World) {
    let is_idle =
        |seat: fs::DirEntry| fs::read_to_string(seat.path().join("activity")).is_ok_and(|doing| doing == "idle");
    crate::world::wait_until("the members are idle", || {
        fs::read_dir(world.in_workzone(".members"))
            .unwrap()
            .flatten()
            .all(is_idle)
    });
}
