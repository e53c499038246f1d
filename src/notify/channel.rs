//! The places that get notifications: a signed webhook, Discord and email. They are set in `config.yml`.

use std::time::Duration;

use http::{Method, Uri};
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{SmtpTransport, Transport as _};
use serde::Deserialize;
use serde_json::json;

use super::events::{Event, Notice, URGENT};
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::http_client::{Call, is_loopback};
use crate::util::signing;
use crate::util::text::{fingerprint, unescape_mentions};

const EXAMPLE: &str = "[{webhook: URL, secret: TEXT, events: [gate, done]}, {discord: URL}, \
                       {email: ADDRESS, smtp: 'smtps://USER:PASSWORD@HOST'}]";
const DISCORD_LIMIT: usize = 2_000;

pub struct Channel {
    /// For people. It holds no secret.
    pub name: String,
    /// Its place in the ledger.
    pub key: String,
    pub events: Vec<Event>,
    way: Transport,
}

enum Transport {
    Webhook {
        url: String,
        secret: String,
    },
    Discord {
        url: String,
    },
    Email {
        to: Mailbox,
        from: Mailbox,
        server: Box<SmtpTransport>,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    webhook: Option<String>,
    secret: Option<String>,
    discord: Option<String>,
    email: Option<String>,
    from: Option<String>,
    smtp: Option<String>,
    events: Option<Vec<Event>>,
}

pub fn configured(local_team: &LocalTeam) -> Result<Vec<Channel>> {
    let entries: Vec<Entry> = local_team.setting("notifications", EXAMPLE)?;
    let channel = |(number, entry)| {
        Channel::new(entry).map_err(|why| {
            Error::new(format!(
                "Entry {number} of `notifications` for {} {why}",
                local_team.place()
            ))
            .hint(format!("Write it like `notifications: {EXAMPLE}`."))
        })
    };
    (1..).zip(entries).map(channel).collect()
}

impl Channel {
    /// An error is the end of a sentence about the entry.
    fn new(
        Entry {
            webhook,
            secret,
            discord,
            email,
            from,
            smtp,
            events,
        }: Entry,
    ) -> Result<Self, String> {
        let (name, address, way) = match (webhook, secret, discord, email, smtp, &from) {
            (Some(url), Some(secret), None, None, None, None) if !secret.is_empty() => (
                format!("webhook at {}", host_of(&url)?),
                url.clone(),
                Transport::Webhook { url, secret },
            ),
            (None, None, Some(url), None, None, None) => (
                format!("Discord at {}", host_of(&url)?),
                url.clone(),
                Transport::Discord { url },
            ),
            (None, None, None, Some(to), Some(smtp), _) => {
                let mailbox = |text: &str| {
                    text.parse()
                        .map_err(|_| format!("has `{text}`, which is no email address"))
                };
                let (from, server) = (mailbox(from.as_ref().unwrap_or(&to))?, Box::new(mail_server(&smtp)?));
                (
                    format!("email to {to}"),
                    to.clone(),
                    Transport::Email {
                        to: mailbox(&to)?,
                        from,
                        server,
                    },
                )
            }
            _ => return Err("must have `webhook` and `secret`, or `discord`, or `email` and `smtp`".to_owned()),
        };
        Ok(Self {
            name,
            key: fingerprint(&address),
            events: events.unwrap_or_else(|| URGENT.to_vec()),
            way,
        })
    }

    pub fn send(&self, notice: &Notice) -> Result<()> {
        let service = &format!("The {}", self.name);
        match &self.way {
            Transport::Webhook { url, secret } => {
                let body = serde_json::to_value(notice).context(|| "Could not write JSON")?;
                let signature = format!("sha256={}", signing::sign(secret, body.to_string().as_bytes()));
                let call = Call::new(service, Method::POST, url).header("x-boardmates-signature-256", &signature);
                call.header("x-boardmates-event", &notice.event.name())
                    .send(&body)?
                    .accepted(service)
                    .map(drop)
            }
            Transport::Discord { url } => {
                let content = notice.text(&notice.how_to_respond(), DISCORD_LIMIT);
                let message = json!({"content": content, "allowed_mentions": {"parse": []}});
                // Without `wait`, Discord reports success for a message that it then drops.
                let url = format!("{url}{}wait=true", if url.contains('?') { '&' } else { '?' });
                Call::new("Discord", Method::POST, &url)
                    .send(&message)?
                    .accepted("Discord")
                    .map(drop)
            }
            Transport::Email { to, from, server } => {
                let id = fingerprint(&format!("{} {}", notice.team, notice.id));
                let mail = lettre::Message::builder()
                    .to(to.clone())
                    .from(from.clone())
                    .header(ContentType::TEXT_PLAIN);
                let mail = mail.subject(format!("[{}] {}", notice.team, notice.headline));
                let mail = mail.message_id(Some(format!("<{id}@{}>", from.email.domain())));
                let text = unescape_mentions(&notice.text(&notice.how_to_respond(), 100_000)).replace("**", "");
                server
                    .send(&mail.body(text).context(|| "Could not write the email")?)
                    .map(drop)
                    .map_err(|cause| {
                        let message = format!("The mail server did not take it: {cause}");
                        if cause.is_permanent() {
                            Error::new(message)
                        } else {
                            Error::unavailable(message)
                        }
                    })
            }
        }
    }
}

fn host_of(url: &str) -> Result<String, String> {
    let url = url
        .parse::<Uri>()
        .ok()
        .filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    url.and_then(|url| url.host().map(str::to_owned))
        .ok_or_else(|| "has no web address".to_owned())
}

fn mail_server(url: &str) -> Result<SmtpTransport, String> {
    let wrong = || "has an `smtp` that is no smtp:// or smtps:// address".to_owned();
    let parts = url.parse::<Uri>().map_err(|_| wrong())?;
    let has_login = parts
        .authority()
        .is_some_and(|authority| authority.as_str().contains('@'));
    let is_encrypted = parts.scheme_str() == Some("smtps") || parts.query() == Some("tls=required");
    if has_login && !is_encrypted && !parts.host().is_some_and(is_loopback) {
        return Err("would send its password in the clear; use smtps://, or end `smtp` in `?tls=required`".to_owned());
    }
    Ok(SmtpTransport::from_url(url)
        .map_err(|_| wrong())?
        .timeout(Some(Duration::from_secs(10)))
        .build())
}
