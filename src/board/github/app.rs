//! Calls that a GitHub App makes as itself: where it is installed, and tokens for an installation.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::{Method, StatusCode};
use jiff::Timestamp;
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::app_key::AppKey;
use super::repo_name::RepoName;
use super::transport::{Reply, Transport, decode};
use super::{GitHub, Host, failure};
use crate::util::error::{Error, Result};
use crate::util::refreshing_token::{self, Issued, Token};

/// All that a member does on GitHub.
pub(super) const PERMISSIONS: [(&str, &str); 7] = [
    ("checks", "read"),
    ("contents", "write"),
    ("issues", "write"),
    ("metadata", "read"),
    ("organization_projects", "write"),
    ("pull_requests", "write"),
    ("statuses", "read"),
];

#[derive(Clone)]
pub struct App {
    pub id: u64,
    host: Host,
    transport: Arc<Transport>,
}

#[derive(Deserialize)]
pub struct AppProfile {
    pub id: u64,
    pub slug: String,
    #[serde(default)]
    pub client_id: String,
    pub owner: Account,
    html_url: String,
}

#[derive(Deserialize)]
pub struct Installation {
    pub id: u64,
    pub account: Account,
    /// Where a person chooses its repositories.
    pub html_url: String,
    #[serde(default)]
    permissions: BTreeMap<String, String>,
}

#[derive(Deserialize)]
pub struct Account {
    pub login: String,
    #[serde(rename = "type")]
    kind: String,
}

#[derive(Deserialize)]
struct InstallationToken {
    token: String,
    expires_at: Timestamp,
}

impl App {
    /// Sends nothing yet.
    pub fn connect(host: &Host, id: u64, key: Arc<AppKey>) -> Result<Self> {
        let transport = Transport::new(&host.api, &host.graphql, Token::on_demand(move || key.jwt(id)))?;
        Ok(Self {
            id,
            host: host.clone(),
            transport: Arc::new(transport),
        })
    }

    /// The inner error is GitHub's refusal of this id and key.
    pub fn profile(&self) -> Result<Result<AppProfile>> {
        let doing = format!("log in as App {}", self.id);
        let reply = self.call(Method::GET, "/app")?;
        if is_unknown(&reply) {
            return Ok(Err(refusal(&reply, &doing)));
        }
        open(&reply, &doing).map(Ok)
    }

    pub fn installation(&self, id: u64) -> Result<Option<Installation>> {
        self.find_installation(&format!("/app/installations/{id}"))
    }

    pub fn installation_in(&self, organisation: &str) -> Result<Option<Installation>> {
        self.find_installation(&format!("/orgs/{organisation}/installation"))
    }

    pub fn reaches(&self, repo: &str) -> Result<bool> {
        Ok(self
            .find_installation(&format!("/repos/{}/installation", RepoName::parse(repo)?))?
            .is_some())
    }

    /// An installation that is gone already is no failure.
    pub fn uninstall(&self, installation: u64) -> Result<()> {
        let reply = self.call(Method::DELETE, &format!("/app/installations/{installation}"))?;
        if reply.status.is_success() || reply.status == StatusCode::NOT_FOUND {
            return Ok(());
        }
        Err(refusal(&reply, &format!("uninstall App {}", self.id)))
    }

    /// The installation's token, minted when it is first needed and whenever it has to be renewed.
    pub fn token(self, installation: u64, member: &str) -> Token {
        let doing = format!("get a token for {member} from App {}", self.id);
        Token::on_demand(move || {
            let reply = self.call(
                Method::POST,
                &format!("/app/installations/{installation}/access_tokens"),
            )?;
            if is_unknown(&reply) || (reply.status == StatusCode::FORBIDDEN && failure::passing(&reply, "").is_none()) {
                // No issue is to blame, so the loop waits as it does for an outage.
                return Err(Error::unavailable(refusal(&reply, &doing).to_string()).hint(
                    "Check this machine's clock, and that the App is installed and has this key. \
                     `bm hire <role> --name <name>` with `--reuse-app` or `--app` connects the member again.",
                ));
            }
            let InstallationToken { token, expires_at } = open(&reply, &doing)?;
            if !refreshing_token::is_well_formed(&token) {
                return Err(Error::unavailable(format!(
                    "Cannot {doing}: what GitHub sent is no token"
                )));
            }
            let now = reply.date().unwrap_or_else(|| Timestamp::now().as_second());
            Ok(Issued {
                secret: token.into(),
                lifetime: Some(expires_at.as_second() - now),
            })
        })
    }

