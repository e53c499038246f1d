//! Runs a project's own commands and the invariants' checks, under the same guard as an agent.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::isolation::{self, Isolation};
use super::project::ProjectFolder;
use super::{environment, guard};
use crate::agent::{CheckResult, Job, OnTick, SandboxConfig, TickAction};
use crate::engine::{AgentRunner, StepContext, StepError, Workspace};
use crate::git::CheckoutSpec;
use crate::guard::{Alarm, GuardSession};
use crate::team::{Invariant, Project};
use crate::util::error::{Error, Result};
use crate::util::text::{fenced, one_line, shorten};
use crate::workflow::model::record::time_after;

const UNTRUSTED_HINT: &str =
    "No approver wrote this issue, so its commands get nothing from the project's `pass_env` or `copy`.";
const MAX_COMMAND_LENGTH: usize = 200;

#[derive(Clone)]
pub struct Check {
    pub command: String,
    /// What asks for the check, as the start of a sentence.
    source: String,
}

/// Where a project's commands run, and with what.
pub struct CheckContext<'a> {
    pub folder: ProjectFolder<'a>,
    pub env: Vec<(String, String)>,
    pub guard_session: Arc<GuardSession>,
}

#[derive(Clone)]
pub struct Failure {
    pub command: String,
    /// Which check failed and how, with any hint about the sandbox.
    pub summary: String,
    /// The end of what the check printed.
    pub output: String,
    /// A sentence that says where the rest of the output is.
    transcript_hint: String,
}

/// Returns the project's `verify` commands, and then the checks of the invariants.
pub fn checks(project: &Project, invariants: &[&Invariant]) -> Vec<Check> {
    let mut checks = project_commands("verify", &project.verify);
    for invariant in invariants {
        if let Some(command) = &invariant.check {
            checks.push(Check {
                command: command.clone(),
                source: format!("The check of `{}`,", invariant.path),
            });
        }
    }
    checks
}

/// Returns the project's `setup` commands.
pub fn setup(project: &Project) -> Vec<Check> {
    project_commands("setup", &project.setup)
}

fn project_commands(manifest_key: &str, commands: &[String]) -> Vec<Check> {
    let to_check = |command: &String| Check {
        command: command.clone(),
        source: format!("The {manifest_key} command"),
    };
    commands.iter().map(to_check).collect()
}

/// Returns a command as one short line, for a message.
pub fn abbreviate(command: &str) -> String {
    shorten(&one_line(command), MAX_COMMAND_LENGTH)
}

impl Check {
    /// Returns the command as one short line.
    pub fn short_command(&self) -> String {
        abbreviate(&self.command)
    }

    /// Returns a sentence about a failure of this check. `how` reads like "exited with 1".
    pub fn summary(&self, how: &str, sandbox_hint: Option<&str>) -> String {
        let hint = sandbox_hint.unwrap_or_default();
        let summary = format!("{} `{}` {how}. {hint}", self.source, self.short_command());
        summary.trim_end().to_owned()
    }
}

impl Failure {
    /// Returns the summary and the output, for a hat or a person to read.
    pub fn describe(&self) -> String {
        let output = fenced("text", &self.output);
        format!("{}\n\n{output}\n\n{}", self.summary, self.transcript_hint)
    }
}

impl<'a> CheckContext<'a> {
    /// Starts a guard session for the step's commands in `folder`.
    pub fn new(step: &StepContext, folder: ProjectFolder<'a>) -> Self {
        Self {
            env: environment::variables(step, Some(&folder)),
            guard_session: Arc::new(guard::new_session(step, Some(&folder))),
            folder,
        }
    }
}

/// Gives a workspace the team's default branch, since checks may use scripts that the team keeps there.
pub fn check_out_team(step: &StepContext, workspace: &Workspace) -> Result<()> {
    step.backend
        .check_out_team(step.team, step.team_commit, workspace, Some(&step.issue))
}

/// Runs the checks in the folder as it is, beside any other jobs. Returns the first failure.
pub fn run(step: &mut StepContext, context: &CheckContext, checks: &[Check]) -> Result<Option<Failure>, StepError> {
    if checks.is_empty() {
        return Ok(None);
    }
    let _locks = isolation::lock_for_check(step, Isolation::None)?;
    first_failure(step, context, checks)
}

/// Runs `setup` and then the checks, as in a fresh clone of `spec`. Returns the first failure.
pub fn run_afresh(
    step: &mut StepContext,
    context: &CheckContext,
    spec: &CheckoutSpec,
    checks: &[Check],
    isolation: Isolation,
) -> Result<Option<Failure>, StepError> {
    step.log_warnings(context.folder.prepare_afresh(spec)?);

    let _locks = isolation::lock_for_check(step, isolation)?;
    if let Some(failure) = first_failure(step, context, &setup(context.folder.project))? {
        return Ok(Some(failure));
    }
    if !checks.is_empty() {
        context.folder.checkout().hide_changes()?;
    }
    first_failure(step, context, checks)
}

