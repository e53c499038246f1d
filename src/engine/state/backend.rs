//! A team as one machine reaches it: its remote, its board, and the rules in force.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::record_store::RecordStore;
use crate::board::{Board, CacheHorizon};
use crate::engine::{LegacyAdapter, Machine};
use crate::git::{CommitId, Repo, same_remote};
use crate::team::{Project, Team, files};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::record::{ContentHashes, Lease};

/// On this machine only: the newest commit of the default branch whose rules were sound.
const LAST_GOOD: &str = "refs/local/last-good";

pub struct TeamBackend {
    pub remote: Arc<dyn Repo>,
    pub board: Arc<dyn Board>,
    pub machine: Arc<dyn Machine>,
    pub records: RecordStore,
    pub adapter: &'static dyn LegacyAdapter,
    current: Mutex<Option<(CommitId, LoadedTeam)>>,
    /// By commit and paths.
    pub content_hash_cache: Mutex<HashMap<(CommitId, Vec<String>), ContentHashes>>,
}

/// The rules in force.
#[derive(Clone)]
pub struct LoadedTeam {
    pub team: Arc<Team>,
    /// Where they were read.
    pub commit: CommitId,
    /// What is wrong with the default branch, when an older version is in force instead.
    pub broken: Option<Error>,
}

pub struct CachedReads<'a>(&'a dyn Board);

impl Drop for CachedReads<'_> {
    fn drop(&mut self) {
        self.0.allow_cached_reads(None);
    }
}

impl TeamBackend {
    pub fn new(
        remote: Arc<dyn Repo>,
        board: Arc<dyn Board>,
        machine: Arc<dyn Machine>,
        adapter: &'static dyn LegacyAdapter,
    ) -> Self {
        Self {
            records: RecordStore::new(remote.clone()),
            remote,
            board,
            machine,
            adapter,
            current: Mutex::default(),
            content_hash_cache: Mutex::default(),
        }
    }

    /// Pulls the team repo, and reads the rules from its default branch.
    pub fn pull(&self) -> Result<LoadedTeam> {
        self.remote.fetch()?;
        self.load_team()
    }

    /// Until the result is dropped, the board may answer with what other members here have read.
    pub fn allow_cached_reads(&self, cache_horizon: Option<CacheHorizon>) -> CachedReads<'_> {
        self.board.allow_cached_reads(cache_horizon);
        CachedReads(&*self.board)
    }

    /// The rules as any process on this machine last pulled them.
    pub fn load_team(&self) -> Result<LoadedTeam> {
        let (branch, tip) = self.remote.base()?;
        let mut cached = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, current)) = cached.as_ref().filter(|(read_at, _)| *read_at == tip) {
            return Ok(current.clone());
        }
        // Each finished issue moves the branch, and reading every member's hats again for that would add up.
        if let Some((read_at, current)) = cached.as_mut().filter(|(_, current)| current.broken.is_none())
            && self
                .remote
                .changed(read_at, &tip)
                .is_ok_and(|paths| paths.iter().all(|path| current.team.is_document(path)))
        {
            (*read_at, current.commit) = (tip.clone(), tip);
            return Ok(current.clone());
        }
        let load = |commit: CommitId| {
            let loaded = self.adapter.load(&files::Commit(&*self.remote, &commit))?;
            let team = Arc::new(loaded.into_sound(&format!("The team repo's `{branch}` branch"))?);
            Ok(LoadedTeam {
                team,
                commit,
                broken: None,
            })
        };
        let current = match load(tip.clone()) {
            Ok(current) => self.remote.set_local_ref(LAST_GOOD, Some(&tip)).map(|()| current)?,
            Err(broken) => match self.remote.tip(LAST_GOOD)?.map(load) {
                Some(Ok(last_good)) => LoadedTeam {
                    broken: Some(broken),
                    ..last_good
                },
                _ => return Err(broken),
            },
        };
        *cached = Some((tip, current.clone()));
        Ok(current)
    }

    pub fn is_team_repo(&self, project: &Project) -> bool {
        project.fork_url == Project::TEAM_REPO || same_remote(&project.fork_url, self.remote.url())
    }

    pub fn repo_of(&self, project: &Project) -> Result<Arc<dyn Repo>> {
        if self.is_team_repo(project) {
            Ok(self.remote.clone())
        } else {
            self.machine.repo(&project.fork_url)
        }
    }

    pub fn is_approver(&self, team: &Team, author: &Author) -> Result<bool> {
        match &team.manifest.approvers[..] {
            _ if !author.is_person => Ok(false),
            [] => self.board.has_write_access(author),
            approvers => Ok(approvers
                .iter()
                .any(|login| crate::util::text::same_name(login, &author.login))),
        }
    }

    /// An approver, or an account that the team may write under: this one, or an App's.
    pub fn is_insider(&self, team: &Team, author: &Author) -> Result<bool> {
        let is_an_app = !author.is_person && !matches!(author.login.as_str(), "" | "ghost");
        Ok(is_an_app || self.is_approver(team, author)? || self.board.viewer()?.login == author.login)
    }

    /// The clock only decides when to try a takeover. The swap decides who wins.
    pub fn is_live(&self, lease: &Lease) -> bool {
        lease.expires > self.machine.now() && !self.machine.is_abandoned(lease)
    }
}
