//! One run of the agent: under the guard, on a budget, and recorded however it ends.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::agent_selector::{AgentSelector, Readiness};
use crate::agent::{Job, Report, SandboxConfig, Task, TickAction, TokenEnv, Usage, UsageMeter};
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::guard::GuardSession;
use crate::team::{Choice, Hat, Permissions, Protocol, Reports};
use crate::util::error::Result;
use crate::workflow::model::record::{Cost, Run, after};
use crate::workflow::render::notice;
use crate::workflow::rules::budget::{BudgetStatus, Cap, Reached, day_of, plausible};

/// How long an outage is waited out with a run's result in hand, before the issue is left for a later try.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// An agent's last report comes just before it exits, and finished work should not be cut off for that.
const LAST_REPORT: Duration = Duration::from_secs(1);

/// Which agent is to run, where, and with what.
pub struct RunSpec<'a> {
    pub hat: &'a Hat,
    pub choice: &'a Choice<'a>,
    pub dir: &'a Path,
    pub sandbox_config: &'a SandboxConfig,
    pub guard_session: &'a Arc<GuardSession>,
    pub env: &'a [(String, String)],
    pub forge: Option<&'a TokenEnv>,
    pub skills: Option<&'a Path>,
    /// See [`Task::is_at_home`].
    pub is_at_home: bool,
}

pub struct RunResult {
    pub run: Run,
    pub report: Report,
    pub halt: Option<StepError>,
    pub is_over_budget: bool,
}

