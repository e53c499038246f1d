//! What holds for the whole team, on every machine: a pause, raised caps, words relayed for people, and failing bases.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::issue::IssueNumber;
use super::record::FORMAT;
use crate::workflow::rules::budget::{Budget, Cap, Caps};
use crate::workflow::rules::failing_base::FailingBase;
use crate::workflow::rules::relay::Relayed;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Controls {
    format: u32,
    pub paused: Option<Paused>,
    pub issue_caps: BTreeMap<IssueNumber, Caps>,
    pub day_cap: Option<DayCap>,
    /// The stop at the day's cap that people were last told of.
    pub day_notice: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub relayed: BTreeMap<IssueNumber, Vec<Relayed>>,
    /// By project. An entry holds work only while the base is still at its commit.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub failing_bases: BTreeMap<String, FailingBase>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Paused {
    pub by: String,
    pub at: Timestamp,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct DayCap {
    pub date: Date,
    pub usd: f64,
}

/// A cap that a person sets for one issue, or for today.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Override {
    pub cap: Cap,
    /// `None` goes back to the manifest's.
    pub usd: Option<f64>,
}

impl Default for Controls {
    fn default() -> Self {
        Self {
            format: FORMAT,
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
    pub fn caps(&self, budget: &Budget, issue: Option<IssueNumber>, today: Date) -> Caps {
        let mut caps = budget.caps.clone();
        caps.extend(
            issue
                .and_then(|issue| self.issue_caps.get(&issue))
                .into_iter()
                .flatten(),
        );
        caps.extend(
            self.day_cap
                .filter(|cap| cap.date == today)
                .map(|cap| (Cap::Day, cap.usd)),
        );
        caps
    }

    pub fn set(&mut self, Override { cap, usd }: Override, issue: Option<IssueNumber>, today: Date) {
        match (cap, issue, usd) {
            (Cap::Day, ..) => self.day_cap = usd.map(|usd| DayCap { date: today, usd }),
            (_, Some(issue), Some(usd)) => _ = self.issue_caps.entry(issue).or_default().insert(cap, usd),
            (_, Some(issue), None) => _ = self.issue_caps.entry(issue).or_default().remove(&cap),
            (_, None, _) => {}
        }
        self.issue_caps.retain(|_, caps| !caps.is_empty());
    }
}

impl Paused {
    pub fn with_next_step(&self) -> String {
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

impl Override {
    pub fn describe(&self, issue: Option<IssueNumber>) -> String {
        let issue = issue.map(|number| format!("#{number}")).unwrap_or_default();
        let what = match self.cap {
            Cap::Run => format!("The cap for each run of {issue}"),
            Cap::Issue => format!("The cap for {issue}"),
            Cap::Day => "Today's cap".to_owned(),
        };
        format!(
            "{what} is now {}.",
            self.usd
                .map_or_else(|| "the manifest's".to_owned(), crate::workflow::rules::budget::dollars)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_override_holds_for_its_issue_or_its_day_only() {
        let (mut controls, today) = (Controls::default(), jiff::civil::date(2030, 1, 1));
        controls.set(
            Override {
                cap: Cap::Issue,
                usd: Some(40.0),
            },
            Some(IssueNumber(1)),
            today,
        );
        controls.set(
            Override {
                cap: Cap::Day,
                usd: Some(80.0),
            },
            Some(IssueNumber(1)),
            today,
        );
        let caps = |issue, day| {
            controls
                .caps(&Budget::default(), Some(IssueNumber(issue)), day)
                .into_values()
                .collect::<Vec<_>>()
        };
        assert_eq!(caps(1, today), [5.0, 40.0, 80.0]);
        assert_eq!(caps(2, today.tomorrow().unwrap()), [5.0, 25.0, 50.0]);
    }
}
