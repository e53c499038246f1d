//! Chooses a team's kind of board, and defines everything that differs between the kinds on this machine.
//!
//! [`Board`] covers issues, comments and statuses. A [`BoardProvider`] covers the rest: logging in, tokens, health
//! checks, pods and webhooks. A [`BoardSetup`] is the part that `bm init` needs before the team exists.
//!
//! To add a kind of board, implement those two traits in a module beside `local` and `github`, and add a variant to
//! [`BoardKind`]. Neither trait has a default method and no `match` on the kind has a wildcard, so the compiler lists
//! what is missing.

pub mod github;
pub mod local;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use secrecy::SecretString;

use super::config::Registration;
use super::health::Checks;
use super::machine::LocalMachine;
use super::process::daemon::Delivery;
use super::sync::board_layout::LayoutSync;
use super::{LocalTeam, Progress};
use crate::agent::TokenEnv;
use crate::board::Board;
use crate::engine::state::record_store::TeamMetadata;
use crate::engine::{ScopedToken, TeamBackend};
use crate::git::{Credentials, Repo};
use crate::team::{Permissions, Project, Team};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::problem::Problem;
use github::GitHubProvider;
use local::LocalProvider;

/// Where a team keeps its issues.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BoardKind {
    /// In the team's own git remote.
    Local,
    /// In GitHub issues, with their statuses on a Projects board.
    GitHub,
}

impl BoardKind {
    /// Every kind, in the order that `bm init` offers them.
    pub const ALL: [Self; 2] = [Self::Local, Self::GitHub];

    /// Returns the kind that a team's entry in `config.yml` stands for.
    pub fn of(entry: &Registration) -> Self {
        if entry.github_repo.is_empty() {
            Self::Local
        } else {
            Self::GitHub
        }
    }

    /// Returns the kind that the team was made with, which every machine that joins the team must use.
    pub fn recorded_in(metadata: &TeamMetadata) -> Self {
        match metadata.project_number {
            Some(_) => Self::GitHub,
            None => Self::Local,
        }
    }

    /// Returns the provider for a team of this kind. It makes no request and reads no token yet.
    pub fn provider(self, entry: &Registration) -> Box<dyn BoardProvider> {
        match self {
            Self::Local => Box::new(LocalProvider),
            Self::GitHub => Box::new(GitHubProvider::new(entry)),
        }
    }

    /// Returns the error for a `bm init` that names another kind of board, when the team at `url` has this kind.
    pub fn joined_as_another_kind(self, url: &str) -> Error {
        match self {
            Self::Local => Error::new(format!("The team at {url} has a local board")).hint(format!(
                "Join it with `--remote {url}` instead of `--org` and `--repo`."
            )),
            Self::GitHub => Error::new(format!("The team at {url} has its board on GitHub"))
                .hint("Join it with `--org` and `--repo` instead of `--remote`."),
        }
    }
}

/// One team's access to its kind of board. [`LocalTeam`] owns it, and passes itself to the methods that need it.
pub trait BoardProvider: Send + Sync {
    // Connecting

    /// Opens the team repo and the board, so that their changes are credited to `writer`.
    fn connect(&self, local_team: &LocalTeam, writer: Author) -> Result<Connection>;

    /// Returns the board's number, on a host that has several boards.
    fn board_number(&self, local_team: &LocalTeam) -> Result<Option<u64>>;

    /// Returns how often a person's watch may read the board, given the poll interval of the team's members.
    fn watch_interval(&self, poll: Duration) -> Duration;

    /// Returns the function that checks and interprets the webhooks that the daemon receives.
    fn webhook_reader(&self) -> WebhookReader;

    // Credentials

    /// Returns the operator's credentials for git. Fails if the board needs a token and this machine has none.
    fn git_credentials(&self, local_team: &LocalTeam) -> Result<Option<Credentials>>;

    /// Returns why the operator has no token, when this machine reads the board with a member's identity instead.
    fn missing_token(&self, local_team: &LocalTeam) -> Result<Option<Error>>;

    /// Fails if the member could not log in, so that the operator sees the error before the loop is in the background.
    fn check_identity(&self, local_team: &LocalTeam, member: &str) -> Result<()>;

    /// Returns the tokens that this process already holds, for redaction. It asks for no new token.
    fn cached_tokens(&self) -> Vec<String>;

    /// Issues a token for one run, limited to the hat's `permissions` on the team repo and the project.
    fn issue_scoped_token(
        &self,
        local_team: &LocalTeam,
        member: &str,
        permissions: Permissions,
        project: Option<&Project>,
    ) -> Result<TokenOutcome>;

