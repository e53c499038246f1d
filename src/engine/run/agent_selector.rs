//! Decides whether a hat step can run now, and with which agent: the team's choice, less what is paused or over budget.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

use crate::engine::state::agent_pause::AgentPause;
use crate::engine::{NeedsPerson, TeamBackend};
use crate::team::{AgentChoice, CodingAgent, Hat, Member, Team};
use crate::util::error::Result;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::rules::budget::{BudgetStatus, Cap, ReachedCap, day_of};

pub enum Readiness<'a> {
    Ready(AgentChoice<'a>),
    /// The agent and all its fallbacks are paused. This is the pause that ends first.
    Paused(AgentPause),
    Capped {
        reached: ReachedCap,
        /// A comment has told people about this cap.
        is_announced: bool,
    },
    NeedsPerson(NeedsPerson),
}

/// It caches the spending and the pauses that it reads, so make a new selector for each scan or decision.
pub struct AgentSelector<'a> {
    backend: &'a TeamBackend,
    team: &'a Team,
    /// This machine's default.
    default_agent: &'a CodingAgent,
    today: OnceCell<Today>,
    pauses: RefCell<BTreeMap<String, Option<AgentPause>>>,
}

struct Today {
    controls: Controls,
    paid_runs: Vec<PaidRun>,
}

struct PaidRun {
    issue: IssueNumber,
    run: Run,
}

impl<'a> AgentSelector<'a> {
    pub fn new(backend: &'a TeamBackend, team: &'a Team, default_agent: &'a CodingAgent) -> Self {
        Self {
            backend,
            team,
            default_agent,
            today: OnceCell::new(),
            pauses: RefCell::default(),
        }
    }

    /// Returns whether the member can run the hat that the issue's status calls for.
    pub fn readiness(&self, member: &Member, issue: &Issue, record: &Record) -> Result<Readiness<'a>> {
        match self.hat_for(member, record) {
            Ok(hat) => self.readiness_of(member, hat, issue, record),
            Err(problem) => Ok(Readiness::NeedsPerson(problem)),
        }
    }

    /// Returns whether the member can run this hat on the issue.
    pub fn readiness_of(&self, member: &Member, hat: &Hat, issue: &Issue, record: &Record) -> Result<Readiness<'a>> {
        let manifest = &self.team.manifest;
        let choices = match manifest.choose_agent(self.default_agent, member, hat, Some(issue)) {
            Ok(choice) => manifest.with_fallbacks(choice),
            Err(reason) => return Ok(Readiness::NeedsPerson(NeedsPerson::new(reason))),
        };

        let Some(choice) = choices.iter().find(|choice| self.current_pause(choice).is_none()) else {
            let pauses = choices.iter().filter_map(|choice| self.current_pause(choice));
            return Ok(match pauses.min_by_key(|pause| pause.until) {
                Some(pause) => Readiness::Paused(pause),
                // Every pause has ended in the last instant.
                None => Readiness::Ready(choices[0].clone()),
            });
        };
        if let Some(reason) = choice
            .agent
            .why_budget_is_unenforceable(&manifest.budget, choice.model.as_deref())
        {
            let problem = NeedsPerson::new(format!("With its labels, {reason}."));
            return Ok(Readiness::NeedsPerson(problem));
        }

        if manifest.budget.applies_to(&choice.agent.id)
            && let Some(reached) = self.budget_status(choice, issue.number, record)?.reached()
        {
            let is_announced = self.is_announced(reached, record)?;
            return Ok(Readiness::Capped { reached, is_announced });
        }
        Ok(Readiness::Ready(choice.clone()))
    }

    /// Returns the agent's latest pause on this machine, which may have ended.
    pub fn last_pause(&self, choice: &AgentChoice) -> Option<AgentPause> {
        let mut pauses = self.pauses.borrow_mut();
        let pause = pauses
            .entry(choice.name())
            .or_insert_with_key(|name| AgentPause::last(&*self.backend.machine, name));
        pause.clone()
    }

    /// Returns the agent that the team chose for the issue's hat, whether or not it is paused or over budget.
    pub fn first_choice(
        &self,
        member: &Member,
        issue: &Issue,
        record: &Record,
    ) -> Result<AgentChoice<'a>, NeedsPerson> {
        let hat = self.hat_for(member, record)?;
        let choice = self
            .team
            .manifest
            .choose_agent(self.default_agent, member, hat, Some(issue));
        choice.map_err(NeedsPerson::new)
    }

    /// Returns the caps and the spending that apply to a run of this agent on the issue.
    ///
    /// Advisory runs, such as those on a subscription, count only towards the warnings of advisory agents.
    pub fn budget_status(&self, choice: &AgentChoice, issue: IssueNumber, record: &Record) -> Result<BudgetStatus> {
        let budget = &self.team.manifest.budget;
        let day = day_of(self.backend.machine.now());
        let is_advisory = !budget.applies_to(&choice.agent.id);
        let counted_usd = |run: &Run| match run.cost {
            Some(cost) if is_advisory || !run.advisory => cost.usd,
            _ => 0.0,
        };

        // This issue's runs come from `record`, which may be newer than the stored one.
        let today = self.today()?;
        let of_other_issues = today.paid_runs.iter().filter(|paid| paid.issue != issue);
        let of_this_issue = record.runs.iter().filter(|run| day_of(run.started) == day);
        let runs_today = of_other_issues.map(|paid| &paid.run).chain(of_this_issue);

        Ok(BudgetStatus {
            caps: today.controls.caps(budget, Some(issue), day),
            last_run: record.runs.last().map_or(0.0, counted_usd),
            issue: record.runs.iter().map(counted_usd).sum(),
            day: runs_today.map(counted_usd).sum(),
        })
    }

    fn current_pause(&self, choice: &AgentChoice) -> Option<AgentPause> {
        self.last_pause(choice)
            .filter(|pause| pause.until > self.backend.machine.now())
    }

    fn is_announced(&self, reached: ReachedCap, record: &Record) -> Result<bool> {
        let announced_key = if reached.cap == Cap::Day {
            &self.today()?.controls.day_notice
        } else {
            &record.budget_notice
        };
        let key = reached.key(day_of(self.backend.machine.now()));
        Ok(*announced_key == Some(key))
    }

    fn hat_for<'m>(&self, member: &'m Member, record: &Record) -> Result<&'m Hat, NeedsPerson> {
        let status = record.status_in(self.team.workflow());
        let hat = status.and_then(|status| member.hat_for(status));
        hat.ok_or_else(|| NeedsPerson::new(format!("{} has no hat for it.", member.name)))
    }

    fn today(&self) -> Result<&Today> {
        if let Some(today) = self.today.get() {
            return Ok(today);
        }
        let paid_runs = self.read_todays_paid_runs()?;
        let controls = self.backend.records.controls()?;
        Ok(self.today.get_or_init(|| Today { controls, paid_runs }))
    }

    fn read_todays_paid_runs(&self) -> Result<Vec<PaidRun>> {
        let day = day_of(self.backend.machine.now());
        let mut paid_runs = Vec::new();
        for (issue, stored) in self.backend.records.unarchived()? {
            let stored = match stored {
                Ok(stored) => stored,
                // One bad record must not stop the work on every other issue.
                Err(error) => {
                    tracing::warn!(%issue, %error, "cannot read this record, so today's spending may be understated");
                    continue;
                }
            };
            for run in &stored.record.runs {
                if run.cost.is_some() && day_of(run.started) == day {
                    let run = run.clone();
                    paid_runs.push(PaidRun { issue, run });
                }
            }
        }
        Ok(paid_runs)
    }
}
