//! A hat step from start to end: prepare, run the agent, check, and hand off or record the fault.

mod assignment;
mod checks;
mod left_out;
mod pending_handoff;
mod prompt_inputs;
mod publish;
mod push_code;
mod verdict;
mod workspace;

use std::path::PathBuf;
use std::sync::Arc;

pub use assignment::Assignment;

use crate::agent::JobPaths;
use crate::engine::context::StepContext;
use crate::engine::run::agent::RunSpec;
use crate::engine::run::blame::{Blame, FailedChecks};
use crate::engine::run::isolation::Isolation;
use crate::engine::run::rescue::{self, Running};
use crate::engine::run::verify::{self, CheckContext, Failure};
use crate::engine::state::claim::StepError;
use crate::engine::{EpicBranch, ProjectFolder, Workspace};
use crate::guard::{GuardSession, SandboxRequirement};
use crate::team::{Access, Choice, Permissions};
use crate::util::error::Result;
use crate::workflow::documents::artifact::asks_for_help;
use crate::workflow::model::layout::request_path;
use crate::workflow::render::prompt;
use crate::workflow::rules::failing_base::BaseWait;
use pending_handoff::PendingHandoff;
use workspace::RunWorkspace;

/// All that one try at a hat step works with.
struct Attempt<'a> {
    assignment: Assignment<'a>,
    run_workspace: RunWorkspace,
    choice: Choice<'a>,
    guard_session: Arc<GuardSession>,
    env: Vec<(String, String)>,
    /// For the project's commands, if the issue has a project.
    context: Option<CheckContext<'a>>,
    /// The project's `setup` failed, and the hat is to repair it.
    repairs_setup: bool,
}

impl Attempt<'_> {
    fn agent_dir(&self, workspace: &Workspace) -> Option<PathBuf> {
        self.choice.agent.agent_dir.as_ref().map(|dir| workspace.dir.join(dir))
    }
}

impl<'a> StepContext<'a> {
    pub fn run_hat(&mut self) -> Result<(), StepError> {
        let (backend, member_host, remote) = (self.backend, self.member_host, &*self.backend.remote);
        if remote
            .files(
                &EpicBranch::of(self.backend, &self.issue)?.head,
                &request_path(self.issue.number),
            )?
            .is_empty()
        {
            // A person deleted the branch or the file, so the request is committed again first.
            self.claim.record.start = None;
            return Ok(());
        }
        if let Some(work) = PendingHandoff::kept(&*backend.machine, self.issue.number, &self.claim.record) {
            self.log("has finished work from an earlier try, which is handed off now");
            let handed_off = self.resume(work);
            return self.keep_or_park(handed_off);
        }
        let hat = self.member.hat_for(self.status()?).ok_or(StepError::StateChanged)?;
        let Some(choice) = self.ready_agent(hat)? else {
            return Ok(());
        };
        let mut shift = match self.prepare(choice)? {
            Ok(shift) => shift,
            Err(reason) => return self.park(&reason, ""),
        };
        let running = Running::begin(self, shift.run_workspace.folders())?;
        let worked = self.work(&mut shift);
        let Attempt {
            assignment,
            run_workspace,
            context,
            ..
        } = &shift;
        let is_handed_off = self
            .claim
            .record
            .runs
            .last()
            .filter(|run| run.id == self.claim.lease.run)
            .is_some_and(|run| {
                run.accepted
                    || (asks_for_help(&run.result)
                        && run_workspace.holds_only_the_artifact(assignment, &self.commit_meta("Workspace", &[])))
            });
        let saved = if is_handed_off {
            running.end(backend, self.member)
        } else {
            rescue::recover(backend, member_host, &self.member.name)
        };
        let clean_up = |()| context.as_ref().map_or(Ok(()), |context| self.clean_up(context));
        worked.and(saved.map_err(StepError::from).and_then(clean_up))
    }

