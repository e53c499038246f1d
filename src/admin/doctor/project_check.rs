//! `bm projects check`: runs a project's `setup` and `verify` on its base branch, just as a member would.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use jiff::Timestamp;
use serde::Serialize;

use crate::admin::detect_project;
use crate::agent::{self, CheckResult, Job, SandboxConfig, TickAction};
use crate::engine::run::verify::{self, Check};
use crate::engine::{LoadedTeam, ProjectFolder, Purpose, TeamBackend, Workspace};
use crate::guard::{GuardPaths, GuardSession, Secrets};
use crate::host::process::runner;
use crate::host::{LocalTeam, Progress};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::workflow::rules::failing_base::{BaseResult, BaseResults};

/// The result of checking one project.
#[derive(Serialize)]
pub struct ProjectCheck {
    pub project: String,
    pub branch: String,
    pub commit: String,
    pub sandbox: &'static str,
    pub passed: bool,
    /// The commands that were run. The first failure is the last entry.
    pub commands: Vec<CommandResult>,
    pub warnings: Vec<String>,
    /// The file that holds all of the commands' output.
    pub transcript: PathBuf,
}

/// The result of one of a project's commands.
#[derive(Serialize)]
pub struct CommandResult {
    /// The manifest key that lists the command: `setup` or `verify`.
    pub key: &'static str,
    pub command: String,
    pub passed: bool,
    pub seconds: u64,
    /// How the command failed, as in "exited with 1".
    pub failure: Option<String>,
    /// The setting that may cure a failure, if the sandbox seems to be the cause. For a command that passed, a warning.
    pub hint: Option<String>,
    /// The end of what a failed command printed.
    pub output: Option<String>,
}

/// What the checks of all projects share.
struct Checker<'a> {
    local_team: &'a LocalTeam,
    backend: &'a TeamBackend,
    loaded_team: &'a LoadedTeam,
    interrupted: &'a AtomicBool,
    progress: Progress<'a>,
}

/// Runs commands in one project's folder.
struct CommandRunner<'a> {
    checker: &'a Checker<'a>,
    folder: ProjectFolder<'a>,
    sandbox_config: SandboxConfig,
    guard_session: Arc<GuardSession>,
    transcript: PathBuf,
}

/// Checks the named project, or else every project.
pub fn check_projects(local_team: &LocalTeam, name: Option<&str>, progress: Progress) -> Result<Vec<ProjectCheck>> {
    local_team.refuse_an_agent("check a project")?;
    local_team.check_kill_switch()?;
    let backend = local_team.backend()?;
    let loaded_team = local_team.load_team(&backend)?;

    let projects = match name {
        Some(name) => vec![loaded_team.team.project(name)?],
        None => loaded_team.team.manifest.projects.iter().collect(),
    };
    if projects.is_empty() {
        return Err(Error::new("The team has no projects").hint("Add one with `bm projects add <url>`."));
    }

    let interrupted = runner::listen_for_signals()?;
    let checker = Checker {
        local_team,
        backend: &backend,
        loaded_team: &loaded_team,
        interrupted: &interrupted,
        progress,
    };
    let mut checks = Vec::new();
    for project in projects {
        checks.push(checker.check_project(project)?);
    }
    Ok(checks)
}

/// Returns a warning for each variable in the project's `pass_env` that this process lacks.
pub(super) fn unset_variables(project: &Project) -> Vec<Error> {
    let mut warnings = Vec::new();
    for name in &project.pass_env {
        if std::env::var_os(name).is_none() {
            let message = format!("`{name}` is in `pass_env`, but is not set here");
            warnings.push(Error::new(message).hint("Set it wherever `bm` is started."));
        }
    }
    warnings
}

impl Checker<'_> {
    fn check_project(&self, project: &Project) -> Result<ProjectCheck> {
        let team = &self.loaded_team.team;
        let sandbox_status = self.local_team.sandbox_status(&team.manifest.guard)?;
        let folder = ProjectFolder::for_checks(self.backend, project, Purpose::Base)?;
        self.fetch(&folder)?;

        let base = folder.repo.default_checkout_spec()?;
        self.backend
            .check_out_team(team, &self.loaded_team.commit, &folder.workspace, None)?;
        let mut warnings = folder.prepare_afresh(&base)?;
        warnings.extend(sandbox_status.shortfall);
        warnings.extend(unset_variables(project));

        let transcript = folder.workspace.state.join("check.log");
        file_store::remove(&transcript)?;
        let sandbox = sandbox_status.sandbox_kind.name();
        let sandbox_config = SandboxConfig {
            sandbox_kind: sandbox_status.sandbox_kind,
            job_paths: folder.job_paths()?,
            state_dir: folder.workspace.state.clone(),
            inbox_handler: None,
        };
        let guard_session = Arc::new(self.guard_session(&folder));
        let runner = CommandRunner {
            checker: self,
            folder,
            sandbox_config,
            guard_session,
            transcript: transcript.clone(),
        };

        let mut base_results = BaseResults {
            branch: base.branch.clone(),
            commit: base.commit.to_string(),
            settings: team.check_settings_fingerprint(project),
            results: Vec::new(),
        };
        // The cleanup commands run even after an error.
        let outcome = runner.run_until_failure(&mut base_results);
        runner.clean_up();
        let commands = outcome?;
        self.backend.save_base_results(project, &base_results)?;

        let passed = commands.iter().all(|command| command.passed);
        if passed {
            self.clear_failing_base(project)?;
        }
        Ok(ProjectCheck {
            project: project.name.clone(),
            branch: base_results.branch,
            commit: base_results.commit,
            sandbox,
            passed,
            commands,
            warnings: warnings.iter().map(Error::with_hint).collect(),
            transcript,
        })
    }

    /// Updates the project's mirror, including which branch is its default.
    fn fetch(&self, folder: &ProjectFolder) -> Result<()> {
        let mirror = self.local_team.machine()?.mirror(folder.repo.url())?;
        detect_project::save_operator_checkout(&mirror, self.local_team)?;
        folder.repo.fetch()?;
        folder.repo.refresh_default_branch()?;
        Ok(())
    }

    fn guard_session(&self, folder: &ProjectFolder) -> GuardSession {
        let guard = self.loaded_team.team.manifest.guard.clone();
        let workspace = &folder.workspace;
        let places = GuardPaths {
            checkouts: vec![workspace.dir.join(Workspace::TEAM), folder.dir()],
            ..self.local_team.guard_places(workspace)
        };

        let copied_secrets = self.backend.machine.copied_secrets(folder.project);
        let distinctive_secrets = copied_secrets
            .into_iter()
            .filter(|secret| Secrets::is_distinctive(secret));
        GuardSession::new(guard, places, self.local_team.secrets().with(distinctive_secrets))
    }

    /// Lets the members resume work on a project whose base was marked as failing.
    fn clear_failing_base(&self, project: &Project) -> Result<()> {
        let records = &self.backend.records;
        if !records.controls()?.failing_bases.contains_key(&project.name) {
            return Ok(());
        }
        records.change_controls(&self.local_team.user_name(), |controls| {
            controls.failing_bases.remove(&project.name);
        })?;
        self.local_team.wake_members();
        Ok(())
    }
}

