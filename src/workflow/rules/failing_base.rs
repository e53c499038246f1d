//! What happens when a project's checks fail on its base branch, before any issue has changed it.
//!
//! No hat can pass checks that already fail on the base. So the failure is stored, and the project's issues wait
//! instead of using up their attempts.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, time_after};

/// How long a result on the base is trusted.
///
/// A result can change without a new commit, as when a database or a registry goes down or comes back.
const RESULT_LIFETIME: Duration = Duration::from_hours(1);

/// What a command mentions if it looks at the issue, its artifact or its diff.
const SIGNS_OF_CHECKING_THE_CHANGE: [&str; 8] = [
    "BM_ARTIFACT",
    "BM_ISSUE",
    "BM_EPIC",
    "BM_HAT",
    "BM_STATUS",
    "origin/",
    "HEAD~",
    "HEAD^",
];
/// What programs print when they cannot bind a port, in lower case.
const SIGNS_OF_A_BUSY_PORT: [&str; 5] = [
    "already in use",
    "eaddrinuse",
    "addrinuse",
    "address in use",
    "already allocated",
];

/// A base on which a check fails. It is stored in the team's controls, so that the same issues wait on every machine.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FailingBase {
    pub branch: String,
    pub commit: String,
    /// A fingerprint of the settings that the checks ran with.
    pub settings: String,
    /// The command that failed.
    pub command: String,
    /// The issue that has the comment with the command's output.
    pub reported_on: IssueNumber,
    /// The newest issue when the failure was found. A later issue may be the repair, so it does not wait.
    pub newest_issue: IssueNumber,
    pub checked_at: Timestamp,
}

/// How a failing base affects an issue, during one visit to a status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BaseWait {
    /// A check failed on the issue's code, and fails on the base too.
    Waiting,
    /// A person told the issue to go on regardless.
    Released,
}

/// The results of a project's commands on one commit of its base. Each machine keeps its own.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct BaseResults {
    pub branch: String,
    pub commit: String,
    /// A fingerprint of the settings that the commands ran with.
    pub settings: String,
    pub results: Vec<BaseResult>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BaseResult {
    pub command: String,
    pub at: Timestamp,
    /// How the command failed, in a sentence or two. `None` if it passed.
    pub failure: Option<String>,
}

impl FailingBase {
    /// Returns whether the issue must wait for the base before it takes this step.
    pub fn blocks(&self, issue: IssueNumber, record: &Record, step: BlockableStep, now: Timestamp) -> bool {
        match record.base_wait {
            // The issue tries again once the result is old. That costs no agent run, since its finished work is kept.
            Some(BaseWait::Waiting) => now < time_after(self.checked_at, RESULT_LIFETIME),
            Some(BaseWait::Released) => false,
            None => step == BlockableStep::NewCode && issue <= self.newest_issue,
        }
    }

    /// Returns whether a hat that writes this issue's code may be asked to repair the base's `setup`.
    pub fn may_be_repaired_by(&self, issue: IssueNumber, record: &Record) -> bool {
        match record.base_wait {
            Some(BaseWait::Waiting) => false,
            Some(BaseWait::Released) => true,
            None => issue > self.newest_issue,
        }
    }

    pub fn describe(&self, project: &str) -> String {
        format!(
            "`{}` already fails on `{}`, the base of {project}, at {:.12}.",
            self.command, self.branch, self.commit
        )
    }
}

/// The kind of step that a failing base might block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BlockableStep {
    /// A hat would write the issue's first code, which could not pass the checks.
    NewCode,
    Other,
}

impl BaseResults {
    /// Returns the command's result, unless it is too old to be trusted.
    pub fn recent(&self, command: &str, now: Timestamp) -> Option<&BaseResult> {
        self.results
            .iter()
            .find(|result| result.command == command && now < time_after(result.at, RESULT_LIFETIME))
    }

    /// Adds a result in place of any earlier result of the same command.
    pub fn add(&mut self, result: BaseResult) {
        self.results.retain(|known| known.command != result.command);
        self.results.push(result);
    }
}

/// Returns whether a command checks the issue's change or its artifact.
///
/// The base has neither, so a failure of such a command on the base proves nothing.
pub fn is_about_the_change(command: &str) -> bool {
    SIGNS_OF_CHECKING_THE_CHANGE.iter().any(|sign| command.contains(sign))
}

/// Returns whether a command's output suggests that another process was using a port that the command needs.
pub fn mentions_a_busy_port(output: &str) -> bool {
    let output = output.to_lowercase();
    SIGNS_OF_A_BUSY_PORT.iter().any(|sign| output.contains(sign))
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHECKED_AT: Timestamp = Timestamp::UNIX_EPOCH;
    const OLDER_ISSUE: IssueNumber = IssueNumber(3);
    const NEWER_ISSUE: IssueNumber = IssueNumber(4);

    fn waits(issue: IssueNumber, base_wait: Option<BaseWait>, step: BlockableStep, now: Timestamp) -> bool {
        let base = FailingBase {
            branch: "main".into(),
            commit: "c".into(),
            settings: "s".into(),
            command: "make test".into(),
            reported_on: IssueNumber(1),
            newest_issue: OLDER_ISSUE,
            checked_at: CHECKED_AT,
        };
        let record = Record {
            base_wait,
            ..Record::default()
        };
        base.blocks(issue, &record, step, now)
    }

    #[test]
    fn an_older_issue_waits_only_before_new_code() {
        assert!(waits(OLDER_ISSUE, None, BlockableStep::NewCode, CHECKED_AT));
        assert!(!waits(OLDER_ISSUE, None, BlockableStep::Other, CHECKED_AT));
    }

    #[test]
    fn a_newer_issue_goes_on_because_it_may_be_the_repair() {
        assert!(!waits(NEWER_ISSUE, None, BlockableStep::NewCode, CHECKED_AT));
    }

    #[test]
    fn a_released_issue_goes_on() {
        let released = Some(BaseWait::Released);
        assert!(!waits(OLDER_ISSUE, released, BlockableStep::NewCode, CHECKED_AT));
    }

    #[test]
    fn an_issue_that_failed_like_the_base_waits_until_the_result_is_old() {
        let waits_at = |now| waits(NEWER_ISSUE, Some(BaseWait::Waiting), BlockableStep::Other, now);

        assert!(waits_at(CHECKED_AT));
        assert!(!waits_at(time_after(CHECKED_AT, RESULT_LIFETIME)));
    }
}
