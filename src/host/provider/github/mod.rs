//! The provider for a team whose issues are on GitHub, with their statuses on a Projects board.

mod health;
mod layout;
mod login;
mod run_token;
mod setup;
mod webhook;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

pub(super) use login::shared_token_variables;
pub use login::{host_of, optional_credentials, sign_in};
pub use setup::GitHubSetup;
pub(super) use webhook::read as read_webhook;

use super::{BoardProvider, Connection, TokenOutcome, WebhookReader};
use crate::agent::TokenEnv;
use crate::board::github::{GitHub, GitHubBoard, Host};
use crate::engine::{Machine, TeamBackend};
use crate::git::{self, Credentials};
use crate::host::LocalTeam;
use crate::host::config::Registration;
use crate::host::health::Checks;
use crate::host::sync::board_layout::LayoutSync;
use crate::team::{Permissions, Project, Team};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::problem::Problem;
use login::{AppIdentity, Login};

/// Holds GitHub's responses, which the members on this machine share. It is in the team's local state.
const RESPONSE_CACHE_FOLDER: &str = "answers";

pub struct GitHubProvider {
    /// The team repo, as `OWNER/NAME`.
    repo: String,
    /// The operator's login, once something has needed it.
    login: OnceLock<Login>,
    /// The Apps that have been loaded, by member.
    apps: Mutex<HashMap<String, Arc<AppIdentity>>>,
    /// The board's number, if `config.yml` lacks it and it was found by the board's title.
    found_board: OnceLock<u64>,
}

impl GitHubProvider {
    pub(super) fn new(entry: &Registration) -> Self {
        Self {
            repo: entry.github_repo.clone(),
            login: OnceLock::new(),
            apps: Mutex::default(),
            found_board: OnceLock::new(),
        }
    }

    /// Returns the team repo, as `OWNER/NAME`.
    pub fn repo(&self) -> &str {
        &self.repo
    }

    /// Opens the board as the operator, without the cache that members share.
    fn operators_board(&self, local_team: &LocalTeam) -> Result<GitHubBoard> {
        let github = self.client(local_team)?;
        Ok(github.board(&self.repo, self.project_number(local_team, github)?))
    }

    /// Returns the board's number. Early versions of BotMinter did not store it, and named the board after the team.
    fn project_number(&self, local_team: &LocalTeam, github: &GitHub) -> Result<u64> {
        if let Some(known) = local_team.entry.project_number.or(self.found_board.get().copied()) {
            return Ok(known);
        }

        let title = board_title(local_team.name());
        let Some(found) = github.board_for(&self.repo, &title)? else {
            let error = Error::new(format!(
                "The team `{}` has no `project_number`, and there is no board called `{title}`",
                local_team.name()
            ));
            return Err(error.hint(format!(
                "Add its board's number in {}/config.yml.",
                local_team.home.dir().display()
            )));
        };
        Ok(*self.found_board.get_or_init(|| found))
    }
}

impl BoardProvider for GitHubProvider {
    /// On GitHub the token decides who is credited. A member uses its own App if it has one.
    fn connect(&self, local_team: &LocalTeam, writer: Author) -> Result<Connection> {
        let app = if writer.is_person {
            None
        } else {
            self.app_of(local_team, &writer.login)?
        };
        let machine = match &app {
            Some(app) => app.machine.clone(),
            None => local_team.machine()?,
        };
        let github = match &app {
            Some(app) => &app.github,
            None => self.client(local_team)?,
        };

        let remote = machine.repo(&local_team.working_clone().origin()?)?;
        let board = github.board(&self.repo, self.project_number(local_team, github)?);
        Ok(Connection {
            machine,
            remote,
            board: Arc::new(board.with_shared_cache(local_team.state_path(RESPONSE_CACHE_FOLDER))),
        })
    }

    fn board_number(&self, local_team: &LocalTeam) -> Result<Option<u64>> {
        let github = self.client(local_team)?;
        Ok(Some(self.project_number(local_team, github)?))
    }

    /// Each read costs API quota, so a watch reads no more often than a member does.
    fn watch_interval(&self, poll: Duration) -> Duration {
        poll
    }

    fn webhook_reader(&self) -> WebhookReader {
        webhook::read
    }