impl CommandRunner<'_> {
    /// Runs `setup` and then `verify`, and stops at the first failure. Each result is also added to `base_results`.
    fn run_until_failure(&self, base_results: &mut BaseResults) -> Result<Vec<CommandResult>> {
        let project = self.folder.project;
        let mut commands = self.run_list("setup", verify::setup(project), base_results)?;
        if commands.iter().all(|command| command.passed) {
            self.folder.checkout().hide_changes()?;
            commands.extend(self.run_list("verify", verify::checks(project, &[]), base_results)?);
        }
        Ok(commands)
    }

    /// Runs the commands of one manifest key, and stops at the first failure.
    fn run_list(
        &self,
        key: &'static str,
        checks: Vec<Check>,
        base_results: &mut BaseResults,
    ) -> Result<Vec<CommandResult>> {
        let mut commands = Vec::new();
        for check in checks {
            let result = self.run_check(key, &check)?;
            let hint = result.hint.as_deref();
            let failure = result.failure.as_ref().map(|failure| check.summary(failure, hint));
            base_results.add(BaseResult {
                command: check.command,
                at: Timestamp::now(),
                failure,
            });

            let has_passed = result.passed;
            commands.push(result);
            if !has_passed {
                break;
            }
        }
        Ok(commands)
    }

    fn run_check(&self, key: &'static str, check: &Check) -> Result<CommandResult> {
        self.report_progress(&format!(
            "{}: running `{}`",
            self.folder.project.name,
            check.short_command()
        ));
        let started = Instant::now();
        let outcome = self.run_command(&check.command)?;
        let seconds = started.elapsed().as_secs();

        match outcome {
            CheckResult::Passed { warning, .. } => Ok(CommandResult {
                key,
                command: check.command.clone(),
                passed: true,
                seconds,
                failure: None,
                hint: warning,
                output: None,
            }),
            CheckResult::Failed {
                failure: how,
                output,
                sandbox_hint,
            } => Ok(CommandResult {
                key,
                command: check.command.clone(),
                passed: false,
                seconds,
                failure: Some(how),
                hint: sandbox_hint,
                output: Some(output),
            }),
            CheckResult::Stopped if self.guard_session.alarm().is_some() => {
                Err(Error::new(format!("`{}` touched a tripwire", check.short_command()))
                    .hint("Check `guard.tripwires` in botminter.yml."))
            }
            CheckResult::Stopped => {
                Err(Error::new("The check was interrupted").hint("`bm projects check` starts it again."))
            }
        }
    }

    /// Runs the project's `cleanup` commands. As in a member's run, their failure does not change the result.
    fn clean_up(&self) {
        for command in &self.folder.project.cleanup {
            match self.run_command(command) {
                Ok(CheckResult::Passed { .. } | CheckResult::Stopped) => {}
                Ok(CheckResult::Failed { failure: how, .. }) => {
                    self.report_progress(&format!("warning: The cleanup command `{command}` {how}."));
                }
                Err(error) => self.report_progress(&format!("warning: Could not clean up: {error}")),
            }
        }
    }

    fn run_command(&self, command: &str) -> Result<CheckResult> {
        let team_dir = self.folder.workspace.dir.join(Workspace::TEAM);
        let mut env = self.folder.variables();
        env.push(("BM_TEAM_DIR".to_owned(), team_dir.to_string_lossy().into_owned()));

        let job = Job {
            run_id: &format!("check-{}", file_store::nonce()),
            dir: &self.folder.dir(),
            env: &env,
            token_env: None,
            transcript: &self.transcript,
            time_limit: self.checker.loaded_team.team.workflow().limits.run,
            silence_limit: None,
            sandbox: &self.sandbox_config,
            guard_session: &self.guard_session,
        };
        agent::run_check(command, &job, &mut || self.on_tick())
    }

    /// Stops the running command if the operator has interrupted `bm`, or the command has touched a tripwire.
    fn on_tick(&self) -> TickAction {
        if self.checker.interrupted.load(Ordering::Relaxed) || self.guard_session.alarm().is_some() {
            TickAction::Stop
        } else {
            TickAction::Continue
        }
    }

    fn report_progress(&self, message: &str) {
        (self.checker.progress)(message);
    }
}
