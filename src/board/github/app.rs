//! The calls that a GitHub App makes as itself: finding where it is installed, and getting tokens for an installation.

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
use crate::util::refreshing_token::{self, IssuedToken, Token};

/// Each area of GitHub that a member uses, with the level of access that it needs there.
pub(super) const PERMISSIONS: [(&str, &str); 7] = [
    ("checks", "read"),
    ("contents", "write"),
    ("issues", "write"),
    ("metadata", "read"),
    ("organization_projects", "write"),
    ("pull_requests", "write"),
    ("statuses", "read"),
];

/// A client that signs in as the App itself, with a JWT.
#[derive(Clone)]
pub struct App {
    pub id: u64,
    host: Host,
    transport: Arc<Transport>,
}

/// What GitHub says about an App.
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
    /// The page on which a person chooses the installation's repositories.
    pub html_url: String,
    /// The level of access granted in each area.
    #[serde(default)]
    permissions: BTreeMap<String, String>,
}

/// A user or an organisation.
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
    /// Makes a client for the App with this id and key. It sends no request.
    pub fn connect(host: &Host, id: u64, key: Arc<AppKey>) -> Result<Self> {
        let jwt = Token::on_demand(move || key.jwt(id));
        Ok(Self {
            id,
            host: host.clone(),
            transport: Arc::new(Transport::new(host, jwt)?),
        })
    }

    /// Reads the App's profile. The inner error means that GitHub rejects this id and key.
    pub fn profile(&self) -> Result<Result<AppProfile>> {
        let doing = format!("log in as App {}", self.id);
        let reply = self.request(Method::GET, "/app")?;
        if is_unknown_app(&reply) {
            return Ok(Err(app_error(&reply, &doing)));
        }
        let profile = decode_success(&reply, &doing)?;
        Ok(Ok(profile))
    }

    /// Looks up an installation of the App by its id.
    pub fn installation(&self, id: u64) -> Result<Option<Installation>> {
        self.find_installation(&format!("/app/installations/{id}"))
    }

    /// Looks up the App's installation in an organisation.
    pub fn installation_in(&self, organisation: &str) -> Result<Option<Installation>> {
        self.find_installation(&format!("/orgs/{organisation}/installation"))
    }

    /// Returns whether an installation of the App includes `repo`.
    pub fn is_installed_on(&self, repo: &str) -> Result<bool> {
        let path = format!("/repos/{}/installation", RepoName::parse(repo)?);
        Ok(self.find_installation(&path)?.is_some())
    }

    /// Removes an installation. It is not an error if the installation is already gone.
    pub fn uninstall(&self, installation: u64) -> Result<()> {
        let reply = self.request(Method::DELETE, &format!("/app/installations/{installation}"))?;
        if reply.status.is_success() || reply.status == StatusCode::NOT_FOUND {
            return Ok(());
        }
        Err(app_error(&reply, &format!("uninstall App {}", self.id)))
    }

    /// Returns the installation's token, which is requested when it is first needed and whenever it must be renewed.
    pub fn token(self, installation: u64, member: &str) -> Token {
        let doing = format!("get a token for {member} from App {}", self.id);
        Token::on_demand(move || self.request_token(installation, &doing))
    }

    fn request_token(&self, installation: u64, doing: &str) -> Result<IssuedToken> {
        let path = format!("/app/installations/{installation}/access_tokens");
        let reply = self.request(Method::POST, &path)?;

        // GitHub also uses 403 for a rate limit.
        let is_forbidden = reply.status == StatusCode::FORBIDDEN && failure::transient_error(&reply, doing).is_none();
        if is_unknown_app(&reply) || is_forbidden {
            // No issue is to blame, so the member waits as it does in an outage.
            let cause = app_error(&reply, doing);
            return Err(Error::unavailable(cause.to_string()).caused_by(cause).hint(
                "Check this machine's clock, and that the App is installed and has this key. \
                 `bm hire <role> --name <name>` with `--reuse-app` or `--app` connects the member again.",
            ));
        }

        let issued = decode_token(&reply, doing)?;
        let now = reply.server_time().unwrap_or_else(|| Timestamp::now().as_second());
        Ok(IssuedToken {
            secret: issued.token.into(),
            lifetime: Some(issued.expires_at.as_second() - now),
        })
    }

    /// Requests a token that has only these permissions, on only these repositories.
    ///
    /// The inner error means that GitHub will not grant them to this installation.
    pub fn scoped_token(
        &self,
        installation: u64,
        permissions: &[(&str, &str)],
        repos: &[&str],
    ) -> Result<Result<SecretString>> {
        let doing = format!("get a narrowed token from App {}", self.id);
        let permissions: BTreeMap<_, _> = permissions.iter().copied().collect();
        let names_without_owner: Vec<_> = repos.iter().filter_map(|repo| repo.rsplit('/').next()).collect();
        let body = json!({"permissions": permissions, "repositories": names_without_owner});

        let url = format!("{}/app/installations/{installation}/access_tokens", self.host.api);
        let reply = self.transport.rest(Method::POST, &url, Some(&body))?;
        if reply.status == StatusCode::UNPROCESSABLE_ENTITY {
            return Ok(Err(app_error(&reply, &doing)));
        }
        let issued = decode_token(&reply, &doing)?;
        Ok(Ok(issued.token.into()))
    }

    /// Asks GitHub to revoke an installation's token. It does not check that GitHub did.
    pub fn revoke(&self, token: SecretString) -> Result<()> {
        // GitHub revokes the token that the request is made with.
        let token = Token::new(move || Ok(token.clone()))?;
        let transport = Transport::new(&self.host, token)?;
        transport.rest(Method::DELETE, &format!("{}/installation/token", self.host.api), None)?;
        Ok(())
    }

    fn find_installation(&self, path: &str) -> Result<Option<Installation>> {
        let reply = self.request(Method::GET, path)?;
        if reply.status == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        decode_success(&reply, &format!("look up the installation of App {}", self.id)).map(Some)
    }

    fn request(&self, method: Method, path: &str) -> Result<Reply> {
        self.transport.rest(method, &format!("{}{path}", self.host.api), None)
    }
}

