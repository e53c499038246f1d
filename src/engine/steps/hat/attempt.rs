//! One try at a hat step: prepares the workspace, runs the project's `setup`, and runs the agent.

use std::path::PathBuf;
use std::sync::Arc;

use super::workspace::RunWorkspace;
use super::{Assignment, snapshot_meta};
use crate::agent::JobPaths;
use crate::engine::run::agent::{self, AgentConfig, RunResult, RunSpec};
use crate::engine::run::blame::{self, Blame, FailedChecks};
use crate::engine::run::code::log_new_default_branch;
use crate::engine::run::rescue::ActiveRun;
use crate::engine::run::verify::{self, CheckContext};
use crate::engine::run::{ending, environment, failing_base, guard};
use crate::engine::{ProjectFolder, StepContext, StepError, Workspace};
use crate::guard::{GuardSession, SandboxRequirement};
use crate::team::{Access, AgentChoice, Permissions};
use crate::util::error::Result;
use crate::workflow::render::prompt;

/// All that one try at a hat step works with.
pub(super) struct Attempt<'a> {
    pub assignment: Assignment<'a>,
    pub workspace: RunWorkspace,
    pub choice: AgentChoice<'a>,
    pub guard_session: Arc<GuardSession>,
    env: Vec<(String, String)>,
    /// Where the project's commands run, if the issue has a project.
    pub check_context: Option<CheckContext<'a>>,
    /// The project's `setup` failed, and the hat is to repair it.
    pub repairs_setup: bool,
}

impl<'a> Attempt<'a> {
    /// Lays out the member's workspace for the step's hat.
    pub fn prepare(step: &StepContext<'a>, choice: AgentChoice<'a>) -> Result<Self, StepError> {
        let record = &step.claim.record;
        let assignment = Assignment::new(step.backend, step.team, step.member, &step.issue, record)?;
        if let Some(agent_dir) = &choice.agent.agent_dir {
            step.host.link_skills(agent_dir, &assignment.skills()?)?;
        }

        let folder = match assignment.project() {
            Some(project) => Some(ProjectFolder::for_step(step, project)?),
            None => None,
        };
        let may_push = assignment.permissions() == Some(Permissions::RepoWrite);
        let guard_session =
            guard::new_session(step, folder.as_ref()).for_hat(may_push, record.tool_permissions.clone());
        let guard_session = Arc::new(guard_session);
        let mut env = environment::variables(step, folder.as_ref());
        env.extend(assignment.variables(step.host.workspace()));

        check_out_projects(step, &assignment, folder.as_ref())?;
        // The first call may take a request, which must not be left to fail once there is work to lose.
        step.backend.machine.app_address()?;

        let check_context = folder.map(|folder| CheckContext {
            folder,
            env: env.clone(),
            guard_session: guard_session.clone(),
        });
        let workspace = RunWorkspace::lay_out(&assignment, step.host.workspace(), &snapshot_meta(step))?;
        Ok(Self {
            assignment,
            workspace,
            choice,
            guard_session,
            env,
            check_context,
            repairs_setup: false,
        })
    }

    /// Runs `setup` and then the agent. Returns `None` if `setup` failed, and that has been recorded instead.
    pub fn run(&mut self, step: &mut StepContext) -> Result<Option<RunResult>, StepError> {
        let mut prompt = self.assignment.prompt(step.team_commit, self.choice.agent)?;

        let failure_to_repair = match self.run_setup(step)? {
            Blame::Nobody => None,
            // The issue's own code is the cause, and only a hat that writes can cure it.
            Blame::Work(failure) if self.assignment.has_own_code_to_change() => Some(failure),
            Blame::Work(failure) => {
                ending::fail_attempt(step, &failure.describe(), None)?;
                return Ok(None);
            }
            Blame::Base(failure) if self.may_repair_base(step)? => Some(failure),
            Blame::Base(failure) => {
                if let Some(code) = &self.assignment.code {
                    failing_base::wait_for_repair(step, code.project, &code.spec, &failure)?;
                }
                return Ok(None);
            }
        };
        if let Some(failure) = failure_to_repair {
            self.repairs_setup = true;
            prompt += &prompt::broken_setup(&failure.describe());
        }

        self.workspace.note_untracked(&self.assignment)?;
        prompt += &step.host.take_messages(step.issue.number);
        Ok(Some(self.run_agent(step, &prompt)?))
    }