/// Runs the checks in order until one fails. The caller holds the locks of [`isolation::lock_for_check`].
pub fn first_failure(
    step: &mut StepContext,
    context: &CheckContext,
    checks: &[Check],
) -> Result<Option<Failure>, StepError> {
    for check in checks {
        match run_command(step, context, &check.command)? {
            CheckResult::Passed { warning, .. } => step.log_warnings(warning.map(Error::new)),
            CheckResult::Stopped => return Err(StepError::Stopped),
            CheckResult::Failed {
                failure: how,
                output,
                sandbox_hint,
            } => {
                let hint = if context.folder.lacks_operators_inputs() {
                    Some(UNTRUSTED_HINT)
                } else {
                    sandbox_hint.as_deref()
                };
                return Ok(Some(Failure {
                    command: check.command.clone(),
                    summary: check.summary(&how, hint),
                    output,
                    transcript_hint: transcript_hint(step),
                }));
            }
        }
    }
    Ok(None)
}

/// Runs one command under the guard, while renewing the lease and watching the issue.
pub fn run_command(step: &mut StepContext, context: &CheckContext, command: &str) -> Result<CheckResult, StepError> {
    step.log(&format!("checking: {}", abbreviate(command)));
    let job = CheckJob::new(step, context, step.workflow().limits.run)?;

    let host = step.host;
    let watched = guard::watch(
        step,
        &context.guard_session,
        |_| TickAction::Continue,
        |on_tick| job.run(host, command, on_tick),
    );

    guard::check_tripwire(step, &context.guard_session)?;
    match watched.interruption {
        Some(interruption) => Err(interruption),
        None => Ok(watched.result?),
    }
}

/// Runs the project's `cleanup` commands. A failure is only logged, so the step's result stands.
///
/// The lease is not renewed meanwhile, so together they get at most a third of its term.
pub fn clean_up(step: &mut StepContext, context: &CheckContext) -> Result<(), StepError> {
    let host = step.host;
    let guard_session = &context.guard_session;
    let mut on_tick = || {
        if host.must_stop_now() || matches!(guard_session.alarm(), Some(Alarm::Tripwire(_))) {
            TickAction::Stop
        } else {
            TickAction::Continue
        }
    };

    let limits = step.workflow().limits;
    let deadline = time_after(step.now(), limits.run.min(limits.lease / 3));
    for command in &context.folder.project.cleanup {
        if on_tick() == TickAction::Stop {
            break;
        }
        // Past the deadline the duration is negative, and the command gets no time.
        let time_left = deadline.duration_since(step.now()).try_into().unwrap_or_default();
        let job = CheckJob::new(step, context, time_left);
        match job.and_then(|job| job.run(host, command, &mut on_tick)) {
            Ok(CheckResult::Passed { .. } | CheckResult::Stopped) => {}
            Ok(CheckResult::Failed { failure: how, .. }) => {
                step.log(&format!("has a cleanup command that {how}: {command}"))
            }
            Err(error) => step.log(&format!("could not clean up: {error}")),
        }

        guard::log_findings(step, guard_session);
        if let Some(Alarm::Tripwire(what)) = guard_session.alarm() {
            return guard::pause_team_for_tripwire(step, &what);
        }
    }
    Ok(())
}

fn transcript_path(step: &StepContext) -> PathBuf {
    let workspace = step.host.workspace();
    workspace.transcript(step.issue.number, &step.claim.lease.run)
}

fn transcript_hint(step: &StepContext) -> String {
    let path = transcript_path(step);
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    format!(
        "All of its output is in `{file}` among {}'s transcripts.",
        step.member.name
    )
}

/// Owns what a [`Job`] borrows, so that the step is free to renew its lease while the command runs.
struct CheckJob<'a> {
    context: &'a CheckContext<'a>,
    run_id: String,
    transcript: PathBuf,
    time_limit: Duration,
    sandbox_config: SandboxConfig,
}

impl<'a> CheckJob<'a> {
    fn new(step: &StepContext, context: &'a CheckContext<'a>, time_limit: Duration) -> Result<Self> {
        let paths = context.folder.job_paths()?;
        let mut sandbox_config = step.host.sandbox_config(&context.guard_session.guard, paths)?;
        // The sandbox's caches belong to the workspace, so no agent has written to the caches of a shared workspace.
        sandbox_config.state_dir.clone_from(&context.folder.workspace.state);

        Ok(Self {
            context,
            run_id: step.claim.lease.run.clone(),
            transcript: transcript_path(step),
            time_limit,
            sandbox_config,
        })
    }

    fn run(&self, runner: &dyn AgentRunner, command: &str, on_tick: &mut OnTick) -> Result<CheckResult> {
        let job = Job {
            run_id: &self.run_id,
            dir: &self.context.folder.dir(),
            env: &self.context.env,
            token_env: None,
            transcript: &self.transcript,
            time_limit: self.time_limit,
            // A build may rightly be silent for a long time.
            silence_limit: None,
            sandbox: &self.sandbox_config,
            guard_session: &self.context.guard_session,
        };
        runner.run_check(command, &job, on_tick)
    }
}
