//! What firing a member does to its App. The key is removed last, since only it can uninstall.

use super::{Place, creation};
use crate::host::credentials::{AppCredentials, CredentialStore};
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Installed {
    Keep,
    Remove,
}

/// Whether this machine stores a key under that name, which need not be a member's.
pub fn has_app(local_team: &LocalTeam, member: &str) -> bool {
    let is_stored = |name: &str| {
        matches!(
            local_team.credential_store().and_then(|store| store.stored(name)),
            Ok(Some(_))
        )
    };
    local_team.provider().github().is_some() && (is_stored(member) || is_stored(&creation::unfinished(member)))
}

pub fn tear_down(local_team: &LocalTeam, member: &str, installed: Installed, say: Progress) -> Result<()> {
    if local_team.provider().github().is_none() {
        return Ok(());
    }
    let (place, store) = (Place::of(local_team)?, local_team.credential_store()?);
    if let Some(unfinished) = store.stored(&creation::unfinished(member))? {
        store.remove(&creation::unfinished(member))?;
        say(&format!(
            "App {} was made but never used. Delete it at {}",
            unfinished.app_id,
            place.apps_url()
        ));
    }
    let Some(credentials) = store.find(member)? else {
        say(&format!(
            "This machine has no App key for {member}. If it has an App, that stays installed until you remove it at {}",
            place.apps_url()
        ));
        return Ok(());
    };
    let (app, id) = (credentials.connect(&place.host)?, credentials.app_id);
    let url = app
        .profile()
        .flatten()
        .map_or_else(|_| place.apps_url(), |profile| profile.settings_url(&place.host));

    let afterwards = match (sharer(local_team, &store, member, &credentials), installed) {
        (Some(other), _) => format!("App {id} stays installed, since {other} uses it too."),
        (None, Installed::Keep) => format!(
            "App {id} stays installed, as installation {}. `bm hire --reuse-app` needs a saved key, or a new one from {url}",
            credentials.installation_id
        ),
        (None, Installed::Remove) => {
            app.uninstall(credentials.installation_id)
                .map_err(|error| still_installed(member, &error))?;
            say(&format!("Uninstalled App {id} from {}.", place.organisation));
            format!("Only a person can delete the App itself, at {url}")
        }
    };
    store.remove(member)?;
    say(&format!("Removed the App's key from this machine. {afterwards}"));
    CredentialStore::overridden(member).inspect(|note| say(note));
    Ok(())
}

fn sharer(local_team: &LocalTeam, store: &CredentialStore, member: &str, ours: &AppCredentials) -> Option<String> {
    let shares = |other: &String| {
        other != member
            && store
                .find(other)
                .ok()
                .flatten()
                .is_some_and(|its| its.installation_id == ours.installation_id)
    };
    local_team
        .team_in_clone()
        .ok()?
        .members
        .into_iter()
        .map(|other| other.name)
        .find(shares)
}

fn still_installed(member: &str, error: &Error) -> Error {
    Error::new(format!("The App is still installed, and its key is kept. {error}")).hint(format!(
        "Run `bm fire {member}` again. With `--keep-app` it only removes the key."
    ))
}
