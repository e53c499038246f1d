//! Simulated time. The actor that is due soonest runs, and the rest wait.

use std::panic::resume_unwind;
use std::time::Duration;

use super::world::{LEASE, World};
use crate::util::error::{Error, Result};

/// Unwinds a member as SIGKILL would end it: nothing in the loop tidies up on drop.
pub struct Crash;
/// Unwinds every actor when the seed is over.
pub struct End;

pub struct Clock {
    pub now: Duration,
    pub running: usize,
    pub wakes: Vec<Duration>,
}

impl World {
    pub fn sleep(&self, time: Duration) {
        let mut state = self.state();
        let clock = &mut state.clock;
        let me = clock.running;
        clock.wakes[me] = clock.now + time;
        (clock.now, clock.running) = clock.wakes.iter().copied().zip(0..).min().unwrap();
        if clock.running != me {
            self.turns[clock.running].notify_one();
        }
        drop(state);
        self.await_turn(me);
    }

    pub fn await_turn(&self, actor: usize) {
        let state = self.turns[actor].wait_while(self.state(), |state| state.clock.running != actor && !state.is_over);
        if state.is_ok_and(|state| !state.is_over) {
            return;
        }
        resume_unwind(Box::new(End));
    }

    pub fn end(&self) {
        self.state().is_over = true;
        self.turns.iter().for_each(std::sync::Condvar::notify_one);
    }

    /// Where a member may die, but no time passes: between a check of its lease and the effect.
    pub fn brink(&self) {
        if self.state().strikes("crashes", |odds| odds.crash) {
            resume_unwind(Box::new(Crash));
        }
    }

    /// Where others get a turn, and a member may die or freeze for longer than its lease.
    pub fn gap(&self) {
        self.brink();
        let mut state = self.state();
        let time = if state.strikes("long pauses", |odds| odds.pause) {
            LEASE.mul_f64(1.0 + 3.0 * state.rng.f64())
        } else {
            Duration::from_millis(state.rng.u64(1..400))
        };
        drop(state);
        self.sleep(time);
    }

    pub fn request(&self) -> Result<()> {
        let fails = self.state().strikes("failed requests", |odds| odds.failure);
        if fails {
            Err(Error::unavailable("the request was lost"))
        } else {
            Ok(())
        }
    }

    /// Follows a write that was applied.
    pub fn reply(&self) -> Result<()> {
        self.gap();
        let is_lost = self.state().strikes("lost replies", |odds| odds.lost_reply);
        if is_lost {
            Err(Error::unavailable("the reply was lost"))
        } else {
            Ok(())
        }
    }
}
