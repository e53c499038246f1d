//! Finds out whose fault a failed check is.
//!
//! It is the work's fault only if the check fails again when it runs alone on this machine, and passes on the base.

use super::isolation::Isolation;
use super::project::{ProjectFolder, Purpose};
use super::verify::{self, Check, CheckContext, Failure};
use crate::engine::TeamBackend;
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::git::{CheckoutSpec, CommitId};
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten, yaml};
use crate::workflow::render::notice;
use crate::workflow::rules::failing_base::{
    BaseResult, BaseResults, BaseWait, FailingBase, is_about_the_change, mentions_a_busy_port,
};

pub enum Blame {
    /// It passed when it ran again.
    Nobody,
    Work(Failure),
    /// With how the work's own check failed.
    Base(Failure),
}

/// The checks that failed, and the code that they failed on.
#[derive(Clone, Copy)]
pub struct FailedChecks<'a> {
    pub context: &'a CheckContext<'a>,
    pub view: &'a CheckoutSpec,
    pub checks: &'a [Check],
}

#[derive(PartialEq)]
enum OnBase {
    Passes,
    /// It failed while another member's agent was running, and passed once that had ended.
    PassesWithoutAgents,
    Fails,
}

impl TeamBackend {
    /// The last results of a project's commands on its base, on this machine.
    pub fn base_results(&self, project: &Project) -> Option<BaseResults> {
        base_results(&*self.machine, project)
    }

    pub fn save_base_results(&self, project: &Project, results: &BaseResults) -> Result<()> {
        self.machine
            .put_state(&note_name(project), Some(&yaml::write(results)?))
    }

    /// The failure that holds the project's work, unless its base or its settings have changed since.
    pub fn failing_base(&self, team: &Team, project: &Project) -> Result<Option<FailingBase>> {
        let Some(failing) = self.records.controls()?.failing_bases.remove(&project.name) else {
            return Ok(None);
        };
        if failing.settings != team.check_settings(project) {
            return Ok(None);
        }
        let repo = self.repo_of(project)?;
        let is_current = repo.base().is_ok_and(|(_, tip)| tip.as_str() == failing.commit);
        Ok(is_current.then_some(failing))
    }

    /// Fetches a project whose base may still be the failing one, so that a repair is noticed.
    pub fn look_for_repair(&self, project: &Project) -> Result<()> {
        let Some(failing) = self.records.controls()?.failing_bases.remove(&project.name) else {
            return Ok(());
        };
        let repo = self.repo_of(project)?;
        let failed = CommitId::parse(&failing.commit)?;
        let has_moved_on = match repo.base() {
            Ok((_, tip)) => tip != failed && repo.is_ancestor(&failed, &tip)?,
            Err(_) => false,
        };
        if !has_moved_on {
            // With the project out of reach, what was last fetched has to do.
            let _ = repo.fetch();
        }
        Ok(())
    }
}

/// A note that cannot be read only costs a run of the checks.
pub fn base_results(machine: &dyn crate::engine::Machine, project: &Project) -> Option<BaseResults> {
    yaml::read(&machine.get_state(&note_name(project))?, "the results on the base").ok()
}

