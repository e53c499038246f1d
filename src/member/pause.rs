//! When a model cannot be used, its agent rests on this machine, and no issue is charged.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Machine;
use crate::error::Result;
use crate::text::{slug, yaml};
use crate::workflow::record::after;

const SHORTEST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_mins(30);
/// A reset time further off than any plan's is a mistake.
const LONGEST_RESET: Duration = Duration::from_hours(24 * 8);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pause {
    pub reason: String,
    pub until: Timestamp,
    /// How many runs in a row found the model unavailable.
    pub streak: u32,
}

impl Pause {
    pub fn current(machine: &dyn Machine, agent: &str) -> Option<Self> {
        Self::last(machine, agent).filter(|pause| pause.until > machine.now())
    }

    /// Until the reset, if the agent named one; else for `delay`, doubled with each run that fails the same way.
    pub fn begin(
        machine: &dyn Machine,
        agent: &str,
        reason: &str,
        reset: Option<Timestamp>,
        delay: Duration,
    ) -> Result<Self> {
        let (now, streak) = (machine.now(), Self::last(machine, agent).map_or(0, |pause| pause.streak));
        let backoff = after(now, doubled(delay.max(SHORTEST), streak).min(LONGEST));
        let until = reset.filter(|reset| *reset > now).map_or(backoff, |reset| reset.min(after(now, LONGEST_RESET)));
        let pause = Self { reason: reason.to_owned(), until, streak: streak.saturating_add(1) };
        machine.remember(&note_name(agent), Some(&yaml::write(&pause)?))?;
        Ok(pause)
    }

    pub fn lift(machine: &dyn Machine, agent: &str) -> Result<()> {
        machine.remember(&note_name(agent), None)
    }

    fn last(machine: &dyn Machine, agent: &str) -> Option<Self> {
        yaml::read(&machine.recall(&note_name(agent))?, "a pause").ok()
    }
}

pub fn doubled(delay: Duration, times: u32) -> Duration {
    delay.saturating_mul(2_u32.saturating_pow(times))
}

fn note_name(agent: &str) -> String {
    format!("pause-{}", slug(agent))
}
