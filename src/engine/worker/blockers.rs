//! Finds what keeps an issue's step from starting: a base that fails its checks, or a person's checkout.

use crate::engine::state::scanner::Scanner;
use crate::team::Project;
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::record::{BlockedMerge, Record};
use crate::workflow::rules::failing_base::BlockableStep;
use crate::workflow::rules::next::Wait;
use crate::workflow::{Action, Step};

impl<'a> Scanner<'a> {
    /// Returns what the issue's step must wait for before it can start, if anything.
    pub fn blocker(&self, issue: &Issue, record: &Record) -> Result<Option<Wait>> {
        if let Some(blocked) = &record.blocked_merge
            && let Some(obstacle) = self.obstacle_to(blocked)?
        {
            return Ok(Some(Wait::Checkout(obstacle)));
        }
        let Some((project, step)) = self.project_to_check(issue, record)? else {
            return Ok(None);
        };
        let Some(base) = self.backend.failing_base(self.team, project)? else {
            return Ok(None);
        };
        if !base.blocks(issue.number, record, step, self.backend.machine.now()) {
            return Ok(None);
        }
        Ok(Some(Wait::FailingBase {
            project: project.name.clone(),
            base,
        }))
    }

    /// Fetches the issue's project, once in a scan, if its base was failing.
    pub fn look_for_repair(&mut self, issue: &Issue, record: &Record) -> Result<()> {
        let Some((project, _)) = self.project_to_check(issue, record)? else {
            return Ok(());
        };
        let is_first_fetch = self.fetched.insert(project.name.clone());
        if is_first_fetch {
            self.backend.look_for_repair(project)?;
        }
        Ok(())
    }

    /// Returns the project whose checks the issue's step would run, or `None` if no base is recorded as failing.
    fn project_to_check(&self, issue: &Issue, record: &Record) -> Result<Option<(&'a Project, BlockableStep)>> {
        let step = match record.status_in(self.team.workflow()).map(|status| &status.step) {
            Some(Step::Hat(hat)) if hat.verify && record.code.is_none() && record.pull_under_review.is_none() => {
                BlockableStep::NewCode
            }
            Some(Step::Hat(_) | Step::Action(Action::Merge)) if record.base_wait.is_some() => BlockableStep::Other,
            _ => return Ok(None),
        };
        if !self.backend.records.has_failing_bases()? {
            return Ok(None);
        }
        let place = self.backend.find_place(self.team, issue, record)?;
        let Some(name) = place.and_then(|place| place.project) else {
            return Ok(None);
        };
        // The step itself reports a project that is gone.
        let Ok(project) = self.team.project(&name) else {
            return Ok(None);
        };
        Ok(Some((project, step)))
    }

    /// Describes what in a person's checkout still blocks the merge, if anything does.
    fn obstacle_to(&self, BlockedMerge { project, paths }: &BlockedMerge) -> Result<Option<String>> {
        let repo = match project.as_ref().map(|name| self.team.project(name)) {
            Some(Ok(project)) => self.backend.repo_of(project)?,
            // The merge itself reports a project that is gone.
            Some(Err(_)) => return Ok(None),
            None => self.backend.remote.clone(),
        };
        let obstacle = repo.obstacle(&repo.default_branch()?, paths)?;
        Ok(obstacle.map(|obstacle| obstacle.to_string()))
    }
}
