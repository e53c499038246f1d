//! Gives a member a GitHub App of its own, and removes it again.

mod callback;
mod creation;
mod health;
mod installation;
mod teardown;
pub mod transfer;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use health::check_app;
pub use installation::install_on_project;
pub use teardown::{InstallationAction, has_app, tear_down};

use super::staffing::{self, HirePlan};
use crate::board::github::{AppKey, Host};
use crate::host::credentials::{AppCredentials, CredentialStore};
use crate::host::provider::github::{self, GitHubProvider};
use crate::host::{LocalTeam, Progress};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::same_name;

/// Where a member's App comes from.
pub enum AppSource {
    /// A person registers a new App in the browser.
    New,
    /// The App is registered and installed already.
    Existing {
        app_id: u64,
        client_id: String,
        key_file: PathBuf,
        installation_id: u64,
    },
}

/// What every operation on an App needs to know about the team and its GitHub.
struct AppContext<'a> {
    local_team: &'a LocalTeam,
    provider: &'a GitHubProvider,
    host: Host,
    /// As `owner/name`.
    team_repo: &'a str,
    /// The owner of the team repo.
    organisation: &'a str,
}

/// Hires the member with an App, or gives an App to a member that is hired already.
///
/// With `copy_to`, the credentials are also written to that file.
pub fn hire(
    local_team: &LocalTeam,
    plan: &HirePlan,
    source: &AppSource,
    copy_to: Option<&Path>,
    progress: Progress,
) -> Result<()> {
    let context = AppContext::of(local_team)?;
    let store = local_team.credential_store()?;
    let member = &plan.member;

    // An existing App's installation says whether its account is an organisation, without the operator's token.
    if matches!(source, AppSource::New) {
        context.check_is_organisation()?;
    }
    let copy_path = match copy_to {
        Some(path) => Some(transfer::check_destination(local_team, path, progress)?),
        None => None,
    };
    let project_repos = context.project_repos(&local_team.team_in_clone()?);
    for repo in &project_repos {
        context.check_owns(repo)?;
    }
    let former_app = stored_if_readable(&store, member);

    let mut credentials = match source {
        AppSource::New => creation::create(&context, member, former_app.as_ref(), progress)?,
        AppSource::Existing {
            app_id,
            client_id,
            key_file,
            installation_id,
        } => AppCredentials {
            app_id: *app_id,
            client_id: client_id.clone(),
            key: Arc::new(read_key(key_file)?),
            installation_id: *installation_id,
        },
    };
    let profile = installation::verify_and_extend(&context, &mut credentials, &project_repos, progress)?;

    if let Some(path) = &copy_path {
        transfer::save_app(local_team, member, &credentials, path, progress)?;
    }
    let key_location = store.store(member, &credentials)?;
    if !plan.is_already_hired {
        hire_or_remove_key(local_team, plan, &store)?;
    }
    store.remove(&creation::unfinished_app_name(member))?;

    progress(&format!(
        "{member} works as {}[bot]. Its key is in {key_location}.",
        profile.slug
    ));
    if let Some(former_app) = former_app
        && former_app.app_id != credentials.app_id
    {
        progress(&format!(
            "Its former App, {}, stays until you delete it at {}.",
            former_app.app_id,
            context.apps_url()
        ));
    }
    if let Some(warning) = CredentialStore::override_warning(member) {
        progress(&warning);
    }
    Ok(())
}

/// Commits the new member. If that fails, the key that was just stored for the member is removed again.
fn hire_or_remove_key(local_team: &LocalTeam, plan: &HirePlan, store: &CredentialStore) -> Result<()> {
    let Err(hire_error) = staffing::hire(local_team, &plan.role, Some(&plan.name)) else {
        return Ok(());
    };
    // The user needs to see why hiring failed, so a second failure is only logged.
    if let Err(error) = store.remove(&plan.member) {
        tracing::warn!(member = %plan.member, %error, "could not remove the key of a member that was not hired");
    }
    Err(hire_error)
}

/// Returns the App that is stored under `name`.
///
/// An entry that cannot be read counts as no entry, so that broken credentials do not prevent their own replacement.
fn stored_if_readable(store: &CredentialStore, name: &str) -> Option<AppCredentials> {
    match store.stored(name) {
        Ok(credentials) => credentials,
        Err(error) => {
            tracing::warn!(%name, %error, "the stored App cannot be read, so it is treated as absent");
            None
        }
    }
}

fn read_key(path: &Path) -> Result<AppKey> {
    let refusal = |problem: String| {
        Error::new(problem).hint("Give `--private-key-file` the .pem file that the App's settings on GitHub generate.")
    };
    // The later messages quote the path, so they would print a key that was pasted in its place.
    if path.to_string_lossy().contains("PRIVATE KEY") {
        return Err(refusal("That is a key, and not the path of its file".to_owned()));
    }

    let Some(pem) = file_store::read(path)? else {
        return Err(refusal(format!("There is no file {}", path.display())));
    };
    AppKey::parse(&pem).ok_or_else(|| refusal(format!("{} holds no RSA private key in PEM form", path.display())))
}

impl<'a> AppContext<'a> {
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

    /// Returns `owner/name` for each project that is on the same GitHub as the team.
    fn project_repos(&self, team: &Team) -> Vec<String> {
        team.manifest
            .projects
            .iter()
            .filter_map(|project| self.host.repository_at(&project.fork_url))
            .collect()
    }

    /// Fails unless the team's organisation owns `repo`, because an installation's token reaches only one account.
    fn check_owns(&self, repo: &str) -> Result<()> {
        let organisation = self.organisation;
        if let Some((owner, _)) = repo.split_once('/')
            && same_name(owner, organisation)
        {
            return Ok(());
        }
        Err(Error::new(format!(
            "A member's App reaches only the repositories of {organisation}, and so not {repo}"
        ))
        .hint(format!(
            "Fork it into {organisation}, or let the members use the shared token."
        )))
    }

    /// Asks GitHub, with the operator's token, whether the owner of the team repo is an organisation.
    fn check_is_organisation(&self) -> Result<()> {
        let client = self.provider.client(self.local_team)?;
        if client.is_organisation(self.organisation)? {
            Ok(())
        } else {
            Err(self.personal_account_error())
        }
    }

    fn personal_account_error(&self) -> Error {
        Error::new(format!(
            "An App needs an organisation: {} is a personal account, whose board no App can reach",
            self.organisation
        ))
        .hint("Hire without an App, or keep the team in an organisation.")
    }

    /// Returns the address of the page that lists the organisation's Apps.
    fn apps_url(&self) -> String {
        format!("{}/organizations/{}/settings/apps", self.host.server, self.organisation)
    }
}
