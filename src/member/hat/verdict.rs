//! What becomes of a run's work: a hand-off, or a failed attempt.

use std::sync::Arc;

use super::bench::Work;
use super::handover::Handover;
use super::{Assignment, Shift};
use crate::agent::{Ending, Report};
use crate::error::Result;
use crate::guard::changes::{Change, new_secret};
use crate::guard::{Finding, Verdict, Warden};
use crate::member::claim::Halt;
use crate::member::ending::with_last_words;
use crate::member::rescue::Running;
use crate::member::run::Ran;
use crate::member::screen;
use crate::member::turn::Turn;
use crate::member::verify::{self, Check};
use crate::team::Project;
use crate::workflow::artifact::Outcome;
use crate::workflow::record::Run;

impl Turn<'_> {
    pub(super) fn judge(&mut self, shift: &Shift, ran: Ran) -> Result<(), Halt> {
        self.look_for_tripwires(shift);
        let (Shift { assignment, bench, choice, warden, .. }, label) = (shift, self.label("Workspace", &[]));
        let has_finished = || bench.inspect(assignment, &label).is_ok();
        let has_changed_files = || !bench.changed_paths(assignment, &label).is_empty();
        let ended = self.unless_cut_short(ran, choice, warden, has_finished, has_changed_files)?;
        ended.map_or(Ok(()), |(run, report)| self.conclude(shift, &report, run))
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
        if self.escaped_the_budget(&run, choice) {
            return self.park_unmeasured(choice);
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
                Handover::forget(&*self.site.machine, self.issue.number, &self.claim.record)?;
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
}
