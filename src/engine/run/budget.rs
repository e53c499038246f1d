//! Counts what a run costs, stops it at a cap, and tells people when a cap holds an issue up.

use std::time::Duration;

use jiff::Timestamp;

use super::agent_selector::AgentSelector;
use crate::agent::{TickAction, Usage};
use crate::engine::state::audit::AuditEvent;
use crate::engine::state::claim::PushOutcome;
use crate::engine::{NeedsPerson, StepContext, StepError};
use crate::team::{AgentChoice, UsageReporting};
use crate::util::error::Result;
use crate::workflow::model::record::{Cost, Run, time_after};
use crate::workflow::render::notice;
use crate::workflow::rules::budget::{BudgetStatus, Cap, ReachedCap, clamp_reported_usd, day_of};

/// An agent's last report of its usage comes just before it exits, and finished work should not be cut off for that.
const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// The budget of one run.
pub(super) struct RunBudget<'a> {
    choice: &'a AgentChoice<'a>,
    allowance: Option<f64>,
    /// When the run is to be stopped. It is set once the run passes a cap.
    stop_at: Option<Timestamp>,
}

impl<'a> RunBudget<'a> {
    pub fn new(step: &StepContext, choice: &'a AgentChoice<'a>, run: &Run) -> Result<Self> {
        let allowance = if run.advisory {
            None
        } else {
            budget_status(step, choice)?.run_spending_limit()
        };
        Ok(Self {
            choice,
            allowance,
            stop_at: None,
        })
    }

    /// Returns the most that the run may spend, in US dollars.
    pub fn allowance(&self) -> Option<f64> {
        self.allowance
    }

    /// Stops a run that is past a cap.
    ///
    /// It also keeps the cost so far in the claim's record. Each renewal of the lease then shows that cost to other
    /// machines, and a crash cannot lose all of it.
    pub fn enforce(&mut self, step: &mut StepContext, run: &mut Run, usage: Option<Usage>) -> TickAction {
        let earlier_cost = run.cost;
        self.update_cost(step, run, usage);

        if run.cost != earlier_cost {
            step.claim.record.add_run(run.clone());
            // Claude Code stops at its allowance by itself, and until then a cost from its tokens is only a guess.
            let stops_itself = self.choice.agent.protocol.spec().enforces_budget;
            if !stops_itself && !run.advisory && self.reached_cap(step).is_some() && self.stop_at.is_none() {
                self.stop_at = Some(time_after(step.now(), GRACE_PERIOD));
            }
        }

        if self.stop_at.is_some_and(|stop_at| stop_at <= step.now()) {
            TickAction::Stop
        } else {
            TickAction::Continue
        }
    }

    /// Sets the run's duration and cost.
    pub fn update_cost(&self, step: &StepContext, run: &mut Run, usage: Option<Usage>) {
        // The duration is negative if the clock was set back.
        let seconds = step.now().duration_since(run.started).as_secs();
        run.seconds = seconds.try_into().unwrap_or(0);
        run.cost = usage.map(|usage| self.cost_of(step, usage));
    }

    /// Returns whether a run that has ended went over its budget. For an advisory run it only logs a cap that is passed.
    pub fn is_exceeded_at_end(&self, step: &StepContext, run: &Run) -> bool {
        let reached = self.reached_cap(step);
        if run.advisory {
            if let Some(reached) = reached {
                step.log(&format!("is past an advisory cap. {}", reached.describe()));
                step.audit(
                    AuditEvent::Budget,
                    &format!("Advisory: {}", reached.describe()),
                    reached,
                );
            }
            return false;
        }

        let has_spent_allowance = match (run.cost, self.allowance) {
            (Some(cost), Some(allowance)) => cost.usd >= allowance,
            _ => false,
        };
        reached.is_some() || self.stop_at.is_some() || has_spent_allowance
    }

    fn cost_of(&self, step: &StepContext, usage: Usage) -> Cost {
        let tokens = Cost {
            input_tokens: usage.input_tokens,
            cache_read_tokens: usage.cache_read_tokens,
            cache_write_tokens: usage.cache_write_tokens,
            output_tokens: usage.output_tokens,
            ..Cost::default()
        };
        let mut cost = match usage.cost_usd {
            Some(usd) if self.choice.agent.reports != UsageReporting::Tokens => Cost { usd, ..tokens },
            _ => step
                .team
                .manifest
                .budget
                .estimate_cost(tokens, self.choice.model.as_deref()),
        };
        cost.usd = clamp_reported_usd(cost.usd);
        cost
    }

    fn reached_cap(&self, step: &StepContext) -> Option<ReachedCap> {
        match budget_status(step, self.choice) {
            Ok(status) => status.reached(),
            // A run is not thrown away because the spending cannot be read. The next run does not start without it.
            Err(error) => {
                tracing::warn!(%error, "cannot read the spending, so no cap is applied to this run for now");
                None
            }
        }
    }
}

/// Posts that the issue waits for a higher cap. The day's cap gets one comment, however many issues wait for it.
pub(super) fn announce_cap(step: &mut StepContext, reached: ReachedCap) -> Result<(), StepError> {
    let key = reached.key(day_of(step.now()));
    let mut record = step.record_copy();
    record.queue_comment(notice::over_budget(step.issue.number, &reached));

    let mut controls_update = None;
    if reached.cap == Cap::Day {
        let records = &step.backend.records;
        let update = records.controls_update(&step.member.name, |controls| controls.day_notice = Some(key.clone()))?;
        controls_update = Some(update);
    } else {
        record.budget_notice = Some(key);
    }

    if step.commit_with_update(record, "Stop at a cap", controls_update)? == PushOutcome::Accepted {
        step.log(&format!("waits for a higher cap. {}", reached.describe()));
        step.audit(AuditEvent::Budget, &reached.describe(), reached);
    }
    Ok(())
}

/// Returns the problem if the team has set a budget, and this run reported no usage to count against it.
pub fn missing_usage(step: &StepContext, run: &Run, choice: &AgentChoice) -> Option<NeedsPerson> {
    let has_budget = step.team.manifest.budget.has_explicit_cap;
    let must_report = has_budget && !run.advisory && choice.agent.reports != UsageReporting::Nothing;
    if run.cost.is_some() || !must_report {
        return None;
    }

    let reason = format!(
        "`{}` reported no usage, so the budget cannot be enforced.",
        choice.agent.id
    );
    Some(NeedsPerson::new(reason).with_details("Have it report its usage, or list it under `budget.advisory`."))
}

fn budget_status(step: &StepContext, choice: &AgentChoice) -> Result<BudgetStatus> {
    let selector = AgentSelector::new(step.backend, step.team, choice.agent);
    selector.budget_status(choice, step.issue.number, &step.claim.record)
}
