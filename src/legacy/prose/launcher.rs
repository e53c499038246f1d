//! Starts a prose hat's processes with what BotMinter gave them: the workspace, the token and the environment.

use std::path::PathBuf;
use std::sync::Arc;

use super::prompt::{self, PromptContext};
use super::workspace::{EVENT_VARIABLE, LegacyWorkspace};
use crate::agent::{self, Checked, Job, JobPaths, SandboxConfig, TickAction, TokenEnv};
use crate::engine::{RunResult, RunSpec, StepContext, StepError};
use crate::guard::{Alarm, Guard, GuardSession, Places, Profile, SandboxRequirement};
use crate::legacy::ralph::Root;
use crate::legacy::ralph::events::{self, Event};
use crate::team::{Choice, Hat};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{one_line, shorten};
use crate::workflow::model::issue::Comment;

/// Good for one run.
pub struct LegacyLauncher<'a> {
    legacy_workspace: &'a LegacyWorkspace<'a>,
    choice: &'a Choice<'a>,
    root: Root,
    stage: PathBuf,
    pub guard_session: Arc<GuardSession>,
    sandbox_config: SandboxConfig,
    forge: Option<TokenEnv>,
    env: Vec<(String, String)>,
}

impl<'a> LegacyLauncher<'a> {
    pub fn new(turn: &StepContext, legacy_workspace: &'a LegacyWorkspace<'a>, choice: &'a Choice<'a>) -> Result<Self> {
        let (workspace, agent) = (turn.member_host.workspace(), choice.agent);
        if workspace.home == workspace.dir {
            return Err(Error::new(format!(
                "{} was started without prose hats, and has no workspace for them",
                turn.member.name
            ))
            .hint("Run `bm stop`, then `bm start`."));
        }
        let (root, stage) = (legacy_workspace.root(&workspace.home), workspace.state.join("prose"));
        let guard = Some(&turn.team.manifest.guard).filter(|guard| guard.is_chosen);
        let mut places = Places {
            workspace: root.0.clone(),
            checkouts: legacy_workspace.checkouts(&root),
            ..turn.member_host.places()
        };
        places.shown.push(stage.clone());
        let guard_session =
            turn.guard_session_of(guard.cloned().unwrap_or_else(|| Guard::of(Profile::Monitor)), places);
        let guard_session = Arc::new(guard_session.for_hat(true, turn.claim.record.rulings.clone()));
        let area = JobPaths {
            writable: vec![workspace.home.clone()],
            readable: vec![stage.clone()],
            frozen: None,
        };

        let (mut forge, mut env) = (turn.member_host.own_token()?, Vec::new());
        if guard_session.guard.sandbox == SandboxRequirement::Off {
            env = agent::all_of_the_operators();
            let keys = env.iter().filter(|(name, _)| name == "SSH_AUTH_SOCK").cloned();
            forge.get_or_insert_default().variables.extend(keys);
        }
        // The manifest has the last word on what its agent gets.
        env.retain(|(name, _)| !agent.env.contains_key(name));
        forge.iter_mut().for_each(|forge| {
            forge
                .variables
                .retain(|(name, _)| name != "GH_HOST" || !agent.env.contains_key(name))
        });
        env.extend(
            turn.environment(None)
                .into_iter()
                .chain(legacy_workspace.variables(&root, &stage, agent)),
        );
        Ok(Self {
            legacy_workspace,
            choice,
            root,
            stage,
            sandbox_config: turn.member_host.sandbox_config(&guard_session.guard, area)?,
            guard_session,
            forge,
            env,
        })
    }

    /// A failure here is no fault of the issue's, so it is tried again later.
    pub fn prepare_workspace(&self, turn: &mut StepContext) -> Result<(), StepError> {
        let (
            member_host,
            run,
            Self {
                guard_session,
                sandbox_config,
                env,
                ..
            },
        ) = (turn.member_host, turn.claim.lease.run.clone(), self);
        let (dir, transcript) = (
            &member_host.workspace().home,
            &member_host.workspace().transcript(turn.issue.number, &run),
        );
        std::fs::create_dir_all(dir).context(|| format!("Could not make {}", dir.display()))?;
        let command = self.legacy_workspace.stage(&self.stage, dir, self.choice.agent)?;
        let (forge, time_limit) = (self.forge.as_ref(), turn.workflow().limits.run);
        let job = Job {
            run: &run,
            dir,
            env,
            token_env: forge,
            transcript,
            time_limit,
            silence_limit: None,
            sandbox: sandbox_config,
            guard_session,
        };
        let (checked, halt) = turn.guarding(
            guard_session,
            |_| TickAction::Continue,
            |watch| member_host.run_check(&command, &job, watch),
        );
        if let Some(Alarm::Tripwire(what)) = guard_session.alarm() {
            return turn.trip(&what).and(Err(StepError::Stopped));
        }
        match checked? {
            Checked::Passed { .. } => Ok(()),
            Checked::Stopped => Err(halt.unwrap_or(StepError::Stopped)),
            Checked::Failed { output, .. } => {
                let cause = shorten(&one_line(&output), 600);
                let error = Error::unavailable(format!("Could not bring {} up to date: {cause}", dir.display()));
                Err(error.hint("Check the network and the clones in that folder.").into())
            }
        }
    }

    /// Gives the run, and the events that the hat sent.
    pub fn run(
        &self,
        turn: &mut StepContext,
        hat: &Hat,
        event: &Event,
        answers: &[Comment],
    ) -> Result<(RunResult, Vec<Event>), StepError> {
        let (
            Self {
                choice,
                root,
                guard_session,
                sandbox_config,
                ..
            },
            issue,
        ) = (self, turn.issue.clone());
        let status = turn.claim.record.status.clone().unwrap_or_default();
        let occasion = PromptContext {
            issue: &issue,
            status: &status,
            event,
            answers,
            notes: Some(root),
        };
        let prompt = prompt::render(self.legacy_workspace, choice.agent, &occasion)?
            + &turn.member_host.take_messages(issue.number);
        let file = root.0.join(format!(".ralph/events-{}.jsonl", turn.claim.lease.run));
        let own = [
            ("BM_HAT", &*hat.id),
            (EVENT_VARIABLE, &event.topic),
            (events::FILE_VARIABLE, &file.to_string_lossy()),
        ];
        let env: Vec<_> = self
            .env
            .iter()
            .cloned()
            .chain(own.map(|(name, value)| (name.to_owned(), value.to_owned())))
            .collect();
        let (dir, forge) = (&root.0, self.forge.as_ref());
        let spec = RunSpec {
            hat,
            choice,
            dir,
            sandbox_config,
            guard_session,
            env: &env,
            forge,
            skills: None,
            is_at_home: true,
        };
        let ran = turn.run_agent(&spec, &prompt)?;
        let sent = root.read(&file);
        let _ = std::fs::remove_file(&file);
        let secrets = turn.secrets().with(forge.into_iter().flat_map(TokenEnv::secrets));
        Ok((ran, events::parse(&secrets.redact(&sent))))
    }
}
