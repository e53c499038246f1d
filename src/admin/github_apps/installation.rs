//! Makes sure that an App's installation includes the team repo and the projects.

use super::AppContext;
use crate::board::github::{App, AppProfile, Installation};
use crate::host::credentials::AppCredentials;
use crate::host::{LocalTeam, Progress};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, same_name};

/// Checks the credentials with GitHub, and adds the team repo and the projects to the installation.
///
/// A member can do nothing without the team repo, so failing to add it is an error. A project can be added later, so
/// failing to add a project is a warning. A wrong client id in `credentials` is corrected.
pub(super) fn verify_and_extend(
    context: &AppContext,
    credentials: &mut AppCredentials,
    project_repos: &[String],
    progress: Progress,
) -> Result<AppProfile> {
    let app = credentials.connect(&context.host)?;
    let profile = app.profile()??;
    let installation = find(context, &app, credentials.installation_id, &profile)?;

    if let Err(error) = ensure_installed_on(context, &app, &installation, context.team_repo, progress) {
        let hint = format!("Add the team repo at {} and run this again.", installation.html_url);
        return Err(error.hint(hint));
    }
    for repo in project_repos {
        if let Err(error) = ensure_installed_on(context, &app, &installation, repo, progress) {
            progress(&format!("warning: {}", error.with_hint()));
        }
    }

    let missing_permissions = installation.missing_permissions();
    if !missing_permissions.is_empty() {
        let settings_url = profile.settings_url(&context.host);
        progress(&format!(
            "warning: The App lacks {}. Grant that at {settings_url}/permissions",
            code_list(missing_permissions)
        ));
    }

    if !profile.client_id.is_empty() && profile.client_id != credentials.client_id {
        progress(&format!(
            "GitHub gives the App's client id as {}, so that is stored.",
            profile.client_id
        ));
        credentials.client_id.clone_from(&profile.client_id);
    }
    Ok(profile)
}

/// Adds a new project to the installation of every member that has an App on this machine.
///
/// The project has been committed already, so a problem here is only a warning.
pub fn install_on_project(local_team: &LocalTeam, project: &Project, progress: Progress) {
    let context = match AppContext::of(local_team) {
        Ok(context) => context,
        // This is the usual case on a local board.
        Err(error) => {
            tracing::debug!(%error, "no App is installed on the project");
            return;
        }
    };
    let Some(repo) = context.host.repository_at(&project.fork_url) else {
        return;
    };
    let members = match local_team.team_in_clone() {
        Ok(team) => team.members,
        Err(error) => {
            tracing::warn!(%error, "the members cannot be read, so no App is installed on the project");
            return;
        }
    };

    for member in members {
        if let Err(error) = install_for_member(&context, &member.name, &repo, progress) {
            progress(&format!("{}: warning: {}", member.name, error.with_hint()));
        }
    }
}

/// Does nothing for a member that uses the shared token.
fn install_for_member(context: &AppContext, member: &str, repo: &str, progress: Progress) -> Result<()> {
    let Some(credentials) = context.local_team.credential_store()?.find(member)? else {
        return Ok(());
    };
    context.check_owns(repo)?;

    let app = credentials.connect(&context.host)?;
    let profile = app.profile()??;
    let installation = find(context, &app, credentials.installation_id, &profile)?;
    ensure_installed_on(context, &app, &installation, repo, progress)
}

/// Returns the App's installation with this id. Fails unless it is in the team's organisation.
pub(super) fn find(context: &AppContext, app: &App, id: u64, profile: &AppProfile) -> Result<Installation> {
    let organisation = context.organisation;
    if let Some(installation) = app.installation(id)?
        && same_name(&installation.account.login, organisation)
    {
        if !installation.account.is_organisation() {
            return Err(context.personal_account_error());
        }
        return Ok(installation);
    }

    let hint = match app.installation_in(organisation)? {
        Some(actual) => format!(
            "Give `bm hire --reuse-app` the one that it has: `--installation-id {}`.",
            actual.id
        ),
        None => format!("Install it at {}", profile.install_url()),
    };
    let slug = &profile.slug;
    Err(Error::new(format!("The App {slug} has no installation {id} in {organisation}")).hint(hint))
}

/// Adds `repo` to the installation, unless the App can reach it already.
fn ensure_installed_on(
    context: &AppContext,
    app: &App,
    installation: &Installation,
    repo: &str,
    progress: Progress,
) -> Result<()> {
    if app.is_installed_on(repo)? {
        return Ok(());
    }
    if let Err(cause) = add_as_operator(context, installation, repo) {
        return Err(
            Error::new(format!("App {} is not installed on {repo}. {cause}", app.id))
                .hint(format!("Add the repository at {}", installation.html_url))
                .caused_by(cause),
        );
    }
    progress(&format!("Installed App {} on {repo}.", app.id));
    Ok(())
}

/// Uses the operator's token, because an App cannot add a repository to its own installation.
fn add_as_operator(context: &AppContext, installation: &Installation, repo: &str) -> Result<()> {
    let local_team = context.local_team;
    if local_team.provider().missing_token(local_team)?.is_some() {
        return Err(Error::new("There is no token of yours to add it with"));
    }
    let client = context.provider.client(local_team)?;
    client.add_to_installation(installation.id, repo)
}