    /// A token for these repositories alone, with these permissions alone. The inner error is GitHub's refusal.
    pub fn narrow_token(
        &self,
        installation: u64,
        permissions: &[(&str, &str)],
        repos: &[&str],
    ) -> Result<Result<SecretString>> {
        let doing = format!("get a narrowed token from App {}", self.id);
        let names: Vec<_> = repos.iter().filter_map(|repo| repo.rsplit('/').next()).collect();
        let wanted =
            json!({"permissions": permissions.iter().copied().collect::<BTreeMap<_, _>>(), "repositories": names});
        let url = format!("{}/app/installations/{installation}/access_tokens", self.host.api);
        let reply = self.transport.rest(Method::POST, &url, Some(&wanted))?;
        if reply.status == StatusCode::UNPROCESSABLE_ENTITY {
            return Ok(Err(refusal(&reply, &doing)));
        }
        match open(&reply, &doing)? {
            InstallationToken { token, .. } if refreshing_token::is_well_formed(&token) => Ok(Ok(token.into())),
            _ => Err(Error::unavailable(format!(
                "Cannot {doing}: what GitHub sent is no token"
            ))),
        }
    }

    pub fn revoke(&self, token: SecretString) -> Result<()> {
        let as_token = Transport::new(
            &self.host.api,
            &self.host.graphql,
            Token::new(move || Ok(token.clone()))?,
        )?;
        as_token
            .rest(Method::DELETE, &format!("{}/installation/token", self.host.api), None)
            .map(drop)
    }

    fn find_installation(&self, path: &str) -> Result<Option<Installation>> {
        match self.call(Method::GET, path)? {
            reply if reply.status == StatusCode::NOT_FOUND => Ok(None),
            reply => open(&reply, &format!("look up the installation of App {}", self.id)).map(Some),
        }
    }

    fn call(&self, method: Method, path: &str) -> Result<Reply> {
        self.transport.rest(method, &format!("{}{path}", self.host.api), None)
    }
}

impl AppProfile {
    pub fn install_url(&self) -> String {
        format!("{}/installations/new", self.html_url)
    }

    /// Where its owner makes keys, changes permissions, and deletes it.
    pub fn settings_url(&self, host: &Host) -> String {
        let place = if self.owner.is_organisation() {
            format!("/organizations/{}", self.owner.login)
        } else {
            String::new()
        };
        format!("{}{place}/settings/apps/{}", host.server, self.slug)
    }
}

impl Installation {
    /// As in `issues: write`.
    pub fn missing_permissions(&self) -> Vec<String> {
        let lacks = |(area, level): &&(&str, &str)| {
            self.permissions
                .get(*area)
                .is_none_or(|granted| granted == "read" && *level == "write")
        };
        PERMISSIONS
            .iter()
            .filter(lacks)
            .map(|(area, level)| format!("{area}: {level}"))
            .collect()
    }
}

impl Account {
    pub fn is_organisation(&self) -> bool {
        self.kind == "Organization"
    }
}

impl GitHub {
    pub fn is_organisation(&self, login: &str) -> Result<bool> {
        Ok(self
            .get::<Account>(&format!("/users/{login}"), &format!("look up {login}"))?
            .is_organisation())
    }

    /// GitHub allows this only to a classic token of one of the repository's administrators.
    pub fn add_to_installation(&self, installation: u64, repo: &str) -> Result<()> {
        #[derive(Deserialize)]
        struct Repository {
            id: u64,
        }
        let doing = format!("add {repo} to the installation");
        let Repository { id } = self.get(&format!("/repos/{}", RepoName::parse(repo)?), &doing)?;
        let path = format!("/user/installations/{installation}/repositories/{id}");
        failure::successful(self.write(Method::PUT, &path, &json!({}), &doing)?, &doing).map(drop)
    }
}

fn is_unknown(reply: &Reply) -> bool {
    matches!(reply.status, StatusCode::UNAUTHORIZED | StatusCode::NOT_FOUND)
}

fn open<T: DeserializeOwned>(reply: &Reply, doing: &str) -> Result<T> {
    if reply.status.is_success() {
        decode(&reply.body, doing)
    } else {
        Err(refusal(reply, doing))
    }
}

/// The usual advice is about the operator's token, which plays no part here.
fn refusal(reply: &Reply, doing: &str) -> Error {
    let error = failure::refusal(reply, doing);
    if !is_unknown(reply) && error.is_unavailable() {
        return error;
    }
    Error::new(error.to_string())
        .hint("Check the App's id, that the key is one of that App's, and this machine's clock.")
}
