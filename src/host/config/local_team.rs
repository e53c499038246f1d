//! One team as it is set up on this machine: its settings, its agents, and the way to its team repo and board.
//!
//! Other files add methods for their own topics: `paths`, `sandbox`, `kill_switch`, `credentials::identity` and
//! `process::wakeup`.

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use serde::de::DeserializeOwned;

use super::Registration;
use crate::agent::{self, Agent, Program};
use crate::api::{TeamClient, require_person};
use crate::engine::state::agent_pause::{self, AgentPause};
use crate::engine::worker::backoff::{self, BackoffStatus};
use crate::engine::{LoadedTeam, TeamBackend};
use crate::git::{self, CommitMeta, Merged, WorkingClone};
use crate::host::machine::LocalMachine;
use crate::host::process::lock::MemberLock;
use crate::host::provider::{BoardKind, BoardProvider, Connection};
use crate::host::{Home, config};
use crate::legacy;
use crate::team::{CodingAgent, Manifest, Member, Team, files};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, one_line, yaml};
use crate::workflow::model::issue::Author;

pub struct LocalTeam {
    pub home: Home,
    /// The team's entry in `config.yml`.
    pub entry: Registration,
    provider: Box<dyn BoardProvider>,
    /// Made on first use, because it may need a token.
    machine: OnceLock<Arc<LocalMachine>>,
}

impl LocalTeam {
    pub fn new(home: Home, entry: Registration) -> Self {
        Self {
            provider: BoardKind::of(&entry).provider(&entry),
            home,
            entry,
            machine: OnceLock::new(),
        }
    }

    /// Returns a separate handle on the same team, for a thread that outlives its caller.
    pub fn reopen(&self) -> Self {
        Self::new(self.home.clone(), self.entry.clone())
    }

    pub fn name(&self) -> &str {
        &self.entry.name
    }

    /// Returns the provider for this team's kind of board.
    pub fn provider(&self) -> &dyn BoardProvider {
        &*self.provider
    }

    /// Returns the team repo as `OWNER/NAME`, for output and files that have a GitHub-only field.
    ///
    /// Do not choose behaviour by it. Add a method to [`BoardProvider`] instead.
    pub fn github_repo(&self) -> Option<&str> {
        Some(self.provider.github()?.repo())
    }

    /// Parses a section of the team's entry in `config.yml`. `example` shows a correct section in an error's hint.
    pub fn setting<T: DeserializeOwned + Default>(&self, key: &str, example: &str) -> Result<T> {
        let value = self.entry.other.get(key).unwrap_or(&serde_yaml::Value::Null);
        config::parse_section(value, key, &self.config_location(), example)
    }

    /// Returns a phrase for messages that says where the team's settings are written.
    pub fn config_location(&self) -> String {
        format!("the team `{}` in {}", self.name(), self.home.config_path().display())
    }

    /// Returns the operator's clone of the team repo.
    pub fn working_clone(&self) -> WorkingClone {
        WorkingClone::at(&self.clone_dir())
    }

    /// Keeps two commands from changing the operator's clone at once, until the result is dropped.
    pub fn lock_clone(&self) -> Result<File> {
        file_store::lock(&self.state_path("clone"))
    }

    /// Returns a handle on the member's process lock, without acquiring the lock.
    pub fn member_lock(&self, member: &str) -> MemberLock {
        MemberLock::new(self.dir(), member)
    }

    /// Reads the team from the files in the operator's clone, including uncommitted edits. This needs no network.
    pub fn team_in_clone(&self) -> Result<Team> {
        // This gives the clearer error when the clone itself is missing.
        self.working_clone().origin()?;

        let dir = self.clone_dir();
        let loaded = legacy::load(&files::Folder(&dir))?;
        loaded.into_valid_team(&dir.display().to_string())
    }

