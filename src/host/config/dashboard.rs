//! Where a team's dashboard listens, and the tokens that open it. Each token says whose it is.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use http::Uri;
use serde::Deserialize;

use crate::host::LocalTeam;
use crate::util::error::{Error, Result};
use crate::util::http_client::encoded;
use crate::util::{file_store, signing};

const DEFAULT_PORT: u16 = 8485;
const EXAMPLE: &str = "{port: 8485, bind: 127.0.0.1, url: 'https://team.example.com'}";

/// `dashboard` in a team's entry in `config.yml`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub port: Option<u16>,
    pub bind: Option<IpAddr>,
    /// Where people reach it, through a proxy or a tunnel.
    pub url: Option<String>,
}

impl Settings {
    pub fn of(local_team: &LocalTeam) -> Result<Self> {
        let mut settings: Self = local_team.setting("dashboard", EXAMPLE)?;
        settings.url = settings.url.map(|url| url.trim_end_matches('/').to_owned());
        if settings.url.is_some() && settings.public_host().is_none() {
            return Err(Error::new(format!(
                "`dashboard.url` for {} is not a web address",
                local_team.place()
            ))
            .hint(format!("Write it like `dashboard: {EXAMPLE}`.")));
        }
        Ok(settings)
    }

    pub fn address(&self) -> SocketAddr {
        SocketAddr::new(
            self.bind.unwrap_or(Ipv4Addr::LOCALHOST.into()),
            self.port.unwrap_or(DEFAULT_PORT),
        )
    }

    /// With its port, if it names one.
    pub fn public_host(&self) -> Option<String> {
        let url = self.url.as_ref()?.parse::<Uri>().ok()?;
        url.authority()
            .filter(|_| matches!(url.scheme_str(), Some("http" | "https")))
            .map(ToString::to_string)
    }

    /// The token is in the fragment, which a browser never sends. With no `login`, it is the operator's.
    pub fn link(&self, local_team: &LocalTeam, mut served_at: SocketAddr, login: Option<&str>) -> Result<String> {
        if served_at.ip().is_unspecified() {
            served_at.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let (address, login) = (
            self.url.clone().unwrap_or_else(|| format!("http://{served_at}")),
            login.unwrap_or_default(),
        );
        let (name, signature) = (
            if login.is_empty() {
                String::new()
            } else {
                format!("{}.", encoded(login))
            },
            signing::sign(&key(local_team)?, login.as_bytes()),
        );
        Ok(format!("{address}/#token={name}{signature}"))
    }
}

/// Whose token it is: a login, or nothing for the operator's own. `None` if it is not genuine.
pub fn bearer(local_team: &LocalTeam, token: &str) -> Option<String> {
    let (name, signature) = token.rsplit_once('.').unwrap_or(("", token));
    let (key, login) = (
        file_store::read(&key_file(local_team)).ok()??,
        percent_encoding::percent_decode_str(name).decode_utf8().ok()?,
    );
    (!key.is_empty() && signing::is_signed(&key, login.as_bytes(), signature)).then(|| login.into_owned())
}

/// No link that was given out works after this, even on a server that is running.
pub fn revoke_tokens(local_team: &LocalTeam) -> Result<()> {
    file_store::remove(&key_file(local_team))
}

fn key(local_team: &LocalTeam) -> Result<String> {
    local_team.refuse_an_agent("open the dashboard")?;
    let path = key_file(local_team);
    let _lock = file_store::lock(&path)?;
    match file_store::read(&path)?.filter(|key| !key.is_empty()) {
        Some(key) => Ok(key),
        None => signing::new_secret().and_then(|key| file_store::write(&path, &key).map(|()| key)),
    }
}

fn key_file(local_team: &LocalTeam) -> PathBuf {
    local_team.dir().join(".notes/dashboard-key")
}
