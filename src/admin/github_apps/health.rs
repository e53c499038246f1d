//! Checks, for `bm doctor`, that a member's App can do the member's work. It changes nothing.

use super::{AppContext, installation};
use crate::host::LocalTeam;
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::code_list;

/// Checks the App's key, repositories and permissions, and returns the detail to show for a pass.
///
/// Returns `None` if there is nothing to check: the board has no Apps, or the member uses the shared token.
pub fn check_app(local_team: &LocalTeam, team: &Team, member: &str) -> Result<Option<String>> {
    let Some(provider) = local_team.provider().github() else {
        return Ok(None);
    };
    if !provider.uses_app(local_team, member)? {
        return Ok(None);
    }
    let context = AppContext::of(local_team)?;
    let Some(credentials) = local_team.credential_store()?.find(member)? else {
        return Ok(None);
    };

    let app = credentials.connect(&context.host)?;
    let profile = app.profile()??;
    let installation = installation::find(&context, &app, credentials.installation_id, &profile)?;
    let slug = &profile.slug;

    let mut repos = vec![context.team_repo.to_owned()];
    repos.extend(context.project_repos(team));
    for repo in &repos {
        context.check_owns(repo)?;
        if !app.is_installed_on(repo)? {
            return Err(Error::new(format!("{slug} is not installed on {repo}"))
                .hint(format!("Add the repository at {}", installation.html_url)));
        }
    }

    let missing_permissions = installation.missing_permissions();
    if !missing_permissions.is_empty() {
        let settings_url = profile.settings_url(&context.host);
        return Err(Error::new(format!("{slug} lacks {}", code_list(missing_permissions)))
            .hint(format!("Grant that at {settings_url}/permissions")));
    }
    Ok(Some(format!(
        "{slug}[bot] is installed on the team's repositories, with its permissions"
    )))
}
