//! Seeing to it that an App's installation covers the team repo and the projects.

use super::Place;
use crate::board::github::{App, AppProfile, Installation};
use crate::host::credentials::AppCredentials;
use crate::host::{LocalTeam, Progress};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, same_name};

/// Checks the credentials with GitHub. Without the team repo a member can do nothing; a project can be added later.
pub(super) fn complete(
    place: &Place,
    mut credentials: AppCredentials,
    projects: &[String],
    say: Progress,
) -> Result<(AppProfile, AppCredentials)> {
    let app = credentials.connect(&place.host)?;
    let profile = app.profile()??;
    let installation = find(place, &app, credentials.installation_id, &profile)?;
    cover(place, &app, &installation, place.team_repo, say).map_err(|error| {
        error.hint(format!(
            "Add the team repo at {} and run this again.",
            installation.html_url
        ))
    })?;
    for repo in projects {
        cover(place, &app, &installation, repo, say).unwrap_or_else(|error| warn(&error, say));
    }
    let missing = installation.missing_permissions();
    if !missing.is_empty() {
        let url = profile.settings_url(&place.host);
        say(&format!(
            "warning: The App lacks {}. Grant that at {url}/permissions",
            code_list(missing)
        ));
    }
    if !profile.client_id.is_empty() && profile.client_id != credentials.client_id {
        say(&format!(
            "GitHub gives the App's client id as {}, so that is stored.",
            profile.client_id
        ));
        credentials.client_id.clone_from(&profile.client_id);
    }
    Ok((profile, credentials))
}

/// For every member that has an App here. The project is added whatever comes of it, so problems are only told.
pub fn install_on_project(local_team: &LocalTeam, project: &Project, say: Progress) {
    let Ok(place) = Place::of(local_team) else { return };
    let Some(repo) = place.host.repository_at(&project.fork_url) else {
        return;
    };
    for member in local_team.team_in_clone().map(|team| team.members).unwrap_or_default() {
        let install = || {
            let Some(credentials) = local_team.credential_store()?.find(&member.name)? else {
                return Ok(());
            };
            place.check_owns(&repo)?;
            let app = credentials.connect(&place.host)?;
            let installation = find(&place, &app, credentials.installation_id, &app.profile()??)?;
            cover(&place, &app, &installation, &repo, say)
        };
        install().unwrap_or_else(|error| warn(&error, &|text| say(&format!("{}: {text}", member.name))));
    }
}

pub(super) fn find(place: &Place, app: &App, id: u64, profile: &AppProfile) -> Result<Installation> {
    let (organisation, slug) = (place.organisation, &profile.slug);
    match app
        .installation(id)?
        .filter(|found| same_name(&found.account.login, organisation))
    {
        Some(found) if found.account.is_organisation() => Ok(found),
        Some(_) => Err(place.not_an_organisation()),
        None => Err(
            Error::new(format!("The App {slug} has no installation {id} in {organisation}")).hint(
                match app.installation_in(organisation)? {
                    Some(other) => {
                        format!(
                            "Give `bm hire --reuse-app` the one that it has: `--installation-id {}`.",
                            other.id
                        )
                    }
                    None => format!("Install it at {}", profile.install_url()),
                },
            ),
        ),
    }
}

fn cover(place: &Place, app: &App, installation: &Installation, repo: &str, say: Progress) -> Result<()> {
    if app.reaches(repo)? {
        return Ok(());
    }
    let local_team = place.local_team;
    let add = || {
        if local_team.provider().missing_token(local_team)?.is_some() {
            return Err(Error::new("There is no token of yours to add it with"));
        }
        let github = place.provider.client(local_team)?;
        github.add_to_installation(installation.id, repo)
    };
    add().map_err(|why| {
        Error::new(format!("App {} is not installed on {repo}. {why}", app.id))
            .hint(format!("Add the repository at {}", installation.html_url))
    })?;
    say(&format!("Installed App {} on {repo}.", app.id));
    Ok(())
}

fn warn(error: &Error, say: Progress) {
    say(&format!("warning: {}", error.with_hint()));
}
