//! One run of the agent: under the guard, on a budget, and recorded however it ends.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::Shift;
use crate::agent::{Area, Job, Meter, Pulse, Report, Task, Usage};
use crate::error::Result;
use crate::guard::Need;
use crate::member::Workspace;
use crate::member::claim::Halt;
use crate::member::lineup::Lineup;
use crate::member::turn::Turn;
use crate::team::{Access, Choice, Protocol, Reports};
use crate::workflow::budget::{Cap, Reached, Standing, day_of, plausible};
use crate::workflow::notice;
use crate::workflow::record::{Cost, Run, after};

/// An agent's last report comes just before it exits, and finished work should not be cut off for that.
const LAST_REPORT: Duration = Duration::from_secs(1);

pub(super) struct Ran {
    pub run: Run,
    pub report: Report,
    pub halt: Option<Halt>,
    pub is_over_budget: bool,
}

impl Turn<'_> {
    /// The inner error is a reason that only a person can remove.
    pub(super) fn run_agent(&mut self, shift: &Shift, prompt: &str) -> Result<Result<Ran, String>> {
        let Shift { assignment, choice, warden, env, .. } = shift;
        let (desk, workspace, limits, meter) =
            (self.desk, self.desk.workspace(), self.workflow().limits, Meter::default());
        let loan = assignment.hat.permissions.map(|permissions| desk.lend_token(permissions, assignment.project()));
        let loan = match loan.transpose()?.transpose() {
            Ok(loan) => loan,
            Err(reason) => return Ok(Err(reason)),
        };
        let mut run = self.new_run(shift);
        let (id, cell) = (run.id.clone(), desk.cell(&warden.guard, self.area_for(shift)?)?);
        let (transcript, skills) =
            (workspace.transcript(self.issue.number, &id), shift.agent_dir(workspace).map(|dir| dir.join("skills")));
        let (time_limit, silence_limit) = (limits.run, Some(limits.silence));
        let job = Job {
            run: &id,
            dir: &workspace.dir,
            env,
            transcript: &transcript,
            time_limit,
            silence_limit,
            cell: &cell,
            warden,
        };
        let allowance = if run.advisory { None } else { self.standing(choice)?.allowance() };
        let (model, forge) = (choice.model.as_deref(), loan.as_ref().map(|loan| &loan.forge));
        let task = Task { prompt, model, allowance, skills: skills.as_deref(), forge, meter: &meter };

        self.say(&format!("{}: {} is at work", run.status, run.hat));
        let permissions = assignment.hat.permissions.map(|permissions| permissions.name());
        let details = json!({"hat": run.hat, "agent": run.agent, "model": model, "sandbox": cell.walls.name(), "permissions": permissions});
        self.audit("run-started", &format!("{} with {}", run.hat, choice.name()), details);
        self.claim.record.budget_notice = None;
        let mut cut_off = None;
        let mind_the_meter = |turn: &mut Self| turn.mind(meter.get(), choice, &mut run, &mut cut_off);
        let (report, halt) =
            self.guarding(warden, mind_the_meter, |watch| desk.agent(choice.agent).run(&task, &job, watch));
        let report = report?;
        self.tally(&mut run, report.usage, choice);
        (run.result, run.exit_code) = (Run::STOPPED.to_owned(), report.exit_code);
        // What a run cost is recorded however it ends. A verdict replaces this entry.
        self.claim.record.note_run(run.clone());
        let reached = self.standing(choice).ok().and_then(|standing| standing.reached());
        if let Some(reached) = reached.filter(|_| run.advisory) {
            self.say(&format!("is past an advisory cap. {}", reached.describe()));
            self.audit("budget", &format!("Advisory: {}", reached.describe()), reached);
        }
        let has_spent_it = run.cost.zip(allowance).is_some_and(|(cost, allowance)| cost.usd >= allowance);
        let is_over_budget = !run.advisory && (reached.is_some() || cut_off.is_some() || has_spent_it);
        Ok(Ok(Ran { is_over_budget, run, report, halt }))
    }

    /// With one comment, however many issues wait for the day's cap.
    pub(super) fn report_cap(&mut self, reached: Reached) -> Result<(), Halt> {
        let (mut record, key) = (self.record(), Some(reached.key(day_of(self.now()))));
        record.owe_comment(notice::over_budget(self.issue.number, &reached));
        let also = if reached.cap == Cap::Day {
            Some(
                self.site
                    .records
                    .controls_update(&self.member.name, |controls| controls.day_notice.clone_from(&key))?,
            )
        } else {
            record.budget_notice = key;
            None
        };
        if self.push(record, "Stop at a cap", also)? {
            self.say(&format!("waits for a higher cap. {}", reached.describe()));
            self.audit("budget", &reached.describe(), reached);
        }
        Ok(())
    }

    pub(super) fn audit_run(&self, run: &Run) {
        // Only a try that found no model, and cost nothing, is left out of the record.
        let dropped = Run { result: Run::UNAVAILABLE.to_owned(), ..run.clone() };
        let run = self.claim.record.runs.iter().find(|known| known.id == run.id).unwrap_or(&dropped);
        let cost = run.cost.map(|cost| format!(", for {cost}")).unwrap_or_default();
        let details = json!({"hat": run.hat, "result": run.result, "accepted": run.accepted, "seconds": run.seconds, "cost": run.cost});
        self.audit("run-ended", &format!("{}: {}{cost}", run.hat, run.result), details);
    }

    fn new_run(&self, Shift { assignment, choice, .. }: &Shift) -> Run {
        Run {
            id: self.claim.lease.run.clone(),
            member: self.member.name.clone(),
            hat: assignment.hat.id.clone(),
            status: assignment.status.name.clone(),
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

    fn area_for(&self, shift: &Shift) -> Result<Area> {
        let (workspace, mut area) = (self.desk.workspace(), self.area(shift.assignment.project())?);
        let documents = workspace.dir.join(Workspace::TEAM);
        area.readable.retain(|path| *path != documents);
        area.readable.extend(shift.agent_dir(workspace));
        let is_frozen = shift.assignment.hat.access == Access::Read && shift.warden.guard.sandbox != Need::Off;
        if let Some(project) = area.writable.first().filter(|_| is_frozen) {
            area.frozen = Some((project.clone(), shift.bench.tracked_code()?));
        }
        area.writable.push(documents);
        Ok(area)
    }

    /// Keeps the cost so far in the record, where each renewal of the lease shows it to other machines and a crash
    /// cannot lose it all. Stops a run that is past a cap.
    fn mind(&mut self, usage: Option<Usage>, choice: &Choice, run: &mut Run, cut_off: &mut Option<Timestamp>) -> Pulse {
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
        if cut_off.is_some_and(|at| at <= self.now()) { Pulse::Stop } else { Pulse::Continue }
    }

    fn tally(&self, run: &mut Run, usage: Option<Usage>, choice: &Choice) {
        run.seconds = self.now().duration_since(run.started).as_secs().try_into().unwrap_or(0);
        run.cost =
            usage.map(|Usage { input_tokens, cache_read_tokens, cache_write_tokens, output_tokens, cost_usd }| {
                let tokens =
                    Cost { input_tokens, cache_read_tokens, cache_write_tokens, output_tokens, ..Cost::default() };
                let cost = match cost_usd.filter(|_| choice.agent.reports != Reports::Tokens) {
                    Some(usd) => Cost { usd, ..tokens },
                    None => self.team.manifest.budget.priced(tokens, choice.model.as_deref()),
                };
                Cost { usd: plausible(cost.usd), ..cost }
            });
    }

    fn standing(&self, choice: &Choice) -> Result<Standing> {
        Lineup::new(self.site, self.team, choice.agent).standing(choice, self.issue.number, &self.claim.record)
    }
}
