//! One team as it is set up on this machine: its folders, its credentials, and the way to its board.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use serde::de::DeserializeOwned;

use super::Registration;
use crate::agent::{self, Agent, Program};
use crate::api::{TeamClient, only_a_person};
use crate::engine::state::agent_pause::{self, AgentPause};
use crate::engine::worker::backoff::{self, BackoffStatus};
use crate::engine::{LoadedTeam, TeamBackend, Workspace};
use crate::git::{self, CommitMeta, Merged, WorkingClone};
use crate::host::machine::LocalMachine;
use crate::host::process::lock::MemberLock;
use crate::host::provider::{BoardKind, BoardProvider, Connection};
use crate::host::{Home, config};
use crate::legacy;
use crate::team::{CodingAgent, Manifest, Member, Protocol, Team, files};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line, yaml};
use crate::workflow::model::issue::Author;

pub struct LocalTeam {
    pub home: Home,
    pub entry: Registration,
    provider: Box<dyn BoardProvider>,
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

    /// `<workzone>/<team>`.
    pub fn dir(&self) -> &Path {
        &self.entry.path
    }

    /// A section of the team's entry in `config.yml`. `example` shows how to write it.
    pub fn setting<T: DeserializeOwned + Default>(&self, key: &str, example: &str) -> Result<T> {
        config::section(
            self.entry.other.get(key).unwrap_or(&serde_yaml::Value::Null),
            key,
            &self.place(),
            example,
        )
    }

    /// Where its settings are written.
    pub fn place(&self) -> String {
        format!(
            "the team `{}` in {}",
            self.name(),
            self.home.dir().join("config.yml").display()
        )
    }

    /// Another handle, for a thread that outlives its caller.
    pub fn reopen(&self) -> Self {
        Self::new(self.home.clone(), self.entry.clone())
    }

    /// The operator's clone of the team repo.
    pub fn clone_dir(&self) -> PathBuf {
        self.entry.path.join("team")
    }

    pub fn working_clone(&self) -> WorkingClone {
        WorkingClone::at(&self.clone_dir())
    }

    pub fn workspace(&self, member: &str) -> Workspace {
        let home = self.entry.path.join(member);
        let dir = if legacy::home::is_kept(&home) {
            self.second_workspace(member)
        } else {
            home.clone()
        };
        Workspace {
            home,
            dir,
            state: self.member_lock(member).dir,
        }
    }

    /// Where declared hats work while prose hats have the member's home.
    pub fn second_workspace(&self, member: &str) -> PathBuf {
        self.entry.path.join(".workspaces").join(member)
    }

    pub fn member_lock(&self, member: &str) -> MemberLock {
        MemberLock::new(&self.entry.path, member)
    }

    /// Every member that has had a place here, whether or not the team still lists it.
    pub fn locked_members(&self) -> Vec<String> {
        let folders = std::fs::read_dir(self.entry.path.join(".members"))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<_> = folders
            .filter_map(|folder| folder.file_name().into_string().ok())
            .collect();
        names.sort();
        names
    }

    pub fn log(&self, member: &str) -> PathBuf {
        self.home.log(self.name(), member)
    }

    /// The team as the files in the operator's clone have it. This needs no network.
    pub fn team_in_clone(&self) -> Result<Team> {
        let dir = self.clone_dir();
        self.working_clone().origin()?;
        legacy::load(&files::Folder(&dir))?.into_sound(&dir.display().to_string())
    }

    /// Pulls, and gives the rules as they will be once the operator's commits are pushed.
    pub fn load_team(&self, backend: &TeamBackend) -> Result<LoadedTeam> {
        let current = backend.pull();
        match self.unpushed_rules(backend) {
            Ok(Some(unpushed)) if !current.as_ref().is_err_and(Error::is_unavailable) => Ok(unpushed),
            _ => current,
        }
    }

    fn unpushed_rules(&self, backend: &TeamBackend) -> Result<Option<LoadedTeam>> {
        let ((branch, base), clone) = (backend.remote.base()?, self.working_clone());
        let tip = clone.tip(&branch)?;
        if backend.remote.is_ancestor(&tip, &base)? {
            return Ok(None);
        }
        self.machine()?
            .mirror(backend.remote.url())?
            .copy_from(&clone, &branch)?;
        let label = CommitMeta {
            author: "bm".to_owned(),
            message: "Trial".to_owned(),
        };
        let Merged::Clean(commit) = backend.remote.merge(&base, &tip, &label)? else {
            return Ok(None);
        };
        let team = Arc::new(legacy::load(&files::Commit(&*backend.remote, &commit))?.into_sound("The team")?);
        Ok(Some(LoadedTeam {
            team,
            commit,
            broken: None,
        }))
    }

    pub fn client(&self) -> Result<TeamClient> {
        let backend = self.backend()?;
        self.client_with(self.load_team(&backend)?, backend)
    }

