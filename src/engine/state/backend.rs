//! A team as one machine reaches it: its remote, its board, and its current configuration.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::record_store::RecordStore;
use crate::board::{Board, CacheHorizon};
use crate::engine::{LegacyAdapter, Machine};
use crate::git::{CommitId, Repo, same_remote};
use crate::team::{Project, Team, files};
use crate::util::error::{Error, Result};
use crate::util::text::same_name;
use crate::workflow::model::issue::Author;
use crate::workflow::model::record::{ContentHashes, Lease};

/// A ref on this machine only. It marks the newest commit of the default branch with a valid configuration.
const LAST_GOOD: &str = "refs/local/last-good";

/// Everything that holds a team's state: the team repo, the board, the records and this machine.
pub struct TeamBackend {
    pub remote: Arc<dyn Repo>,
    pub board: Arc<dyn Board>,
    pub machine: Arc<dyn Machine>,
    pub records: RecordStore,
    pub adapter: &'static dyn LegacyAdapter,
    team_cache: Mutex<Option<CachedTeam>>,
    /// The hashes of files under review, by commit and paths.
    pub content_hash_cache: Mutex<HashMap<(CommitId, Vec<String>), ContentHashes>>,
}

struct CachedTeam {
    /// The tip of the default branch that this entry is for. If that tip is broken, `loaded` is from an older commit.
    tip: CommitId,
    loaded: LoadedTeam,
}

/// The team's configuration that is in force.
#[derive(Clone)]
pub struct LoadedTeam {
    pub team: Arc<Team>,
    /// The commit that it was read from.
    pub commit: CommitId,
    /// What is wrong with the default branch, when an older version is in force instead.
    pub broken: Option<Error>,
}

/// A guard that switches the board back to fresh reads when it is dropped.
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
            team_cache: Mutex::default(),
            content_hash_cache: Mutex::default(),
        }
    }

    /// Pulls the team repo, and loads the configuration from its default branch.
    pub fn pull(&self) -> Result<LoadedTeam> {
        self.remote.fetch()?;
        self.load_team()
    }

    /// Until the result is dropped, the board may answer with what other members here have read.
    pub fn allow_cached_reads(&self, cache_horizon: Option<CacheHorizon>) -> CachedReads<'_> {
        self.board.allow_cached_reads(cache_horizon);
        CachedReads(&*self.board)
    }

    /// Loads the configuration as any process on this machine last pulled it.
    ///
    /// If the default branch is broken, the last valid configuration stays in force.
    pub fn load_team(&self) -> Result<LoadedTeam> {
        let (branch, tip) = self.remote.base()?;
        let mut cache = self.team_cache.lock().unwrap_or_else(PoisonError::into_inner);

        if let Some(cached) = cache.as_mut() {
            if cached.tip == tip {
                return Ok(cached.loaded.clone());
            }
            // Each finished issue moves the branch, and reading every member's hats again for that would add up.
            if cached.loaded.broken.is_none() && self.only_documents_changed(cached, &tip) {
                cached.tip = tip.clone();
                cached.loaded.commit = tip;
                return Ok(cached.loaded.clone());
            }
        }

        let loaded = self.load_tip_or_last_good(&branch, &tip)?;
        *cache = Some(CachedTeam {
            tip,
            loaded: loaded.clone(),
        });
        Ok(loaded)
    }

    fn only_documents_changed(&self, cached: &CachedTeam, tip: &CommitId) -> bool {
        match self.remote.changed_paths(&cached.tip, tip) {
            Ok(paths) => paths.iter().all(|path| cached.loaded.team.is_document(path)),
            Err(error) => {
                tracing::debug!(%error, "cannot compare the commits, so the team is loaded again");
                false
            }
        }
    }

    fn load_tip_or_last_good(&self, branch: &str, tip: &CommitId) -> Result<LoadedTeam> {
        let broken = match self.load_commit(branch, tip.clone()) {
            Ok(loaded) => {
                self.remote.set_local_ref(LAST_GOOD, Some(tip))?;
                return Ok(loaded);
            }
            Err(broken) => broken,
        };

        let Some(last_good) = self.remote.tip(LAST_GOOD)? else {
            return Err(broken);
        };
        match self.load_commit(branch, last_good) {
            Ok(loaded) => Ok(LoadedTeam {
                broken: Some(broken),
                ..loaded
            }),
            // The tip's error is the one that a person can fix.
            Err(error) => {
                tracing::debug!(%error, "cannot load the last valid configuration either");
                Err(broken)
            }
        }
    }

    fn load_commit(&self, branch: &str, commit: CommitId) -> Result<LoadedTeam> {
        let loaded = self.adapter.load(&files::Commit(&*self.remote, &commit))?;
        let team = loaded.into_valid_team(&format!("The team repo's `{branch}` branch"))?;
        Ok(LoadedTeam {
            team: Arc::new(team),
            commit,
            broken: None,
        })
    }

    /// Returns whether the project's code lives in the team repo itself.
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

    /// Returns whether the author is a person listed in `approvers`. With no list, write access is enough.
    pub fn is_approver(&self, team: &Team, author: &Author) -> Result<bool> {
        if !author.is_person {
            return Ok(false);
        }
        let approvers = &team.manifest.approvers;
        if approvers.is_empty() {
            return self.board.has_write_access(author);
        }
        Ok(approvers.iter().any(|login| same_name(login, &author.login)))
    }

    /// Returns whether the author is an approver, or an account that the team may write under: its own or an App's.
    pub fn is_insider(&self, team: &Team, author: &Author) -> Result<bool> {
        // GitHub shows a deleted account as `ghost`.
        let is_an_app = !author.is_person && !matches!(author.login.as_str(), "" | "ghost");
        Ok(is_an_app || self.is_approver(team, author)? || self.board.viewer()?.login == author.login)
    }

    /// Returns whether the lease has neither expired nor been abandoned.
    ///
    /// The clock only decides when to try a takeover. The compare-and-swap decides who wins.
    pub fn is_live(&self, lease: &Lease) -> bool {
        lease.expires > self.machine.now() && !self.machine.is_abandoned(lease)
    }
}
