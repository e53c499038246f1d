//! One run of an agent: under the guard, on a budget, and recorded however it ends.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::agent_selector::{AgentSelector, Readiness};
use super::budget::{self, RunBudget};
use super::{guard, isolation};
use crate::agent::{Job, Report, SandboxConfig, Task, TokenEnv, UsageMeter};
use crate::engine::state::audit::AuditEvent;
use crate::engine::{StepContext, StepError};
use crate::guard::GuardSession;
use crate::team::{AgentChoice, Hat, Permissions};
use crate::workflow::model::record::Run;

/// Which agent is to run, where, and with what.
pub struct RunSpec<'a> {
    pub hat: &'a Hat,
    pub choice: &'a AgentChoice<'a>,
    pub dir: &'a Path,
    pub sandbox_config: &'a SandboxConfig,
    pub guard_session: &'a Arc<GuardSession>,
    pub env: &'a [(String, String)],
    pub token_env: Option<&'a TokenEnv>,
    /// The folder where the skills in scope are linked.
    pub skills: Option<&'a Path>,
    pub config: AgentConfig,
}

/// Where an agent gets its tools, settings, context and skills from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AgentConfig {
    /// It has only what `bm` passes to it.
    Managed,
    /// It reads its own files in the working folder, as it would for a person.
    Native,
}

pub struct RunResult {
    pub run: Run,
    pub report: Report,
    /// Why the step must not go on, such as a lost lease or a person's move.
    pub interruption: Option<StepError>,
    pub is_over_budget: bool,
}

/// Returns the agent that may wear this hat now, or `None` if the step must wait for a pause to end or a cap to rise.
pub fn choose<'a>(step: &mut StepContext<'a>, hat: &Hat) -> Result<Option<AgentChoice<'a>>, StepError> {
    let default_agent = step.host.default_agent(&step.team.manifest)?;
    let selector = AgentSelector::new(step.backend, step.team, default_agent);

    match selector.readiness_of(step.member, hat, &step.issue, &step.claim.record)? {
        Readiness::Ready(choice) => Ok(Some(choice)),
        Readiness::Paused(_) => Ok(None),
        Readiness::Capped { reached, is_announced } => {
            if !is_announced {
                budget::announce_cap(step, reached)?;
            }
            Ok(None)
        }
        Readiness::NeedsPerson(problem) => Err(problem.into()),
    }
}

/// Runs the agent until it ends or is stopped, and notes the run and its cost in the claim's record.
pub fn run(step: &mut StepContext, spec: &RunSpec, prompt: &str) -> Result<RunResult, StepError> {
    let _locks = isolation::lock_for_agent(step)?;
    let host = step.host;
    let choice = spec.choice;
    let limits = step.workflow().limits;

    let mut run = new_run(step, spec.hat, choice);
    let run_id = run.id.clone();
    let transcript = host.workspace().transcript(step.issue.number, &run_id);
    let job = Job {
        run_id: &run_id,
        dir: spec.dir,
        env: spec.env,
        token_env: spec.token_env,
        transcript: &transcript,
        time_limit: limits.run,
        silence_limit: Some(limits.silence),
        sandbox: spec.sandbox_config,
        guard_session: spec.guard_session,
    };

    let mut run_budget = RunBudget::new(step, choice, &run)?;
    let meter = UsageMeter::default();
    let task = Task {
        prompt,
        model: choice.model.as_deref(),
        budget_usd: run_budget.allowance(),
        skills: spec.skills,
        uses_native_config: spec.config == AgentConfig::Native,
        usage_meter: &meter,
    };

    let _span = tracing::info_span!("agent", agent = %run.agent, hat = %run.hat, run = %run_id).entered();
    report_start(step, spec, &run);
    step.claim.record.budget_notice = None;
    let watched = guard::watch(
        step,
        spec.guard_session,
        |step| run_budget.enforce(step, &mut run, meter.get()),
        |on_tick| host.agent(choice.agent).run(&task, &job, on_tick),
    );
    let report = watched.result?;

    // What a run cost is recorded however it ends. A verdict on its work replaces this entry.
    run_budget.update_cost(step, &mut run, report.usage);
    run.result = Run::STOPPED.to_owned();
    run.exit_code = report.exit_code;
    step.claim.record.add_run(run.clone());

    let is_over_budget = run_budget.is_exceeded_at_end(step, &run);
    step.enable_retries();
    Ok(RunResult {
        run,
        report,
        interruption: watched.interruption,
        is_over_budget,
    })
}

/// Writes the end of a run to the audit log, with the result that the record has for it by now.
pub fn audit_end(step: &StepContext, run: &Run) {
    // The record leaves out only a run that found no model and cost nothing.
    let unrecorded = Run {
        result: Run::UNAVAILABLE.to_owned(),
        ..run.clone()
    };
    let recorded = step.claim.record.runs.iter().find(|known| known.id == run.id);
    let run = recorded.unwrap_or(&unrecorded);

    let summary = match run.cost {
        Some(cost) => format!("{}: {}, for {cost}", run.hat, run.result),
        None => format!("{}: {}", run.hat, run.result),
    };
    let details = json!({
        "hat": run.hat,
        "result": run.result,
        "accepted": run.accepted,
        "seconds": run.seconds,
        "cost": run.cost,
    });
    step.audit(AuditEvent::RunEnded, &summary, details);
}

fn report_start(step: &StepContext, spec: &RunSpec, run: &Run) {
    step.log(&format!("{}: {} is at work", run.status, run.hat));

    let summary = format!("{} with {}", run.hat, spec.choice.name());
    let details = json!({
        "hat": run.hat,
        "agent": run.agent,
        "model": run.model,
        "sandbox": spec.sandbox_config.sandbox_kind.name(),
        "permissions": spec.hat.permissions.map(Permissions::name),
    });
    step.audit(AuditEvent::RunStarted, &summary, details);
}

fn new_run(step: &StepContext, hat: &Hat, choice: &AgentChoice) -> Run {
    let status = step.claim.record.status_in(step.workflow());
    Run {
        id: step.claim.lease.run.clone(),
        member: step.member.name.clone(),
        hat: hat.id.clone(),
        status: status.map(|status| status.name.clone()).unwrap_or_default(),
        lane: step.claim.record.current_lane.clone(),
        agent: choice.agent.id.clone(),
        model: choice.model.clone(),
        advisory: !step.team.manifest.budget.applies_to(&choice.agent.id),
        started: step.now(),
        seconds: 0,
        accepted: false,
        had_begun: false,
        result: Run::UNFINISHED.to_owned(),
        exit_code: None,
        cost: None,
    }
}
