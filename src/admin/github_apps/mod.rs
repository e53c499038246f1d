//! Giving a member a GitHub App of its own, and taking it away again.

mod callback;
mod creation;
mod health;
mod installation;
mod teardown;
pub mod transfer;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use health::examine;
pub use installation::install_on_project;
pub use teardown::Installed;
pub use teardown::{has_app, tear_down};

use super::staffing::{self, Hire};
use crate::board::github::{AppKey, Host};
use crate::host::credentials::{AppCredentials, CredentialStore};
use crate::host::provider::github::{self, GitHubProvider};
use crate::host::{LocalTeam, Progress};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::same_name;

pub enum Source {
    /// Registered in the browser.
    New,
    Existing {
        app_id: u64,
        client_id: String,
        key_file: PathBuf,
        installation_id: u64,
    },
}

/// The team's place on GitHub.
struct Place<'a> {
    local_team: &'a LocalTeam,
    provider: &'a GitHubProvider,
    host: Host,
    team_repo: &'a str,
    organisation: &'a str,
}

/// Hires the member with an App, or gives one to a member that is hired already.
pub fn hire(local_team: &LocalTeam, hire: &Hire, source: &Source, copy_to: Option<&Path>, say: Progress) -> Result<()> {
    let place = Place::of(local_team)?;
    let store = local_team.credential_store()?;
    let member = &hire.member;
    // An App that exists shows this by its installation, which needs no token of the operator's.
    if matches!(source, Source::New) && !place.provider.client(local_team)?.is_organisation(place.organisation)? {
        return Err(place.not_an_organisation());
    }
    let copy_to = copy_to
        .map(|path| transfer::destination(local_team, path, say))
        .transpose()?;
    let projects = place.projects(&local_team.team_in_clone()?);
    projects.iter().try_for_each(|repo| place.check_owns(repo))?;
    let former = store.stored(member).ok().flatten();

    let credentials = match source {
        Source::New => creation::create(&place, member, former.is_some(), say)?,
        Source::Existing {
            app_id,
            client_id,
            key_file,
            installation_id,
        } => {
            let (app_id, client_id, installation_id) = (*app_id, client_id.clone(), *installation_id);
            AppCredentials {
                app_id,
                client_id,
                key: Arc::new(read_key(key_file)?),
                installation_id,
            }
        }
    };
    let (profile, credentials) = installation::complete(&place, credentials, &projects, say)?;
    if let Some(path) = &copy_to {
        transfer::save(local_team, [(member.clone(), credentials.clone())], path, say)?;
    }
    let kept_in = store.store(member, &credentials)?;
    if !hire.is_member {
        staffing::hire(local_team, &hire.role, Some(&hire.name)).inspect_err(|_| drop(store.remove(member)))?;
    }
    store.remove(&creation::unfinished(member))?;

    say(&format!(
        "{member} works as {}[bot]. Its key is in {kept_in}.",
        profile.slug
    ));
    if let Some(former) = former.filter(|former| former.app_id != credentials.app_id) {
        say(&format!(
            "Its former App, {}, stays until you delete it at {}.",
            former.app_id,
            place.apps_url()
        ));
    }
    CredentialStore::overridden(member).inspect(|note| say(note));
    Ok(())
}

fn read_key(path: &Path) -> Result<AppKey> {
    let refusal = |problem: String| {
        Error::new(problem).hint("Give `--private-key-file` the .pem file that the App's settings on GitHub generate.")
    };
    if path.to_string_lossy().contains("PRIVATE KEY") {
        return Err(refusal("That is a key, and not the path of its file".to_owned()));
    }
    let pem = file_store::read(path)?.ok_or_else(|| refusal(format!("There is no file {}", path.display())))?;
    AppKey::parse(&pem).ok_or_else(|| refusal(format!("{} holds no RSA private key in PEM form", path.display())))
}

impl<'a> Place<'a> {
    /// Fails for a team whose board has no Apps.
    fn of(local_team: &'a LocalTeam) -> Result<Self> {
        let has_no_apps = || {
            Error::new(format!(
                "The team `{}` has a local board, so it has no use for an App",
                local_team.name()
            ))
            .hint("Hire without one, or make a team on GitHub with `bm init --org <org> --repo <repo>`.")
        };
        let provider = local_team.provider().github().ok_or_else(has_no_apps)?;
        let (organisation, _) = provider.repo().split_once('/').ok_or_else(has_no_apps)?;
        Ok(Self {
            local_team,
            provider,
            host: github::host_of(local_team)?,
            team_repo: provider.repo(),
            organisation,
        })
    }

    /// Those that are on the team's GitHub, as `owner/name`.
    fn projects(&self, team: &Team) -> Vec<String> {
        team.manifest
            .projects
            .iter()
            .filter_map(|project| self.host.repository_at(&project.fork_url))
            .collect()
    }

    /// An installation's token reaches one account.
    fn check_owns(&self, repo: &str) -> Result<()> {
        if repo
            .split_once('/')
            .is_some_and(|(owner, _)| same_name(owner, self.organisation))
        {
            return Ok(());
        }
        Err(Error::new(format!(
            "A member's App reaches only the repositories of {}, and so not {repo}",
            self.organisation
        ))
        .hint(format!(
            "Fork it into {}, or let the members use the shared token.",
            self.organisation
        )))
    }

    fn not_an_organisation(&self) -> Error {
        Error::new(format!(
            "An App needs an organisation: {} is a personal account, whose board no App can reach",
            self.organisation
        ))
        .hint("Hire without an App, or keep the team in an organisation.")
    }

    fn apps_url(&self) -> String {
        format!("{}/organizations/{}/settings/apps", self.host.server, self.organisation)
    }
}
