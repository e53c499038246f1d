//! What went wrong that is not the work's fault, and when to try again.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::Machine;
use crate::engine::state::agent_pause::doubled;
use crate::util::error::Error;
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::after;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const LONGEST_BACKOFF: Duration = Duration::from_mins(10);

/// An issue, or `None` for the whole of a member's pass.
pub type Subject = Option<IssueNumber>;

#[derive(Debug, Clone)]
pub struct Backoff {
    pub error: Error,
    pub streak: u32,
    pub until: Timestamp,
}

/// A backoff as `bm status` and `bm explain` show it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BackoffStatus {
    pub issue: Subject,
    pub reason: String,
    pub hint: Option<String>,
    pub until: Timestamp,
}

#[derive(Default)]
pub struct Backoffs {
    current: BTreeMap<Subject, Backoff>,
    shown: Option<Vec<BackoffStatus>>,
}

impl Backoff {
    pub fn new(error: Error, earlier: Option<&Self>, now: Timestamp) -> Self {
        let streak = earlier.map_or(0, |earlier| earlier.streak);
        let delay = error
            .retry_after()
            .unwrap_or_else(|| doubled(FIRST_BACKOFF, streak).min(LONGEST_BACKOFF));
        Self {
            error,
            streak: streak.saturating_add(1),
            until: after(now, delay),
        }
    }
}

impl Backoffs {
    pub fn get(&self, subject: Subject, now: Timestamp) -> Option<&Backoff> {
        self.current.get(&subject).filter(|backoff| backoff.until > now)
    }

    /// Returns whether the subject's last backoff was for an error that reads the same, and so has been logged.
    pub fn is_repeat(&self, subject: Subject, error: &Error) -> bool {
        let earlier = self.current.get(&subject);
        earlier.is_some_and(|earlier| earlier.error.to_string() == error.to_string())
    }

    /// Starts a backoff, which is longer than the subject's last one.
    pub fn add(&mut self, subject: Subject, error: Error, now: Timestamp) {
        let backoff = Backoff::new(error, self.current.get(&subject), now);
        self.current.insert(subject, backoff);
    }

    pub fn clear(&mut self, subject: Subject) {
        self.current.remove(&subject);
    }

    /// Forgets those of issues that no longer wait for this member.
    pub fn keep_only(&mut self, issues: &[IssueNumber]) {
        self.current
            .retain(|subject, _| subject.is_none_or(|issue| issues.contains(&issue)));
    }

    pub fn show(&mut self, machine: &dyn Machine, member: &str) {
        let to_status = |(issue, Backoff { error, until, .. }): (&Subject, &Backoff)| BackoffStatus {
            issue: *issue,
            reason: error.to_string(),
            hint: error.next_step().map(str::to_owned),
            until: *until,
        };
        let all: Vec<_> = self.current.iter().map(to_status).collect();
        if self.shown.as_ref() != Some(&all) {
            let note = yaml::write(&all).ok().filter(|_| !all.is_empty());
            // With the disk full, the log and the terminal have to do.
            self.shown = machine
                .put_state(&state_key(member), note.as_deref())
                .ok()
                .map(|()| all);
        }
    }
}

pub fn statuses(machine: &dyn Machine, member: &str) -> Vec<BackoffStatus> {
    machine
        .get_state(&state_key(member))
        .and_then(|note| yaml::read(&note, "setbacks").ok())
        .unwrap_or_default()
}

impl std::fmt::Display for BackoffStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}. It is tried again at {:.0}.",
            self.reason.trim_end_matches('.'),
            self.until
        )?;
        self.hint.iter().try_for_each(|hint| write!(f, " {hint}"))
    }
}

fn state_key(member: &str) -> String {
    format!("setbacks-{member}")
}
