//! The team's controls: state that is kept outside the issues' records, and that every machine must see.
//!
//! The controls are stored in the team repo. They hold a pause, changed caps, relayed replies and failing bases.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::issue::IssueNumber;
use super::record::FORMAT_VERSION;
use crate::workflow::rules::budget::{Budget, Cap, Caps, dollars};
use crate::workflow::rules::failing_base::FailingBase;
use crate::workflow::rules::relay::RelayedReply;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Controls {
    format: u32,
    /// Set while a person has paused the whole team.
    pub paused: Option<Paused>,
    /// The caps that people set for single issues, which replace the manifest's caps.
    pub issue_caps: BTreeMap<IssueNumber, Caps>,
    /// The cap that a person set for one day, which replaces the manifest's day cap.
    pub day_cap: Option<DayCap>,
    /// The key of the last stop at the day cap that was reported, so that each stop is reported once.
    pub day_notice: Option<String>,
    /// For each issue, the comments that `bm` posted on a person's behalf.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub relayed: BTreeMap<IssueNumber, Vec<RelayedReply>>,
    /// For each project, a failure of its base. It blocks work only while the base is still at the failing commit.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub failing_bases: BTreeMap<String, FailingBase>,
}

/// Who paused the team, when and why.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Paused {
    pub by: String,
    pub at: Timestamp,
    /// Empty if no reason was given.
    pub reason: String,
}

/// A day cap that applies on one date only.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct DayCap {
    pub date: Date,
    pub usd: f64,
}

/// A person's change to a cap, for one issue or for today.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CapOverride {
    pub cap: Cap,
    /// `None` goes back to the manifest's cap.
    pub usd: Option<f64>,
}

impl Default for Controls {
    fn default() -> Self {
        Self {
            format: FORMAT_VERSION,
            paused: None,
            issue_caps: BTreeMap::new(),
            day_cap: None,
            day_notice: None,
            relayed: BTreeMap::new(),
            failing_bases: BTreeMap::new(),
        }
    }
}

impl Controls {
    /// Returns the caps in force: the manifest's caps, with the overrides for this issue and for today.
    pub fn caps(&self, budget: &Budget, issue: Option<IssueNumber>, today: Date) -> Caps {
        let mut caps = budget.caps.clone();
        if let Some(issue) = issue
            && let Some(overrides) = self.issue_caps.get(&issue)
        {
            caps.extend(overrides);
        }
        if let Some(day_cap) = self.day_cap
            && day_cap.date == today
        {
            caps.insert(Cap::Day, day_cap.usd);
        }
        caps
    }

    /// Stores or clears an override. An override of the run cap or the issue cap does nothing without an issue.
    pub fn set(&mut self, change: CapOverride, issue: Option<IssueNumber>, today: Date) {
        if change.cap == Cap::Day {
            self.day_cap = change.usd.map(|usd| DayCap { date: today, usd });
        } else if let Some(issue) = issue {
            let caps = self.issue_caps.entry(issue).or_default();
            match change.usd {
                Some(usd) => caps.insert(change.cap, usd),
                None => caps.remove(&change.cap),
            };
        }
        self.issue_caps.retain(|_, caps| !caps.is_empty());
    }
}

impl Paused {
    /// Describes the pause, and says how to end it.
    pub fn describe_with_hint(&self) -> String {
        format!("{} `bm resume` restarts it.", self.describe())
    }

    pub fn describe(&self) -> String {
        let reason = if self.reason.is_empty() {
            String::new()
        } else {
            format!(": {}", self.reason.trim_end_matches('.'))
        };
        format!("The team was paused by {} at {:.0}{reason}.", self.by, self.at)
    }
}

impl CapOverride {
    /// Returns a sentence that confirms the change.
    pub fn describe(&self, issue: Option<IssueNumber>) -> String {
        let issue = issue.map(|number| format!("#{number}")).unwrap_or_default();
        let cap = match self.cap {
            Cap::Run => format!("The cap for each run of {issue}"),
            Cap::Issue => format!("The cap for {issue}"),
            Cap::Day => "Today's cap".to_owned(),
        };
        let amount = match self.usd {
            Some(usd) => dollars(usd),
            None => "the manifest's".to_owned(),
        };
        format!("{cap} is now {amount}.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_applies_only_to_its_issue_or_its_day() {
        let today = jiff::civil::date(2030, 1, 1);
        let mut controls = Controls::default();
        for (cap, usd) in [(Cap::Issue, 40.0), (Cap::Day, 80.0)] {
            controls.set(CapOverride { cap, usd: Some(usd) }, Some(IssueNumber(1)), today);
        }

        let caps = |issue, day| -> Vec<f64> {
            let caps = controls.caps(&Budget::default(), Some(IssueNumber(issue)), day);
            caps.into_values().collect()
        };
        assert_eq!(caps(1, today), [5.0, 40.0, 80.0]);
        assert_eq!(caps(2, today.tomorrow().unwrap()), [5.0, 25.0, 50.0]);
    }
}
