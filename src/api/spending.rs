//! What the team has spent, from the records of every machine.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::TeamClient;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Cost, Run};
use crate::workflow::rules::budget::{Caps, day_of};

#[derive(Serialize)]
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
    /// Those among them that reported no usage.
    pub unreported: usize,
    #[serde(flatten)]
    pub cost: Cost,
    /// The part of `usd` that counts against no cap.
    pub advisory_usd: f64,
}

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
        self.advisory_usd += run.cost.filter(|_| run.advisory).map_or(0.0, |cost| cost.usd);
    }
}

impl TeamClient {
    /// `only` takes an issue together with its stories.
    pub fn spending(&self, since: Option<Date>, only: Option<IssueNumber>) -> Result<Spending> {
        only.map(|number| self.issue(number)).transpose()?;
        let mut spent = Spending {
            total: Sum::default(),
            by_issue: BTreeMap::new(),
            by_epic: BTreeMap::new(),
            by_hat: BTreeMap::new(),
            by_member: BTreeMap::new(),
            by_agent: BTreeMap::new(),
            by_day: BTreeMap::new(),
            unreadable: Vec::new(),
        };
        let is_today = since >= Some(day_of(self.backend.machine.now()));
        let records = if is_today {
            self.backend.records.recent()?
        } else {
            self.backend.records.all()?
        };
        for (issue, stored) in records {
            let stored = match stored {
                Ok(stored) => stored,
                Err(error) => {
                    tracing::warn!(%issue, %error, "cannot read this record, so the spending may be understated");
                    spent.unreadable.push(issue);
                    continue;
                }
            };
            let epic = stored.record.start.as_ref().map_or(issue, |start| start.epic);
            let is_wanted = |run: &&Run| {
                since.is_none_or(|since| day_of(run.started) >= since)
                    && only.is_none_or(|only| only == issue || only == epic)
            };
            for run in stored.record.runs.iter().filter(is_wanted) {
                let sums = [
                    &mut spent.total,
                    spent.by_issue.entry(issue).or_default(),
                    spent.by_epic.entry(epic).or_default(),
                    spent.by_hat.entry(run.hat.clone()).or_default(),
                    spent.by_member.entry(run.member.clone()).or_default(),
                    spent.by_agent.entry(run.agent_and_model()).or_default(),
                    spent.by_day.entry(day_of(run.started)).or_default(),
                ];
                sums.into_iter().for_each(|sum| sum.add(run));
            }
        }
        Ok(spent)
    }

    pub fn allowances(&self) -> Result<Allowances> {
        let (budget, controls, today) = (
            &self.team().manifest.budget,
            self.backend.records.controls()?,
            day_of(self.backend.machine.now()),
        );
        let spent = self
            .spending(Some(today), None)?
            .by_day
            .remove(&today)
            .unwrap_or_default();
        Ok(Allowances {
            caps: controls.caps(budget, None, today),
            spent_today: spent.cost.usd - spent.advisory_usd,
            issue_caps: controls.issue_caps,
            advisory: budget.advisory.clone(),
        })
    }
}