impl<'a> StepContext<'a> {
    /// The agent that may wear this hat now. If there is none, what people need to know has been said.
    pub fn ready_agent(&mut self, hat: &Hat) -> Result<Option<Choice<'a>>, StepError> {
        let selector = AgentSelector::new(
            self.backend,
            self.team,
            self.member_host.choose_agent(&self.team.manifest)?,
        );
        match selector.readiness_of(self.member, hat, &self.issue, &self.claim.record)? {
            Readiness::Ready(choice) => return Ok(Some(choice)),
            Readiness::Capped {
                reached,
                is_announced: false,
            } => self.report_cap(reached)?,
            Readiness::Capped { .. } | Readiness::Paused(_) => {}
            Readiness::Unusable(reason) => self.park(&reason, "")?,
        }
        Ok(None)
    }

    pub fn run_agent(&mut self, spec: &RunSpec, prompt: &str) -> Result<RunResult, StepError> {
        let _running = self.mark_agent_running()?;
        let &RunSpec {
            hat,
            choice,
            dir,
            sandbox_config,
            guard_session,
            env,
            forge,
            skills,
            is_at_home,
        } = spec;
        let (member_host, limits, meter) = (self.member_host, self.workflow().limits, UsageMeter::default());
        let mut run = self.new_run(hat, choice);
        let (id, transcript) = (
            run.id.clone(),
            member_host.workspace().transcript(self.issue.number, &run.id),
        );
        let (time_limit, silence_limit) = (limits.run, Some(limits.silence));
        let job = Job {
            run: &id,
            dir,
            env,
            token_env: forge,
            transcript: &transcript,
            time_limit,
            silence_limit,
            sandbox: sandbox_config,
            guard_session,
        };
        let allowance = if run.advisory {
            None
        } else {
            self.standing(choice)?.allowance()
        };
        let model = choice.model.as_deref();
        let task = Task {
            prompt,
            model,
            allowance,
            skills,
            is_at_home,
            meter: &meter,
        };

        let _span = tracing::info_span!("agent", agent = %run.agent, hat = %run.hat, run = %id).entered();
        self.log(&format!("{}: {} is at work", run.status, run.hat));
        let permissions = hat.permissions.map(Permissions::name);
        let details = json!({"hat": run.hat, "agent": run.agent, "model": model, "sandbox": sandbox_config.sandbox_kind.name(), "permissions": permissions});
        self.audit("run-started", &format!("{} with {}", run.hat, choice.name()), details);
        self.claim.record.budget_notice = None;
        let mut cut_off = None;
        let mind_the_meter = |turn: &mut Self| turn.mind(meter.get(), choice, &mut run, &mut cut_off);
        let (report, halt) = self.guarding(guard_session, mind_the_meter, |watch| {
            member_host.agent(choice.agent).run(&task, &job, watch)
        });
        let report = report?;
        self.tally(&mut run, report.usage, choice);
        (run.result, run.exit_code) = (Run::STOPPED.to_owned(), report.exit_code);
        // What a run cost is recorded however it ends. A verdict replaces this entry.
        self.claim.record.note_run(run.clone());
        let reached = self.standing(choice).ok().and_then(|standing| standing.reached());
        if let Some(reached) = reached.filter(|_| run.advisory) {
            self.log(&format!("is past an advisory cap. {}", reached.describe()));
            self.audit("budget", &format!("Advisory: {}", reached.describe()), reached);
        }
        let has_spent_it = run
            .cost
            .zip(allowance)
            .is_some_and(|(cost, allowance)| cost.usd >= allowance);
        let is_over_budget = !run.advisory && (reached.is_some() || cut_off.is_some() || has_spent_it);
        self.patience = PATIENCE;
        Ok(RunResult {
            is_over_budget,
            run,
            report,
            halt,
        })
    }

    /// With one comment, however many issues wait for the day's cap.
    fn report_cap(&mut self, reached: Reached) -> Result<(), StepError> {
        let (mut record, key) = (self.record(), Some(reached.key(day_of(self.now()))));
        record.queue_comment(notice::over_budget(self.issue.number, &reached));
        let also = if reached.cap == Cap::Day {
            Some(
                self.backend
                    .records
                    .controls_update(&self.member.name, |controls| controls.day_notice.clone_from(&key))?,
            )
        } else {
            record.budget_notice = key;
            None
        };
        if self.push(record, "Stop at a cap", also)? {
            self.log(&format!("waits for a higher cap. {}", reached.describe()));
            self.audit("budget", &reached.describe(), reached);
        }
        Ok(())
    }

    pub fn audit_run(&self, run: &Run) {
        // Only a try that found no model, and cost nothing, is left out of the record.
        let dropped = Run {
            result: Run::UNAVAILABLE.to_owned(),
            ..run.clone()
        };
        let run = self
            .claim
            .record
            .runs
            .iter()
            .find(|known| known.id == run.id)
            .unwrap_or(&dropped);
        let cost = run.cost.map(|cost| format!(", for {cost}")).unwrap_or_default();
        let details = json!({"hat": run.hat, "result": run.result, "accepted": run.accepted, "seconds": run.seconds, "cost": run.cost});
        self.audit("run-ended", &format!("{}: {}{cost}", run.hat, run.result), details);
    }

    fn new_run(&self, hat: &Hat, choice: &Choice) -> Run {
        Run {
            id: self.claim.lease.run.clone(),
            member: self.member.name.clone(),
            hat: hat.id.clone(),
            status: self.status().map(|status| status.name.clone()).unwrap_or_default(),
            lane: self.claim.record.lane.clone(),
            agent: choice.agent.id.clone(),
            model: choice.model.clone(),
            advisory: !self.team.manifest.budget.binds(&choice.agent.id),
            started: self.now(),
            seconds: 0,
            accepted: false,
            had_begun: false,
            result: Run::UNFINISHED.to_owned(),
            exit_code: None,
            cost: None,
        }
    }

    /// Keeps the cost so far in the record, where each renewal of the lease shows it to other machines and a crash
    /// cannot lose it all. Stops a run that is past a cap.
    fn mind(
        &mut self,
        usage: Option<Usage>,
        choice: &Choice,
        run: &mut Run,
        cut_off: &mut Option<Timestamp>,
    ) -> TickAction {
        let known = run.cost;
        self.tally(run, usage, choice);
        if run.cost != known {
            self.claim.record.note_run(run.clone());
            // Claude Code stops by itself, and until then its tokens would only be a guess.
            let is_firm = choice.agent.protocol != Protocol::ClaudeCode;
            if is_firm && !run.advisory && self.standing(choice).is_ok_and(|standing| standing.reached().is_some()) {
                cut_off.get_or_insert(after(self.now(), LAST_REPORT));
            }
        }
        if cut_off.is_some_and(|at| at <= self.now()) {
            TickAction::Stop
        } else {
            TickAction::Continue
        }
    }

    fn tally(&self, run: &mut Run, usage: Option<Usage>, choice: &Choice) {
        run.seconds = self.now().duration_since(run.started).as_secs().try_into().unwrap_or(0);
        run.cost = usage.map(
            |Usage {
                 input_tokens,
                 cache_read_tokens,
                 cache_write_tokens,
                 output_tokens,
                 cost_usd,
             }| {
                let tokens = Cost {
                    input_tokens,
                    cache_read_tokens,
                    cache_write_tokens,
                    output_tokens,
                    ..Cost::default()
                };
                let cost = match cost_usd.filter(|_| choice.agent.reports != Reports::Tokens) {
                    Some(usd) => Cost { usd, ..tokens },
                    None => self.team.manifest.budget.priced(tokens, choice.model.as_deref()),
                };
                Cost {
                    usd: plausible(cost.usd),
                    ..cost
                }
            },
        );
    }

    fn standing(&self, choice: &Choice) -> Result<BudgetStatus> {
        AgentSelector::new(self.backend, self.team, choice.agent).budget_status(
            choice,
            self.issue.number,
            &self.claim.record,
        )
    }
}
