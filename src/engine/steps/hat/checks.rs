//! Runs a hand-off's checks on the very commit that will be pushed, and acts on the result.

use super::pending_handoff::PendingHandoff;
use super::{Assignment, Attempt};
use crate::engine::context::StepContext;
use crate::engine::run::blame::{Blame, FailedChecks};
use crate::engine::run::code::with_base;
use crate::engine::run::isolation::Isolation;
use crate::engine::run::rescue::{self, Running};
use crate::engine::run::verify::{Check, CheckContext, Failure};
use crate::engine::state::claim::StepError;
use crate::git::{CheckoutSpec, Merged};
use crate::team::Access;
use crate::workflow::model::layout::failure_path;
use crate::workflow::model::record::Run;
use crate::workflow::render::handoff_files;
use crate::workflow::rules::failing_base::BaseWait;

impl<'a> StepContext<'a> {
    /// Checks the work in the folder where the agent did it, which is warm from the agent's own builds.
    pub(super) fn check_and_hand_off(&mut self, shift: &Attempt, work: PendingHandoff) -> Result<(), StepError> {
        let Some((context, view)) = shift.context.as_ref().zip(work.view(&shift.assignment)) else {
            return self.hand_off(&work);
        };
        let checks = &shift.assignment.checks;
        let first = if shift.repairs_setup {
            self.verify_afresh(context, &view, checks, Isolation::None)?
        } else {
            context.folder.checkout().move_head(&view)?;
            self.verify(context, checks, Isolation::None)?
        };
        let failed = FailedChecks {
            context,
            view: &view,
            checks,
        };
        let blame = match first {
            Some(failure) => self.blame(failed, &failure)?,
            None => Blame::Nobody,
        };
        self.act_on(blame, failed, work)
    }

    /// Work that a stop, a crash or a failing base caught in its checks gets only those again.
    pub(super) fn resume(&mut self, mut work: PendingHandoff) -> Result<(), StepError> {
        if work.is_checked {
            return self.hand_off(&work);
        }
        let assignment = match Assignment::new(self.backend, self.team, self.member, &self.issue, &self.claim.record)? {
            Ok(assignment) => assignment,
            Err(reason) => return self.park(&reason, ""),
        };
        let Some(project) = assignment.project() else {
            return self.hand_off(&work);
        };
        if !self.bring_up_to_date(&assignment, &mut work)? {
            self.log("has finished work that conflicts with the base by now, so the hat runs again");
            return self.forget_work();
        }
        let Some(view) = work.view(&assignment) else {
            return self.hand_off(&work);
        };
        work.lay_out_documents(&assignment, self.member_host.workspace())?;
        let mut context = self.check_context(self.own_folder(project)?);
        context.env.extend(self.hat_variables(&assignment));
        let running = Running::begin(self, Vec::new())?;
        let handed_off = self.check_again(&context, &view, &assignment.checks, work);
        running.end(self.backend, self.member)?;
        handed_off.and(self.clean_up(&context))
    }

    pub(super) fn forget_work(&self) -> Result<(), StepError> {
        Ok(PendingHandoff::forget(
            &*self.backend.machine,
            self.issue.number,
            &self.claim.record,
        )?)
    }

    fn check_again(
        &mut self,
        context: &CheckContext,
        view: &CheckoutSpec,
        checks: &[Check],
        work: PendingHandoff,
    ) -> Result<(), StepError> {
        let failed = FailedChecks { context, view, checks };
        let blame = match self.verify_afresh(context, view, checks, Isolation::None)? {
            Some(failure) => self.blame(failed, &failure)?,
            None => Blame::Nobody,
        };
        match blame {
            Blame::Base(failure) if self.claim.record.base_wait == Some(BaseWait::Released) => {
                self.give_back(&failure, work)
            }
            blame => self.act_on(blame, failed, work),
        }
    }

    fn act_on(&mut self, blame: Blame, failed: FailedChecks, mut work: PendingHandoff) -> Result<(), StepError> {
        let folder = &failed.context.folder;
        work.left_out.forget_rebuilt(&*folder.checkout())?;
        if let Some(place) = work.left_out.place() {
            rescue::note_set_aside(&*self.backend.machine, self.issue.number, place)?;
        }
        let has_code = work.code.is_some();
        let fault = match blame {
            Blame::Base(failure) => {
                self.claim.record.note_run(Run {
                    result: Run::HELD.to_owned(),
                    ..work.run.clone()
                });
                work.keep(&*self.backend.machine, self.issue.number)?;
                return self.wait_for_base(folder.project, failed.view, &failure);
            }
            Blame::Work(failure) => match work.left_out.fault() {
                Some(left_out) => Some(format!("{left_out} {}", failure.describe())),
                None => Some(failure.describe()),
            },
            Blame::Nobody if work.left_out.has_source() || !has_code => work.left_out.fault(),
            Blame::Nobody => None,
        };
        if let Some(fault) = fault {
            self.forget_work()?;
            return self.fail_attempt(&fault, Some(work.run));
        }
        work.is_checked = true;
        work.keep(&*self.backend.machine, self.issue.number)?;
        self.hand_off(&work)
    }

    /// A person said to go on although the base still fails. So the hat runs again, and is told what fails.
    fn give_back(&mut self, failure: &Failure, work: PendingHandoff) -> Result<(), StepError> {
        self.forget_work()?;
        self.with_retry(Self::recheck_issue)?;
        let status = self.status()?;
        let fault = format!(
            "This check fails on the base too, and a person asked for another try. {}",
            failure.describe()
        );
        let note = handoff_files::failure(&status.name, &self.secrets().redact(&fault));
        let edits = vec![(failure_path(self.issue.number, status.lane.as_deref()), Some(note))];
        let mut record = self.record();
        record.note_run(Run {
            result: Run::FAILED.to_owned(),
            ..work.run
        });
        self.commit_notes(&record, &format!("{}: the base still fails", status.name), |_| {
            Ok(edits.clone())
        })
    }

    /// Merges the current base into finished code, which is checked against it. False if they conflict.
    fn bring_up_to_date(&mut self, assignment: &Assignment, work: &mut PendingHandoff) -> Result<bool, StepError> {
        let Some((start, code)) = assignment.code.as_ref().zip(work.code.as_mut()) else {
            return Ok(true);
        };
        if assignment.hat.access == Access::Read {
            return Ok(true);
        }
        let Merged::Clean(merged) = with_base(&*start.repo, &code.commit, &start.view.base, &work.run.member)? else {
            return Ok(false);
        };
        code.commit = self.sign(&*start.repo, &merged, &[&code.commit, &start.view.base.1])?;
        Ok(true)
    }
}
