//! What becomes of a run's work: a hand-off, or a failed attempt.

use super::Attempt;
use super::pending_handoff::PendingHandoff;
use super::workspace::Work;
use crate::agent::{Ending, Report};
use crate::engine::context::StepContext;
use crate::engine::run::agent::RunResult;
use crate::engine::run::diff_scan;
use crate::engine::run::ending::with_output_tail;
use crate::engine::state::claim::StepError;
use crate::guard::changes::{Change, new_secret};
use crate::guard::{Finding, Verdict};
use crate::util::error::Result;
use crate::workflow::documents::artifact::Outcome;
use crate::workflow::model::record::Run;
use crate::workflow::render::commit_message;

impl StepContext<'_> {
    pub(super) fn judge(&mut self, shift: &Attempt, ran: RunResult) -> Result<(), StepError> {
        self.look_for_tripwires(shift);
        let (
            Attempt {
                assignment,
                run_workspace,
                choice,
                guard_session,
                ..
            },
            label,
        ) = (shift, self.commit_meta("Workspace", &[]));
        let has_finished = || run_workspace.inspect(assignment, &label).is_ok();
        let has_changed_files = || !run_workspace.changed_paths(assignment, &label).is_empty();
        let ended = self.unless_cut_short(ran, choice, guard_session, has_finished, has_changed_files)?;
        ended.map_or(Ok(()), |(run, report)| self.conclude(shift, &report, run))
    }

    fn conclude(&mut self, shift: &Attempt, report: &Report, run: Run) -> Result<(), StepError> {
        let Attempt {
            assignment,
            run_workspace,
            choice,
            context,
            ..
        } = shift;
        let inspected = match &report.ending {
            Ending::Failed(reason) => Err(format!("The agent failed: {reason}.")),
            _ => run_workspace.inspect(assignment, &self.commit_meta("Workspace", &[])),
        };
        let work = match inspected {
            Ok(work) => work,
            Err(fault) => return self.fail_attempt(&with_output_tail(fault, report), Some(run)),
        };
        if self.escaped_the_budget(&run, choice) {
            return self.park_unmeasured(choice);
        }
        if let Some(fault) = self.screen(shift, &work)? {
            return self.fail_attempt(&fault, Some(run));
        }
        let run = Run {
            result: work.outcome.name().to_owned(),
            ..run
        };
        let mut label = self.label_for(&run, &self.issue.title, None);
        label.message = self
            .secrets()
            .redact(&commit_message::combine(&work.messages, &label.message));
        let is_moving_on = matches!(work.outcome, Outcome::Edge(_));
        let mut work = PendingHandoff::new(assignment, work, run, &label)?;
        work.is_checked = !is_moving_on || (assignment.checks.is_empty() && !shift.repairs_setup);
        if let Some((context, start)) = context.as_ref().zip(assignment.code.as_ref())
            && is_moving_on
        {
            if let Some(code) = &mut work.code {
                let pushed = Vec::from_iter(start.tip.iter().chain([&start.view.base.1]));
                code.commit = self.sign(&*start.repo, &code.commit, &pushed)?;
            }
            let place = self
                .member_host
                .workspace()
                .unsaved()
                .join(format!("{}/{}-ignored", self.issue.number, work.run.id));
            work.left_out = run_workspace.leave_out(assignment, &context.folder.kept(&start.view.commit)?, place)?;
        }
        if work.is_checked && work.left_out.place().is_none() {
            work.keep(&*self.backend.machine, self.issue.number)?;
            return self.hand_off(&work);
        }
        work.is_checked = false;
        work.keep(&*self.backend.machine, self.issue.number)?;
        self.check_and_hand_off(shift, work)
    }

    fn look_for_tripwires(
        &self,
        Attempt {
            assignment,
            run_workspace,
            guard_session,
            ..
        }: &Attempt,
    ) {
        if !guard_session.guard.tripwires.is_empty() {
            let changed = run_workspace.changed_paths(assignment, &self.commit_meta("Workspace", &[]));
            let tripped = changed
                .iter()
                .find(|path| guard_session.guard.tripwires.iter().any(|it| it.covers_tracked(path)));
            tripped
                .into_iter()
                .for_each(|path| guard_session.trip(path.as_ref(), "changed"));
            self.log_findings(guard_session);
        }
    }

    /// The fault of work that holds a secret or is too large.
    fn screen(
        &self,
        Attempt {
            assignment,
            run_workspace,
            guard_session,
            ..
        }: &Attempt,
        work: &Work,
    ) -> Result<Option<String>> {
        // An agent may have renewed its login during the run.
        let (guard, secrets, changes) = (
            &guard_session.guard,
            self.secrets(),
            run_workspace.changes(assignment, work)?,
        );
        // It is posted and committed even if git ignores its path.
        let artifact = Change {
            path: assignment.artifact_path.clone(),
            before: Vec::new(),
            after: work.artifact.clone().into(),
        };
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
