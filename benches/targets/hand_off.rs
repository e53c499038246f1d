//! What the engine adds between one run of an instant agent and the next.

use std::time::Duration;

use crate::bare::Bare;
use crate::stage::{Stage, gaps, starts};
use crate::table::{Row, in_turns, median};
use crate::world::{Forge, World};

pub const CHAIN: usize = 15;

pub fn time() -> Vec<Row> {
    let world = Stage {
        chain: CHAIN,
        ..Stage::default()
    }
    .build();
    let bare = Bare::beside(&world);
    let [ours, theirs] = in_turns([&|| through_the_chain(&world), &|| {
        bare.hand_off(CHAIN);
        last_chain(&world)
    }]);
    vec![Row::ratio(
        "One hand-off, against the bare git commands",
        ours,
        theirs,
        2.0,
    )]
}

pub fn pushes() -> Vec<Row> {
    let world = Stage {
        forge: Forge::fake(),
        chain: CHAIN,
        ..Stage::default()
    }
    .build();
    world.file("chain", "Long");
    world.before_each_push("team", &format!("echo >>'{}'", world.path("pushes").display()));
    world.work();
    let pushes = world.read("pushes").len();
    let steps = starts(&world).len();
    let found = format!("{:.1} ({pushes} for {steps} steps)", pushes as f64 / steps as f64);
    vec![Row::new(
        "Pushes to a GitHub team repo per hat step",
        found,
        "≤ 2",
        pushes <= 2 * steps,
    )]
}

/// The median hand-off of a new issue.
pub fn through_the_chain(world: &World) -> Duration {
    let issue = world.file("chain", "Long");
    world.work();
    assert_eq!(world.status(&issue), format!("step-{CHAIN}"));
    last_chain(world)
}

fn last_chain(world: &World) -> Duration {
    let starts = starts(world);
    median(gaps(&starts[starts.len() - CHAIN..]))
}
