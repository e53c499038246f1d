//! What a project's checks did on its base, and which issues wait while they fail there.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, after};

/// A result can change without a new commit, as when a database or a registry goes down or comes back.
pub const RESULT_LIFETIME: Duration = Duration::from_hours(1);

/// A base on which a check fails. It is stored in the team's controls, so that every machine holds the same work.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FailingBase {
    pub branch: String,
    pub commit: String,
    /// A fingerprint of the settings that the checks ran with.
    pub settings: String,
    pub command: String,
    /// The issue on which it was reported.
    pub reported_on: IssueNumber,
    /// An issue filed after this one may be the repair, so it is not held.
    pub newest_issue: IssueNumber,
    pub checked_at: Timestamp,
}

/// How an issue stands with a failing base, during one visit to a status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BaseWait {
    /// Its own checks failed as the base's do.
    Waiting,
    /// A person told it to go on all the same.
    Released,
}

/// The results of a project's commands on one commit of its base, on one machine.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct BaseResults {
    pub branch: String,
    pub commit: String,
    pub settings: String,
    pub results: Vec<BaseResult>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BaseResult {
    pub command: String,
    pub at: Timestamp,
    /// How it failed, in a sentence or two.
    pub failure: Option<String>,
}

impl FailingBase {
    /// Whether an issue waits before a step, given whether that step would start new code.
    pub fn holds(&self, issue: IssueNumber, record: &Record, step: HeldStep, now: Timestamp) -> bool {
        match record.base_wait {
            // Trying again costs no agent run, since its finished work is kept.
            Some(BaseWait::Waiting) => now < after(self.checked_at, RESULT_LIFETIME),
            Some(BaseWait::Released) => false,
            None => step == HeldStep::NewCode && issue <= self.newest_issue,
        }
    }

    /// Whether a hat that writes code may be asked to repair the base's `setup`.
    pub fn may_be_repaired_by(&self, issue: IssueNumber, record: &Record) -> bool {
        match record.base_wait {
            Some(wait) => wait == BaseWait::Released,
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HeldStep {
    /// A hat would write the issue's first code, which could not pass.
    NewCode,
    Other,
}

impl BaseResults {
    pub fn recent(&self, command: &str, now: Timestamp) -> Option<&BaseResult> {
        self.results
            .iter()
            .find(|result| result.command == command && now < after(result.at, RESULT_LIFETIME))
    }

    pub fn add(&mut self, result: BaseResult) {
        self.results.retain(|known| known.command != result.command);
        self.results.push(result);
    }
}

/// Whether a command judges the issue's change or its artifact. The base has neither, so it is no measure for those.
pub fn is_about_the_change(command: &str) -> bool {
    let signs = [
        "BM_ARTIFACT",
        "BM_ISSUE",
        "BM_EPIC",
        "BM_HAT",
        "BM_STATUS",
        "origin/",
        "HEAD~",
        "HEAD^",
    ];
    signs.iter().any(|sign| command.contains(sign))
}

pub fn mentions_a_busy_port(output: &str) -> bool {
    let output = output.to_lowercase();
    [
        "already in use",
        "eaddrinuse",
        "addrinuse",
        "address in use",
        "already allocated",
    ]
    .iter()
    .any(|sign| output.contains(sign))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_issues_are_held_and_a_new_one_may_be_the_repair() {
        let now = Timestamp::UNIX_EPOCH;
        let base = FailingBase {
            branch: "main".into(),
            commit: "c".into(),
            settings: "s".into(),
            command: "make test".into(),
            reported_on: IssueNumber(1),
            newest_issue: IssueNumber(3),
            checked_at: now,
        };
        let holds = |issue, base_wait, step, now| {
            base.holds(
                IssueNumber(issue),
                &Record {
                    base_wait,
                    ..Record::default()
                },
                step,
                now,
            )
        };
        assert!(holds(3, None, HeldStep::NewCode, now));
        assert!(!holds(4, None, HeldStep::NewCode, now));
        assert!(!holds(3, None, HeldStep::Other, now));
        assert!(!holds(3, Some(BaseWait::Released), HeldStep::NewCode, now));
        assert!(holds(4, Some(BaseWait::Waiting), HeldStep::Other, now));
        assert!(!holds(
            4,
            Some(BaseWait::Waiting),
            HeldStep::Other,
            after(now, RESULT_LIFETIME)
        ));
    }
}
