//! What becomes of a run's work: a hand-off, or a failed attempt.

use super::Shift;
use super::pending_handoff::Handover;
use super::workspace::Work;
use crate::agent::{Ending, Report};
use crate::engine::context::Turn;
use crate::engine::run::agent::Ran;
use crate::engine::run::diff_scan;
use crate::engine::run::ending::with_last_words;
use crate::engine::state::claim::Halt;
use crate::guard::changes::{Change, new_secret};
use crate::guard::{Finding, Verdict};
use crate::util::error::Result;
use crate::workflow::documents::artifact::Outcome;
use crate::workflow::model::record::Run;
use crate::workflow::render::commit_message;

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
        let Shift { assignment, bench, choice, context, .. } = shift;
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
        let mut label = self.label_for(&run, &self.issue.title, None);
        label.message = self.secrets().redact(&commit_message::combine(&work.messages, &label.message));
        let is_moving_on = matches!(work.outcome, Outcome::Edge(_));
        let mut work = Handover::new(assignment, work, run, &label)?;
        work.is_checked = !is_moving_on || (assignment.checks.is_empty() && !shift.repairs_setup);
        if let Some((context, start)) = context.as_ref().zip(assignment.code.as_ref())
            && is_moving_on
        {
            if let Some(code) = &mut work.code {
                let pushed = Vec::from_iter(start.tip.iter().chain([&start.view.base.1]));
                code.commit = self.sign(&*start.repo, &code.commit, &pushed)?;
            }
            let place = self.desk.workspace().unsaved().join(format!("{}/{}-ignored", self.issue.number, work.run.id));
            work.left_out = bench.leave_out(assignment, &context.folder.kept(&start.view.commit)?, place)?;
        }
        if work.is_checked && work.left_out.place().is_none() {
            work.keep(&*self.site.machine, self.issue.number)?;
            return self.hand_off(&work);
        }
        work.is_checked = false;
        work.keep(&*self.site.machine, self.issue.number)?;
        self.check_and_hand_off(shift, work)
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
            diff_scan::too_large(guard, &changes).or_else(|| changes.iter().find_map(|it| it.secret(guard, &secrets)))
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
