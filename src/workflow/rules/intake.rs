//! How work arrives other than by `entry`: anyone's issues, pull requests, an approver's command, and schedules.
//!
//! The `route` action is here too, since it sorts the issues that arrive this way.

use std::collections::{BTreeMap, BTreeSet};

use croner::Cron;
use jiff::Timestamp;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

use crate::util::text::same_name;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{FORMAT_VERSION, Lease, Record};
use crate::workflow::{Status, Step, Workflow};

/// The start of the marker key in the body of an issue that the team filed for itself.
pub const FILED_KEY_PREFIX: &str = "filed.";
/// The placeholder for today's date in a schedule's title and body.
pub const DATE_PLACEHOLDER: &str = "{date}";
/// The condition of a route that holds for any sub-issue.
pub const HAS_PARENT: &str = "has-parent";
/// The outcome of a route when none of its conditions holds.
pub const ELSE: &str = "else";

/// One rule under `intake` in the manifest.
#[derive(Debug, Clone)]
pub struct IntakeRule {
    pub source: Source,
    /// Whether the rule takes work from any author. Otherwise it takes work only from approvers.
    pub is_for_anyone: bool,
    /// The status in which the work starts.
    pub status: String,
    /// Its line in the manifest.
    pub line: usize,
}

/// What an intake rule takes in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    /// A new issue that `entry` does not take.
    Issue,
    /// A pull request that the team did not open. The team files an issue in order to review it.
    PullRequest,
    /// An issue on which an approver comments `/bm` and this word.
    Command(String),
}

/// One entry under `schedules` in the manifest: an issue that the team files for itself at set times.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub name: String,
    /// The times, in UTC.
    pub cron: Cron,
    pub title: String,
    pub body: String,
    /// The status in which the issue starts.
    pub status: String,
    pub project: Option<String>,
    pub is_enabled: bool,
    /// Whether the issue is filed only by a member that has no other work.
    pub only_when_idle: bool,
    /// Its line in the manifest.
    pub line: usize,
}

/// What the team has filed for itself. It is stored in the team repo, so that no two machines file the same issue.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Filings {
    pub format: u32,
    /// When each schedule last fired, by its name.
    pub schedules: BTreeMap<String, Firing>,
    /// For each project, the pull requests that need no new issue: they have an issue, or are older than the rule.
    pub pulls: BTreeMap<String, BTreeSet<u64>>,
    /// The issue that a member is filing now.
    #[serde(rename = "under_way")]
    pub pending: Option<PendingFiling>,
}

/// When a schedule last fired or, if it never has, when it was switched on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Firing {
    pub at: Timestamp,
    /// The issue that was filed then.
    pub issue: Option<IssueNumber>,
}

/// An issue that a member has begun to file. The member may crash, so the issue may or may not exist.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PendingFiling {
    pub filing: Filing,
    /// The newest issue when filing began. A member that takes over looks for the new issue among the later issues.
    pub after: IssueNumber,
    pub lease: Lease,
}

/// An issue that the team is to file for itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Filing {
    /// The marker key by which the issue is found again.
    pub key: String,
    pub title: String,
    pub text: String,
    /// The name of the schedule, if the issue is for a schedule.
    pub schedule: Option<String>,
    /// The record that the new issue starts with.
    pub record: Record,
}

impl Default for Filings {
    fn default() -> Self {
        Self {
            format: FORMAT_VERSION,
            schedules: BTreeMap::new(),
            pulls: BTreeMap::new(),
            pending: None,
        }
    }
}

impl IntakeRule {
    /// Returns the name of this way into the workflow, as diagrams and messages show it.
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
    /// Returns the name of this way into the workflow, as diagrams and messages show it.
    pub fn start_title(&self) -> String {
        format!("schedule {}", self.name)
    }

    /// Returns the first time after `last` at which the schedule fires, or `None` if it never fires again.
    pub fn next_after(&self, last: Timestamp) -> Option<Timestamp> {
        let last = Offset::UTC.to_datetime(last);
        let includes_last = false;
        match self.cron.find_next_occurrence(&last, includes_last) {
            // A time beyond the range of a timestamp never comes.
            Ok(next) => Offset::UTC.to_timestamp(next).ok(),
            // A valid pattern can match no date, such as 30 February.
            Err(error) => {
                tracing::debug!(schedule = %self.name, %error, "the schedule has no next time");
                None
            }
        }
    }

