//! Whether a hat step can run now, and with which agent: the team's wishes, less what is paused or over budget.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

use crate::engine::TeamBackend;
use crate::engine::state::agent_pause::AgentPause;
use crate::team::{Choice, CodingAgent, Hat, Member, Team};
use crate::util::error::Result;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::rules::budget::{BudgetStatus, Cap, Reached, day_of};

pub enum Readiness<'a> {
    Ready(Choice<'a>),
    /// The agent is, and so are its fallbacks. This pause ends first.
    Paused(AgentPause),
    Capped {
        reached: Reached,
        is_announced: bool,
    },
    /// Only a person can help.
    Unusable(String),
}

/// Good for one look at the records.
pub struct AgentSelector<'a> {
    backend: &'a TeamBackend,
    team: &'a Team,
    /// This machine's default.
    usual: &'a CodingAgent,
    today: OnceCell<Today>,
    pauses: RefCell<BTreeMap<String, Option<AgentPause>>>,
}

struct Today {
    controls: Controls,
    /// Those that cost something.
    runs: Vec<(IssueNumber, Run)>,
}

impl<'a> AgentSelector<'a> {
    pub fn new(backend: &'a TeamBackend, team: &'a Team, usual: &'a CodingAgent) -> Self {
        Self {
            backend,
            team,
            usual,
            today: OnceCell::new(),
            pauses: RefCell::default(),
        }
    }

    /// For the hat that the issue's status calls for.
    pub fn readiness(&self, member: &Member, issue: &Issue, record: &Record) -> Result<Readiness<'a>> {
        match self.hat_for(member, record) {
            Ok(hat) => self.readiness_of(member, hat, issue, record),
            Err(fault) => Ok(Readiness::Unusable(fault)),
        }
    }

    pub fn readiness_of(&self, member: &Member, hat: &Hat, issue: &Issue, record: &Record) -> Result<Readiness<'a>> {
        let manifest = &self.team.manifest;
        let choices = match manifest.choose(self.usual, member, hat, Some(issue)) {
            Ok(choice) => manifest.with_fallbacks(choice),
            Err(fault) => return Ok(Readiness::Unusable(fault)),
        };
        let pause = |choice: &Choice| {
            self.last_pause(choice)
                .filter(|pause| pause.until > self.backend.machine.now())
        };
        let Some(choice) = choices.iter().find(|choice| pause(choice).is_none()) else {
            let first_over = choices.iter().filter_map(pause).min_by_key(|pause| pause.until);
            return Ok(first_over.map_or_else(|| Readiness::Ready(choices[0].clone()), Readiness::Paused));
        };
        if let Some(fault) = choice.agent.escapes(&manifest.budget, choice.model.as_deref()) {
            return Ok(Readiness::Unusable(format!("With its labels, {fault}.")));
        }
        let standing = manifest
            .budget
            .binds(&choice.agent.id)
            .then(|| self.budget_status(choice, issue.number, record));
        let Some(reached) = standing.transpose()?.and_then(|standing| standing.reached()) else {
            return Ok(Readiness::Ready(choice.clone()));
        };
        let told = if reached.cap == Cap::Day {
            self.today()?.controls.day_notice.clone()
        } else {
            record.budget_notice.clone()
        };
        Ok(Readiness::Capped {
            reached,
            is_announced: told == Some(reached.key(day_of(self.backend.machine.now()))),
        })
    }

    /// It may be over.
    pub fn last_pause(&self, choice: &Choice) -> Option<AgentPause> {
        let mut known = self.pauses.borrow_mut();
        known
            .entry(choice.name())
            .or_insert_with_key(|name| AgentPause::last(&*self.backend.machine, name))
            .clone()
    }

    pub fn first_choice(&self, member: &Member, issue: &Issue, record: &Record) -> Result<Choice<'a>, String> {
        self.team
            .manifest
            .choose(self.usual, member, self.hat_for(member, record)?, Some(issue))
    }

    fn hat_for<'m>(&self, member: &'m Member, record: &Record) -> Result<&'m Hat, String> {
        let hat = record
            .status_in(self.team.workflow())
            .and_then(|status| member.hat_for(status));
        hat.ok_or_else(|| format!("{} has no hat for it.", member.name))
    }

    /// Runs on a subscription count only towards its own warnings.
    pub fn budget_status(&self, choice: &Choice, issue: IssueNumber, record: &Record) -> Result<BudgetStatus> {
        let (budget, today) = (&self.team.manifest.budget, day_of(self.backend.machine.now()));
        let is_advisory = !budget.binds(&choice.agent.id);
        let usd = |run: &Run| {
            run.cost
                .filter(|_| is_advisory || !run.advisory)
                .map_or(0.0, |cost| cost.usd)
        };
        let others = self
            .today()?
            .runs
            .iter()
            .filter(|(other, _)| *other != issue)
            .map(|(_, run)| run);
        Ok(BudgetStatus {
            caps: self.today()?.controls.caps(budget, Some(issue), today),
            last_run: record.runs.last().map_or(0.0, usd),
            issue: record.runs.iter().map(usd).sum(),
            day: others
                .chain(record.runs.iter().filter(|run| day_of(run.started) == today))
                .map(usd)
                .sum(),
        })
    }

    fn today(&self) -> Result<&Today> {
        if let Some(known) = self.today.get() {
            return Ok(known);
        }
        let (today, mut runs) = (day_of(self.backend.machine.now()), Vec::new());
        for (issue, stored) in self.backend.records.recent()? {
            let all = stored.iter().flat_map(|stored| &stored.record.runs);
            runs.extend(
                all.filter(|run| run.cost.is_some() && day_of(run.started) == today)
                    .map(|run| (issue, run.clone())),
            );
        }
        let controls = self.backend.records.controls()?;
        Ok(self.today.get_or_init(|| Today { controls, runs }))
    }
}
