//! Runs a project's own commands and the invariants' checks, under the same guard as an agent.

use std::sync::Arc;
use std::time::Duration;

use super::isolation::Isolation;
use super::project::{ProjectFolder, Purpose};
use crate::agent::{Checked, Job, OnTick, SandboxConfig, TickAction};
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::{Stop, Workspace};
use crate::git::CheckoutSpec;
use crate::guard::{Alarm, GuardSession};
use crate::team::{Invariant, Project};
use crate::util::error::{Error, Result};
use crate::util::text::{fenced, one_line, shorten};
use crate::workflow::model::record::after;

const UNTRUSTED_HINT: &str =
    "No approver wrote this issue, so its commands get nothing from the project's `pass_env` or `copy`.";

#[derive(Clone)]
pub struct Check {
    pub command: String,
    /// What asks for it, in words.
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
    /// The end of what it printed.
    pub output: String,
    /// Says where the rest of the output is.
    transcript: String,
}

pub fn checks(project: &Project, invariants: &[&Invariant]) -> Vec<Check> {
    let invariants = invariants.iter().filter_map(|invariant| {
        Some(Check {
            command: invariant.check.clone()?,
            source: format!("The check of `{}`,", invariant.path),
        })
    });
    listed("verify", &project.verify)
        .into_iter()
        .chain(invariants)
        .collect()
}

pub fn setup(project: &Project) -> Vec<Check> {
    listed("setup", &project.setup)
}

fn listed(key: &str, commands: &[String]) -> Vec<Check> {
    commands
        .iter()
        .map(|command| Check {
            command: command.clone(),
            source: format!("The {key} command"),
        })
        .collect()
}

impl Check {
    pub fn brief(&self) -> String {
        shorten(&one_line(&self.command), 200)
    }

    /// `how` reads like "exited with 1".
    pub fn summary(&self, how: &str, sandbox_hint: Option<&str>) -> String {
        format!(
            "{} `{}` {how}. {}",
            self.source,
            self.brief(),
            sandbox_hint.unwrap_or_default()
        )
        .trim_end()
        .to_owned()
    }
}

impl Failure {
    /// All of it, for a hat or a person to read.
    pub fn describe(&self) -> String {
        format!(
            "{}\n\n{}\n\n{}",
            self.summary,
            fenced("text", &self.output),
            self.transcript
        )
    }
}

