//! Who a call to GitHub is made as: the operator, or a member's own App.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, PoisonError};

use secrecy::ExposeSecret;

use super::CredentialStore;
use crate::agent;
use crate::board::github::{GitHub, Host, find_token};
use crate::git::Credentials;
use crate::host::config::local_team::program_in;
use crate::host::machine::LocalMachine;
use crate::host::{LocalTeam, optional_credentials};
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};

pub struct AppIdentity {
    pub github: GitHub,
    pub credentials: Credentials,
    /// Its own, because a copy of a remote pushes with the credentials that it was opened with.
    pub machine: Arc<LocalMachine>,
}

impl LocalTeam {
    pub fn host(&self) -> Result<Host> {
        self.entry.github_host.clone().map_or_else(Host::from_env, Ok)
    }

    pub fn credential_store(&self) -> Result<CredentialStore> {
        CredentialStore::of(&self.home, self.name())
    }

    /// Fails as the member's loop would, so that the operator hears of it before the loop is in the background.
    pub fn check_identity(&self, member: &str) -> Result<()> {
        self.app_of(member)?
            .map_or(Ok(()), |app| app.credentials.token.current().map(drop))
    }

    /// `None` for a member that uses the shared token. No member works as another's App.
    pub fn app_of(&self, member: &str) -> Result<Option<Arc<AppIdentity>>> {
        let app = self.own_app(member)?;
        if app.is_none()
            && let Some(missing) = self.missing_token()?
        {
            let why = Error::new(format!("{member} has no App on this machine. {missing}"));
            return Err(why.hint(missing.next_step().unwrap_or_default()));
        }
        Ok(app)
    }

    /// All that the member needs in its environment on another machine: its App or else the token, and its agents' keys.
    pub fn variables_for(&self, team: &Team, member: &Member) -> Result<BTreeMap<String, String>> {
        self.refuse_an_agent("copy keys")?;
        let agents = team.manifest.agents.iter().filter(|_| !member.hats.is_empty());
        let mut variables: BTreeMap<_, _> = agents
            .flat_map(|it| agent::portable_variables(&program_in(Path::new(""), it)))
            .collect();
        let passed = team.manifest.projects.iter().flat_map(|project| &project.pass_env);
        variables.extend(passed.filter_map(|name| Some((name.clone(), std::env::var(name).ok()?))));
        let credentials = match (self.app_of(&member.name)?, self.credential_store()?.find(&member.name)?) {
            (Some(_), Some(app)) => {
                variables.extend(app.as_variables(&member.name));
                None
            }
            _ => self
                .github()?
                .map(|(_, credentials)| credentials.clone())
                .or_else(optional_credentials),
        };
        if self.github_repo().is_some() || credentials.is_some() {
            let Host { api, graphql, server } = self.host()?;
            variables.extend(
                ["GITHUB_API_URL", "GITHUB_GRAPHQL_URL", "GITHUB_SERVER_URL"]
                    .map(str::to_owned)
                    .into_iter()
                    .zip([api, graphql, server]),
            );
        }
        let token = credentials.map(|credentials| credentials.token.current()).transpose()?;
        variables.extend(token.map(|token| ("GH_TOKEN".to_owned(), token.expose_secret().to_owned())));
        Ok(variables)
    }

    /// Why the operator has no token, when an App stands in for it.
    pub fn missing_token(&self) -> Result<Option<&Error>> {
        self.github().map(|_| self.no_token.get())
    }

    /// With the operator's token. A headless machine may have none, and then reads and syncs as one of its Apps.
    pub fn log_in(&self) -> Result<(GitHub, Credentials)> {
        let host = self.host()?;
        let missing = match find_token(&host, self.entry.token()) {
            Ok(token) => {
                let credentials = Credentials {
                    server: host.server.clone(),
                    token: token.clone(),
                };
                return Ok((GitHub::connect(host, token)?, credentials));
            }
            Err(missing) => missing,
        };
        let Some(app) = self.any_app()? else {
            return Err(missing);
        };
        let _ = self.no_token.set(missing);
        Ok((app.github.clone(), app.credentials.clone()))
    }

    /// One that works, if one does.
    fn any_app(&self) -> Result<Option<Arc<AppIdentity>>> {
        let hired = self.team_in_clone().map(|team| team.members).unwrap_or_default();
        let mut first = Ok(None);
        for member in hired
            .into_iter()
            .map(|member| member.name)
            .chain(self.credential_store()?.members()?)
        {
            match self.own_app(&member) {
                Ok(Some(app)) if app.credentials.token.current().is_ok() => return Ok(Some(app)),
                found if matches!(first, Ok(None)) => first = found,
                _ => {}
            }
        }
        first
    }

    fn own_app(&self, member: &str) -> Result<Option<Arc<AppIdentity>>> {
        let mut apps = self.apps.lock().unwrap_or_else(PoisonError::into_inner);
        if self.github_repo().is_none() || apps.contains_key(member) {
            return Ok(apps.get(member).cloned());
        }
        let (Some(stored), host) = (self.credential_store()?.find(member)?, self.host()?) else {
            return Ok(None);
        };
        let token = stored.connect(&host)?.token(stored.installation_id, member);
        let credentials = Credentials {
            server: host.server.clone(),
            token: token.clone(),
        };
        let github = GitHub::connect(host, token)?;
        let machine = Arc::new(LocalMachine::for_app(
            &self.entry.path,
            credentials.clone(),
            github.clone(),
        ));
        let app = Arc::new(AppIdentity {
            github,
            credentials,
            machine,
        });
        apps.insert(member.to_owned(), app.clone());
        Ok(Some(app))
    }
}
