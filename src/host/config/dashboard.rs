//! Where a team's dashboard listens, and the tokens that open it.
//!
//! A token is `<login>.<signature>`, or a bare signature for the operator. The signature is an HMAC of the login under
//! a key in the team's local state. So no token is stored, and deleting the key revokes them all.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use http::Uri;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use crate::host::{LocalTeam, best_effort};
use crate::util::error::{Error, Result};
use crate::util::http_client::percent_encode;
use crate::util::{file_store, signing};

/// The file in the team's local state that holds the signing key.
pub const KEY_FILE: &str = "dashboard-key";
const DEFAULT_PORT: u16 = 8485;
const EXAMPLE: &str = "{port: 8485, bind: 127.0.0.1, url: 'https://team.example.com'}";

/// The `dashboard` section of a team's entry in `config.yml`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub port: Option<u16>,
    pub bind: Option<IpAddr>,
    /// The address at which people reach the dashboard through a proxy or a tunnel.
    pub url: Option<String>,
}

impl Settings {
    /// Reads the team's settings. Fails if `url` is set and is not an HTTP or HTTPS address.
    pub fn of(local_team: &LocalTeam) -> Result<Self> {
        let mut settings: Self = local_team.setting("dashboard", EXAMPLE)?;
        settings.url = settings.url.map(|url| url.trim_end_matches('/').to_owned());

        if settings.url.is_some() && settings.public_host().is_none() {
            let message = format!(
                "`dashboard.url` for {} is not a web address",
                local_team.config_location()
            );
            return Err(Error::new(message).hint(format!("Write it like `dashboard: {EXAMPLE}`.")));
        }
        Ok(settings)
    }

    /// Returns the address to listen on.
    pub fn address(&self) -> SocketAddr {
        let ip = self.bind.unwrap_or(Ipv4Addr::LOCALHOST.into());
        SocketAddr::new(ip, self.port.unwrap_or(DEFAULT_PORT))
    }

    /// Returns the host in `url`, with the port if `url` names a port.
    pub fn public_host(&self) -> Option<String> {
        let url: Uri = self.url.as_ref()?.parse().ok()?;
        if !matches!(url.scheme_str(), Some("http" | "https")) {
            return None;
        }
        Some(url.authority()?.to_string())
    }

    /// Returns a link that opens the dashboard as `login`, or as the operator if there is no login.
    ///
    /// The token is in the link's fragment, which a browser never sends to a server or a proxy.
    pub fn link(&self, local_team: &LocalTeam, mut served_at: SocketAddr, login: Option<&str>) -> Result<String> {
        if served_at.ip().is_unspecified() {
            served_at.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let base_url = match &self.url {
            Some(url) => url.clone(),
            None => format!("http://{served_at}"),
        };

        let token = issue_token(local_team, login.unwrap_or_default())?;
        Ok(format!("{base_url}/#token={token}"))
    }
}

/// Returns the login that the token was issued to, which is empty for the operator. `None` if it is not genuine.
pub fn verify_token(local_team: &LocalTeam, token: &str) -> Option<String> {
    let (encoded_login, signature) = token.rsplit_once('.').unwrap_or(("", token));
    // Without a key, every token is refused.
    let key = best_effort::read(&local_team.state_path(KEY_FILE))?;
    let login = percent_decode_str(encoded_login).decode_utf8().ok()?;

    if key.is_empty() || !signing::is_valid_signature(&key, login.as_bytes(), signature) {
        return None;
    }
    Some(login.into_owned())
}

/// Makes every link that was given out stop working, even on a server that is running.
pub fn revoke_tokens(local_team: &LocalTeam) -> Result<()> {
    file_store::remove(&local_team.state_path(KEY_FILE))
}

fn issue_token(local_team: &LocalTeam, login: &str) -> Result<String> {
    let key = read_or_create_key(local_team)?;
    let signature = signing::sign(&key, login.as_bytes());
    if login.is_empty() {
        Ok(signature)
    } else {
        Ok(format!("{}.{signature}", percent_encode(login)))
    }
}

fn read_or_create_key(local_team: &LocalTeam) -> Result<String> {
    local_team.refuse_an_agent("open the dashboard")?;

    let path = local_team.state_path(KEY_FILE);
    let _lock = file_store::lock(&path)?;
    if let Some(key) = file_store::read(&path)?
        && !key.is_empty()
    {
        return Ok(key);
    }

    let key = signing::new_secret()?;
    file_store::write(&path, &key)?;
    Ok(key)
}
