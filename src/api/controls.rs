//! Orders for the whole team: pausing it, resuming it, and raising a cap.

use super::TeamClient;
use crate::engine::state::audit::{AuditEvent, Entry};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten};
use crate::workflow::model::controls::{Controls, Override, Paused};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::budget::day_of;

impl TeamClient {
    /// Gives the pause that was in force already, if there was one.
    pub fn pause(&self, by: &str, reason: &str) -> Result<Option<Paused>> {
        let earlier = self.backend.records.controls()?.paused;
        if earlier.is_none() {
            let paused = Paused {
                by: by.to_owned(),
                at: self.backend.machine.now(),
                reason: shorten(&one_line(reason), 500),
            };
            let entry = Entry::new(paused.at, AuditEvent::Pause, by, &paused.reason);
            self.steer(&entry, |controls| {
                _ = controls.paused.get_or_insert_with(|| paused.clone())
            })?;
        }
        Ok(earlier)
    }

    /// Gives the pause that it ended, if there was one.
    pub fn resume(&self, by: &str) -> Result<Option<Paused>> {
        let ended = self.backend.records.controls()?.paused;
        if let Some(paused) = &ended {
            let entry = Entry::new(self.backend.machine.now(), AuditEvent::Resume, by, &paused.describe());
            self.steer(&entry, |controls| _ = controls.paused.take_if(|now| now == paused))?;
        }
        Ok(ended)
    }

    pub fn set_cap(&self, by: &str, issue: Option<IssueNumber>, wanted: Override) -> Result<()> {
        issue.map(|number| self.issue(number)).transpose()?;
        let entry = Entry {
            issue,
            ..Entry::new(
                self.backend.machine.now(),
                AuditEvent::Budget,
                by,
                &wanted.describe(issue),
            )
        };
        self.steer(&entry, |controls| controls.set(wanted, issue, day_of(entry.at)))
    }

    fn steer(&self, entry: &Entry, change: impl Fn(&mut Controls)) -> Result<()> {
        self.refuse_an_agent()?;
        self.backend.records.change_controls(&entry.actor, change)?;
        self.backend.machine.audit(entry)
    }
}