impl<'a> StepContext<'a> {
    /// The project's folder in the member's own workspace.
    pub fn own_folder(&self, project: &'a Project) -> Result<ProjectFolder<'a>> {
        ProjectFolder::new(self.backend, self.member_host.workspace(), project, self.purpose())
    }

    pub fn purpose(&self) -> Purpose {
        match self.claim.record.untrusted {
            Some(_) => Purpose::UntrustedIssue(self.issue.number),
            None => Purpose::Issue(self.issue.number),
        }
    }

    pub fn check_context(&self, folder: ProjectFolder<'a>) -> CheckContext<'a> {
        CheckContext {
            env: self.environment(Some(&folder)),
            guard_session: self.guard_session(Some(&folder)).into(),
            folder,
        }
    }

    /// Gives a workspace the team's default branch, since checks may use scripts that the team keeps there.
    pub fn check_out_rules(&self, workspace: &Workspace) -> Result<()> {
        self.backend
            .check_out_rules(self.team, self.rules_at, workspace, Some(&self.issue))
    }

    pub fn warn_of(&self, warnings: Vec<Error>) {
        for warning in warnings {
            self.log(&format!("warning: {}", warning.with_hint()));
        }
    }

    /// Runs the checks in the folder as it is, and gives the first that fails.
    pub fn verify(
        &mut self,
        context: &CheckContext,
        checks: &[Check],
        isolation: Isolation,
    ) -> Result<Option<Failure>, StepError> {
        if checks.is_empty() {
            return Ok(None);
        }
        let _locks = self.isolate(isolation)?;
        self.first_failure(context, checks)
    }

    /// Runs `setup` and then the checks as in a fresh clone of the view.
    pub fn verify_afresh(
        &mut self,
        context: &CheckContext,
        view: &CheckoutSpec,
        checks: &[Check],
        isolation: Isolation,
    ) -> Result<Option<Failure>, StepError> {
        self.warn_of(context.folder.prepare_afresh(view)?);
        let _locks = self.isolate(isolation)?;
        if let Some(failure) = self.first_failure(context, &setup(context.folder.project))? {
            return Ok(Some(failure));
        }
        if !checks.is_empty() {
            context.folder.checkout().hide_changes()?;
        }
        self.first_failure(context, checks)
    }

    pub fn first_failure(&mut self, context: &CheckContext, checks: &[Check]) -> Result<Option<Failure>, StepError> {
        for check in checks {
            match self.check(context, &check.command)? {
                Checked::Passed { warning, .. } => self.warn_of(Vec::from_iter(warning.map(Error::new))),
                Checked::Stopped => return Err(StepError::Stopped),
                Checked::Failed {
                    how,
                    output,
                    sandbox_hint,
                } => {
                    let transcript = self
                        .member_host
                        .workspace()
                        .transcript(self.issue.number, &self.claim.lease.run);
                    let file = transcript.file_name().unwrap_or_default().to_string_lossy();
                    let hint = if context.folder.lacks_operators_inputs() {
                        Some(UNTRUSTED_HINT)
                    } else {
                        sandbox_hint.as_deref()
                    };
                    return Ok(Some(Failure {
                        command: check.command.clone(),
                        summary: check.summary(&how, hint),
                        output,
                        transcript: format!(
                            "All of its output is in `{file}` among {}'s transcripts.",
                            self.member.name
                        ),
                    }));
                }
            }
        }
        Ok(None)
    }

    pub fn check(&mut self, context: &CheckContext, command: &str) -> Result<Checked, StepError> {
        self.log(&format!("checking: {}", shorten(&one_line(command), 200)));
        let check = self.prepared(context, command, self.workflow().limits.run)?;
        let (checked, halt) = self.guarding(&context.guard_session, |_| TickAction::Continue, check);
        if let Some(Alarm::Tripwire(what)) = context.guard_session.alarm() {
            return self.trip(&what).and(Err(StepError::Stopped));
        }
        halt.map_or_else(|| Ok(checked?), Err)
    }

    /// The step's result stands whatever comes of this. The lease is not renewed meanwhile, which bounds the time.
    pub fn clean_up(&mut self, context: &CheckContext) -> Result<(), StepError> {
        let guard_session = &context.guard_session;
        let is_tripped = || matches!(guard_session.alarm(), Some(Alarm::Tripwire(_)));
        let member_host = self.member_host;
        let limits = self.workflow().limits;
        let mut watch = || {
            if member_host.stop_asked() == Some(Stop::Now) || is_tripped() {
                TickAction::Stop
            } else {
                TickAction::Continue
            }
        };
        let deadline = after(self.now(), limits.run.min(limits.lease / 3));
        for command in &context.folder.project.cleanup {
            if watch() == TickAction::Stop {
                break;
            }
            let left = deadline.duration_since(self.now()).try_into().unwrap_or_default();
            let check = self.prepared(context, command, left);
            match check.and_then(|check| check(&mut watch)) {
                Ok(Checked::Passed { .. } | Checked::Stopped) => {}
                Ok(Checked::Failed { how, .. }) => self.log(&format!("has a cleanup command that {how}: {command}")),
                Err(error) => self.log(&format!("could not clean up: {error}")),
            }
            self.log_findings(guard_session);
            if let Some(Alarm::Tripwire(what)) = guard_session.alarm() {
                return self.trip(&what);
            }
        }
        Ok(())
    }

    fn prepared<'c>(
        &self,
        context: &'c CheckContext,
        command: &'c str,
        time_limit: Duration,
    ) -> Result<impl FnOnce(&mut OnTick) -> Result<Checked> + use<'a, 'c>> {
        let CheckContext {
            folder,
            env,
            guard_session,
        } = context;
        let member_host = self.member_host;
        let run = self.claim.lease.run.clone();
        let dir = folder.dir();
        let transcript = member_host.workspace().transcript(self.issue.number, &run);
        // The sandbox's caches belong to the workspace, so that no agent has written to those of a shared one.
        let sandbox_config = SandboxConfig {
            state: folder.workspace.state.clone(),
            ..member_host.sandbox_config(&guard_session.guard, folder.area()?)?
        };
        Ok(move |watch: &mut OnTick| {
            // A build may rightly be silent for a long time.
            let job = Job {
                run: &run,
                dir: &dir,
                env,
                token_env: None,
                transcript: &transcript,
                time_limit,
                silence_limit: None,
                sandbox: &sandbox_config,
                guard_session,
            };
            member_host.run_check(command, &job, watch)
        })
    }
}