    /// Returns the member's whole token, as the variables that a prose hat expects.
    fn unscoped_token(&self, local_team: &LocalTeam, member: &str) -> Result<Option<TokenEnv>>;

    // Layout

    /// True if the board shows the manifest's `views`.
    fn has_views(&self) -> bool;

    /// Gives the board the statuses, labels and views that the manifest lists.
    fn sync_layout(&self, local_team: &LocalTeam, backend: &TeamBackend, team: &Team) -> Result<LayoutSync>;

    /// Returns a warning for each difference between the board's statuses and the manifest's.
    fn layout_problems(&self, local_team: &LocalTeam, team: &Team) -> Result<Vec<Problem>>;

    // Health

    /// Adds the checks of the token and the board for `bm doctor`. `team` is `None` if the team's files have errors.
    fn check_health(&self, local_team: &LocalTeam, team: Option<&Team>, checks: &mut Checks);

    /// Fails if `origin`, the remote of the operator's clone, is not the repository that has the team's issues.
    fn check_origin(&self, local_team: &LocalTeam, origin: &str) -> Result<()>;

    // Names

    /// Returns the text after "Board:" in `bm status`. `origin` is the team repo's address.
    fn status_line(&self, origin: &str) -> String;

    /// Returns the end of the sentence "Its board is ...".
    fn location(&self) -> String;

    /// Returns the clone address for a project that is given by a short name, such as `OWNER/NAME`.
    fn expand_project_url(&self, local_team: &LocalTeam, given: &str) -> Option<String>;

    // Pods

    /// Returns the argument of `bm pod run` that lets a pod join this team. `origin` is the team repo's address.
    fn pod_argument(&self, origin: &str) -> String;

    /// Returns the environment variables with which the member logs in on another machine.
    fn login_variables(&self, local_team: &LocalTeam, member: &str) -> Result<BTreeMap<String, String>>;

    // Features of one host

    /// Returns the provider of a team on GitHub, for what exists only there: Apps, and `github_repo` in JSON output.
    fn github(&self) -> Option<&GitHubProvider>;
}

/// The board-specific steps of `bm init`, made from its flags. The methods are listed in the order of their calls.
pub trait BoardSetup {
    /// Writes the keys into the new team's entry from which [`BoardKind::of`] knows this kind.
    fn register(&self, entry: &mut Registration);

    /// Fails if the operator's token could not finish the setup. It runs before anything is created.
    fn check_access(&self, local_team: &LocalTeam) -> Result<()>;

    /// Returns the team repo's name if the host says that the repository does not exist.
    fn missing_repo(&self, local_team: &LocalTeam) -> Result<Option<String>>;

    /// Fails if the flags name a board that does not exist.
    fn check_named_board(&self, local_team: &LocalTeam) -> Result<()>;

    /// Finds or creates the team repo, and returns its clone address.
    fn ensure_repo(&self, local_team: &LocalTeam, progress: Progress) -> Result<String>;

    /// For a clone that exists already: returns the repository that the flags name, if `origin` is a different one.
    fn other_repo(&self, origin: &str) -> Result<Option<String>>;

    /// For a clone that exists already: returns the name by which to report its repository, if the host has names.
    fn repo_name(&self) -> Option<String>;

    /// Finds or creates the board of the team repo at `url`, and returns its number if it has one.
    ///
    /// `known_number` is the board that the team already uses, or else the board that the flags name.
    fn ensure_board(
        &self,
        local_team: &LocalTeam,
        url: &str,
        known_number: Option<u64>,
        progress: Progress,
    ) -> Result<Option<u64>>;
}

/// The team repo and the board, opened with one identity.
pub struct Connection {
    /// Pushes with that identity's credentials.
    pub machine: Arc<LocalMachine>,
    pub remote: Arc<dyn Repo>,
    pub board: Arc<dyn Board>,
}

/// The answer to a request for a scoped token.
pub enum TokenOutcome {
    Issued(ScopedToken),
    /// Names what a person must provide first, as in "a team on GitHub".
    Needs(String),
}

/// Checks a webhook's signature against the secret, if there is a secret, and reads the headers and the body.
///
/// Returns `None` for a genuine delivery that is no reason to scan the board.
pub type WebhookReader = fn(Option<&SecretString>, &HeaderMap, &[u8]) -> Result<Option<Delivery>, WebhookRefusal>;

/// Why a webhook was refused, with the text to send back.
pub enum WebhookRefusal {
    Unauthorized(&'static str),
    Malformed(&'static str),
}
