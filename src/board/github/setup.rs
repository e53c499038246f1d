//! Checks and creates what a new team needs on GitHub: a token that works, a repository and a board.

use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::operations::{CreateProject, Viewer, create_project, viewer};
use super::repo_name::{RepoName, is_valid_name};
use super::transport::{Reply, decode};
use super::{GitHub, failure, status_options, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;

const REQUIRED_SCOPES: [&str; 2] = ["repo", "project"];

/// A user or an organisation, with its ids for REST and for GraphQL.
#[derive(Deserialize)]
pub(super) struct Account {
    pub id: u64,
    node_id: String,
    #[serde(rename = "type")]
    kind: String,
}

impl Account {
    pub fn is_organisation(&self) -> bool {
        self.kind == "Organization"
    }
}

#[derive(Deserialize)]
pub(super) struct Repository {
    node_id: String,
}

impl GitHub {
    /// Checks that the token works, that it has the required scopes, and that `owner` exists. It creates nothing.
    ///
    /// Returns false if the scopes could not be checked. Fine-grained tokens and App tokens report none.
    pub fn check_access(&self, owner: &str) -> Result<bool> {
        let reply = self.fetch_account(owner)?;
        let granted = reply.header("x-oauth-scopes").unwrap_or_default();
        if granted.trim().is_empty() {
            return Ok(false);
        }

        let missing: Vec<_> = REQUIRED_SCOPES
            .into_iter()
            .filter(|required| !granted.split(',').any(|scope| scope.trim() == *required))
            .collect();
        if missing.is_empty() {
            return Ok(true);
        }

        let message = format!("The GitHub token lacks the scope `{}`", missing.join("` and `"));
        let hint = format!(
            "Run `gh auth refresh --hostname {} --scopes {}`, or set GH_TOKEN to a token with `repo` and `project`.",
            self.host.name(),
            missing.join(",")
        );
        Err(Error::new(message).hint(hint))
    }

    /// Fails unless there is a user or an organisation with this login.
    pub fn check_owner(&self, login: &str) -> Result<()> {
        self.fetch_account(login)?;
        Ok(())
    }

    /// Returns whether `repo` exists and this token can see it.
    pub fn has_repository(&self, repo: &str) -> Result<bool> {
        let repo = RepoName::parse(repo)?;
        let found: Option<Repository> = self.find(&format!("/repos/{repo}"), &format!("look up {repo}"))?;
        Ok(found.is_some())
    }

    /// Creates the repository, private and empty, unless it exists. Returns true if it was created.
    pub fn ensure_repository(&self, repo: &str) -> Result<bool> {
        if self.has_repository(repo)? {
            return Ok(false);
        }

        let repo = RepoName::parse(repo)?;
        let doing = format!("create {repo}");
        let path = if self.account(&repo.owner)?.is_organisation() {
            format!("/orgs/{}/repos", repo.owner)
        } else if self.viewer()?.login.eq_ignore_ascii_case(&repo.owner) {
            "/user/repos".to_owned()
        } else {
            let message = format!("Cannot {doing}: {} is another person's account", repo.owner);
            return Err(Error::new(message)
                .hint("Give `--org` an organisation or your own login, or have them create it and invite you."));
        };

        let body = json!({ "name": repo.name, "private": true });
        let reply = self.write(Method::POST, &path, &body, &doing)?;
        failure::require_success(reply, &doing)?;
        Ok(true)
    }

    /// Finds the repository's board with this title, or creates the board and links it to the repository.
    ///
    /// Returns the board's number, and true if it was created.
    pub fn ensure_project(&self, repo: &str, title: &str) -> Result<(u64, bool)> {
        let repo = RepoName::parse(repo)?;
        let owner = self.account(&repo.owner)?;
        if let Some(number) = self.board_for(&repo.to_string(), title)? {
            return Ok((number, false));
        }

        let project = self.graphql::<CreateProject>(create_project::Variables {
            owner: owner.node_id,
            repository: self.repository(&repo)?.node_id,
            title: title.to_owned(),
        })?;
        if let Some(wire::Field::SingleSelect { id, options }) = project.status
            && let Some(trimmed) = status_options::trim_defaults(&options)
        {
            self.replace_options(&id, trimmed)?;
        }
        Ok((project.number, true))
    }

    /// Returns the account that the token belongs to.
    pub fn viewer(&self) -> Result<Author> {
        let actor = self.graphql::<Viewer>(viewer::Variables)?;
        Ok(wire::to_author(Some(&actor)))
    }

    /// Returns the email address by which GitHub credits a commit to the App that this token belongs to.
    pub fn commit_address(&self) -> Result<String> {
        let host_without_port = self.host.name().split(':').next().unwrap_or_default();
        Ok(format!("{}@users.noreply.{host_without_port}", self.viewer()?.login))
    }

    pub(super) fn repository(&self, repo: &RepoName) -> Result<Repository> {
        self.get(&format!("/repos/{repo}"), &format!("look up {repo}"))
    }

    pub(super) fn account(&self, login: &str) -> Result<Account> {
        let reply = self.fetch_account(login)?;
        decode(&reply.body, &format!("look up {login}"))
    }

    /// Reads `/users/{login}`. Unlike `/user`, that endpoint answers an App's token too.
    fn fetch_account(&self, login: &str) -> Result<Reply> {
        let no_such_account = || {
            Error::new(format!("{} has no organisation or user `{login}`", self.host.name()))
                .hint("Check the spelling of `--org`.")
        };
        if !is_valid_name(login) {
            return Err(no_such_account());
        }

        let doing = format!("look up {login}");
        let reply = self.read(&format!("/users/{login}"), &doing)?;
        if reply.status == StatusCode::NOT_FOUND {
            return Err(no_such_account());
        }
        failure::require_success(reply, &doing)
    }
}
