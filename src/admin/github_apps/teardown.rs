//! Uninstalls a fired member's App, and removes its key. The key goes last, because uninstalling needs it.

use super::{AppContext, creation};
use crate::board::github::App;
use crate::host::credentials::{AppCredentials, CredentialStore};
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Error, Result};

/// What firing a member does to its App's installation on GitHub.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InstallationAction {
    Keep,
    Remove,
}

/// Returns whether this machine stores an App's key under that name. The team need not have such a member.
pub fn has_app(local_team: &LocalTeam, member: &str) -> bool {
    if local_team.provider().github().is_none() {
        return false;
    }
    is_stored(local_team, member) || is_stored(local_team, &creation::unfinished_app_name(member))
}

fn is_stored(local_team: &LocalTeam, name: &str) -> bool {
    match local_team.credential_store().and_then(|store| store.stored(name)) {
        Ok(credentials) => credentials.is_some(),
        // A key that cannot be read cannot uninstall anything.
        Err(error) => {
            tracing::warn!(%name, %error, "could not look for a stored App");
            false
        }
    }
}

/// Removes the member's key from this machine.
///
/// The App is uninstalled first, unless `action` keeps it or another member uses the same installation.
pub fn tear_down(local_team: &LocalTeam, member: &str, action: InstallationAction, progress: Progress) -> Result<()> {
    if local_team.provider().github().is_none() {
        return Ok(());
    }
    let context = AppContext::of(local_team)?;
    let store = local_team.credential_store()?;
    remove_unfinished_app(&context, &store, member, progress)?;

    let Some(credentials) = store.find(member)? else {
        progress(&format!(
            "This machine has no App key for {member}. If it has an App, that stays installed until you remove it at {}",
            context.apps_url()
        ));
        return Ok(());
    };
    let app = credentials.connect(&context.host)?;
    let app_id = credentials.app_id;
    let installation_id = credentials.installation_id;
    let settings_url = settings_url(&context, &app);

    let what_remains = if let Some(other) = other_member_using(local_team, &store, member, &credentials) {
        format!("App {app_id} stays installed, since {other} uses it too.")
    } else if action == InstallationAction::Keep {
        format!(
            "App {app_id} stays installed, as installation {installation_id}. \
             `bm hire --reuse-app` needs a saved key, or a new one from {settings_url}"
        )
    } else {
        app.uninstall(installation_id)
            .map_err(|cause| uninstall_error(member, cause))?;
        progress(&format!("Uninstalled App {app_id} from {}.", context.organisation));
        format!("Only a person can delete the App itself, at {settings_url}")
    };

    store.remove(member)?;
    progress(&format!("Removed the App's key from this machine. {what_remains}"));
    if let Some(warning) = CredentialStore::override_warning(member) {
        progress(&warning);
    }
    Ok(())
}

/// Removes the key that an interrupted `bm hire --app` left behind.
fn remove_unfinished_app(
    context: &AppContext,
    store: &CredentialStore,
    member: &str,
    progress: Progress,
) -> Result<()> {
    let name = creation::unfinished_app_name(member);
    let Some(credentials) = store.stored(&name)? else {
        return Ok(());
    };
    store.remove(&name)?;
    progress(&format!(
        "App {} was made but never used. Delete it at {}",
        credentials.app_id,
        context.apps_url()
    ));
    Ok(())
}

/// Returns the address of the App's settings, or of the organisation's list of Apps if GitHub does not describe it.
fn settings_url(context: &AppContext, app: &App) -> String {
    match app.profile().flatten() {
        Ok(profile) => profile.settings_url(&context.host),
        Err(error) => {
            tracing::debug!(%error, "could not look up the App's settings page");
            context.apps_url()
        }
    }
}

/// Returns another member whose credentials name the same installation.
///
/// A team or a key that cannot be read does not stop the firing, and counts as no such member.
fn other_member_using(
    local_team: &LocalTeam,
    store: &CredentialStore,
    member: &str,
    credentials: &AppCredentials,
) -> Option<String> {
    let team = match local_team.team_in_clone() {
        Ok(team) => team,
        Err(error) => {
            tracing::warn!(%error, "cannot tell whether other members use the App");
            return None;
        }
    };

    for other in team.members {
        if other.name == member {
            continue;
        }
        match store.find(&other.name) {
            Ok(Some(found)) if found.installation_id == credentials.installation_id => return Some(other.name),
            Ok(_) => {}
            Err(error) => tracing::warn!(member = %other.name, %error, "cannot tell whether this member uses the App"),
        }
    }
    None
}

fn uninstall_error(member: &str, cause: Error) -> Error {
    Error::new(format!("The App is still installed, and its key is kept. {cause}"))
        .hint(format!(
            "Run `bm fire {member}` again. With `--keep-app` it only removes the key."
        ))
        .caused_by(cause)
}
