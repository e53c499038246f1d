//! How work arrives other than by `entry`: anyone's issues, pull requests, an approver's command, and schedules.

use std::collections::{BTreeMap, BTreeSet};

use croner::Cron;
use jiff::Timestamp;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

use crate::util::text::same_name;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{FORMAT, Lease, Record};
use crate::workflow::{Status, Step, Workflow};

/// How the marker of an issue that the team filed for itself begins.
pub const KEY: &str = "filed.";
pub const DATE: &str = "{date}";
pub const HAS_PARENT: &str = "has-parent";
pub const ELSE: &str = "else";

#[derive(Debug, Clone)]
pub struct Intake {
    pub source: Source,
    /// Otherwise only from approvers.
    pub is_for_anyone: bool,
    pub status: String,
    pub line: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    Issue,
    PullRequest,
    /// The word after `/bm`.
    Command(String),
}

#[derive(Debug, Clone)]
pub struct Schedule {
    pub name: String,
    pub cron: Cron,
    pub title: String,
    pub body: String,
    pub status: String,
    pub project: Option<String>,
    pub is_enabled: bool,
    pub only_when_idle: bool,
    pub line: usize,
}

/// What the team has filed for itself, on any machine.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Filings {
    pub format: u32,
    pub schedules: BTreeMap<String, Firing>,
    /// For each project, the pull requests that need no issue: they have one, or are older than the rule.
    pub pulls: BTreeMap<String, BTreeSet<u64>>,
    pub under_way: Option<UnderWay>,
}

/// A schedule's last, or else when it was switched on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Firing {
    pub at: Timestamp,
    pub issue: Option<IssueNumber>,
}

/// An issue that may or may not exist yet. Whoever takes over looks for it among those after `after`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UnderWay {
    pub filing: Filing,
    pub after: IssueNumber,
    pub lease: Lease,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Filing {
    pub key: String,
    pub title: String,
    pub text: String,
    pub schedule: Option<String>,
    /// What the new issue starts with.
    pub record: Record,
}

impl Default for Filings {
    fn default() -> Self {
        Self {
            format: FORMAT,
            schedules: BTreeMap::new(),
            pulls: BTreeMap::new(),
            under_way: None,
        }
    }
}

impl Intake {
    pub fn title(&self) -> String {
        let whose = if self.is_for_anyone { "any" } else { "an approver's" };
        match &self.source {
            Source::Issue => format!("{whose} issue"),
            Source::PullRequest => format!("{whose} pull request"),
            Source::Command(word) => format!("/bm {word}"),
        }
    }
}

impl Schedule {
    pub fn start_title(&self) -> String {
        format!("schedule {}", self.name)
    }

    /// In UTC.
    pub fn next_after(&self, last: Timestamp) -> Option<Timestamp> {
        let next = self
            .cron
            .find_next_occurrence(&Offset::UTC.to_datetime(last), false)
            .ok()?;
        Offset::UTC.to_timestamp(next).ok()
    }

    /// However many times have been missed, it is due once.
    pub fn filing(&self, last: &Firing, now: Timestamp) -> Option<Filing> {
        let due = self.next_after(last.at).filter(|due| *due <= now)?;
        let dated = |text: &str| text.replace(DATE, &Offset::UTC.to_datetime(now).date().to_string());
        Some(Filing {
            key: format!("{KEY}{}.{}", self.name, due.as_second()),
            title: dated(&self.title),
            text: dated(&self.body),
            schedule: Some(self.name.clone()),
            record: Record::starting_at(&self.status, self.project.clone()),
        })
    }
}

impl Record {
    pub fn starting_at(status: &str, project: Option<String>) -> Self {
        let mut record = Self {
            format: FORMAT,
            project,
            ..Self::default()
        };
        record.enter(status);
        record
    }

    /// Goes where an intake command leads. The error says why it does not.
    pub fn take_command(&mut self, workflow: &Workflow, target: &Status) -> Result<(), String> {
        let here = self.status_in(workflow).filter(|here| here.step != Step::Rest);
        let is_on_its_way = |here: &&Status| workflow.reachable_from(target).any(|status| status.name == here.name);
        if let Some(here) = here.filter(|here| is_on_its_way(here) || (self.code.is_some() && !self.delivered)) {
            return Err(format!("It is already under way, at `{}`.", here.name));
        }
        self.enter(&target.name);
        self.mark_read_from_person();
        // The approver has read the issue as it now stands.
        (self.start, self.sent_back_by) = (None, None);
        Ok(())
    }
}

impl Workflow {
    /// The first rule for this source that takes work from such an author.
    pub fn intake_for(&self, source: &Source, is_by_approver: bool) -> Option<&Intake> {
        self.intake
            .iter()
            .find(|rule| rule.source == *source && (rule.is_for_anyone || is_by_approver))
    }

    pub fn commands(&self) -> impl Iterator<Item = &str> {
        self.intake.iter().filter_map(|rule| {
            if let Source::Command(word) = &rule.source {
                Some(word.as_str())
            } else {
                None
            }
        })
    }

    /// The outcome of a `route` step: the first edge whose condition holds.
    pub fn route<'a>(&self, status: &'a Status, issue: &Issue) -> &'a str {
        let holds = |on: &str| {
            let is_its_type = on
                .strip_prefix("kind/")
                .zip(issue.native_type.as_deref())
                .is_some_and(|(a, b)| same_name(a, b));
            is_its_type || issue.labels.iter().any(|label| same_name(label, on))
        };
        let mut conditions = status.next.iter().map(|edge| edge.on.as_str()).filter(|on| *on != ELSE);
        conditions
            .find(|on| {
                if *on == HAS_PARENT {
                    issue.parent.is_some()
                } else {
                    holds(on)
                }
            })
            .unwrap_or(ELSE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_is_due_once_however_long_the_team_was_off() {
        let schedule = Schedule {
            name: "health".into(),
            cron: "0 9 * * MON".parse().unwrap(),
            title: "Health on {date}".into(),
            body: String::new(),
            status: "report".into(),
            project: None,
            is_enabled: true,
            only_when_idle: false,
            line: 1,
        };
        let title = |last: &str, now: &str| {
            schedule
                .filing(
                    &Firing {
                        at: last.parse().unwrap(),
                        issue: None,
                    },
                    now.parse().unwrap(),
                )
                .map(|it| it.title)
        };
        assert_eq!(title("2026-01-05T09:00:00.5Z", "2026-01-12T08:59:59Z"), None);
        assert_eq!(
            title("2026-01-05T09:00:00Z", "2026-03-03T00:00:00Z").as_deref(),
            Some("Health on 2026-03-03")
        );
        assert_eq!(title("2026-03-03T00:00:00Z", "2026-03-03T00:00:30Z"), None);
    }
}
