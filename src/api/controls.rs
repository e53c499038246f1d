//! Controls for the whole team: pausing it, resuming it, and raising a cap.

use super::TeamClient;
use crate::engine::state::audit::{AuditEntry, AuditEvent};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten};
use crate::workflow::model::controls::{CapOverride, Controls, Paused};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::budget::day_of;

const MAX_REASON_BYTES: usize = 500;

impl TeamClient {
    /// Pauses the team. If it is paused already, this changes nothing and returns that pause.
    pub fn pause(&self, by: &str, reason: &str) -> Result<Option<Paused>> {
        if let Some(earlier) = self.backend.records.controls()?.paused {
            return Ok(Some(earlier));
        }

        let paused = Paused {
            by: by.to_owned(),
            at: self.backend.machine.now(),
            reason: shorten(&one_line(reason), MAX_REASON_BYTES),
        };
        let entry = AuditEntry::new(paused.at, AuditEvent::Pause, by, &paused.reason);
        self.change_controls(&entry, |controls| {
            // Someone else may have paused the team meanwhile.
            if controls.paused.is_none() {
                controls.paused = Some(paused.clone());
            }
        })?;
        Ok(None)
    }

    /// Resumes the team, and returns the pause that ended, if there was one.
    pub fn resume(&self, by: &str) -> Result<Option<Paused>> {
        let Some(paused) = self.backend.records.controls()?.paused else {
            return Ok(None);
        };

        let entry = AuditEntry::new(self.backend.machine.now(), AuditEvent::Resume, by, &paused.describe());
        self.change_controls(&entry, |controls| {
            // A different pause that began meanwhile stays in force.
            if controls.paused.as_ref() == Some(&paused) {
                controls.paused = None;
            }
        })?;
        Ok(Some(paused))
    }

    /// Overrides a spending cap, for one issue or for the whole team.
    pub fn set_cap(&self, by: &str, issue: Option<IssueNumber>, wanted: CapOverride) -> Result<()> {
        if let Some(number) = issue {
            self.require_issue(number)?;
        }

        let now = self.backend.machine.now();
        let mut entry = AuditEntry::new(now, AuditEvent::Budget, by, &wanted.describe(issue));
        entry.issue = issue;
        self.change_controls(&entry, |controls| controls.set(wanted, issue, day_of(now)))
    }

    /// Pushes a change to the controls, and then adds `entry` to the audit log.
    fn change_controls(&self, entry: &AuditEntry, change: impl Fn(&mut Controls)) -> Result<()> {
        self.refuse_an_agent()?;
        self.backend.records.change_controls(&entry.actor, change)?;
        self.backend.machine.audit(entry)
    }
}