    /// As of this machine's last fetch, and without the operator's own commits.
    pub fn client_as_fetched(&self) -> Result<TeamClient> {
        let backend = self.backend()?;
        self.client_with(backend.load_team()?, backend)
    }

    fn client_with(&self, rules: LoadedTeam, backend: TeamBackend) -> Result<TeamClient> {
        Ok(TeamClient {
            rules,
            backend,
            agent_of: running_agent(),
            agent_steers: std::env::var_os(legacy::EVENT_VARIABLE).is_some(),
            no_login: self.provider.missing_token(self)?,
            usual_agent: self.entry.coding_agent.clone(),
        })
    }

    /// Opens the team repo and the board as the person at this terminal.
    pub fn backend(&self) -> Result<TeamBackend> {
        self.backend_for(Author::person(self.user()))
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
            .get_or_init(|| Arc::new(LocalMachine::new(&self.entry.path, credentials)));
        Ok(machine.clone())
    }

    /// This machine's default, out of the agents that the team lists.
    pub fn choose_agent<'a>(&self, manifest: &'a Manifest) -> Result<&'a CodingAgent> {
        let id = self.entry.coding_agent.as_ref().unwrap_or(&manifest.default_agent);
        manifest.agents.iter().find(|agent| agent.id == *id).ok_or_else(|| {
            let known = code_list(manifest.agents.iter().map(|agent| &agent.id));
            Error::new(format!("The team has no coding agent `{id}`. It has {known}")).hint(format!(
                "Correct `coding_agent` in {}/config.yml.",
                self.home.dir().display()
            ))
        })
    }

    pub fn agent(&self, agent: &CodingAgent) -> Box<dyn Agent> {
        agent_in(&self.clone_dir(), agent)
    }

    /// The agents that these members' hats would start with on this machine, each once.
    pub fn agents_of<'a>(&self, team: &'a Team, members: &[&Member]) -> Result<Vec<&'a CodingAgent>> {
        let usual = self.choose_agent(&team.manifest)?;
        let hats = members
            .iter()
            .flat_map(|member| member.hats.iter().map(move |hat| (member, hat)));
        let used: Vec<_> = hats
            .filter_map(|(member, hat)| team.manifest.choose(usual, member, hat, None).ok())
            .collect();
        Ok(team
            .manifest
            .agents
            .iter()
            .filter(|agent| used.iter().any(|choice| choice.agent.id == agent.id))
            .collect())
    }

    /// The agents that rest on this machine.
    pub fn pauses(&self) -> Vec<AgentPause> {
        let noted = self.offline_machine().state_dir(agent_pause::NOTE_PREFIX).into_iter();
        noted
            .filter_map(|note| yaml::read::<AgentPause>(&note, "a pause").ok())
            .filter(|pause| pause.until > Timestamp::now())
            .collect()
    }

    pub fn lift_pauses(&self) -> Result<Vec<AgentPause>> {
        let pauses = self.pauses();
        pauses
            .iter()
            .try_for_each(|pause| AgentPause::lift(&self.offline_machine(), &pause.agent))
            .map(|()| pauses)
    }

    pub fn backoff_statuses(&self, member: &str) -> Vec<BackoffStatus> {
        backoff::statuses(&self.offline_machine(), member)
    }

    /// For reading notes, which needs no token.
    pub fn offline_machine(&self) -> LocalMachine {
        LocalMachine::new(&self.entry.path, None)
    }

    /// Keeps two commands from changing the operator's clone at once.
    pub fn lock_clone(&self) -> Result<std::fs::File> {
        crate::util::file_store::lock(&self.entry.path.join(".notes/clone"))
    }

    pub fn refuse_an_agent(&self, deed: &str) -> Result<()> {
        only_a_person(deed, running_agent().as_deref())
    }

    pub fn user(&self) -> String {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
        let name = variable("BM_USER")
            .or_else(|| git::user_name(&self.clone_dir()))
            .or_else(|| variable("USER"));
        one_line(name.as_deref().unwrap_or("operator"))
    }
}

/// The member whose agent started this process, if one did.
pub fn running_agent() -> Option<String> {
    std::env::var("BM_MEMBER")
        .ok()
        .filter(|_| std::env::var_os("BM_RUN").is_some())
}

pub fn agent_in(team_dir: &Path, agent: &CodingAgent) -> Box<dyn Agent> {
    agent::for_program(&program_in(team_dir, agent))
}

/// A relative path in `binary` starts at `team_dir`.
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
    let protocol = match agent.protocol {
        Protocol::ClaudeCode => agent::Protocol::ClaudeCode,
        Protocol::Codex => agent::Protocol::Codex,
        Protocol::Acp => agent::Protocol::Acp,
        Protocol::Command => agent::Protocol::Command,
        Protocol::GeminiStream => agent::Protocol::GeminiStream,
        Protocol::OpenCodeStream => agent::Protocol::OpenCodeStream,
    };
    Program {
        protocol,
        binary,
        args,
        env,
        pass_env,
    }
}
