//! Pauses an agent on this machine while its model is unavailable, so that no issue loses an attempt to the outage.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::agent::Outage;
use crate::engine::Machine;
use crate::util::error::Result;
use crate::util::text::{fingerprint, slug, yaml};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::time_after;

pub const STATE_KEY_PREFIX: &str = "pause-";
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_mins(30);
/// A reset time further off than any plan's is a mistake.
const MAX_TIME_TO_RESET: Duration = Duration::from_hours(24 * 8);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AgentPause {
    #[serde(default)]
    pub agent: String,
    pub reason: String,
    pub until: Timestamp,
    /// How many runs in a row found the model unavailable.
    pub streak: u32,
    pub needs_person: bool,
    /// The issues of those runs. They go last afterwards, in case one of them causes the outage.
    pub issues: BTreeSet<IssueNumber>,
}

/// A pause that has just begun.
pub struct BegunPause {
    pub until: Timestamp,
    /// Only a person can end the outage, and this is the first run of the streak to find that.
    pub must_tell_a_person: bool,
}

impl AgentPause {
    /// Pauses the agent until the reset that it named. Failing that, for `delay`, doubled with each outage in a row.
    pub fn begin(
        machine: &dyn Machine,
        agent: &str,
        issue: IssueNumber,
        outage: &Outage,
        delay: Duration,
    ) -> Result<BegunPause> {
        let now = machine.now();
        let last = Self::last(machine, agent);
        let streak = last.as_ref().map_or(0, |last| last.streak);
        let needed_person = last.as_ref().is_some_and(|last| last.needs_person);
        let mut issues = last.map(|last| last.issues).unwrap_or_default();
        issues.insert(issue);

        let until = match outage.until {
            Some(reset) if reset > now => reset.min(time_after(now, MAX_TIME_TO_RESET)),
            _ => time_after(now, exponential_delay(delay.max(MIN_PAUSE), streak).min(MAX_PAUSE)),
        };
        let pause = Self {
            agent: agent.to_owned(),
            reason: outage.reason.clone(),
            until,
            streak: streak.saturating_add(1),
            issues,
            needs_person: needed_person || outage.needs_person,
        };
        machine.put_state(&state_key(agent), Some(&yaml::write(&pause)?))?;

        Ok(BegunPause {
            until,
            must_tell_a_person: outage.needs_person && !needed_person,
        })
    }

    /// Ends the agent's pause and forgets its streak.
    pub fn lift(machine: &dyn Machine, agent: &str) -> Result<()> {
        machine.put_state(&state_key(agent), None)
    }

    /// Returns the agent's latest pause, which may have ended. It is forgotten when a run gets through.
    pub fn last(machine: &dyn Machine, agent: &str) -> Option<Self> {
        let text = machine.get_state(&state_key(agent))?;
        // Without the pause, the next run finds the outage again.
        yaml::read(&text, "a pause")
            .inspect_err(|error| tracing::debug!(agent, %error, "ignoring an unreadable pause"))
            .ok()
    }
}

/// Returns `delay`, doubled `times` times.
pub fn exponential_delay(delay: Duration, times: u32) -> Duration {
    delay.saturating_mul(2_u32.saturating_pow(times))
}

fn state_key(agent: &str) -> String {
    format!("{STATE_KEY_PREFIX}{}-{:.6}", slug(agent), fingerprint(agent))
}
