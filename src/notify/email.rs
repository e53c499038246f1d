//! Sends a notification by email, over SMTP.

use std::time::Duration;

use http::Uri;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{Message, SmtpTransport, Transport};

use super::notification::Notification;
use crate::util::error::{Context, Error, Result};
use crate::util::http_client::is_loopback;
use crate::util::text::{fingerprint, unescape_mentions};

const SMTP_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BODY_BYTES: usize = 100_000;

pub struct Mailer {
    from: Mailbox,
    to: Mailbox,
    server: SmtpTransport,
    /// The server's host name, for the debug log. The rest of its URL may hold a password.
    host: String,
}

impl Mailer {
    /// Checks the addresses. It does not connect.
    ///
    /// The error completes a sentence about the entry in `config.yml`. It never quotes `smtp_url`, which may hold a
    /// password.
    pub fn new(from: &str, to: &str, smtp_url: &str) -> Result<Self, String> {
        let from = parse_mailbox(from)?;

        let invalid_url = || "has an `smtp` that is no smtp:// or smtps:// address".to_owned();
        let uri: Uri = smtp_url.parse().map_err(|_| invalid_url())?;
        if exposes_password(&uri) {
            let problem = "would send its password in the clear; use smtps://, or end `smtp` in `?tls=required`";
            return Err(problem.to_owned());
        }
        let builder = SmtpTransport::from_url(smtp_url).map_err(|_| invalid_url())?;

        Ok(Self {
            from,
            to: parse_mailbox(to)?,
            server: builder.timeout(Some(SMTP_TIMEOUT)).build(),
            host: uri.host().unwrap_or_default().to_owned(),
        })
    }

    pub fn send(&self, notification: &Notification) -> Result<()> {
        let email = self.compose(notification)?;

        let _span = tracing::debug_span!("smtp", host = %self.host).entered();
        if let Err(cause) = self.server.send(&email) {
            let message = format!("The mail server did not accept the message: {cause}");
            let error = if cause.is_permanent() {
                Error::new(message)
            } else {
                Error::unavailable(message)
            };
            return Err(error.caused_by(cause));
        }
        Ok(())
    }

    fn compose(&self, notification: &Notification) -> Result<Message> {
        let markdown = notification.to_markdown(&notification.cli_instructions(), MAX_BODY_BYTES);
        let text = unescape_mentions(&markdown).replace("**", "");
        // A notification that is sent again has the same message id, so that a mail client can drop the duplicate.
        let id = fingerprint(&format!("{} {}", notification.team, notification.id));

        Message::builder()
            .to(self.to.clone())
            .from(self.from.clone())
            .header(ContentType::TEXT_PLAIN)
            .subject(format!("[{}] {}", notification.team, notification.headline))
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .body(text)
            .context(|| "Could not write the email")
    }
}

fn parse_mailbox(address: &str) -> Result<Mailbox, String> {
    address
        .parse()
        .map_err(|_| format!("has `{address}`, which is no email address"))
}

/// Returns whether the URL has a login that would cross the network unencrypted.
fn exposes_password(uri: &Uri) -> bool {
    let has_login = uri
        .authority()
        .is_some_and(|authority| authority.as_str().contains('@'));
    let is_encrypted = uri.scheme_str() == Some("smtps") || uri.query() == Some("tls=required");
    has_login && !is_encrypted && !uri.host().is_some_and(is_loopback)
}
