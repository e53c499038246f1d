//! A new App: a person confirms it in the browser, and then installs it there.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Place;
use super::callback::Callback;
use crate::board::github::{App, AppForm, AppProfile, convert_manifest};
use crate::host::Progress;
use crate::host::credentials::AppCredentials;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::same_name;

const PATIENCE: Duration = Duration::from_mins(15);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// GitHub hands a key over once, so it is stored under this name at once, for the next try to go on with.
pub fn unfinished(member: &str) -> String {
    format!("{member}/unfinished")
}

pub fn create(place: &Place, member: &str, is_replacement: bool, say: Progress) -> Result<AppCredentials> {
    let store = place.local_team.credential_store()?;
    if let Some(credentials) = store.stored(&unfinished(member))?
        && let Ok(profile) = credentials.connect(&place.host)?.profile()?
    {
        say(&format!(
            "Going on with the App {}, which an earlier try made.",
            profile.slug
        ));
        return installed(place, &profile, credentials, say);
    }

    // A name is unique on all of GitHub, and the former App still has its own.
    let suffix = if is_replacement {
        file_store::nonce()[..4].to_owned()
    } else {
        String::new()
    };
    let words = [place.organisation, place.local_team.name(), member, &suffix];
    let callback = Callback::serve(|back, state| AppForm::new(&place.host, place.team_repo, &words, back, state))?;
    say(&format!("Confirm the new App in your browser, at {}", callback.url));
    say(&format!(
        "If your browser is on another machine, forward the port: `ssh -L {0}:127.0.0.1:{0}`.",
        callback.port
    ));
    browse(&callback.url);
    let arrival = callback.wait(PATIENCE).ok_or_else(|| gave_up("confirmed"))?;

    let (profile, key) = convert_manifest(&place.host, &arrival.code)?;
    if !same_name(&profile.owner.login, place.organisation) {
        return Err(Error::new(format!(
            "The new App belongs to {}, not {}",
            profile.owner.login, place.organisation
        ))
        .hint(format!(
            "Delete it at {}, and run this again.",
            profile.settings_url(&place.host)
        )));
    }
    let client_id = profile.client_id.clone();
    let credentials = AppCredentials {
        app_id: profile.id,
        client_id,
        key: Arc::new(key),
        installation_id: 0,
    };
    store.store(&unfinished(member), &credentials)?;
    arrival.send_on_to(profile.install_url());
    installed(place, &profile, credentials, say)
}

/// The address has been printed, so a browser that does not start is no failure.
fn browse(url: &str) {
    let _ = match std::env::var("BROWSER").ok().filter(|browser| !browser.is_empty()) {
        Some(browser) => open::with_detached(url, browser),
        None => open::that_detached(url),
    };
}

fn installed(
    place: &Place,
    profile: &AppProfile,
    credentials: AppCredentials,
    say: Progress,
) -> Result<AppCredentials> {
    say(&format!(
        "Install it on {} and on every project, at {}",
        place.team_repo,
        profile.install_url()
    ));
    let installation_id = await_installation(&credentials.connect(&place.host)?, place.organisation)?;
    Ok(AppCredentials {
        installation_id,
        ..credentials
    })
}

/// Asks GitHub instead of waiting for a redirect, since the one who installs may be an owner at another desk.
fn await_installation(app: &App, organisation: &str) -> Result<u64> {
    let began = Instant::now();
    while began.elapsed() < PATIENCE {
        let pause = match app.installation_in(organisation) {
            Ok(Some(installation)) => return Ok(installation.id),
            Ok(None) => None,
            Err(error) if error.is_unavailable() => error.retry_after(),
            Err(error) => return Err(error),
        };
        std::thread::sleep(pause.unwrap_or_else(|| began.elapsed().clamp(LONGEST_PAUSE / 10, LONGEST_PAUSE)));
    }
    Err(gave_up("installed"))
}

fn gave_up(step: &str) -> Error {
    Error::new(format!(
        "The App was not {step} within {} minutes",
        PATIENCE.as_secs() / 60
    ))
    .hint("Run this again, and it goes on from there.")
}
