//! Registers a new App through GitHub's manifest flow. A person confirms the App in the browser, and then installs it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::AppContext;
use super::callback::{CallbackRequest, CallbackServer};
use crate::board::github::{App, AppForm, AppProfile, convert_manifest};
use crate::host::Progress;
use crate::host::credentials::AppCredentials;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::same_name;

/// How long a person has for each of the two steps in the browser.
const BROWSER_TIMEOUT: Duration = Duration::from_mins(15);
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(300);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(3);
const NAME_SUFFIX_LENGTH: usize = 4;
/// The installation id that is stored for an App that is not installed yet.
const NOT_INSTALLED: u64 = 0;

/// Returns the name under which a new App's credentials are stored until the hire is complete.
///
/// GitHub gives out an App's key only once. So the key is stored immediately, and a later try continues with it.
pub fn unfinished_app_name(member: &str) -> String {
    format!("{member}/unfinished")
}

/// Has a person register and install an App for `member`, and returns its credentials.
///
/// `former_app` is the App that the new App replaces.
pub fn create(
    context: &AppContext,
    member: &str,
    former_app: Option<&AppCredentials>,
    progress: Progress,
) -> Result<AppCredentials> {
    let store = context.local_team.credential_store()?;
    if let Some(credentials) = store.stored(&unfinished_app_name(member))? {
        match credentials.connect(&context.host)?.profile()? {
            Ok(profile) => {
                progress(&format!(
                    "Continuing with the App {}, which an earlier try made.",
                    profile.slug
                ));
                return ask_to_install(context, &profile, credentials, progress);
            }
            // The App or its key has been deleted since, so a new App is needed.
            Err(error) => tracing::debug!(%error, "GitHub refuses the App of an earlier try"),
        }
    }

    // An App's name is unique on all of GitHub, and the former App still has the usual name.
    let suffix = match former_app {
        Some(_) => file_store::nonce()[..NAME_SUFFIX_LENGTH].to_owned(),
        None => String::new(),
    };
    let name_parts = [context.organisation, context.local_team.name(), member, &suffix];
    let server = CallbackServer::start(|redirect_url, state| {
        AppForm::new(&context.host, context.team_repo, &name_parts, redirect_url, state)
    })?;
    let callback = ask_to_confirm(&server, progress)?;

    let (profile, key) = convert_manifest(&context.host, &callback.code)?;
    check_owner(context, &profile)?;
    let credentials = AppCredentials {
        app_id: profile.id,
        client_id: profile.client_id.clone(),
        key: Arc::new(key),
        installation_id: NOT_INSTALLED,
    };
    store.store(&unfinished_app_name(member), &credentials)?;

    callback.redirect_to(profile.install_url());
    ask_to_install(context, &profile, credentials, progress)
}

/// Sends the person to GitHub, and waits until their browser comes back.
fn ask_to_confirm(server: &CallbackServer, progress: Progress) -> Result<CallbackRequest> {
    progress(&format!("Confirm the new App in your browser, at {}", server.url));
    progress(&format!(
        "If your browser is on another machine, forward the port: `ssh -L {0}:127.0.0.1:{0}`.",
        server.port
    ));
    open_browser(&server.url);
    server.wait(BROWSER_TIMEOUT).ok_or_else(|| timeout_error("confirmed"))
}

fn open_browser(url: &str) {
    let opened = match std::env::var("BROWSER") {
        Ok(browser) if !browser.is_empty() => open::with_detached(url, browser),
        _ => open::that_detached(url),
    };
    // The address has been printed, so the person can open it themselves.
    if let Err(error) = opened {
        tracing::debug!(%error, "could not start a browser");
    }
}

fn check_owner(context: &AppContext, profile: &AppProfile) -> Result<()> {
    let owner = &profile.owner.login;
    if same_name(owner, context.organisation) {
        return Ok(());
    }
    let settings_url = profile.settings_url(&context.host);
    Err(
        Error::new(format!("The new App belongs to {owner}, not {}", context.organisation))
            .hint(format!("Delete it at {settings_url}, and run this again.")),
    )
}

/// Asks the person to install the App, and returns the credentials with the new installation's id.
fn ask_to_install(
    context: &AppContext,
    profile: &AppProfile,
    credentials: AppCredentials,
    progress: Progress,
) -> Result<AppCredentials> {
    progress(&format!(
        "Install it on {} and on every project, at {}",
        context.team_repo,
        profile.install_url()
    ));
    let app = credentials.connect(&context.host)?;
    let installation_id = wait_for_installation(&app, context.organisation)?;
    Ok(AppCredentials {
        installation_id,
        ..credentials
    })
}

/// Polls GitHub until the App is installed, and returns the installation's id.
///
/// It cannot wait for a redirect, because an owner of the organisation may install the App from another machine.
fn wait_for_installation(app: &App, organisation: &str) -> Result<u64> {
    let started = Instant::now();
    while started.elapsed() < BROWSER_TIMEOUT {
        let retry_after = match app.installation_in(organisation) {
            Ok(Some(installation)) => return Ok(installation.id),
            Ok(None) => None,
            Err(error) if error.is_unavailable() => {
                tracing::debug!(%error, "could not look for the installation; trying again");
                error.retry_after()
            }
            Err(error) => return Err(error),
        };

        let interval = started.elapsed().clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
        std::thread::sleep(retry_after.unwrap_or(interval));
    }
    Err(timeout_error("installed"))
}

fn timeout_error(missed_step: &str) -> Error {
    let minutes = BROWSER_TIMEOUT.as_secs() / 60;
    Error::new(format!("The App was not {missed_step} within {minutes} minutes"))
        .hint("Run this again to continue from that step.")
}
