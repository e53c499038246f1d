//! Chooses who a call to GitHub is made as: the operator, or a member's own App.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};

use secrecy::ExposeSecret;

use super::GitHubProvider;
use crate::board::github::{GitHub, Host, find_token};
use crate::git::Credentials;
use crate::host::LocalTeam;
use crate::host::machine::LocalMachine;
use crate::util::error::{Error, Result};
use crate::util::refreshing_token::Token;

/// An API client and git credentials that share one token.
pub struct Login {
    pub github: GitHub,
    pub credentials: Credentials,
    /// Why the operator has no token. It is set when this login is a member's App, used in place of that token.
    pub(super) missing_token: Option<Error>,
}

/// A member's GitHub App, ready to use.
pub(super) struct AppIdentity {
    pub github: GitHub,
    pub credentials: Credentials,
    /// The App has its own machine, because a mirror pushes with the credentials that it was opened with.
    pub machine: Arc<LocalMachine>,
}

impl Login {
    fn new(host: Host, token: Token) -> Result<Self> {
        let credentials = Credentials {
            server: host.server.clone(),
            token: token.clone(),
        };
        Ok(Self {
            github: GitHub::connect(host, token)?,
            credentials,
            missing_token: None,
        })
    }
}

/// Logs in with the operator's own token, before there is a team. It sends no request yet.
pub fn sign_in(host: &Host) -> Result<Login> {
    Login::new(host.clone(), find_token(host, None)?)
}

/// Returns the GitHub host that the team was registered with, or else the host that the environment names.
pub fn host_of(local_team: &LocalTeam) -> Result<Host> {
    match &local_team.entry.github_host {
        Some(host) => Ok(host.clone()),
        None => Host::from_env(),
    }
}

/// Returns git credentials for GitHub if the environment has a token, for a caller that can do without them.
pub fn optional_credentials() -> Option<Credentials> {
    let is_set = |name: &&str| std::env::var_os(name).is_some();
    if !["GH_TOKEN", "GITHUB_TOKEN"].iter().any(is_set) {
        return None;
    }

    let find = || -> Result<Credentials> {
        let host = Host::from_env()?;
        Ok(Credentials {
            token: find_token(&host, None)?,
            server: host.server,
        })
    };
    match find() {
        Ok(credentials) => Some(credentials),
        Err(error) => {
            // The repositories may not be on GitHub at all. If one is, git says that it needs a login.
            tracing::debug!(%error, "the GitHub token in the environment is not used");
            None
        }
    }
}

/// Returns the variables that give another machine the team's GitHub host and this token.
pub fn shared_token_variables(local_team: &LocalTeam, credentials: &Credentials) -> Result<BTreeMap<String, String>> {
    let mut variables = host_variables(host_of(local_team)?);
    let token = credentials.token.current()?;
    variables.insert("GH_TOKEN".to_owned(), token.expose_secret().to_owned());
    Ok(variables)
}

fn host_variables(host: Host) -> BTreeMap<String, String> {
    BTreeMap::from([
        ("GITHUB_API_URL".to_owned(), host.api),
        ("GITHUB_GRAPHQL_URL".to_owned(), host.graphql),
        ("GITHUB_SERVER_URL".to_owned(), host.server),
    ])
}

impl GitHubProvider {
    /// Returns the operator's API client. On a machine without the operator's token, this is a member's App.
    pub fn client(&self, local_team: &LocalTeam) -> Result<&GitHub> {
        Ok(&self.login(local_team)?.github)
    }

    /// True if the member works as its own App. Fails if the member has no App and there is no shared token either.
    pub fn uses_app(&self, local_team: &LocalTeam, member: &str) -> Result<bool> {
        Ok(self.app_of(local_team, member)?.is_some())
    }

    pub(super) fn login(&self, local_team: &LocalTeam) -> Result<&Login> {
        if let Some(login) = self.login.get() {
            return Ok(login);
        }
        let login = self.log_in(local_team)?;
        Ok(self.login.get_or_init(|| login))
    }

