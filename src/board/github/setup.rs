//! What a new team needs from GitHub: a token that works, a repository and a board.

use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::operations::{CreateProject, Viewer, create_project, viewer};
use super::repo_name::{RepoName, is_name};
use super::transport::{Reply, decode};
use super::{GitHub, failure, status_options, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Author;

const NEEDED_SCOPES: [&str; 2] = ["repo", "project"];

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
    /// Finds what would stop a set-up halfway, before anything is created. False for a token that reports no scopes.
    pub fn check_access(&self, owner: &str) -> Result<bool> {
        let reply = self.profile(owner)?;
        let scopes = reply.header("x-oauth-scopes").unwrap_or_default();
        let missing = missing_scopes(scopes);
        if missing.is_empty() {
            return Ok(!scopes.trim().is_empty());
        }
        Err(Error::new(format!(
            "The GitHub token lacks the scope `{}`",
            missing.join("` and `")
        ))
        .hint(format!(
            "Run `gh auth refresh --hostname {} --scopes {}`, or set GH_TOKEN to a token with `repo` and `project`.",
            self.host.name(),
            missing.join(",")
        )))
    }

    pub fn check_owner(&self, login: &str) -> Result<()> {
        self.profile(login).map(drop)
    }

    pub fn has_repository(&self, repo: &str) -> Result<bool> {
        let repo = RepoName::parse(repo)?;
        Ok(self
            .find::<Repository>(&format!("/repos/{repo}"), &format!("look up {repo}"))?
            .is_some())
    }

    /// Creates the repository, private and empty, unless it exists. True when it is new.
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
            return Err(
                Error::new(format!("Cannot {doing}: {} is another person's account", repo.owner))
                    .hint("Give `--org` an organisation or your own login, or have them create it and invite you."),
            );
        };
        let reply = self.write(
            Method::POST,
            &path,
            &json!({ "name": repo.name, "private": true }),
            &doing,
        )?;
        failure::successful(reply, &doing).map(|_| true)
    }

    /// The number of the [board for](Self::board_for) `repo`, which is created and linked if missing, and whether it is new.
    pub fn ensure_project(&self, repo: &str, title: &str) -> Result<(u64, bool)> {
        let repo = RepoName::parse(repo)?;
        let owner = self.account(&repo.owner)?.node_id;
        if let Some(number) = self.board_for(&repo.to_string(), title)? {
            return Ok((number, false));
        }
        let repository = self.repository(&repo)?.node_id;
        let board = self.run::<CreateProject>(create_project::Variables {
            owner,
            repository,
            title: title.to_owned(),
        })?;
        if let Some(wire::Field::SingleSelect { id, options }) = board.status
            && let Some(tidied) = status_options::without_stock(&options)
        {
            self.replace_options(&id, tidied)?;
        }
        Ok((board.number, true))
    }

    pub fn viewer(&self) -> Result<Author> {
        Ok(wire::author(Some(&self.run::<Viewer>(viewer::Variables)?)))
    }

    /// The address by which GitHub credits a commit to the App that this token belongs to.
    pub fn commit_address(&self) -> Result<String> {
        let host = self.host.name().split(':').next().unwrap_or_default().to_owned();
        Ok(format!("{}@users.noreply.{host}", self.viewer()?.login))
    }

    pub(super) fn repository(&self, repo: &RepoName) -> Result<Repository> {
        self.get(&format!("/repos/{repo}"), &format!("look up {repo}"))
    }

    pub(super) fn account(&self, login: &str) -> Result<Account> {
        decode(&self.profile(login)?.body, &format!("look up {login}"))
    }

    /// Unlike `/user`, this answers an App's token too.
    fn profile(&self, login: &str) -> Result<Reply> {
        let doing = format!("look up {login}");
        let unknown = || {
            Error::new(format!("{} has no organisation or user `{login}`", self.host.name()))
                .hint("Check the spelling of `--org`.")
        };
        if !is_name(login) {
            return Err(unknown());
        }
        match self.read(&format!("/users/{login}"), &doing)? {
            reply if reply.status == StatusCode::NOT_FOUND => Err(unknown()),
            reply => failure::successful(reply, &doing),
        }
    }
}

/// Fine-grained and App tokens have no scopes, so an empty list says nothing.
fn missing_scopes(header: &str) -> Vec<&'static str> {
    if header.trim().is_empty() {
        return Vec::new();
    }
    NEEDED_SCOPES
        .into_iter()
        .filter(|needed| !header.split(',').any(|scope| scope.trim() == *needed))
        .collect()
}
