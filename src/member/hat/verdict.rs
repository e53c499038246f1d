//! What becomes of a run: a hand-off, a failed attempt, a pause, or a question for a person.

use std::sync::Arc;

use super::bench::Work;
use super::handover::Handover;
use super::run::Ran;
use super::{Assignment, Shift};
use crate::agent::{Ending, Outage, Report};
use crate::error::Result;
use crate::guard::changes::{Change, new_secret};
use crate::guard::{Alarm, Finding, Verdict, Warden};
use crate::member::claim::Halt;
use crate::member::pause::Pause;
use crate::member::rescue::Running;
use crate::member::screen;
use crate::member::turn::Turn;
use crate::member::verify::{self, Check};
use crate::team::{Choice, Project, Reports};
use crate::text::{fenced, shorten};
use crate::workflow::artifact::Outcome;
use crate::workflow::layout::failure_path;
use crate::workflow::record::{MOST_LOST_RUNS, Pins, Run, Topic};
use crate::workflow::{notes, notice};

impl Turn<'_> {
    pub(super) fn judge(&mut self, shift: &Shift, Ran { run, report, halt, is_over_budget }: Ran) -> Result<(), Halt> {
        self.look_for_tripwires(shift);
        let (Shift { assignment, bench, warden, .. }, label) = (shift, self.label("Workspace", &[]));
        let has_finished = || report.ending == Ending::Finished && bench.inspect(assignment, &label).is_ok();
        match (warden.alarm(), halt, &report.ending) {
            (Some(Alarm::Tripwire(what)), ..) => self.trip(&what),
            (_, Some(halt), _) => Err(halt),
            (Some(Alarm::Ask { call, reason }), ..) => self.ask_permission(&call, &reason, run),
            (Some(Alarm::Runaway(fault)), ..) => self.fail_attempt(&fault, Some(run)),
            (_, _, Ending::Stopped | Ending::Failed(_) | Ending::Finished) if is_over_budget && !has_finished() => {
                self.claim.record.note_run(Run { result: Run::OVER_BUDGET.to_owned(), ..run });
                Ok(())
            }
            (_, _, Ending::Stopped) => Err(Halt::Stopped),
            (_, _, Ending::Unavailable(outage)) => {
                let had_begun = warden.has_seen_a_call() || !bench.changed_paths(assignment, &label).is_empty();
                self.pause(&shift.choice, outage, Run { had_begun, ..run })
            }
            _ => {
                Pause::lift(&*self.site.machine, &shift.choice.name())?;
                self.conclude(shift, &report, run)
            }
        }
    }

    fn conclude(&mut self, shift: &Shift, report: &Report, run: Run) -> Result<(), Halt> {
        let Shift { assignment, bench, choice, warden, env, .. } = shift;
        let inspected = match &report.ending {
            Ending::Failed(reason) => Err(format!("The agent failed: {reason}.")),
            _ => bench.inspect(assignment, &self.label("Workspace", &[])),
        };
        let work = match inspected {
            Ok(work) => work,
            Err(fault) => return self.fail_attempt(&with_last_words(fault, report), Some(run)),
        };
        if run.cost.is_none()
            && !run.advisory
            && self.team.manifest.budget.is_chosen
            && choice.agent.reports != Reports::Nothing
        {
            let reason = format!("`{}` reported no usage, so the budget cannot be enforced.", choice.agent.id);
            return self.park(&reason, "Have it report its usage, or list it under `budget.advisory`.");
        }
        if let Some(fault) = self.screen(shift, &work)? {
            return self.fail_attempt(&fault, Some(run));
        }
        let run = Run { result: work.outcome.name().to_owned(), ..run };
        let label = self.label_for(&run, &self.issue.title, None);
        let checks = if matches!(work.outcome, Outcome::Edge(_)) { shift.checks() } else { Vec::new() };
        let work = Handover { is_checked: checks.is_empty(), ..Handover::new(assignment, work, run, &label)? };
        work.keep(&*self.site.machine, self.issue.number)?;
        self.check_and_hand_off(work, assignment.project().map(|project| (project, &checks[..])), env, warden)
    }

    /// Work that a stop or a crash caught in its checks gets only those again, in a folder made from its commit.
    pub(super) fn resume(&mut self, work: Handover) -> Result<(), Halt> {
        if work.is_checked {
            return self.hand_off(&work);
        }
        let assignment = match Assignment::new(self.site, self.team, self.member, &self.issue, &self.claim.record)? {
            Ok(assignment) => assignment,
            Err(reason) => return self.park(&reason, ""),
        };
        work.lay_out(&assignment, self.desk.workspace())?;
        let checks = [assignment.project().map(verify::setup).unwrap_or_default(), assignment.checks.clone()].concat();
        let (env, warden) = (self.environment_for(&assignment), self.warden(assignment.project()).into());
        let running = Running::begin(self, Vec::new())?;
        let handed_off =
            self.check_and_hand_off(work, assignment.project().map(|project| (project, &checks[..])), &env, &warden);
        running.end(self.site, self.member)?;
        handed_off.and(assignment.project().map_or(Ok(()), |project| self.clean_up(project, &env, &warden)))
    }

    fn check_and_hand_off(
        &mut self,
        mut work: Handover,
        checks: Option<(&Project, &[Check])>,
        env: &[(String, String)],
        warden: &Arc<Warden>,
    ) -> Result<(), Halt> {
        if let Some((project, checks)) = checks.filter(|_| !work.is_checked) {
            if let Some(fault) = self.verify(project, checks, env, warden)? {
                Handover::forget(&*self.site.machine, self.issue.number)?;
                return self.fail_attempt(&fault, Some(work.run));
            }
            work.is_checked = true;
            work.keep(&*self.site.machine, self.issue.number)?;
        }
        self.hand_off(&work)
    }

    fn look_for_tripwires(&self, Shift { assignment, bench, warden, .. }: &Shift) {
        if !warden.guard.tripwires.is_empty() {
            let changed = bench.changed_paths(assignment, &self.label("Workspace", &[]));
            let tripped = changed.iter().find(|path| warden.guard.tripwires.iter().any(|it| it.covers_tracked(path)));
            tripped.into_iter().for_each(|path| warden.trip(path.as_ref(), "changed"));
            self.log_findings(warden);
        }
    }

    /// The fault of work that holds a secret or is too large.
    fn screen(&self, Shift { assignment, bench, warden, .. }: &Shift, work: &Work) -> Result<Option<String>> {
        // An agent may have renewed its login during the run.
        let (guard, secrets, changes) = (&warden.guard, self.secrets(), bench.changes(assignment, work)?);
        // It is posted and committed even if git ignores its path.
        let artifact =
            Change { path: assignment.artifact_path.clone(), before: Vec::new(), after: work.artifact.clone().into() };
        let fault = new_secret(std::iter::once(artifact), guard, &secrets).or_else(|| {
            matches!(work.outcome, Outcome::Edge(_)).then_some(())?;
            screen::too_large(guard, &changes).or_else(|| changes.iter().find_map(|it| it.secret(guard, &secrets)))
        });
        if let Some(reason) = fault.clone() {
            self.log_finding(&Finding {
                subject: "the hand-off".to_owned(),
                verdict: Verdict::Deny,
                reason,
                enforced: guard.is_enforced(),
            });
        }
        Ok(fault.filter(|_| guard.is_enforced()))
    }

    fn ask_permission(&mut self, call: &str, reason: &str, run: Run) -> Result<(), Halt> {
        self.patiently(Self::look_again)?;
        let mut record = self.record();
        record.ask(
            Topic::Permission,
            Pins::from([(call.to_owned(), String::new())]),
            notice::permission(&run.hat, call, reason),
        );
        record.note_run(Run { result: Run::ASKED.to_owned(), ..run });
        self.commit(record, "Ask for permission")
    }

    fn pause(&mut self, choice: &Choice, outage: &Outage, run: Run) -> Result<(), Halt> {
        let (name, delay) = (choice.name(), self.workflow().limits.retry_delay);
        let (pause, is_news) = Pause::begin(&*self.site.machine, &name, self.issue.number, outage, delay)?;
        self.desk.say(&format!("{name} is paused until {:.0}: {}", pause.until, outage.reason));
        self.claim.record.note_run(Run { result: Run::UNAVAILABLE.to_owned(), ..run });
        let mut record = self.record();
        if record.is_losing_runs_to_outages(&self.claim.lease.run) {
            let reason = format!("The model became unavailable in the middle of {MOST_LOST_RUNS} paid runs in a row.");
            return self.park(&reason, &outage.reason);
        }
        if !is_news {
            return Ok(());
        }
        record.owe_comment(notice::agent_needs_a_person(&name, &self.claim.lease.machine, &outage.reason));
        self.commit(record, "Report that the agent cannot be used")
    }

    /// `run` is missing if the agent never started.
    pub(super) fn fail_attempt(&mut self, fault: &str, run: Option<Run>) -> Result<(), Halt> {
        let (status, limits, fault) = (self.status()?, self.workflow().limits, &self.secrets().redact(fault));
        let with_result = |result: &str| run.clone().map(|run| Run { result: result.to_owned(), ..run });
        // Not twice running, or a run that fills the disk itself would be repeated all night.
        let was_excused = self.claim.record.runs.iter().rev().nth(1).is_some_and(|last| last.result == Run::DISK_FULL);
        if let (Err(full), false) = (self.desk.check_room(), was_excused) {
            with_result(Run::DISK_FULL).into_iter().for_each(|run| self.claim.record.note_run(run));
            return Err(full.into());
        }
        self.patiently(Self::look_again)?;
        let mut record = self.record();
        with_result(Run::FAILED).into_iter().for_each(|run| record.note_run(run));
        let headline = shorten(fault.lines().next().unwrap_or_default(), 300);
        self.say(&format!("failed attempt {} of {}: {headline}", record.attempts + 1, limits.attempts));
        record.fail_attempt(&limits, fault, self.now());
        let edits = vec![(failure_path(self.issue.number), Some(notes::failure(&status.name, fault)))];
        self.commit_notes(&record, &format!("{}: an attempt failed", status.name), |_| Ok(edits.clone()))
    }
}

/// An agent that ended badly has usually said why.
fn with_last_words(fault: String, report: &Report) -> String {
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
