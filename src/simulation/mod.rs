//! Drives the real member loop against a simulated clock, git, board, agents and people, with faults drawn from a seed.
//!
//! Each actor is a thread, but only one runs at a time and `clock` decides which, so a seed always plays out alike.

mod agent;
mod audit;
mod board;
mod clock;
mod git;
mod history;
mod member_host;
mod people;
mod world;

use std::ops::Range;
use std::sync::Mutex;

use self::world::{Fence, Tally, World};

/// `BM_SEEDS=10000` runs that many, and `BM_SEEDS=17..18` just one.
fn seeds() -> Range<u64> {
    let Ok(given) = std::env::var("BM_SEEDS") else {
        return 0..24;
    };
    let (first, end) = given.split_once("..").unwrap_or(("0", &given));
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn the_promises_hold_whatever_goes_wrong() {
    let seeds = Mutex::new(seeds());
    let tally = Mutex::new(Tally::default());
    let failures = Mutex::new(Vec::new());
    let next = || {
        if failures.lock().unwrap().len() >= 20 {
            return None;
        }
        seeds.lock().unwrap().next()
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while let Some(seed) = next() {
                    let outcome = World::play(seed, Fence::Kept);
                    tally.lock().unwrap().add(&outcome.tally);
                    failures
                        .lock()
                        .unwrap()
                        .extend(outcome.broken.map(|broken| (seed, broken, outcome.log)));
                }
            });
        }
    });
    println!("{}", tally.into_inner().unwrap());
    let failures = failures.into_inner().unwrap();
    let Some((seed, _, log)) = failures.first() else { return };
    let all: Vec<_> = failures
        .iter()
        .map(|(seed, broken, _)| format!("seed {seed}: {broken}"))
        .collect();
    panic!(
        "{}\n\n{}\n\nPlay the first again with BM_SEEDS={seed}..{}",
        log.join("\n"),
        all.join("\n"),
        seed + 1
    );
}

#[test]
fn a_seed_always_plays_out_alike() {
    assert_eq!(World::play(3, Fence::Kept).log, World::play(3, Fence::Kept).log);
}

#[test]
fn without_the_fence_a_step_is_accepted_twice() {
    let mut broken = (0..300).filter_map(|seed| World::play(seed, Fence::Removed).broken);
    assert!(broken.any(|broken| broken.contains("two hand-offs")));
}
