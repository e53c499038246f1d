//! How a daemon is to run: its flags, then the team's entry in `config.yml`, then the defaults.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_yaml::Value;

use crate::host::{LocalTeam, config};
use crate::util::error::{Context, Error, Result};
use crate::util::known_secrets;

/// The environment variable that holds the webhook secret. It overrides the secret in `config.yml`.
pub const SECRET_VARIABLE: &str = "BM_WEBHOOK_SECRET";
const EXAMPLE: &str = "{webhook: true, port: 8484, bind: 127.0.0.1, interval: 60}";
const DEFAULT_PORT: u16 = 8484;
const DEFAULT_INTERVAL_SECS: u32 = 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Listen for GitHub's webhooks, and also poll in case a webhook is lost
    Webhook,
    /// Only poll, and open no port
    Poll,
}

/// The flags of `bm daemon start`.
#[derive(Default)]
pub struct Flags {
    pub mode: Option<Mode>,
    pub port: Option<u16>,
    pub bind: Option<IpAddr>,
    pub interval: Option<NonZeroU32>,
}

pub struct Settings {
    /// The address to listen on, or `None` in poll mode.
    pub address: Option<SocketAddr>,
    /// The time between polls.
    pub interval: Duration,
    /// The secret that webhooks are signed with.
    pub secret: Option<SecretString>,
}

/// The `daemon` section of a team's entry in `config.yml`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct DaemonSection {
    webhook: Option<bool>,
    polling: Option<bool>,
    interval: Option<NonZeroU32>,
    port: Option<u16>,
    bind: Option<IpAddr>,
}

impl Settings {
    /// Combines the flags, the environment and `config.yml`. Fails for a public address without a webhook secret.
    pub fn find(local_team: &LocalTeam, flags: &Flags) -> Result<Self> {
        let entry = serde_yaml::to_value(&local_team.entry).context(|| "Could not write YAML")?;
        let environment_secret = std::env::var(SECRET_VARIABLE).ok();
        Self::resolve(flags, &entry, environment_secret, &local_team.config_location())
    }

    /// `entry` is the team's entry in `config.yml`, and `location` names that entry in an error.
    fn resolve(flags: &Flags, entry: &Value, environment_secret: Option<String>, location: &str) -> Result<Self> {
        let section: DaemonSection = config::parse_section(&entry["daemon"], "daemon", location, EXAMPLE)?;

        let chosen_seconds = flags.interval.or(section.interval);
        let seconds = chosen_seconds.map_or(DEFAULT_INTERVAL_SECS, NonZeroU32::get);
        let interval = Duration::from_secs(seconds.into());
        if flags.mode.unwrap_or(section.mode()) == Mode::Poll {
            return Ok(Self {
                address: None,
                interval,
                secret: None,
            });
        }

        let secret = match environment_secret {
            Some(secret) if !secret.is_empty() => Some(secret),
            _ => stored_secret(entry, location)?,
        };
        if let Some(secret) = &secret {
            known_secrets::remember(secret);
        }

        let ip = flags.bind.or(section.bind).unwrap_or(Ipv4Addr::LOCALHOST.into());
        if secret.is_none() && !ip.to_canonical().is_loopback() {
            let error = Error::new(format!(
                "Other machines could reach {ip}, and there is no webhook secret"
            ));
            return Err(error.hint(format!(
                "Set {SECRET_VARIABLE}, or `credentials.webhook_secret` for {location}. Or bind 127.0.0.1."
            )));
        }

        let port = flags.port.or(section.port).unwrap_or(DEFAULT_PORT);
        Ok(Self {
            address: Some(SocketAddr::new(ip, port)),
            interval,
            secret: secret.map(SecretString::from),
        })
    }
}

impl DaemonSection {
    /// `webhook` decides if it is given. Otherwise only `polling: true` switches webhooks off.
    fn mode(&self) -> Mode {
        match self.webhook {
            Some(false) => Mode::Poll,
            None if self.polling == Some(true) => Mode::Poll,
            Some(true) | None => Mode::Webhook,
        }
    }
}

/// Returns `credentials.webhook_secret` from the team's entry. An empty secret counts as none.
fn stored_secret(entry: &Value, location: &str) -> Result<Option<String>> {
    match &entry["credentials"]["webhook_secret"] {
        Value::Null => Ok(None),
        Value::String(secret) if secret.is_empty() => Ok(None),
        Value::String(secret) => Ok(Some(secret.clone())),
        _ => {
            let error = Error::new(format!("`credentials.webhook_secret` for {location} is not text"));
            Err(error.hint("Put it in quotes."))
        }
    }
}

impl Mode {
    /// Returns the mode of a daemon that listens on `address`, or on no address.
    pub(super) fn for_address(address: Option<SocketAddr>) -> Self {
        match address {
            Some(_) => Self::Webhook,
            None => Self::Poll,
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Webhook => "webhook",
            Self::Poll => "poll",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::text::yaml;

    /// Checks that the address and interval for this entry, or else the error, contain `expected`.
    #[track_caller]
    fn check(entry: &str, expected: &str) {
        let value = yaml::read(entry, "entry").unwrap();
        let outcome = match Settings::resolve(&Flags::default(), &value, None, "t") {
            Ok(settings) => format!("{:?} {:?}", settings.address, settings.interval),
            Err(error) => error.to_string(),
        };
        assert!(outcome.contains(expected), "{entry}: {outcome}");
    }

    #[test]
    fn the_default_is_webhooks_on_loopback() {
        check("name: t", "Some(127.0.0.1:8484) 60s");
    }

    #[test]
    fn the_entry_chooses_the_mode() {
        check("daemon: {polling: true, interval: 5}", "None 5s");
        check("daemon: {webhook: false, bind: 0.0.0.0}", "None 60s");
        check(
            "daemon: {polling: true, webhook: true, bind: '::1', port: 1}",
            "Some([::1]:1) 60s",
        );
    }

    #[test]
    fn a_public_address_needs_a_secret() {
        check(
            "{daemon: {bind: 0.0.0.0}, credentials: {webhook_secret: s}}",
            "Some(0.0.0.0:8484) 60s",
        );
        check(
            "{daemon: {bind: '::'}, credentials: {webhook_secret: ''}}",
            "there is no webhook secret",
        );
    }

    #[test]
    fn a_bad_value_or_key_is_refused() {
        check("credentials: {webhook_secret: 0123.0}", "is not text");
        check("daemon: {interval: 0}", "interval: invalid value");
        check("daemon: {intervall: 1}", "unknown field `intervall`");
    }
}
