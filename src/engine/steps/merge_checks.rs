//! Runs a project's checks on a merge, or on a batch of merges, in a folder where no agent has worked.

use super::merge_queue::QueueEntry;
use crate::engine::context::StepContext;
use crate::engine::run::blame::{Blame, FailedChecks, isolation_after};
use crate::engine::run::isolation::Isolation;
use crate::engine::run::project::{ProjectFolder, Purpose};
use crate::engine::run::rescue::Running;
use crate::engine::run::verify::{self, Check, CheckContext, Failure};
use crate::engine::state::claim::StepError;
use crate::git::{CheckoutSpec, CommitId, Repo};
use crate::team::Project;
use crate::team::scope::Scope;
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::rules::merge_queue;

pub enum BatchResult {
    /// What passes together, starting with this issue's code.
    Passed(Vec<QueueEntry>),
    /// The fault of this issue's code.
    Failed(String),
    WaitsForBase,
}

impl<'a> StepContext<'a> {
    pub fn verify_batch(
        &mut self,
        repo: &dyn Repo,
        project: &Project,
        own: QueueEntry,
        base: &(String, CommitId),
    ) -> Result<BatchResult, StepError> {
        if let Some(fault) = self.take_blame(repo, &own.head, &base.1)? {
            return Ok(BatchResult::Failed(fault));
        }
        let project = self.team.project(&project.name)?;
        let links = self.batch(repo, project, own)?;
        let scope = Scope {
            member: &self.member.name,
            project: Some(&project.name),
            hat: None,
        };
        let checks = verify::checks(project, &scope.invariants(self.team));
        if checks.is_empty() {
            return Ok(BatchResult::Passed(links));
        }
        let folder = match self.purpose() {
            // It starts from nothing in any folder, and must leave nothing in the shared one.
            Purpose::UntrustedIssue(_) => self.own_folder(project)?,
            purpose => ProjectFolder::for_checks(self.backend, project, purpose)?,
        };
        self.check_out_rules(&folder.workspace)?;
        let running = Running::begin(self, Vec::new())?;
        let result = self.find_what_passes(&self.check_context(folder), &checks, links, base);
        running.end(self.backend, self.member)?;
        result
    }

    fn find_what_passes(
        &mut self,
        context: &CheckContext,
        checks: &[Check],
        mut links: Vec<QueueEntry>,
        base: &(String, CommitId),
    ) -> Result<BatchResult, StepError> {
        let view_of = |link: &QueueEntry| CheckoutSpec {
            commit: link.merged.clone(),
            branch: link.branch.clone(),
            base: base.clone(),
            merging: false,
        };
        let verify = |count: usize, earlier: Option<&Failure>| {
            let isolation = earlier.map_or(Isolation::None, isolation_after);
            let failure = self.verify_afresh(context, &view_of(&links[count - 1]), checks, isolation);
            self.end_checks(context).and(failure)
        };
        let (sound, failure) = merge_queue::longest_sound(links.len(), verify)?;
        match (failure, sound.checked_sub(1)) {
            (None, _) => {}
            (Some(failure), Some(last)) => self.leave_out(&links[sound], &links[last].merged, failure.describe())?,
            (Some(failure), None) => {
                let view = view_of(&links[0]);
                match self.blame_after_second_failure(
                    FailedChecks {
                        context,
                        view: &view,
                        checks,
                    },
                    failure,
                )? {
                    Blame::Nobody => self.end_checks(context)?,
                    // A person who says to go on wants the issue's hat to look at the failure.
                    Blame::Base(failure) if self.claim.record.base_wait != Some(BaseWait::Released) => {
                        self.wait_for_base(context.folder.project, &view, &failure)?;
                        return Ok(BatchResult::WaitsForBase);
                    }
                    Blame::Work(failure) | Blame::Base(failure) => return Ok(BatchResult::Failed(failure.describe())),
                }
            }
        }
        links.truncate(sound.max(1));
        Ok(BatchResult::Passed(links))
    }

    fn end_checks(&mut self, context: &CheckContext) -> Result<(), StepError> {
        self.clean_up(context)?;
        // A tripwire may have paused the team meanwhile.
        if context.guard_session.alarm().is_some() {
            Err(StepError::Stopped)
        } else {
            Ok(())
        }
    }
}
