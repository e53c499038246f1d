//! `bm projects check`: runs a project's `setup` and `verify` on its base, just as a member would.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use jiff::Timestamp;
use serde::Serialize;

use crate::admin::detect_project;
use crate::agent::{self, Checked, Job, SandboxConfig, TickAction};
use crate::engine::run::verify::{self, Check};
use crate::engine::{LoadedTeam, ProjectFolder, Purpose, TeamBackend, Workspace};
use crate::guard::{GuardSession, Places, Secrets};
use crate::host::process::runner;
use crate::host::{LocalTeam, Progress};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::workflow::rules::failing_base::{BaseResult, BaseResults};

#[derive(Serialize)]
pub struct ProjectCheck {
    pub project: String,
    pub branch: String,
    pub commit: String,
    pub sandbox: &'static str,
    pub passed: bool,
    /// Up to the first that failed.
    pub commands: Vec<CommandResult>,
    pub warnings: Vec<String>,
    /// Holds all of the output.
    pub transcript: PathBuf,
}

#[derive(Serialize)]
pub struct CommandResult {
    /// `setup` or `verify`.
    pub key: &'static str,
    pub command: String,
    pub passed: bool,
    pub seconds: u64,
    /// Reads like "exited with 1".
    pub failure: Option<String>,
    /// The setting that may cure a failure, if the sandbox seems to be the cause. For a command that passed, a warning.
    pub hint: Option<String>,
    /// The end of what a failed command printed.
    pub output: Option<String>,
}

/// Runs commands in one project's folder.
struct Runner<'a> {
    folder: ProjectFolder<'a>,
    rules: &'a LoadedTeam,
    sandbox_config: SandboxConfig,
    guard_session: Arc<GuardSession>,
    transcript: PathBuf,
    interrupted: &'a AtomicBool,
    say: Progress<'a>,
}

/// Checks the named project, or else all.
pub fn check_projects(local_team: &LocalTeam, name: Option<&str>, say: Progress) -> Result<Vec<ProjectCheck>> {
    local_team.refuse_an_agent("check a project")?;
    local_team.check_kill_switch()?;
    let backend = local_team.backend()?;
    let rules = local_team.load_team(&backend)?;
    let projects = match name {
        Some(name) => vec![rules.team.project(name)?],
        None => rules.team.manifest.projects.iter().collect(),
    };
    if projects.is_empty() {
        return Err(Error::new("The team has no projects").hint("Add one with `bm projects add <url>`."));
    }
    let interrupted = runner::on_signals()?;
    projects
        .into_iter()
        .map(|project| check_project(local_team, &backend, &rules, project, &interrupted, say))
        .collect()
}

fn check_project(
    local_team: &LocalTeam,
    backend: &TeamBackend,
    rules: &LoadedTeam,
    project: &Project,
    interrupted: &AtomicBool,
    say: Progress,
) -> Result<ProjectCheck> {
    let sandbox_status = local_team.sandbox_status(&rules.team.manifest.guard)?;
    let folder = ProjectFolder::for_checks(backend, project, Purpose::Base)?;
    detect_project::note_checkout(&*local_team.machine()?.mirror(folder.repo.url())?, local_team)?;
    folder.repo.fetch()?;
    folder.repo.refresh_default_branch()?;
    let view = folder.repo.default_checkout_spec()?;
    backend.check_out_rules(&rules.team, &rules.commit, &folder.workspace, None)?;
    let mut warnings = folder.prepare_afresh(&view)?;
    warnings.extend(sandbox_status.shortfall);
    warnings.extend(unset_variables(project));

    let transcript = folder.workspace.state.join("check.log");
    file_store::remove(&transcript)?;
    let sandbox = sandbox_status.sandbox_kind.name();
    let sandbox_config = SandboxConfig {
        sandbox_kind: sandbox_status.sandbox_kind,
        area: folder.area()?,
        state: folder.workspace.state.clone(),
        inbox_handler: None,
    };
    let guard_session = Arc::new(guard_session(local_team, backend, rules, &folder));
    let runner = Runner {
        folder,
        rules,
        sandbox_config,
        guard_session,
        transcript: transcript.clone(),
        interrupted,
        say,
    };
    let mut results = BaseResults {
        branch: view.branch.clone(),
        commit: view.commit.to_string(),
        settings: rules.team.check_settings(project),
        results: Vec::new(),
    };
    let commands = runner.run_all(&mut results);
    runner.clean_up();
    let commands = commands?;
    backend.save_base_results(project, &results)?;

    let passed = commands.iter().all(|command| command.passed);
    if passed && backend.records.controls()?.failing_bases.contains_key(&project.name) {
        backend.records.change_controls(&local_team.user(), |controls| {
            drop(controls.failing_bases.remove(&project.name))
        })?;
        local_team.wake_members();
    }
    Ok(ProjectCheck {
        project: project.name.clone(),
        branch: results.branch,
        commit: results.commit,
        sandbox,
        passed,
        commands,
        warnings: warnings.iter().map(Error::with_hint).collect(),
        transcript,
    })
}

