//! When a model cannot be used, its agent rests on this machine, and no issue is charged.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::agent::Outage;
use crate::engine::Machine;
use crate::util::error::Result;
use crate::util::text::{fingerprint, slug, yaml};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::after;

pub const NOTE_PREFIX: &str = "pause-";
const SHORTEST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_mins(30);
/// A reset time further off than any plan's is a mistake.
const LONGEST_RESET: Duration = Duration::from_hours(24 * 8);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AgentPause {
    #[serde(default)]
    pub agent: String,
    pub reason: String,
    pub until: Timestamp,
    /// How many runs in a row found the model unavailable.
    pub streak: u32,
    pub needs_person: bool,
    /// Whose runs those were. They go last afterwards, in case one of them brings the outage about.
    pub issues: BTreeSet<IssueNumber>,
}

impl AgentPause {
    /// Until the reset, if the agent named one; else for `delay`, doubled with each run that fails the same way.
    /// Also says whether a person must be told, which is so only once in a streak.
    pub fn begin(
        machine: &dyn Machine,
        agent: &str,
        issue: IssueNumber,
        outage: &Outage,
        delay: Duration,
    ) -> Result<(Self, bool)> {
        let now = machine.now();
        let last = Self::last(machine, agent);
        let (streak, was_needed) = last
            .as_ref()
            .map_or((0, false), |last| (last.streak, last.needs_person));
        let backoff = after(now, doubled(delay.max(SHORTEST), streak).min(LONGEST));
        let pause = Self {
            agent: agent.to_owned(),
            reason: outage.reason.clone(),
            until: outage
                .until
                .filter(|reset| *reset > now)
                .map_or(backoff, |reset| reset.min(after(now, LONGEST_RESET))),
            streak: streak.saturating_add(1),
            issues: last.into_iter().flat_map(|last| last.issues).chain([issue]).collect(),
            needs_person: was_needed || outage.needs_person,
        };
        machine.put_state(&note_name(agent), Some(&yaml::write(&pause)?))?;
        Ok((pause, outage.needs_person && !was_needed))
    }

    pub fn lift(machine: &dyn Machine, agent: &str) -> Result<()> {
        machine.put_state(&note_name(agent), None)
    }

    /// It may be over. It is forgotten when a run gets through.
    pub fn last(machine: &dyn Machine, agent: &str) -> Option<Self> {
        yaml::read(&machine.get_state(&note_name(agent))?, "a pause").ok()
    }
}

pub fn doubled(delay: Duration, times: u32) -> Duration {
    delay.saturating_mul(2_u32.saturating_pow(times))
}

fn note_name(agent: &str) -> String {
    format!("{NOTE_PREFIX}{}-{:.6}", slug(agent), fingerprint(agent))
}
