//! One seed: its state, its odds, and its actors from start to end.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use fastrand::Rng;

use super::audit::{self, Evidence};
use super::board::Issues;
use super::clock::{Clock, End};
use super::git::Remotes;
use super::member_host::{self, Host};
use super::people;

pub const LEASE: Duration = Duration::from_mins(1);
pub const TEAM: &str = "sim:team";
pub const APP: &str = "sim:app";
/// Two machines run a member of the same name, as when a team is started twice.
const MEMBERS: [(usize, &str); 4] = [(0, "dev-01"), (0, "dev-02"), (1, "dev-01"), (2, "dev-03")];

#[derive(Clone, Copy, PartialEq)]
pub enum Fence {
    Kept,
    /// The remote takes any push to a record, whatever the pusher expected to find there.
    Removed,
}

/// The chance of each fault, wherever it can strike.
pub struct Odds {
    pub crash: f64,
    pub pause: f64,
    pub failure: f64,
    pub lost_reply: f64,
    pub stale: f64,
    pub mischief: f64,
}

pub struct State {
    pub rng: Rng,
    pub clock: Clock,
    pub is_over: bool,
    pub odds: Odds,
    pub calm_from: Duration,
    pub fence: Fence,
    pub git: Remotes,
    pub board: Issues,
    pub hosts: Vec<Host>,
    pub evidence: Evidence,
    pub tally: Tally,
    log: Vec<String>,
    broken: Option<String>,
}

pub struct World {
    state: Mutex<State>,
    pub turns: Vec<Condvar>,
}

#[derive(Default)]
pub struct Tally(BTreeMap<&'static str, u64>);

pub struct Outcome {
    /// The first promise that was broken.
    pub broken: Option<String>,
    pub log: Vec<String>,
    pub tally: Tally,
}

impl World {
    pub fn play(seed: u64, fence: Fence) -> Outcome {
        let state = State::new(seed, fence);
        let members = &MEMBERS[..state.clock.wakes.len() - 1];
        let world = &Arc::new(Self {
            turns: state.clock.wakes.iter().map(|_| Condvar::new()).collect(),
            state: Mutex::new(state),
        });
        std::thread::scope(|scope| {
            for (actor, (host, name)) in (1..).zip(members) {
                scope.spawn(move || world.act(actor, || member_host::serve(world, *host, name)));
            }
            world.act(0, || people::attend(world));
        });
        let mut state = world.state();
        audit::at_the_end(&mut state);
        state.tally.count("seeds");
        Outcome {
            broken: state.broken.take(),
            log: std::mem::take(&mut state.log),
            tally: std::mem::take(&mut state.tally),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The seed is over when any actor returns.
    fn act(&self, actor: usize, part: impl FnOnce()) {
        let ending = catch_unwind(AssertUnwindSafe(|| {
            self.await_turn(actor);
            part();
        }));
        if ending.is_err_and(|cause| !cause.is::<End>()) {
            self.state().fail("an actor panicked".to_owned());
        }
        self.end();
    }
}

impl State {
    fn new(seed: u64, fence: Fence) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Some seeds lack a kind of fault altogether, so that the others get to go deeper.
        let mut up_to = |most: f64| if rng.u8(..5) == 0 { 0.0 } else { most * rng.f64() };
        let odds = Odds {
            crash: up_to(0.015),
            pause: up_to(0.02),
            failure: up_to(0.08),
            lost_reply: up_to(0.2),
            stale: up_to(0.6),
            mischief: up_to(0.4),
        };
        Self {
            clock: Clock {
                now: Duration::ZERO,
                running: 0,
                wakes: vec![Duration::ZERO; 1 + rng.usize(2..=MEMBERS.len())],
            },
            calm_from: Duration::from_mins(rng.u64(10..50)),
            git: Remotes::new(&mut rng),
            board: Issues::new(&mut rng),
            hosts: (0..3).map(|_| Host::new(&mut rng)).collect(),
            is_over: false,
            odds,
            fence,
            evidence: Evidence::default(),
            tally: Tally::default(),
            log: Vec::new(),
            broken: None,
            rng,
        }
    }

    pub fn strikes(&mut self, fault: &'static str, odds: impl Fn(&Odds) -> f64) -> bool {
        let strikes = self.clock.now < self.calm_from && self.rng.f64() < odds(&self.odds);
        if strikes {
            self.tally.count(fault);
            self.note(format_args!("[{fault}]"));
        }
        strikes
    }

    pub fn note(&mut self, line: impl fmt::Display) {
        self.log.push(format!(
            "{:9.3} {} {line}",
            self.clock.now.as_secs_f64(),
            self.clock.running
        ));
    }

    pub fn fail(&mut self, promise: String) {
        self.note(format_args!("BROKEN: {promise}"));
        self.broken.get_or_insert(promise);
    }

    pub fn has_failed(&self) -> bool {
        self.broken.is_some()
    }
}

impl Tally {
    pub fn count(&mut self, what: &'static str) {
        *self.0.entry(what).or_default() += 1;
    }

    pub fn add(&mut self, other: &Self) {
        for (what, count) in &other.0 {
            *self.0.entry(what).or_default() += count;
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(what, count)| writeln!(f, "{count:>10} {what}"))
    }
}
