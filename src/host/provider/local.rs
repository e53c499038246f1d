//! The provider for a local board, which lives in the team's git remote and needs no account anywhere.
//!
//! Such a team may still keep its repositories on GitHub. So a GitHub token in the environment is passed on to git and
//! to pods, and the daemon accepts GitHub's webhooks.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::github::{self, GitHubProvider, optional_credentials};
use super::{BoardProvider, BoardSetup, Connection, TokenOutcome, WebhookReader};
use crate::agent::TokenEnv;
use crate::board::local::LocalBoard;
use crate::engine::{Machine, TeamBackend};
use crate::git::{self, Credentials};
use crate::host::config::Registration;
use crate::host::health::Checks;
use crate::host::sync::board_layout::LayoutSync;
use crate::host::{LocalTeam, Progress, sync};
use crate::team::{Permissions, Project, Team};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::problem::Problem;

/// Reading a local board costs no API quota, so a watch may do it often.
const LONGEST_WATCH_INTERVAL: Duration = Duration::from_secs(2);

pub struct LocalProvider;

/// Sets up a team with a local board.
pub struct LocalSetup {
    /// The team's git remote. Without it, a bare repository is made in the workzone.
    pub remote: Option<String>,
}

impl BoardProvider for LocalProvider {
    fn connect(&self, local_team: &LocalTeam, writer: Author) -> Result<Connection> {
        let machine = local_team.machine()?;
        let remote = machine.repo(&local_team.working_clone().origin()?)?;
        let board = LocalBoard::new(remote.clone(), writer, local_team.state_path("board"));
        Ok(Connection {
            machine,
            remote,
            board: Arc::new(board),
        })
    }

    fn board_number(&self, _: &LocalTeam) -> Result<Option<u64>> {
        Ok(None)
    }

    fn watch_interval(&self, poll: Duration) -> Duration {
        poll.min(LONGEST_WATCH_INTERVAL)
    }

    fn webhook_reader(&self) -> WebhookReader {
        github::read_webhook
    }

    fn git_credentials(&self, _: &LocalTeam) -> Result<Option<Credentials>> {
        Ok(optional_credentials())
    }

    fn missing_token(&self, _: &LocalTeam) -> Result<Option<Error>> {
        Ok(None)
    }

    fn check_identity(&self, _: &LocalTeam, _member: &str) -> Result<()> {
        Ok(())
    }

    fn cached_tokens(&self) -> Vec<String> {
        Vec::new()
    }

    fn issue_scoped_token(
        &self,
        _: &LocalTeam,
        _member: &str,
        _: Permissions,
        _: Option<&Project>,
    ) -> Result<TokenOutcome> {
        Ok(TokenOutcome::Needs("a team on GitHub".to_owned()))
    }

    fn unscoped_token(&self, _: &LocalTeam, _member: &str) -> Result<Option<TokenEnv>> {
        Ok(None)
    }

    fn has_views(&self) -> bool {
        false
    }

    fn sync_layout(&self, local_team: &LocalTeam, backend: &TeamBackend, team: &Team) -> Result<LayoutSync> {
        sync::ensure_schema(backend, team, local_team)?;
        Ok(LayoutSync::NotNeeded(
            "a local board takes its statuses from the manifest, and has no views",
        ))
    }

    fn layout_problems(&self, _: &LocalTeam, _: &Team) -> Result<Vec<Problem>> {
        Ok(Vec::new())
    }

    /// The board is part of the team remote, which `bm doctor` checks for every kind of board.
    fn check_health(&self, _: &LocalTeam, _: Option<&Team>, _: &mut Checks) {}

    fn check_origin(&self, _: &LocalTeam, _origin: &str) -> Result<()> {
        Ok(())
    }

    fn status_line(&self, origin: &str) -> String {
        format!("local, in {origin}")
    }

    fn location(&self) -> String {
        "local".to_owned()
    }

    fn expand_project_url(&self, _: &LocalTeam, _given: &str) -> Option<String> {
        None
    }

    fn pod_argument(&self, origin: &str) -> String {
        format!("--remote={origin}")
    }

    fn login_variables(&self, local_team: &LocalTeam, _member: &str) -> Result<BTreeMap<String, String>> {
        match optional_credentials() {
            Some(credentials) => github::shared_token_variables(local_team, &credentials),
            None => Ok(BTreeMap::new()),
        }
    }

    fn github(&self) -> Option<&GitHubProvider> {
        None
    }
}

impl BoardSetup for LocalSetup {
    /// An entry that names no other kind of board has a local board.
    fn register(&self, _: &mut Registration) {}

    fn check_access(&self, _: &LocalTeam) -> Result<()> {
        Ok(())
    }

    /// A plain git remote has no API to ask. A missing repository shows when it is fetched.
    fn missing_repo(&self, _: &LocalTeam) -> Result<Option<String>> {
        Ok(None)
    }

    fn check_named_board(&self, _: &LocalTeam) -> Result<()> {
        Ok(())
    }

    fn ensure_repo(&self, local_team: &LocalTeam, _: Progress) -> Result<String> {
        if let Some(url) = &self.remote {
            return git::resolve_url(url);
        }
        let dir = local_team.dir().join("team.git");
        git::create_bare(&dir)?;
        git::resolve_url(&dir.to_string_lossy())
    }

    fn other_repo(&self, origin: &str) -> Result<Option<String>> {
        let Some(remote) = &self.remote else {
            return Ok(None);
        };
        let url = git::resolve_url(remote)?;
        if git::same_remote(&url, origin) {
            Ok(None)
        } else {
            Ok(Some(url))
        }
    }

    fn repo_name(&self) -> Option<String> {
        None
    }

    fn ensure_board(&self, _: &LocalTeam, url: &str, _known: Option<u64>, progress: Progress) -> Result<Option<u64>> {
        progress(&format!("The team repo and its board are in {url}."));
        Ok(None)
    }
}