    /// Returns the member's App, or `None` if the member uses the shared token.
    ///
    /// Fails if there is no shared token, because a member must never work as another member's App.
    pub(super) fn app_of(&self, local_team: &LocalTeam, member: &str) -> Result<Option<Arc<AppIdentity>>> {
        if let Some(app) = self.load_app(local_team, member)? {
            return Ok(Some(app));
        }
        let Some(missing) = &self.login(local_team)?.missing_token else {
            return Ok(None);
        };
        let error = Error::new(format!("{member} has no App on this machine. {missing}"));
        Err(error.hint(missing.hint_text().unwrap_or_default()))
    }

    /// Returns the variables that hold the member's App, or else the shared token.
    pub(super) fn variables_of(&self, local_team: &LocalTeam, member: &str) -> Result<BTreeMap<String, String>> {
        let uses_app = self.uses_app(local_team, member)?;
        match local_team.credential_store()?.find(member)? {
            Some(app) if uses_app => {
                let mut variables = host_variables(host_of(local_team)?);
                variables.extend(app.as_variables(member));
                Ok(variables)
            }
            _ => shared_token_variables(local_team, &self.login(local_team)?.credentials),
        }
    }

    /// Returns the tokens that the Apps and the operator's login hold now.
    pub(super) fn held_tokens(&self) -> Vec<String> {
        let apps = self.apps.lock().unwrap_or_else(PoisonError::into_inner);
        let of_apps = apps.values().map(|app| &app.credentials);
        let of_operator = self.login.get().map(|login| &login.credentials);
        of_apps
            .chain(of_operator)
            .filter_map(|credentials| credentials.token.cached())
            .map(|token| token.expose_secret().to_owned())
            .collect()
    }

    /// Logs in with the operator's token. A headless machine may have none, and then reads and syncs as an App.
    fn log_in(&self, local_team: &LocalTeam) -> Result<Login> {
        let host = host_of(local_team)?;
        let missing = match find_token(&host, local_team.entry.legacy_token()) {
            Ok(token) => return Login::new(host, token),
            Err(missing) => missing,
        };

        let Some(app) = self.any_app(local_team)? else {
            return Err(missing);
        };
        Ok(Login {
            github: app.github.clone(),
            credentials: app.credentials.clone(),
            missing_token: Some(missing),
        })
    }

    /// Returns an App that can get a token. If no App can, returns the first App or error that was found.
    fn any_app(&self, local_team: &LocalTeam) -> Result<Option<Arc<AppIdentity>>> {
        // While a team is being joined there is no clone yet, and only the credential store names its members.
        let hired = local_team.team_in_clone().map(|team| team.members).unwrap_or_default();
        let mut members: Vec<String> = hired.into_iter().map(|member| member.name).collect();
        members.extend(local_team.credential_store()?.members()?);

        let mut first_found = Ok(None);
        for member in members {
            match self.load_app(local_team, &member) {
                Ok(Some(app)) if app.credentials.token.current().is_ok() => return Ok(Some(app)),
                found if matches!(first_found, Ok(None)) => first_found = found,
                _ => {}
            }
        }
        first_found
    }

    /// Returns the member's App from the credential store, and keeps it for later calls.
    fn load_app(&self, local_team: &LocalTeam, member: &str) -> Result<Option<Arc<AppIdentity>>> {
        let mut apps = self.apps.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(app) = apps.get(member) {
            return Ok(Some(app.clone()));
        }

        let stored = local_team.credential_store()?.find(member)?;
        let host = host_of(local_team)?;
        let Some(stored) = stored else {
            return Ok(None);
        };

        let token = stored.connect(&host)?.token(stored.installation_id, member);
        let login = Login::new(host, token)?;
        let client = login.github.clone();
        let find_address = Box::new(move || client.commit_address());
        let machine = LocalMachine::for_app(local_team.dir(), login.credentials.clone(), find_address);

        let app = Arc::new(AppIdentity {
            github: login.github,
            credentials: login.credentials,
            machine: Arc::new(machine),
        });
        apps.insert(member.to_owned(), app.clone());
        Ok(Some(app))
    }
}
