//! The ways a run can end that have nothing to do with its work: an alarm, a cap, an outage, a stop, a failure.

use super::agent::RunResult;
use crate::agent::{Ending, Outage, Report};
use crate::engine::context::StepContext;
use crate::engine::state::agent_pause::AgentPause;
use crate::engine::state::claim::StepError;
use crate::guard::{Alarm, GuardSession};
use crate::team::{Choice, Reports};
use crate::util::text::{fenced, shorten};
use crate::workflow::model::layout::failure_path;
use crate::workflow::model::record::{ContentHashes, MOST_LOST_RUNS, Run, Topic};
use crate::workflow::render::{handoff_files, notice};

impl StepContext<'_> {
    /// Deals with a run that was cut short. Gives back one whose work is still to be judged.
    pub fn unless_cut_short(
        &mut self,
        RunResult {
            run,
            report,
            halt,
            is_over_budget,
        }: RunResult,
        choice: &Choice,
        guard_session: &GuardSession,
        has_finished: impl Fn() -> bool,
        has_changed_files: impl Fn() -> bool,
    ) -> Result<Option<(Run, Report)>, StepError> {
        let dealt_with = match (guard_session.alarm(), halt, &report.ending) {
            (Some(Alarm::Tripwire(what)), ..) => self.trip(&what),
            (_, Some(halt), _) => Err(halt),
            (Some(Alarm::Ask { call, reason }), ..) => self.ask_permission(&call, &reason, run),
            (Some(Alarm::Runaway(fault)), ..) => self.fail_attempt(&fault, Some(run)),
            (_, _, ending @ (Ending::Stopped | Ending::Failed(_) | Ending::Finished))
                if is_over_budget && !(*ending == Ending::Finished && has_finished()) =>
            {
                self.claim.record.note_run(Run {
                    result: Run::OVER_BUDGET.to_owned(),
                    ..run
                });
                Ok(())
            }
            (_, _, Ending::Stopped) => Err(StepError::Stopped),
            (_, _, Ending::Unavailable(outage)) => self.pause(
                choice,
                outage,
                Run {
                    had_begun: guard_session.has_seen_a_call() || has_changed_files(),
                    ..run
                },
            ),
            _ => {
                AgentPause::lift(&*self.backend.machine, &choice.name())?;
                return Ok(Some((run, report)));
            }
        };
        dealt_with.map(|()| None)
    }

    /// Whether the team has set a budget, and this run got past it unmeasured.
    pub fn escaped_the_budget(&self, run: &Run, choice: &Choice) -> bool {
        let is_chosen = self.team.manifest.budget.is_chosen;
        run.cost.is_none() && !run.advisory && is_chosen && choice.agent.reports != Reports::Nothing
    }

    pub fn park_unmeasured(&mut self, choice: &Choice) -> Result<(), StepError> {
        let reason = format!(
            "`{}` reported no usage, so the budget cannot be enforced.",
            choice.agent.id
        );
        self.park(&reason, "Have it report its usage, or list it under `budget.advisory`.")
    }

    fn ask_permission(&mut self, call: &str, reason: &str, run: Run) -> Result<(), StepError> {
        self.with_retry(Self::recheck_issue)?;
        let mut record = self.record();
        record.ask(
            Topic::Permission,
            ContentHashes::from([(call.to_owned(), String::new())]),
            notice::permission(&run.hat, call, reason),
        );
        record.note_run(Run {
            result: Run::ASKED.to_owned(),
            ..run
        });
        self.commit(record, "Ask for permission")
    }

    fn pause(&mut self, choice: &Choice, outage: &Outage, run: Run) -> Result<(), StepError> {
        let (name, delay) = (choice.name(), self.workflow().limits.retry_delay);
        let (pause, is_news) = AgentPause::begin(&*self.backend.machine, &name, self.issue.number, outage, delay)?;
        self.member_host
            .log(&format!("{name} is paused until {:.0}: {}", pause.until, outage.reason));
        self.claim.record.note_run(Run {
            result: Run::UNAVAILABLE.to_owned(),
            ..run
        });
        let mut record = self.record();
        if record.is_losing_runs_to_outages(&self.claim.lease.run) {
            let reason = format!("The model became unavailable in the middle of {MOST_LOST_RUNS} paid runs in a row.");
            return self.park(&reason, &outage.reason);
        }
        if !is_news {
            return Ok(());
        }
        record.queue_comment(notice::agent_needs_a_person(
            &name,
            &self.claim.lease.machine,
            &outage.reason,
        ));
        self.commit(record, "Report that the agent cannot be used")
    }

    /// `run` is missing if the agent never started.
    pub fn fail_attempt(&mut self, fault: &str, run: Option<Run>) -> Result<(), StepError> {
        let (status, limits, fault) = (self.status()?, self.workflow().limits, &self.secrets().redact(fault));
        let with_result = |result: &str| {
            run.clone().map(|run| Run {
                result: result.to_owned(),
                ..run
            })
        };
        // Not twice running, or a run that fills the disk itself would be repeated all night.
        let was_excused = self
            .claim
            .record
            .runs
            .iter()
            .rev()
            .nth(1)
            .is_some_and(|last| last.result == Run::DISK_FULL);
        if let (Err(full), false) = (self.member_host.check_free_space(), was_excused) {
            with_result(Run::DISK_FULL)
                .into_iter()
                .for_each(|run| self.claim.record.note_run(run));
            return Err(full.into());
        }
        self.with_retry(Self::recheck_issue)?;
        let mut record = self.record();
        with_result(Run::FAILED)
            .into_iter()
            .for_each(|run| record.note_run(run));
        let headline = shorten(fault.lines().next().unwrap_or_default(), 300);
        let earlier = record
            .own_lane()
            .map(|lane| lane.attempts)
            .unwrap_or(self.claim.record.attempts);
        self.log(&format!(
            "failed attempt {} of {}: {headline}",
            earlier + 1,
            limits.attempts
        ));
        record.fail_attempt(&limits, fault, self.now());
        let edits = vec![(
            failure_path(self.issue.number, status.lane.as_deref()),
            Some(handoff_files::failure(&status.name, fault)),
        )];
        self.commit_notes(&record, &format!("{}: an attempt failed", status.name), |_| {
            Ok(edits.clone())
        })
    }
}

/// An agent that ended badly has usually said why.
pub fn with_output_tail(fault: String, report: &Report) -> String {
    let exit = match (&report.ending, report.exit_code) {
        (Ending::Finished, Some(0) | None) => return fault,
        (Ending::Finished, Some(code)) => format!(" The agent exited with {code}."),
        _ => String::new(),
    };
    match report.last_words.trim() {
        "" => format!("{fault}{exit}"),
        words => format!("{fault}{exit}\n\nIts last output:\n\n{}", fenced("text", words)),
    }
}
