//! Registering a GitHub App from a manifest.
//!
//! The operator's browser posts the manifest to GitHub, and is redirected back with a code. `bm` then exchanges that
//! code for the new App's key.

use http::Method;
use serde_json::{Map, Value, json};

use super::app::{AppProfile, PERMISSIONS};
use super::app_key::AppKey;
use super::repo_name::{RepoName, is_valid_name};
use super::transport::{Transport, decode};
use super::{Host, failure};
use crate::util::error::{Error, Result};
use crate::util::known_secrets;
use crate::util::refreshing_token::Token;
use crate::util::text::slug;

/// GitHub's limit on an App's name.
const MAX_NAME_LENGTH: usize = 34;

/// A form for the browser to post. The manifest is its only field.
pub struct AppForm {
    /// The URL to post to.
    pub action: String,
    pub manifest: String,
}

impl AppForm {
    /// Describes a private App that belongs to the team repo's owner and has no webhook.
    ///
    /// The App's name is `name_parts` joined by hyphens. If that is too long, its start is cut off.
    pub fn new(host: &Host, team_repo: &str, name_parts: &[&str], redirect_url: &str, state: &str) -> Result<Self> {
        let repo = RepoName::parse(team_repo)?;
        let permissions: Map<_, _> = PERMISSIONS
            .iter()
            .map(|&(area, level)| (area.into(), level.into()))
            .collect();
        let manifest = json!({
            "name": app_name(name_parts),
            "description": format!("A member of the Boardmates team in {repo}."),
            "url": format!("{}/{repo}", host.server),
            "redirect_url": redirect_url,
            "public": false,
            "default_permissions": Value::Object(permissions),
        });

        let action = format!(
            "{}/organizations/{}/settings/apps/new?state={state}",
            host.server, repo.owner
        );
        Ok(Self {
            action,
            manifest: manifest.to_string(),
        })
    }
}

fn app_name(parts: &[&str]) -> String {
    let slugs: Vec<_> = parts.iter().map(|part| slug(part)).collect();
    let name = slugs.join("-");

    // A slug is ASCII, so the cut cannot split a character.
    let start = name.len().saturating_sub(MAX_NAME_LENGTH);
    name[start..].trim_matches('-').to_owned()
}

/// Exchanges the code that the browser brought back for the new App's profile and key.
///
/// The code works once, for anyone who has it, so it stays out of errors and the debug log.
pub fn convert_manifest(host: &Host, code: &str) -> Result<(AppProfile, AppKey)> {
    exchange_code(host, code).map_err(|error| {
        error.hint("If GitHub lists the App, generate a key in its settings and use `--reuse-app`. If not, try again.")
    })
}

fn exchange_code(host: &Host, code: &str) -> Result<(AppProfile, AppKey)> {
    const DOING: &str = "fetch the new App's key";

    if !is_valid_name(code) {
        let message = format!("Cannot {DOING}: the browser did not return a valid code from GitHub");
        return Err(Error::new(message));
    }

    // The debug log shows the URL of every request.
    known_secrets::remember(code);
    let url = format!("{}/app-manifests/{code}/conversions", host.api);
    let transport = Transport::new(host, Token::none())?;
    // The transport's error quotes the URL, and so it is not kept as the cause.
    let reply = transport
        .rest(Method::POST, &url, None)
        .map_err(|error| Error::unavailable(error.to_string().replace(code, "[code]")))?;
    let body = failure::require_success(reply, DOING)?.body;

    let profile = decode(&body, DOING)?;
    let Some(key) = body["pem"].as_str().and_then(AppKey::parse) else {
        return Err(Error::new(format!("Cannot {DOING}: GitHub sent none")));
    };
    Ok((profile, key))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_is_cut_at_its_start_so_that_it_still_names_the_member() {
        assert_eq!(app_name(&["Acme", "web_team", "dev-01"]), "acme-web-team-dev-01");
        assert_eq!(
            app_name(&["a-long-organisation", "the-platform-team", "engineer-01"]),
            "tion-the-platform-team-engineer-01"
        );
    }
}
