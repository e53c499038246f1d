//! Starts a prose hat's processes with what BotMinter gave them: the workspace, the token and the environment.

use std::path::PathBuf;
use std::sync::Arc;

use super::prompt::{self, PromptContext};
use super::workspace::{EVENT_VARIABLE, LegacyWorkspace};
use crate::agent::{CheckResult, Job, JobPaths, SandboxConfig, TickAction, TokenEnv, operator_variable_list};
use crate::engine::run::agent::{self, AgentConfig, RunResult, RunSpec};
use crate::engine::run::{environment, guard};
use crate::engine::{StepContext, StepError};
use crate::guard::{Guard, GuardPaths, GuardSession, Profile, SandboxRequirement};
use crate::legacy::ralph::Root;
use crate::legacy::ralph::events::{self, Event};
use crate::team::{AgentChoice, Hat};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shorten};
use crate::workflow::model::issue::Comment;

const MAX_CAUSE_LENGTH: usize = 600;

/// What one run needs. Make a new launcher for each run.
pub struct LegacyLauncher<'a> {
    legacy_workspace: &'a LegacyWorkspace<'a>,
    choice: &'a AgentChoice<'a>,
    root: Root,
    /// Holds the programs and files that are to be put in the workspace.
    staging_dir: PathBuf,
    pub guard_session: Arc<GuardSession>,
    sandbox_config: SandboxConfig,
    token_env: Option<TokenEnv>,
    env: Vec<(String, String)>,
}

pub struct HatRun {
    pub result: RunResult,
    /// The events that the hat sent.
    pub events: Vec<Event>,
}

impl<'a> LegacyLauncher<'a> {
    pub fn new(
        step: &StepContext,
        legacy_workspace: &'a LegacyWorkspace<'a>,
        choice: &'a AgentChoice<'a>,
    ) -> Result<Self> {
        let workspace = step.host.workspace();
        if workspace.home == workspace.dir {
            let member = &step.member.name;
            let message = format!("{member} was started without prose hats, and has no workspace for them");
            return Err(Error::new(message).hint("Run `bm stop`, then `bm start`."));
        }
        let root = legacy_workspace.root(&workspace.home);
        let staging_dir = workspace.state.join("prose");

        let mut places = GuardPaths {
            workspace: root.0.clone(),
            checkouts: legacy_workspace.checkouts(&root),
            ..step.host.guard_places()
        };
        places.readable.push(staging_dir.clone());
        let guard_session = new_guard_session(step, places);

        let mut token_env = step.host.unscoped_token()?;
        let mut env = Vec::new();
        if guard_session.guard.sandbox == SandboxRequirement::Off {
            env = operator_variable_list();
            let ssh_agent = env.iter().filter(|(name, _)| name == "SSH_AUTH_SOCK").cloned();
            token_env.get_or_insert_default().variables.extend(ssh_agent);
        }

        // The manifest has the last word on what its agent gets.
        let from_manifest = &choice.agent.env;
        env.retain(|(name, _)| !from_manifest.contains_key(name));
        if from_manifest.contains_key("GH_HOST")
            && let Some(token_env) = &mut token_env
        {
            token_env.variables.retain(|(name, _)| name != "GH_HOST");
        }
        env.extend(environment::variables(step, None));
        env.extend(legacy_workspace.variables(&root, &staging_dir, choice.agent));

        let paths = JobPaths {
            writable: vec![workspace.home.clone()],
            readable: vec![staging_dir.clone()],
            frozen_checkout: None,
        };
        Ok(Self {
            legacy_workspace,
            choice,
            root,
            staging_dir,
            sandbox_config: step.host.sandbox_config(&guard_session.guard, paths)?,
            guard_session: Arc::new(guard_session),
            token_env,
            env,
        })
    }

    /// Brings the workspace's clones and files up to date. A failure is not the issue's fault, so it costs no attempt.
    pub fn prepare_workspace(&self, step: &mut StepContext) -> Result<(), StepError> {
        let host = step.host;
        let home = &host.workspace().home;
        std::fs::create_dir_all(home).context(|| format!("Could not make {}", home.display()))?;
        let command = self
            .legacy_workspace
            .stage(&self.staging_dir, home, self.choice.agent)?;

        let run_id = step.claim.lease.run.clone();
        let transcript = host.workspace().transcript(step.issue.number, &run_id);
        let job = Job {
            run_id: &run_id,
            dir: home,
            env: &self.env,
            token_env: self.token_env.as_ref(),
            transcript: &transcript,
            time_limit: step.workflow().limits.run,
            silence_limit: None,
            sandbox: &self.sandbox_config,
            guard_session: &self.guard_session,
        };
        let watched = guard::watch(
            step,
            &self.guard_session,
            |_| TickAction::Continue,
            |on_tick| host.run_check(&command, &job, on_tick),
        );
        guard::check_tripwire(step, &self.guard_session)?;

        match watched.result? {
            CheckResult::Passed { .. } => Ok(()),
            CheckResult::Stopped => Err(watched.interruption.unwrap_or(StepError::Stopped)),
            CheckResult::Failed { output, .. } => {
                let cause = shorten(&one_line(&output), MAX_CAUSE_LENGTH);
                let error = Error::unavailable(format!("Could not bring {} up to date: {cause}", home.display()));
                Err(error.hint("Check the network and the clones in that folder.").into())
            }
        }
    }

    /// Runs the hat for `event`. `answers` are people's replies to the question that it asked last time.
    pub fn run(
        &self,
        step: &mut StepContext,
        hat: &Hat,
        event: &Event,
        answers: &[Comment],
    ) -> Result<HatRun, StepError> {
        let prompt_context = PromptContext {
            issue: &step.issue,
            status: step.claim.record.status.as_deref().unwrap_or_default(),
            event,
            answers,
            notes: Some(&self.root),
        };
        let mut prompt = prompt::render(self.legacy_workspace, self.choice.agent, &prompt_context)?;
        prompt += &step.host.take_messages(step.issue.number);

        let dir = &self.root.0;
        let events_file = dir.join(format!(".ralph/events-{}.jsonl", step.claim.lease.run));
        let mut env = self.env.clone();
        let mut set = |name: &str, value: &str| env.push((name.to_owned(), value.to_owned()));
        set("BM_HAT", &hat.id);
        set(EVENT_VARIABLE, &event.topic);
        set(events::FILE_VARIABLE, &events_file.to_string_lossy());

        let spec = RunSpec {
            hat,
            choice: self.choice,
            dir,
            sandbox_config: &self.sandbox_config,
            guard_session: &self.guard_session,
            env: &env,
            token_env: self.token_env.as_ref(),
            skills: None,
            config: AgentConfig::Native,
        };
        let result = agent::run(step, &spec, &prompt)?;

        let sent = self.root.read(&events_file);
        // The file is missing if the hat sent no event, and a leftover file is never read again.
        let _ = std::fs::remove_file(&events_file);
        let secrets = step.secrets().with(self.token_env.iter().flat_map(TokenEnv::secrets));
        let events = events::parse(&secrets.redact(&sent));
        Ok(HatRun { result, events })
    }
}

/// Prose hats push by themselves, and the guard only monitors them unless the team has chosen a guard.
fn new_guard_session(step: &StepContext, places: GuardPaths) -> GuardSession {
    let team_guard = &step.team.manifest.guard;
    let guard = if team_guard.is_configured {
        team_guard.clone()
    } else {
        Guard::for_profile(Profile::Monitor)
    };
    let may_push = true;
    guard::new_session_with(step, guard, places).for_hat(may_push, step.claim.record.tool_permissions.clone())
}
