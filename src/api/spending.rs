//! What the team has spent, from the records of every machine.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::TeamClient;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Cost, Run};
use crate::workflow::rules::budget::{Caps, day_of};

/// The cost of runs, in total and grouped in several ways.
#[derive(Default, Serialize)]
pub struct Spending {
    pub total: Sum,
    pub by_issue: BTreeMap<IssueNumber, Sum>,
    /// An epic's own runs, and those of its stories.
    pub by_epic: BTreeMap<IssueNumber, Sum>,
    pub by_hat: BTreeMap<String, Sum>,
    pub by_member: BTreeMap<String, Sum>,
    pub by_agent: BTreeMap<String, Sum>,
    pub by_day: BTreeMap<Date, Sum>,
    /// Issues that are left out, since their records cannot be read.
    pub unreadable: Vec<IssueNumber>,
}

#[derive(Default, Serialize)]
pub struct Sum {
    pub runs: usize,
    /// How many of the runs reported no usage.
    pub unreported: usize,
    #[serde(flatten)]
    pub cost: Cost,
    /// The part of `usd` that counts against no cap.
    pub advisory_usd: f64,
}

/// The spending caps in force, and today's spending against them.
#[derive(Serialize)]
pub struct Allowances {
    /// With today's override, if there is one.
    pub caps: Caps,
    pub spent_today: f64,
    pub issue_caps: BTreeMap<IssueNumber, Caps>,
    pub advisory: Vec<String>,
}

impl Sum {
    fn add(&mut self, run: &Run) {
        self.runs += 1;
        self.unreported += usize::from(run.cost.is_none());
        self.cost = self.cost.plus(run.cost.unwrap_or_default());
        if run.advisory
            && let Some(cost) = run.cost
        {
            self.advisory_usd += cost.usd;
        }
    }
}

impl Spending {
    fn add(&mut self, issue: IssueNumber, epic: IssueNumber, run: &Run) {
        self.total.add(run);
        self.by_issue.entry(issue).or_default().add(run);
        self.by_epic.entry(epic).or_default().add(run);
        self.by_hat.entry(run.hat.clone()).or_default().add(run);
        self.by_member.entry(run.member.clone()).or_default().add(run);
        self.by_agent.entry(run.agent_and_model()).or_default().add(run);
        self.by_day.entry(day_of(run.started)).or_default().add(run);
    }
}

impl TeamClient {
    /// Adds up the runs that started on or after `since`. `only` limits them to one issue and its stories.
    pub fn spending(&self, since: Option<Date>, only: Option<IssueNumber>) -> Result<Spending> {
        if let Some(number) = only {
            self.require_issue(number)?;
        }

        // The archive is slow to read, and holds no run of today.
        let is_today = since >= Some(day_of(self.backend.machine.now()));
        let records = if is_today {
            self.backend.records.unarchived()?
        } else {
            self.backend.records.all()?
        };

        let mut spent = Spending::default();
        for (issue, stored) in records {
            let stored = match stored {
                Ok(stored) => stored,
                Err(error) => {
                    tracing::warn!(%issue, %error, "cannot read this record, so the spending may be understated");
                    spent.unreadable.push(issue);
                    continue;
                }
            };
            let epic = stored
                .record
                .committed_request
                .as_ref()
                .map_or(issue, |start| start.epic);
            if only.is_some_and(|only| only != issue && only != epic) {
                continue;
            }
            for run in &stored.record.runs {
                if since.is_none_or(|since| day_of(run.started) >= since) {
                    spent.add(issue, epic, run);
                }
            }
        }
        Ok(spent)
    }

    pub fn allowances(&self) -> Result<Allowances> {
        let budget = &self.team().manifest.budget;
        let controls = self.backend.records.controls()?;
        let today = day_of(self.backend.machine.now());

        let mut spending = self.spending(Some(today), None)?;
        let spent = spending.by_day.remove(&today).unwrap_or_default();
        Ok(Allowances {
            caps: controls.caps(budget, None, today),
            spent_today: spent.cost.usd - spent.advisory_usd,
            issue_caps: controls.issue_caps,
            advisory: budget.advisory.clone(),
        })
    }
}