impl AppProfile {
    /// Returns the page on which a person installs the App.
    pub fn install_url(&self) -> String {
        format!("{}/installations/new", self.html_url)
    }

    /// Returns the page on which the App's owner makes keys, changes permissions and deletes the App.
    pub fn settings_url(&self, host: &Host) -> String {
        let owner_path = if self.owner.is_organisation() {
            format!("/organizations/{}", self.owner.login)
        } else {
            String::new()
        };
        format!("{}{owner_path}/settings/apps/{}", host.server, self.slug)
    }
}

impl Installation {
    /// Lists the permissions that a member needs and the installation lacks, each in the form `issues: write`.
    pub fn missing_permissions(&self) -> Vec<String> {
        let mut missing = Vec::new();
        for (area, needed) in PERMISSIONS {
            let is_missing = match self.permissions.get(area) {
                Some(granted) => granted == "read" && needed == "write",
                None => true,
            };
            if is_missing {
                missing.push(format!("{area}: {needed}"));
            }
        }
        missing
    }
}

impl Account {
    pub fn is_organisation(&self) -> bool {
        self.kind == "Organization"
    }
}

impl GitHub {
    pub fn is_organisation(&self, login: &str) -> Result<bool> {
        let account: Account = self.get(&format!("/users/{login}"), &format!("look up {login}"))?;
        Ok(account.is_organisation())
    }

    /// Adds a repository to an App's installation.
    ///
    /// GitHub allows this only with a classic token that belongs to an administrator of the repository.
    pub fn add_to_installation(&self, installation: u64, repo: &str) -> Result<()> {
        #[derive(Deserialize)]
        struct Repository {
            id: u64,
        }

        let doing = format!("add {repo} to the installation");
        let repository: Repository = self.get(&format!("/repos/{}", RepoName::parse(repo)?), &doing)?;

        let path = format!("/user/installations/{installation}/repositories/{}", repository.id);
        let reply = self.write(Method::PUT, &path, &json!({}), &doing)?;
        failure::require_success(reply, &doing)?;
        Ok(())
    }
}

/// Returns whether GitHub does not recognise the App's id, its key or the installation.
fn is_unknown_app(reply: &Reply) -> bool {
    matches!(reply.status, StatusCode::UNAUTHORIZED | StatusCode::NOT_FOUND)
}

fn decode_token(reply: &Reply, doing: &str) -> Result<InstallationToken> {
    let issued: InstallationToken = decode_success(reply, doing)?;
    if !refreshing_token::is_well_formed(&issued.token) {
        let message = format!("Cannot {doing}: GitHub sent a malformed token");
        return Err(Error::unavailable(message));
    }
    Ok(issued)
}

fn decode_success<T: DeserializeOwned>(reply: &Reply, doing: &str) -> Result<T> {
    if reply.status.is_success() {
        decode(&reply.body, doing)
    } else {
        Err(app_error(reply, doing))
    }
}

/// Makes the error for an unsuccessful reply. It replaces the usual hints, which are about the operator's token.
fn app_error(reply: &Reply, doing: &str) -> Error {
    let error = failure::error_for(reply, doing);
    if !is_unknown_app(reply) && error.is_unavailable() {
        return error;
    }
    Error::new(error.to_string())
        .caused_by(error)
        .hint("Check the App's id, that the key is one of that App's, and this machine's clock.")
}