/// A warning for each variable in `pass_env` that this shell lacks.
pub(super) fn unset_variables(project: &Project) -> Vec<Error> {
    let unset = project.pass_env.iter().filter(|name| std::env::var_os(name).is_none());
    let warning = |name| {
        Error::new(format!("`{name}` is in `pass_env`, but is not set here")).hint("Set it wherever `bm` is started.")
    };
    unset.map(warning).collect()
}

fn guard_session(
    local_team: &LocalTeam,
    backend: &TeamBackend,
    rules: &LoadedTeam,
    folder: &ProjectFolder,
) -> GuardSession {
    let guard = rules.team.manifest.guard.clone();
    let workspace = &folder.workspace;
    let places = Places {
        checkouts: vec![workspace.dir.join(Workspace::TEAM), folder.dir()],
        ..local_team.places(workspace)
    };
    let copied = backend
        .machine
        .copied_secrets(folder.project)
        .into_iter()
        .filter(|value| Secrets::is_distinctive(value));
    GuardSession::new(guard, places, local_team.secrets().with(copied))
}

impl Runner<'_> {
    fn run_all(&self, results: &mut BaseResults) -> Result<Vec<CommandResult>> {
        let project = self.folder.project;
        let mut commands = Vec::new();
        for (key, checks) in [
            ("setup", verify::setup(project)),
            ("verify", verify::checks(project, &[])),
        ] {
            if key == "verify" {
                self.folder.checkout().hide_changes()?;
            }
            for check in checks {
                let result = self.run_check(key, &check)?;
                let failure = result
                    .failure
                    .as_ref()
                    .map(|how| check.summary(how, result.hint.as_deref()));
                results.add(BaseResult {
                    command: check.command,
                    at: Timestamp::now(),
                    failure,
                });
                let has_passed = result.passed;
                commands.push(result);
                if !has_passed {
                    return Ok(commands);
                }
            }
        }
        Ok(commands)
    }

    fn run_check(&self, key: &'static str, check: &Check) -> Result<CommandResult> {
        (self.say)(&format!("{}: running `{}`", self.folder.project.name, check.brief()));
        let began = Instant::now();
        let checked = self.run(&check.command)?;
        let seconds = began.elapsed().as_secs();
        let passed = CommandResult {
            key,
            command: check.command.clone(),
            passed: true,
            seconds,
            failure: None,
            hint: None,
            output: None,
        };
        match checked {
            Checked::Passed { warning, .. } => Ok(CommandResult {
                hint: warning,
                ..passed
            }),
            Checked::Failed {
                how,
                output,
                sandbox_hint,
            } => Ok(CommandResult {
                passed: false,
                failure: Some(how),
                hint: sandbox_hint,
                output: Some(output),
                ..passed
            }),
            Checked::Stopped if self.guard_session.alarm().is_some() => {
                Err(Error::new(format!("`{}` touched a tripwire", check.brief()))
                    .hint("Check `guard.tripwires` in botminter.yml."))
            }
            Checked::Stopped => {
                Err(Error::new("The check was interrupted").hint("`bm projects check` starts it again."))
            }
        }
    }

    /// As for a member, the result stands whatever comes of this.
    fn clean_up(&self) {
        for command in &self.folder.project.cleanup {
            match self.run(command) {
                Ok(Checked::Passed { .. } | Checked::Stopped) => {}
                Ok(Checked::Failed { how, .. }) => {
                    (self.say)(&format!("warning: The cleanup command `{command}` {how}."))
                }
                Err(error) => (self.say)(&format!("warning: Could not clean up: {error}")),
            }
        }
    }

    fn run(&self, command: &str) -> Result<Checked> {
        let mut env = self.folder.variables();
        env.push((
            "BM_TEAM_DIR".to_owned(),
            text_of(&self.folder.workspace.dir.join(Workspace::TEAM)),
        ));
        let job = Job {
            run: &format!("check-{}", file_store::nonce()),
            dir: &self.folder.dir(),
            env: &env,
            token_env: None,
            transcript: &self.transcript,
            time_limit: self.rules.team.workflow().limits.run,
            silence_limit: None,
            sandbox: &self.sandbox_config,
            guard_session: &self.guard_session,
        };
        let must_stop = || self.interrupted.load(Ordering::Relaxed) || self.guard_session.alarm().is_some();
        agent::run_check(command, &job, &mut || {
            if must_stop() {
                TickAction::Stop
            } else {
                TickAction::Continue
            }
        })
    }
}

fn text_of(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}