    /// The inner error is a reason that only a person can remove.
    fn prepare(&self, choice: Choice<'a>) -> Result<Result<Attempt<'a>, String>, StepError> {
        let (workspace, record) = (self.member_host.workspace(), &self.claim.record);
        let assignment = match Assignment::new(self.backend, self.team, self.member, &self.issue, record)? {
            Ok(assignment) => assignment,
            Err(reason) => return Ok(Err(reason)),
        };
        if let Some(agent_dir) = &choice.agent.agent_dir {
            self.member_host.link_skills(agent_dir, &assignment.skills()?)?;
        }
        let may_push = assignment.permissions() == Some(Permissions::RepoWrite);
        let folder = assignment
            .project()
            .map(|project| self.own_folder(project))
            .transpose()?;
        let guard_session = Arc::new(
            self.guard_session(folder.as_ref())
                .for_hat(may_push, record.rulings.clone()),
        );
        let env = [self.environment(folder.as_ref()), self.hat_variables(&assignment)].concat();
        if let Some((folder, code)) = folder.as_ref().zip(assignment.code.as_ref()) {
            self.report_new_default_branch(&*code.repo, code.former_base.as_deref())?;
            self.warn_of(folder.prepare(&code.view)?);
        }
        for project in assignment.other_projects() {
            let other = self.own_folder(project)?;
            other.repo.fetch()?;
            self.warn_of(other.prepare(&other.repo.default_checkout_spec()?)?);
        }
        // It may take a request, which must not fail once there is work to lose.
        self.backend.machine.app_address()?;
        let context = folder.map(|folder| CheckContext {
            folder,
            env: env.clone(),
            guard_session: guard_session.clone(),
        });
        let run_workspace = RunWorkspace::lay_out(&assignment, workspace, &self.commit_meta("Workspace", &[]))?;
        Ok(run_workspace.map(|run_workspace| Attempt {
            assignment,
            run_workspace,
            choice,
            guard_session,
            env,
            context,
            repairs_setup: false,
        }))
    }

    fn hat_variables(&self, assignment: &Assignment) -> Vec<(String, String)> {
        let artifact = self
            .member_host
            .workspace()
            .dir
            .join(Workspace::TEAM)
            .join(&assignment.artifact_path);
        vec![
            ("BM_HAT".to_owned(), assignment.hat.id.clone()),
            ("BM_ARTIFACT".to_owned(), artifact.to_string_lossy().into_owned()),
        ]
    }

    /// The variables that agents and checks share.
    pub fn environment(&self, project: Option<&ProjectFolder>) -> Vec<(String, String)> {
        let workspace = project.map_or(self.member_host.workspace(), |folder| &folder.workspace);
        let own = [
            ("BM_MEMBER", Some(self.member.name.clone())),
            (
                "BM_STATUS",
                self.claim
                    .record
                    .status_in(self.workflow())
                    .map(|status| status.name.clone()),
            ),
            ("BM_ISSUE", Some(self.issue.number.to_string())),
            ("BM_EPIC", Some(self.issue.epic().to_string())),
            (
                "BM_TEAM_DIR",
                Some(workspace.dir.join(Workspace::TEAM).to_string_lossy().into_owned()),
            ),
        ];
        let mut variables = project.map(ProjectFolder::variables).unwrap_or_default();
        variables.extend(
            own.into_iter()
                .filter_map(|(name, value)| Some((name.to_owned(), value?))),
        );
        variables
    }

    fn work(&mut self, shift: &mut Attempt) -> Result<(), StepError> {
        let mut prompt = shift.assignment.prompt(self.rules_at, shift.choice.agent)?;
        match self.set_up(shift)? {
            Blame::Nobody => {}
            // The issue's own code is the cause, and only a hat that writes can cure it.
            Blame::Work(failure) if shift.assignment.has_own_code_to_change() => {
                prompt += &ask_to_repair_setup(shift, &failure);
            }
            Blame::Work(failure) => return self.fail_attempt(&failure.describe(), None),
            Blame::Base(failure) if self.may_repair_base(&shift.assignment)? => {
                prompt += &ask_to_repair_setup(shift, &failure)
            }
            Blame::Base(failure) => {
                let Some(code) = &shift.assignment.code else {
                    return Ok(());
                };
                return self.wait_for_base(code.project, &code.view, &failure);
            }
        }
        shift.run_workspace.note_untracked(&shift.assignment)?;
        prompt += &self.member_host.take_messages(self.issue.number);
        let (
            Attempt {
                assignment,
                choice,
                guard_session,
                env,
                ..
            },
            member_host,
        ) = (&*shift, self.member_host);
        let scoped_token = assignment
            .permissions()
            .map(|permissions| member_host.issue_token(permissions, assignment.project()));
        let scoped_token = match scoped_token.transpose()?.transpose() {
            Ok(scoped_token) => scoped_token,
            Err(reason) => return self.park(&reason, ""),
        };
        let skills = shift.agent_dir(member_host.workspace()).map(|dir| dir.join("skills"));
        let spec = RunSpec {
            hat: assignment.hat,
            choice,
            dir: &member_host.workspace().dir,
            sandbox_config: &member_host.sandbox_config(&guard_session.guard, self.area_for(shift)?)?,
            guard_session,
            env,
            forge: scoped_token.as_ref().map(|scoped_token| &scoped_token.env),
            skills: skills.as_deref(),
            is_at_home: false,
        };
        let ran = self.run_agent(&spec, &prompt)?;
        drop(scoped_token);
        let run = ran.run.clone();
        let judged = self.judge(shift, ran);
        self.audit_run(&run);
        self.keep_or_park(judged)
    }

    fn area_for(&self, shift: &Attempt) -> Result<JobPaths> {
        let workspace = self.member_host.workspace();
        let mut area = match &shift.context {
            Some(context) => context.folder.area()?,
            None => self.backend.documents_area(workspace)?,
        };
        let documents = workspace.dir.join(Workspace::TEAM);
        area.readable.retain(|path| *path != documents);
        area.readable.extend(shift.agent_dir(workspace));
        for project in shift.assignment.other_projects() {
            let folder = self.own_folder(project)?;
            area.readable.extend(folder.checkout().borrowed_folders()?);
            area.readable.push(folder.dir());
        }
        let is_frozen =
            shift.assignment.hat.access == Access::Read && shift.guard_session.guard.sandbox != SandboxRequirement::Off;
        if let Some(project) = area.writable.first().filter(|_| is_frozen) {
            area.frozen = Some((project.clone(), shift.run_workspace.tracked_code()?));
        }
        area.writable.push(documents);
        Ok(area)
    }

    /// Runs the project's `setup` commands.
    fn set_up(&mut self, shift: &mut Attempt) -> Result<Blame, StepError> {
        let Some((context, code)) = shift.context.as_ref().zip(shift.assignment.code.as_ref()) else {
            return Ok(Blame::Nobody);
        };
        if code.project.setup.is_empty() {
            return Ok(Blame::Nobody);
        }
        let blame = match self.verify(context, &verify::setup(code.project), Isolation::None) {
            Ok(Some(failure)) => self.blame(
                FailedChecks {
                    context,
                    view: &code.view,
                    checks: &[],
                },
                &failure,
            ),
            Ok(None) => Ok(Blame::Nobody),
            Err(halt) => Err(halt),
        };
        // However it ended, what it wrote is not the agent's work.
        shift
            .run_workspace
            .note_setup(&shift.assignment, &self.commit_meta("Workspace", &[]))?;
        Running::begin(self, shift.run_workspace.folders())?;
        blame
    }

    /// Whether people already know that the base's `setup` fails, and this issue may be their repair.
    fn may_repair_base(&self, assignment: &Assignment) -> Result<bool> {
        let Some(project) = assignment.project() else {
            return Ok(false);
        };
        let failing = self.backend.failing_base(self.team, project)?;
        Ok(assignment.hat.access == Access::Write
            && failing.is_some_and(|failing| failing.may_be_repaired_by(self.issue.number, &self.claim.record)))
    }

    /// Finished work stays noted while a later try could still push it. A failure that waiting cannot cure parks it.
    fn keep_or_park(&mut self, handed_off: Result<(), StepError>) -> Result<(), StepError> {
        match handed_off {
            Err(StepError::Failed(error)) if error.is_unavailable() || self.member_host.check_free_space().is_err() => {
                return Err(error.into());
            }
            Err(StepError::Stopped) => return handed_off,
            Ok(()) if self.claim.record.base_wait == Some(BaseWait::Waiting) => return handed_off,
            _ => PendingHandoff::forget(&*self.backend.machine, self.issue.number, &self.claim.record)?,
        }
        // Running the agent again would cost as much and end the same way.
        let Err(StepError::Failed(error)) = handed_off else {
            return handed_off;
        };
        self.park(
            &format!("The work could not be handed off: {error}. `bm explain` says where it is saved."),
            "",
        )
    }
}

fn ask_to_repair_setup(shift: &mut Attempt, failure: &Failure) -> String {
    shift.repairs_setup = true;
    prompt::broken_setup(&failure.describe())
}
