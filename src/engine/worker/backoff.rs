//! Delays the retry after an error that is not the work's fault, such as an outage.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::Machine;
use crate::engine::state::agent_pause::exponential_delay;
use crate::util::error::Error;
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::time_after;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_mins(10);

/// An issue, or `None` for the whole of a member's pass.
pub type Subject = Option<IssueNumber>;

#[derive(Debug, Clone)]
pub struct Backoff {
    pub error: Error,
    /// How many times in a row the subject has failed.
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

/// A member's backoffs, at most one for each subject.
#[derive(Default)]
pub struct Backoffs {
    current: BTreeMap<Subject, Backoff>,
    /// What was last written to local state, unless that write failed.
    saved: Option<Vec<BackoffStatus>>,
}

impl Backoff {
    /// Starts a backoff. It lasts as long as the error asks, or else doubles with each failure in a row.
    pub fn new(error: Error, earlier: Option<&Self>, now: Timestamp) -> Self {
        let streak = earlier.map_or(0, |earlier| earlier.streak);
        let delay = error
            .retry_after()
            .unwrap_or_else(|| exponential_delay(FIRST_BACKOFF, streak).min(MAX_BACKOFF));
        Self {
            error,
            streak: streak.saturating_add(1),
            until: time_after(now, delay),
        }
    }
}

impl Backoffs {
    /// Returns the subject's backoff, unless it has ended.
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

    /// Forgets the backoffs of issues that no longer wait for this member.
    pub fn keep_only(&mut self, issues: &[IssueNumber]) {
        self.current
            .retain(|subject, _| subject.is_none_or(|issue| issues.contains(&issue)));
    }

    /// Saves the backoffs in local state for `bm status` and `bm explain`, if they have changed.
    pub fn save(&mut self, machine: &dyn Machine, member: &str) {
        let mut statuses = Vec::new();
        for (subject, backoff) in &self.current {
            statuses.push(BackoffStatus {
                issue: *subject,
                reason: backoff.error.to_string(),
                hint: backoff.error.hint_text().map(str::to_owned),
                until: backoff.until,
            });
        }
        if self.saved.as_ref() == Some(&statuses) {
            return;
        }

        let text = if statuses.is_empty() {
            None
        } else {
            yaml::write(&statuses).ok()
        };
        match machine.put_state(&state_key(member), text.as_deref()) {
            Ok(()) => self.saved = Some(statuses),
            // The disk may be full. The log and the terminal still show the errors.
            Err(error) => {
                tracing::debug!(%error, "cannot save the backoffs");
                self.saved = None;
            }
        }
    }
}

/// Returns the backoffs that the member last saved on this machine.
pub fn statuses(machine: &dyn Machine, member: &str) -> Vec<BackoffStatus> {
    let Some(text) = machine.get_state(&state_key(member)) else {
        return Vec::new();
    };
    // They are only for display, so an unreadable file must not fail a command.
    yaml::read(&text, "setbacks").unwrap_or_else(|error| {
        tracing::debug!(%error, "ignoring unreadable saved backoffs");
        Vec::new()
    })
}

impl std::fmt::Display for BackoffStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}. It is tried again at {:.0}.",
            self.reason.trim_end_matches('.'),
            self.until
        )?;
        if let Some(hint) = &self.hint {
            write!(f, " {hint}")?;
        }
        Ok(())
    }
}

fn state_key(member: &str) -> String {
    format!("setbacks-{member}")
}