    /// Pulls the team repo, and returns the team as it will be once the operator's commits are pushed.
    pub fn load_team(&self, backend: &TeamBackend) -> Result<LoadedTeam> {
        let pulled = backend.pull();
        let is_remote_unavailable = pulled.as_ref().is_err_and(Error::is_unavailable);

        // Any other failure of the pull may be a broken team, which the operator's commits may repair.
        match self.team_with_unpushed_commits(backend) {
            Ok(Some(team)) if !is_remote_unavailable => Ok(team),
            Ok(_) => pulled,
            Err(error) => {
                // The members do not see those commits either. Pushing them reports what is wrong with them.
                tracing::debug!(%error, "leaving the operator's unpushed commits out of the team");
                pulled
            }
        }
    }

    /// Loads the team from a trial merge of the operator's commits. `None` if there are none, or if they conflict.
    fn team_with_unpushed_commits(&self, backend: &TeamBackend) -> Result<Option<LoadedTeam>> {
        let (branch, remote_tip) = backend.remote.base()?;
        let clone = self.working_clone();
        let local_tip = clone.tip(&branch)?;
        if backend.remote.is_ancestor(&local_tip, &remote_tip)? {
            return Ok(None);
        }

        let mirror = self.machine()?.mirror(backend.remote.url())?;
        mirror.copy_from(&clone, &branch)?;
        let commit_meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Trial".to_owned(),
        };
        let Merged::Clean(commit) = backend.remote.merge(&remote_tip, &local_tip, &commit_meta)? else {
            return Ok(None);
        };

