//! Registering a GitHub App from a manifest: what the browser posts, and trading GitHub's code for the App's key.

use http::Method;
use serde_json::{Map, Value, json};

use super::app::{AppProfile, PERMISSIONS};
use super::app_key::AppKey;
use super::repo_name::{RepoName, is_name};
use super::transport::{Transport, decode};
use super::{Host, failure};
use crate::util::error::{Error, Result};
use crate::util::refreshing_token::Token;
use crate::util::text::slug;

const LONGEST_NAME: usize = 34;

/// A form for the browser to post, with the manifest as its one field.
pub struct AppForm {
    pub action: String,
    pub manifest: String,
}

impl AppForm {
    /// A private App of the team repo's owner, with no webhook. Its name is as much of the end of `words` as fits.
    pub fn new(host: &Host, team_repo: &str, words: &[&str], redirect_url: &str, state: &str) -> Result<Self> {
        let repo = RepoName::parse(team_repo)?;
        let permissions: Map<_, _> = PERMISSIONS
            .iter()
            .map(|&(area, level)| (area.into(), level.into()))
            .collect();
        let manifest = json!({
            "name": name(words),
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

fn name(words: &[&str]) -> String {
    let name = words.iter().map(|word| slug(word)).collect::<Vec<_>>().join("-");
    name[name.len().saturating_sub(LONGEST_NAME)..]
        .trim_matches('-')
        .to_owned()
}

/// The code works once, and for anyone, so it stays out of every message.
pub fn convert_manifest(host: &Host, code: &str) -> Result<(AppProfile, AppKey)> {
    const DOING: &str = "fetch the new App's key";
    let convert = || {
        if !is_name(code) {
            return Err(Error::new(format!(
                "Cannot {DOING}: the browser brought back no code of GitHub's"
            )));
        }
        let url = format!("{}/app-manifests/{code}/conversions", host.api);
        let reply = Transport::new(&host.api, &host.graphql, Token::none())?.rest(Method::POST, &url, None);
        let reply = reply.map_err(|error| Error::unavailable(error.to_string().replace(code, "[code]")))?;
        let body = failure::successful(reply, DOING)?.body;
        let key = body["pem"].as_str().and_then(AppKey::parse);
        Ok((
            decode(&body, DOING)?,
            key.ok_or_else(|| Error::new(format!("Cannot {DOING}: GitHub sent none")))?,
        ))
    };
    convert().map_err(|error| {
        error.hint("If GitHub lists the App, generate a key in its settings and use `--reuse-app`. If not, try again.")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_keeps_the_member() {
        assert_eq!(name(&["Acme", "web_team", "dev-01"]), "acme-web-team-dev-01");
        assert_eq!(
            name(&["a-long-organisation", "the-platform-team", "engineer-01"]),
            "tion-the-platform-team-engineer-01"
        );
    }
}
