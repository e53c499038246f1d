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

#[derive(Default)]
pub struct Flags {
    pub mode: Option<Mode>,
    pub port: Option<u16>,
    pub bind: Option<IpAddr>,
    pub interval: Option<NonZeroU32>,
}

pub struct Settings {
    /// Where to listen. There is none in poll mode.
    pub address: Option<SocketAddr>,
    pub interval: Duration,
    pub secret: Option<SecretString>,
}

/// `daemon` in a team's entry.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Configured {
    webhook: Option<bool>,
    polling: Option<bool>,
    interval: Option<NonZeroU32>,
    port: Option<u16>,
    bind: Option<IpAddr>,
}

impl Settings {
    pub fn find(local_team: &LocalTeam, flags: &Flags) -> Result<Self> {
        let entry = serde_yaml::to_value(&local_team.entry).context(|| "Could not write YAML")?;
        let secret = std::env::var(SECRET_VARIABLE).ok();
        Self::from(flags, &entry, secret, &local_team.place())
    }

    /// `place` says where `entry` is written.
    fn from(flags: &Flags, entry: &Value, secret: Option<String>, place: &str) -> Result<Self> {
        let configured = config::section::<Configured>(&entry["daemon"], "daemon", place, EXAMPLE)?;
        let interval = flags
            .interval
            .or(configured.interval)
            .map_or(DEFAULT_INTERVAL_SECS, NonZeroU32::get);
        let interval = Duration::from_secs(interval.into());
        if flags.mode.unwrap_or(configured.mode()) == Mode::Poll {
            return Ok(Self {
                address: None,
                interval,
                secret: None,
            });
        }
        let secret = match secret.filter(|secret| !secret.is_empty()) {
            None => stored_secret(entry, place)?,
            given => given,
        };
        if let Some(secret) = &secret {
            known_secrets::remember(secret);
        }

        let ip = flags.bind.or(configured.bind).unwrap_or(Ipv4Addr::LOCALHOST.into());
        if secret.is_none() && !ip.to_canonical().is_loopback() {
            return Err(Error::new(format!(
                "Other machines could reach {ip}, and there is no webhook secret"
            ))
            .hint(format!(
                "Set {SECRET_VARIABLE}, or `credentials.webhook_secret` for {place}. Or bind 127.0.0.1."
            )));
        }
        let address = SocketAddr::new(ip, flags.port.or(configured.port).unwrap_or(DEFAULT_PORT));
        Ok(Self {
            address: Some(address),
            interval,
            secret: secret.map(SecretString::from),
        })
    }
}

impl Configured {
    fn mode(&self) -> Mode {
        if self.webhook.unwrap_or(self.polling != Some(true)) {
            Mode::Webhook
        } else {
            Mode::Poll
        }
    }
}

fn stored_secret(entry: &Value, place: &str) -> Result<Option<String>> {
    match &entry["credentials"]["webhook_secret"] {
        Value::Null => Ok(None),
        Value::String(secret) => Ok(Some(secret.clone()).filter(|secret| !secret.is_empty())),
        _ => Err(Error::new(format!("`credentials.webhook_secret` for {place} is not text")).hint("Put it in quotes.")),
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::text::yaml;

    fn outcome(entry: &str) -> String {
        match Settings::from(&Flags::default(), &yaml::read(entry, "entry").unwrap(), None, "t") {
            Ok(settings) => format!("{:?} {:?}", settings.address, settings.interval),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn an_entry_chooses_the_mode_and_only_a_secret_allows_a_public_address() {
        for (entry, expected) in [
            ("name: t", "Some(127.0.0.1:8484) 60s"),
            ("daemon: {polling: true, interval: 5}", "None 5s"),
            ("daemon: {webhook: false, bind: 0.0.0.0}", "None 60s"),
            (
                "daemon: {polling: true, webhook: true, bind: '::1', port: 1}",
                "Some([::1]:1) 60s",
            ),
            (
                "{daemon: {bind: 0.0.0.0}, credentials: {webhook_secret: s}}",
                "Some(0.0.0.0:8484) 60s",
            ),
            (
                "{daemon: {bind: '::'}, credentials: {webhook_secret: ''}}",
                "there is no webhook secret",
            ),
            ("credentials: {webhook_secret: 0123.0}", "is not text"),
            ("daemon: {interval: 0}", "interval: invalid value"),
            ("daemon: {intervall: 1}", "unknown field `intervall`"),
        ] {
            assert!(outcome(entry).contains(expected), "{entry}: {}", outcome(entry));
        }
    }
}