    fn git_credentials(&self, local_team: &LocalTeam) -> Result<Option<Credentials>> {
        Ok(Some(self.login(local_team)?.credentials.clone()))
    }

    fn missing_token(&self, local_team: &LocalTeam) -> Result<Option<Error>> {
        Ok(self.login(local_team)?.missing_token.clone())
    }

    fn check_identity(&self, local_team: &LocalTeam, member: &str) -> Result<()> {
        if let Some(app) = self.app_of(local_team, member)? {
            app.credentials.token.current()?;
        }
        Ok(())
    }

    fn cached_tokens(&self) -> Vec<String> {
        self.held_tokens()
    }

    fn issue_scoped_token(
        &self,
        local_team: &LocalTeam,
        member: &str,
        permissions: Permissions,
        project: Option<&Project>,
    ) -> Result<TokenOutcome> {
        run_token::scoped(local_team, &self.repo, member, permissions, project)
    }

    fn unscoped_token(&self, local_team: &LocalTeam, member: &str) -> Result<Option<TokenEnv>> {
        let shared = &self.login(local_team)?.credentials;
        run_token::unscoped(local_team, shared, member).map(Some)
    }

    fn has_views(&self) -> bool {
        true
    }

    fn sync_layout(&self, local_team: &LocalTeam, backend: &TeamBackend, team: &Team) -> Result<LayoutSync> {
        let board = self.operators_board(local_team)?;
        layout::sync(&board, local_team, backend, team).map(LayoutSync::Synced)
    }

    fn layout_problems(&self, local_team: &LocalTeam, team: &Team) -> Result<Vec<Problem>> {
        layout::problems(&self.operators_board(local_team)?, team)
    }

    fn check_health(&self, local_team: &LocalTeam, team: Option<&Team>, checks: &mut Checks) {
        health::check(self, local_team, team, checks);
    }

    fn check_origin(&self, local_team: &LocalTeam, origin: &str) -> Result<()> {
        let Some(url) = other_repo(&host_of(local_team)?, &self.repo, origin) else {
            return Ok(());
        };
        let error = Error::new(format!("Your clone is of {origin}, but the team's issues are in {url}"));
        Err(error.hint(format!(
            "Correct `github_repo` in {}/config.yml, or the clone's `origin` in {}.",
            local_team.home.dir().display(),
            local_team.clone_dir().display()
        )))
    }

    fn status_line(&self, _origin: &str) -> String {
        format!("GitHub, {}", self.repo)
    }

    fn location(&self) -> String {
        format!("on GitHub, in {}", self.repo)
    }

    fn expand_project_url(&self, local_team: &LocalTeam, given: &str) -> Option<String> {
        // A bad host is reported by the login that follows.
        let host = host_of(local_team).ok()?;
        url_on_host(&host, given)
    }

    fn pod_argument(&self, _origin: &str) -> String {
        format!("--repo={}", self.repo)
    }

    fn login_variables(&self, local_team: &LocalTeam, member: &str) -> Result<BTreeMap<String, String>> {
        self.variables_of(local_team, member)
    }

    fn github(&self) -> Option<&GitHubProvider> {
        Some(self)
    }
}

/// Returns the title of the board that `bm init` makes for a team.
pub fn board_title(team: &str) -> String {
    format!("{team} Board")
}

/// Returns the clone address that `OWNER/NAME` stands for. `None` if `given` has another form, or names a folder.
pub fn url_on_host(host: &Host, given: &str) -> Option<String> {
    if Path::new(given).exists() {
        return None;
    }
    let repo = given.strip_suffix(".git").unwrap_or(given);
    let url = host.clone_url(repo);
    if host.repository_at(&url).as_deref() == Some(repo) {
        Some(url)
    } else {
        None
    }
}

/// Returns the clone address of `repo`, if `origin` is the address of a different repository.
fn other_repo(host: &Host, repo: &str, origin: &str) -> Option<String> {
    let url = host.clone_url(repo);

    // An SSH address may name the host by an alias, so only its path is compared.
    let path = origin
        .trim_end_matches('/')
        .trim_end_matches(".git")
        .replace(':', "/")
        .to_lowercase();
    let is_same_over_ssh = !origin.starts_with("http") && path.ends_with(&format!("/{}", repo.to_lowercase()));

    if is_same_over_ssh || git::same_remote(&url, origin) {
        None
    } else {
        Some(url)
    }
}