    /// Runs the project's `setup` commands, and finds out whose fault a failure is.
    fn run_setup(&mut self, step: &mut StepContext) -> Result<Blame, StepError> {
        let (Some(context), Some(code)) = (&self.check_context, &self.assignment.code) else {
            return Ok(Blame::Nobody);
        };
        if code.project.setup.is_empty() {
            return Ok(Blame::Nobody);
        }

        // A second try runs `setup` in any case, so it needs no checks of its own.
        let failed = FailedChecks {
            context,
            spec: &code.spec,
            checks: &[],
        };
        let blame = match verify::run(step, context, &verify::setup(code.project)) {
            Ok(failure) => blame::assign(step, failed, failure),
            Err(error) => Err(error),
        };

        // However `setup` ended, what it wrote is not the agent's work, and is not to be rescued.
        self.workspace.note_setup(&self.assignment, &snapshot_meta(step))?;
        ActiveRun::begin(step, self.workspace.folders())?;
        blame
    }

    /// Returns whether people already know that the base's `setup` fails, and this issue may be their repair.
    fn may_repair_base(&self, step: &StepContext) -> Result<bool> {
        let Some(project) = self.assignment.project() else {
            return Ok(false);
        };
        let Some(failing) = step.backend.failing_base(step.team, project)? else {
            return Ok(false);
        };
        let can_write = self.assignment.hat.access == Access::Write;
        Ok(can_write && failing.may_be_repaired_by(step.issue.number, &step.claim.record))
    }

    /// Runs the agent with the token that its hat asks for. The token is revoked on return.
    fn run_agent(&self, step: &mut StepContext, prompt: &str) -> Result<RunResult, StepError> {
        let host = step.host;
        let token = match self.assignment.permissions() {
            Some(permissions) => Some(host.issue_token(permissions, self.assignment.project())?),
            None => None,
        };
        let skills = self.agent_dir(host.workspace()).map(|dir| dir.join("skills"));
        let sandbox_config = host.sandbox_config(&self.guard_session.guard, self.job_paths(step)?)?;

        let spec = RunSpec {
            hat: self.assignment.hat,
            choice: &self.choice,
            dir: &host.workspace().dir,
            sandbox_config: &sandbox_config,
            guard_session: &self.guard_session,
            env: &self.env,
            token_env: token.as_ref().map(|token| &token.env),
            skills: skills.as_deref(),
            config: AgentConfig::Managed,
        };
        agent::run(step, &spec, prompt)
    }

    /// Returns the paths that the agent may read and write in the sandbox.
    fn job_paths(&self, step: &StepContext) -> Result<JobPaths> {
        let workspace = step.host.workspace();
        let mut paths = match &self.check_context {
            Some(context) => context.folder.job_paths()?,
            None => step.backend.team_job_paths(workspace)?,
        };

        // Unlike a check, the agent writes to the team's folder.
        let team_dir = workspace.dir.join(Workspace::TEAM);
        paths.readable.retain(|path| *path != team_dir);
        paths.readable.extend(self.agent_dir(workspace));
        for project in self.assignment.other_projects() {
            let folder = ProjectFolder::for_step(step, project)?;
            paths.readable.extend(folder.checkout().borrowed_folders()?);
            paths.readable.push(folder.dir());
        }

        // A reading hat may build in the project's folder, but not change its tracked files.
        if self.assignment.hat.access == Access::Read
            && self.guard_session.guard.sandbox != SandboxRequirement::Off
            && let Some(project_dir) = paths.writable.first()
        {
            paths.frozen_checkout = Some((project_dir.clone(), self.workspace.tracked_code()?));
        }
        paths.writable.push(team_dir);
        Ok(paths)
    }

    /// Returns the folder where the agent looks for its own settings, such as `.claude`.
    fn agent_dir(&self, workspace: &Workspace) -> Option<PathBuf> {
        self.choice.agent.agent_dir.as_ref().map(|dir| workspace.dir.join(dir))
    }
}

/// Checks out the issue's code in `folder`, and the default branch of each further project that its epic spans.
fn check_out_projects(step: &StepContext, assignment: &Assignment, folder: Option<&ProjectFolder>) -> Result<()> {
    if let Some(folder) = folder
        && let Some(code) = &assignment.code
    {
        if let Some(former) = &code.former_base {
            log_new_default_branch(step, &*code.repo, former)?;
        }
        step.log_warnings(folder.prepare(&code.spec)?);
    }

    for project in assignment.other_projects() {
        let other = ProjectFolder::for_step(step, project)?;
        other.repo.fetch()?;
        step.log_warnings(other.prepare(&other.repo.default_checkout_spec()?)?);
    }
    Ok(())
}
