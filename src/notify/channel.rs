//! The channels that notifications are sent to: a signed webhook, Discord and email. They are set in `config.yml`.

use http::{Method, Uri};
use serde::Deserialize;
use serde_json::json;

use super::email::Mailer;
use super::events::{BLOCKING_EVENTS, EventKind};
use super::notification::Notification;
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::http_client::HttpRequest;
use crate::util::known_secrets;
use crate::util::signing;
use crate::util::text::fingerprint;

const EXAMPLE: &str = "[{webhook: URL, secret: TEXT, events: [gate, done]}, {discord: URL}, \
                       {email: ADDRESS, smtp: 'smtps://USER:PASSWORD@HOST'}]";
/// Discord's limit on a message.
const MAX_DISCORD_BYTES: usize = 2_000;

pub struct Channel {
    /// Describes the channel to people. It holds no secret.
    pub name: String,
    /// Identifies the channel in the notifier's state. It is a hash, because the channel's URL may be a secret.
    pub key: String,
    /// The kinds of event that the channel is sent.
    pub events: Vec<EventKind>,
    transport: Transport,
}

enum Transport {
    Webhook { url: String, secret: String },
    Discord { url: String },
    Email(Box<Mailer>),
}

/// An entry of `notifications` in `config.yml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    webhook: Option<String>,
    secret: Option<String>,
    discord: Option<String>,
    email: Option<String>,
    from: Option<String>,
    smtp: Option<String>,
    events: Option<Vec<EventKind>>,
}

/// Reads the team's channels from `config.yml`.
pub fn configured(local_team: &LocalTeam) -> Result<Vec<Channel>> {
    let entries: Vec<Entry> = local_team.setting("notifications", EXAMPLE)?;
    let mut channels = Vec::new();
    for (index, entry) in entries.into_iter().enumerate() {
        let channel = Channel::from_entry(entry).map_err(|problem| {
            let number = index + 1;
            let location = local_team.config_location();
            Error::new(format!("Entry {number} of `notifications` for {location} {problem}"))
                .hint(format!("Write it like `notifications: {EXAMPLE}`."))
        })?;
        channels.push(channel);
    }
    Ok(channels)
}

impl Channel {
    /// Checks an entry. The error completes a sentence that starts "Entry 1 of `notifications`".
    fn from_entry(entry: Entry) -> Result<Self, String> {
        let events = entry.events.unwrap_or_else(|| BLOCKING_EVENTS.to_vec());
        if let Some(secret) = &entry.secret {
            known_secrets::remember(secret);
        }
        let has_webhook_key = entry.webhook.is_some() || entry.secret.is_some();
        let has_discord_key = entry.discord.is_some();
        let has_email_key = entry.email.is_some() || entry.smtp.is_some() || entry.from.is_some();

        if let Some(url) = entry.webhook
            && let Some(secret) = entry.secret
            && !secret.is_empty()
            && !(has_discord_key || has_email_key)
        {
            return Ok(Self {
                name: format!("webhook at {}", web_host(&url)?),
                key: fingerprint(&url),
                events,
                transport: Transport::Webhook { url, secret },
            });
        }

        if let Some(url) = entry.discord
            && !(has_webhook_key || has_email_key)
        {
            return Ok(Self {
                name: format!("Discord at {}", web_host(&url)?),
                key: fingerprint(&url),
                events,
                transport: Transport::Discord { url },
            });
        }

        if let Some(to) = entry.email
            && let Some(smtp_url) = entry.smtp
            && !(has_webhook_key || has_discord_key)
        {
            let from = entry.from.as_ref().unwrap_or(&to);
            return Ok(Self {
                name: format!("email to {to}"),
                key: fingerprint(&to),
                events,
                transport: Transport::Email(Box::new(Mailer::new(from, &to, &smtp_url)?)),
            });
        }

        Err("must have `webhook` and `secret`, or `discord`, or `email` and `smtp`".to_owned())
    }

    pub fn send(&self, notification: &Notification) -> Result<()> {
        match &self.transport {
            Transport::Webhook { url, secret } => self.send_to_webhook(url, secret, notification),
            Transport::Discord { url } => send_to_discord(url, notification),
            Transport::Email(mailer) => mailer.send(notification),
        }
    }

    fn send_to_webhook(&self, url: &str, secret: &str, notification: &Notification) -> Result<()> {
        let service = format!("The {}", self.name);
        let body = serde_json::to_value(notification).context(|| "Could not write JSON")?;
        let signature = format!("sha256={}", signing::sign(secret, body.to_string().as_bytes()));

        let reply = HttpRequest::new(&service, Method::POST, url)
            .header("x-boardmates-signature-256", &signature)
            .header("x-boardmates-event", &notification.event.name())
            .send(&body)?;
        reply.into_success_body(&service)?;
        Ok(())
    }
}

fn send_to_discord(url: &str, notification: &Notification) -> Result<()> {
    let content = notification.to_markdown(&notification.cli_instructions(), MAX_DISCORD_BYTES);
    let message = json!({"content": content, "allowed_mentions": {"parse": []}});

    // Without `wait`, Discord reports success even for a message that it then drops.
    let separator = if url.contains('?') { '&' } else { '?' };
    let url = format!("{url}{separator}wait=true");
    let reply = HttpRequest::new("Discord", Method::POST, &url).send(&message)?;
    reply.into_success_body("Discord")?;
    Ok(())
}

/// Returns the host of an http or https URL. The error does not quote the URL, which may hold a secret.
fn web_host(url: &str) -> Result<String, String> {
    if let Ok(uri) = url.parse::<Uri>()
        && matches!(uri.scheme_str(), Some("http" | "https"))
        && let Some(host) = uri.host()
    {
        return Ok(host.to_owned());
    }
    Err("has no web address".to_owned())
}
