//! For `bm doctor`: whether a member's App can do the member's work. It changes nothing.

use super::{Place, installation};
use crate::host::LocalTeam;
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::code_list;

/// `None` for a member that uses the shared token, on a machine that has one.
pub fn examine(local_team: &LocalTeam, team: &Team, member: &str) -> Result<Option<String>> {
    let Some(provider) = local_team.provider().github() else {
        return Ok(None);
    };
    if !provider.uses_app(local_team, member)? {
        return Ok(None);
    }
    let place = Place::of(local_team)?;
    let Some(credentials) = local_team.credential_store()?.find(member)? else {
        return Ok(None);
    };

    let app = credentials.connect(&place.host)?;
    let profile = app.profile()??;
    let installation = installation::find(&place, &app, credentials.installation_id, &profile)?;
    for repo in [place.team_repo.to_owned()].into_iter().chain(place.projects(team)) {
        place.check_owns(&repo)?;
        if !app.reaches(&repo)? {
            return Err(Error::new(format!("{} is not installed on {repo}", profile.slug))
                .hint(format!("Add the repository at {}", installation.html_url)));
        }
    }
    match installation.missing_permissions() {
        missing if missing.is_empty() => Ok(Some(format!(
            "{}[bot] is installed on the team's repositories, with its permissions",
            profile.slug
        ))),
        missing => Err(
            Error::new(format!("{} lacks {}", profile.slug, code_list(missing))).hint(format!(
                "Grant that at {}/permissions",
                profile.settings_url(&place.host)
            )),
        ),
    }
}