        let loaded = legacy::load(&files::Commit(&*backend.remote, &commit))?;
        Ok(Some(LoadedTeam {
            team: Arc::new(loaded.into_valid_team("The team")?),
            commit,
            broken: None,
        }))
    }

    /// Pulls the team repo, and returns a client that acts as the person at this terminal.
    pub fn client(&self) -> Result<TeamClient> {
        let backend = self.backend()?;
        let loaded = self.load_team(&backend)?;
        self.client_with(loaded, backend)
    }

    /// Returns a client with the team as of this machine's last fetch, and without the operator's unpushed commits.
    pub fn client_as_fetched(&self) -> Result<TeamClient> {
        let backend = self.backend()?;
        let loaded = backend.load_team()?;
        self.client_with(loaded, backend)
    }

    fn client_with(&self, loaded: LoadedTeam, backend: TeamBackend) -> Result<TeamClient> {
        Ok(TeamClient {
            loaded_team: loaded,
            backend,
            agent_of: running_agent(),
            agent_may_change_board: std::env::var_os(legacy::EVENT_VARIABLE).is_some(),
            no_login: self.provider.missing_token(self)?,
            default_agent: self.entry.coding_agent.clone(),
        })
    }

    /// Opens the team repo and the board as the person at this terminal.
    pub fn backend(&self) -> Result<TeamBackend> {
        self.backend_for(Author::person(self.user_name()))
    }

    /// Opens the team repo and the board, so that their changes are credited to `writer` where the board allows it.
    pub fn backend_for(&self, writer: Author) -> Result<TeamBackend> {
        let Connection { machine, remote, board } = self.provider.connect(self, writer)?;
        Ok(TeamBackend::new(remote, board, machine, &legacy::BotMinter))
    }

    /// Returns the board's number, on a host that has several boards.
    pub fn board_number(&self) -> Result<Option<u64>> {
        self.provider.board_number(self)
    }

    /// Returns this machine's mirrors and local state, with the operator's git credentials.
    pub fn machine(&self) -> Result<Arc<LocalMachine>> {
        let credentials = self.provider.git_credentials(self)?;
        let machine = self
            .machine
            .get_or_init(|| Arc::new(LocalMachine::new(self.dir(), credentials)));
        Ok(machine.clone())
    }

    /// Returns this machine's mirrors and local state without credentials, for work that needs no network.
    pub fn offline_machine(&self) -> LocalMachine {
        LocalMachine::new(self.dir(), None)
    }

    /// Returns the agent that `config.yml` chooses for this machine, or else the manifest's default agent.
    pub fn default_agent<'a>(&self, manifest: &'a Manifest) -> Result<&'a CodingAgent> {
        let id = self.entry.coding_agent.as_ref().unwrap_or(&manifest.default_agent);
        if let Some(agent) = manifest.agents.iter().find(|agent| agent.id == *id) {
            return Ok(agent);
        }

        let known = code_list(manifest.agents.iter().map(|agent| &agent.id));
        let error = Error::new(format!("The team has no coding agent `{id}`. It has {known}"));
        Err(error.hint(format!(
            "Correct `coding_agent` in {}/config.yml.",
            self.home.dir().display()
        )))
    }

    /// Returns the client for one of the team's coding agents.
    pub fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent> {
        agent_in(&self.clone_dir(), agent)
    }

    /// Returns the agents that these members' hats would start with on this machine, in the manifest's order.
    pub fn agents_of<'a>(&self, team: &'a Team, members: &[&Member]) -> Result<Vec<&'a CodingAgent>> {
        let manifest = &team.manifest;
        let default_agent = self.default_agent(manifest)?;

        let mut used_ids = Vec::new();
        for member in members {
            for hat in &member.hats {
                // A hat whose agent cannot be chosen starts none. The step that needs the hat reports why.
                if let Ok(choice) = manifest.choose_agent(default_agent, member, hat, None) {
                    used_ids.push(&choice.agent.id);
                }
            }
        }

        let agents = manifest.agents.iter();
        Ok(agents.filter(|agent| used_ids.contains(&&agent.id)).collect())
    }

    /// Returns the pauses of agents on this machine that have not ended yet.
    pub fn agent_pauses(&self) -> Vec<AgentPause> {
        let mut pauses = Vec::new();
        for text in self.offline_machine().states_with_prefix(agent_pause::STATE_KEY_PREFIX) {
            match yaml::read::<AgentPause>(&text, "a pause") {
                Ok(pause) if pause.until > Timestamp::now() => pauses.push(pause),
                Ok(_) => {}
                // One damaged file must not hide the other agents' pauses.
                Err(error) => tracing::debug!(%error, "ignoring a stored pause"),
            }
        }
        pauses
    }

    /// Ends every pause of an agent on this machine, and returns the pauses that it ended.
    pub fn lift_agent_pauses(&self) -> Result<Vec<AgentPause>> {
        let pauses = self.agent_pauses();
        for pause in &pauses {
            AgentPause::lift(&self.offline_machine(), &pause.agent)?;
        }
        Ok(pauses)
    }

    /// Returns what the member is waiting to retry.
    pub fn backoff_statuses(&self, member: &str) -> Vec<BackoffStatus> {
        backoff::statuses(&self.offline_machine(), member)
    }

    /// Fails if a member's agent started this process. `action` is what only a person may do, as in "copy keys".
    pub fn refuse_an_agent(&self, action: &str) -> Result<()> {
        require_person(action, running_agent().as_deref())
    }

    /// Returns the name of the person at this terminal, from `BM_USER`, git's `user.name` or `USER`.
    pub fn user_name(&self) -> String {
        let name = nonblank_variable("BM_USER")
            .or_else(|| git::user_name(&self.clone_dir()))
            .or_else(|| nonblank_variable("USER"));
        one_line(name.as_deref().unwrap_or("operator"))
    }
}

fn nonblank_variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

/// Returns the member whose agent started this process, or `None` outside an agent's run.
pub fn running_agent() -> Option<String> {
    // `BM_MEMBER` alone does not show a run, because it is also set for a person's `bm chat`.
    std::env::var_os("BM_RUN")?;
    std::env::var("BM_MEMBER").ok()
}

/// Returns the client for a coding agent. A relative path in its `binary` starts at `team_dir`.
pub fn agent_in(team_dir: &Path, agent: &CodingAgent) -> Box<dyn Agent> {
    agent::for_program(&program_in(team_dir, agent))
}

/// Returns how to start a coding agent. A relative path in its `binary` starts at `team_dir`.
pub fn program_in(team_dir: &Path, agent: &CodingAgent) -> Program {
    let CodingAgent {
        binary,
        args,
        env,
        pass_env,
        ..
    } = agent.clone();
    let binary = if binary.contains('/') {
        team_dir.join(binary).to_string_lossy().into_owned()
    } else {
        binary
    };
    Program {
        protocol: agent.protocol,
        binary,
        args,
        env,
        pass_env,
    }
}