impl StepContext<'_> {
    pub fn blame(&mut self, failed: FailedChecks, first: &Failure) -> Result<Blame, StepError> {
        match self.run_alone(failed, isolation_after(first))? {
            Some(failure) => self.blame_after_second_failure(failed, failure),
            None => Ok(Blame::Nobody),
        }
    }

    pub fn blame_after_second_failure(&mut self, failed: FailedChecks, failure: Failure) -> Result<Blame, StepError> {
        if is_about_the_change(&failure.command) {
            return Ok(Blame::Work(failure));
        }
        Ok(match self.try_on_base(failed, &failure)? {
            OnBase::Fails => Blame::Base(failure),
            OnBase::Passes => Blame::Work(failure),
            OnBase::PassesWithoutAgents => self
                .run_alone(failed, Isolation::FromChecksAndAgents)?
                .map_or(Blame::Nobody, Blame::Work),
        })
    }

    /// Makes the issue wait, and tells people if they do not know yet. It costs no attempt.
    pub fn wait_for_base(
        &mut self,
        project: &Project,
        view: &CheckoutSpec,
        failure: &Failure,
    ) -> Result<(), StepError> {
        self.with_retry(Self::recheck_issue)?;
        let (branch, commit) = &view.base;
        let known = self
            .backend
            .failing_base(self.team, project)?
            .filter(|known| known.commit == commit.as_str());
        let failing = match known.clone() {
            Some(known) => FailingBase {
                checked_at: self.now(),
                ..known
            },
            None => FailingBase {
                branch: branch.clone(),
                commit: commit.to_string(),
                settings: self.team.check_settings(project),
                command: shorten(&one_line(&failure.command), 200),
                reported_on: self.issue.number,
                newest_issue: self.with_retry(|turn| Ok(turn.backend.board.latest_number()?))?,
                checked_at: self.now(),
            },
        };
        let mut record = self.record();
        if known.is_none() && record.base_wait != Some(BaseWait::Waiting) {
            let details = self.secrets().redact(&failure.describe());
            record.queue_comment(notice::failing_base(
                &failing.describe(&project.name),
                &project.name,
                &details,
            ));
        }
        record.base_wait = Some(BaseWait::Waiting);
        let update = self.backend.records.controls_update(&self.member.name, |controls| {
            controls.failing_bases.insert(project.name.clone(), failing.clone());
        })?;
        // Another member may have changed the controls meanwhile.
        if !self.push(record, "Wait for the base", Some(update))? {
            return self.wait_for_base(project, view, failure);
        }
        self.log(&format!(
            "waits, at no cost of an attempt: {}",
            failing.describe(&project.name)
        ));
        Ok(())
    }

    fn run_alone(&mut self, failed: FailedChecks, isolation: Isolation) -> Result<Option<Failure>, StepError> {
        self.log("runs the failed check again, alone and as in a fresh clone");
        self.clean_up(failed.context)?;
        let failure = self.verify_afresh(failed.context, failed.view, failed.checks, isolation)?;
        if failure.is_none() {
            self.log("passed at the second try, so the first failure is not held against it");
        }
        Ok(failure)
    }

    fn try_on_base(&mut self, failed: FailedChecks, failure: &Failure) -> Result<OnBase, StepError> {
        let project = failed.context.folder.project;
        let (branch, commit) = &failed.view.base;
        let settings = self.team.check_settings(project);
        let mut results = match self.backend.base_results(project) {
            Some(known) if known.commit == commit.as_str() && known.settings == settings => known,
            _ => BaseResults {
                branch: branch.clone(),
                commit: commit.to_string(),
                settings,
                results: Vec::new(),
            },
        };
        // A person who says to go on may have repaired something on this machine.
        let is_released = self.claim.record.base_wait == Some(BaseWait::Released);
        // A failure that was never reported comes from `bm projects check`, which does not run alone.
        let is_reported = self.backend.failing_base(self.team, project)?.is_some();
        match results
            .recent(&failure.command, self.now())
            .map(|result| &result.failure)
        {
            Some(None) => return Ok(OnBase::Passes),
            Some(Some(_)) if is_reported && !is_released => return Ok(OnBase::Fails),
            _ => {}
        }
        self.log(&format!("tries the failed check on `{branch}`"));
        let mut outcome = OnBase::Fails;
        if self.passes_on_base(failed, failure, &mut results, isolation_after(failure))? {
            outcome = OnBase::Passes;
        } else if self.is_an_agent_running()?
            && self.passes_on_base(failed, failure, &mut results, Isolation::FromChecksAndAgents)?
        {
            outcome = OnBase::PassesWithoutAgents;
        }
        self.backend.save_base_results(project, &results)?;
        Ok(outcome)
    }

    fn passes_on_base(
        &mut self,
        failed: FailedChecks,
        failure: &Failure,
        results: &mut BaseResults,
        isolation: Isolation,
    ) -> Result<bool, StepError> {
        // A merge's checks hold a shared folder already, and taking a second would start it cold.
        let own = &failed.context.folder;
        let folder = if own.is_shared() {
            own.clone()
        } else {
            ProjectFolder::for_checks(self.backend, own.project, Purpose::Base)?
        };
        self.check_out_rules(&folder.workspace)?;
        let (branch, commit) = failed.view.base.clone();
        self.warn_of(folder.prepare_afresh(&CheckoutSpec {
            commit,
            branch,
            merging: false,
            ..failed.view.clone()
        })?);
        let context = CheckContext {
            env: self.environment(Some(&folder)),
            guard_session: self.guard_session(Some(&folder)).into(),
            folder,
        };
        let passed = self.run_up_to(&context, failed.checks, &failure.command, results, isolation);
        self.clean_up(&context).and(passed)
    }

    /// Runs the commands up to `last`, whether or not the earlier ones pass. True if that one passes.
    fn run_up_to(
        &mut self,
        context: &CheckContext,
        checks: &[Check],
        last: &str,
        results: &mut BaseResults,
        isolation: Isolation,
    ) -> Result<bool, StepError> {
        let _locks = self.isolate(isolation)?;
        let setup = verify::setup(context.folder.project);
        for (index, check) in setup.iter().chain(checks).enumerate() {
            if index == setup.len() {
                context.folder.checkout().hide_changes()?;
            }
            if is_about_the_change(&check.command) && index >= setup.len() {
                continue;
            }
            let failure = self.first_failure(context, std::slice::from_ref(check))?;
            let failure = failure.map(|failure| self.secrets().redact(&failure.summary));
            let has_passed = failure.is_none();
            results.add(BaseResult {
                command: check.command.clone(),
                at: self.now(),
                failure,
            });
            if check.command == last {
                return Ok(has_passed);
            }
        }
        Ok(true)
    }
}

pub fn isolation_after(failure: &Failure) -> Isolation {
    if mentions_a_busy_port(&failure.output) {
        Isolation::FromChecksAndAgents
    } else {
        Isolation::FromChecks
    }
}

fn note_name(project: &Project) -> String {
    format!("base-{}", project.name)
}