    /// Returns the issue to file if the schedule is due. However many times were missed, only one issue is due.
    pub fn filing(&self, last: &Firing, now: Timestamp) -> Option<Filing> {
        let due = self.next_after(last.at)?;
        if due > now {
            return None;
        }

        let today = Offset::UTC.to_datetime(now).date().to_string();
        Some(Filing {
            key: format!("{FILED_KEY_PREFIX}{}.{}", self.name, due.as_second()),
            title: self.title.replace(DATE_PLACEHOLDER, &today),
            text: self.body.replace(DATE_PLACEHOLDER, &today),
            schedule: Some(self.name.clone()),
            record: Record::starting_at(&self.status, self.project.clone()),
        })
    }
}

impl Record {
    /// Returns the first record of an issue that the team files for itself.
    pub fn starting_at(status: &str, project: Option<String>) -> Self {
        let mut record = Self {
            format: FORMAT_VERSION,
            project,
            ..Self::default()
        };
        record.enter(status);
        record
    }

    /// Moves the issue to the status that an intake command leads to. The error is the reason for declining.
    ///
    /// An issue that is being worked is not restarted if it is already on the command's route, or has unmerged code.
    pub fn start_by_command(&mut self, workflow: &Workflow, target: &Status) -> Result<(), String> {
        if let Some(current) = self.status_in(workflow)
            && current.step != Step::Manual
        {
            let has_unmerged_code = self.code.is_some() && !self.delivered;
            if has_unmerged_code || workflow.can_reach(target, current) {
                return Err(format!("It is already under way, at `{}`.", current.name));
            }
        }

        self.enter(&target.name);
        self.reset_retry_counts();
        // The approver has read the issue as it now stands, so its text is committed again, whoever last edited it.
        self.committed_request = None;
        self.sent_back_by = None;
        Ok(())
    }
}

impl Workflow {
    /// Returns the first intake rule for this source that takes work from such an author.
    pub fn intake_for(&self, source: &Source, is_by_approver: bool) -> Option<&IntakeRule> {
        self.intake
            .iter()
            .find(|rule| rule.source == *source && (rule.is_for_anyone || is_by_approver))
    }

    /// Returns the words of the comment commands that the intake rules define.
    pub fn commands(&self) -> impl Iterator<Item = &str> {
        self.intake.iter().filter_map(|rule| match &rule.source {
            Source::Command(word) => Some(word.as_str()),
            Source::Issue | Source::PullRequest => None,
        })
    }

    /// Returns the outcome of a `route` step: the first condition in `next` that holds for the issue, or `else`.
    pub fn route<'a>(&self, status: &'a Status, issue: &Issue) -> &'a str {
        for edge in &status.next {
            if edge.on != ELSE && condition_holds(&edge.on, issue) {
                return &edge.on;
            }
        }
        ELSE
    }
}

/// A condition is `has-parent` or a label. `kind/<type>` also holds for the board's native issue type.
fn condition_holds(condition: &str, issue: &Issue) -> bool {
    if condition == HAS_PARENT {
        return issue.parent.is_some();
    }
    if let Some(issue_type) = condition.strip_prefix("kind/")
        && let Some(native_type) = &issue.native_type
        && same_name(issue_type, native_type)
    {
        return true;
    }
    issue.labels.iter().any(|label| same_name(label, condition))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the title of the issue that a schedule for Mondays at 09:00 would file.
    fn due_title(last_fired: &str, now: &str) -> Option<String> {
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
        let last = Firing {
            at: last_fired.parse().unwrap(),
            issue: None,
        };
        let filing = schedule.filing(&last, now.parse().unwrap())?;
        Some(filing.title)
    }

    #[test]
    fn a_schedule_is_not_due_before_its_next_time() {
        assert_eq!(due_title("2026-01-05T09:00:00.5Z", "2026-01-12T08:59:59Z"), None);
    }

    #[test]
    fn a_schedule_is_due_once_however_long_the_team_was_off() {
        let after_two_months = due_title("2026-01-05T09:00:00Z", "2026-03-03T00:00:00Z");
        assert_eq!(after_two_months.as_deref(), Some("Health on 2026-03-03"));

        let at_the_next_poll = due_title("2026-03-03T00:00:00Z", "2026-03-03T00:00:30Z");
        assert_eq!(at_the_next_poll, None);
    }
}
