//! `POST /webhook`: checks a delivery's size and signature, and rings the doorbell.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody, to_bytes};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use secrecy::{ExposeSecret, SecretString};

use super::event;
use crate::host::process::daemon::{Delivery, WebhookQueue};
use crate::util::signing;

/// GitHub sends up to 25 MB, but only for a huge push, and losing that costs one poll.
const LARGEST_BODY: usize = 2 << 20;

type Reply = (StatusCode, &'static str);

const TOO_LARGE: Reply = (
    StatusCode::PAYLOAD_TOO_LARGE,
    "The body is over 2 MiB, or was cut short.\n",
);
const UNSIGNED: Reply = (
    StatusCode::UNAUTHORIZED,
    "X-Hub-Signature-256 is missing. Give the webhook its secret.\n",
);
const FORGED: Reply = (
    StatusCode::UNAUTHORIZED,
    "The signature is wrong. Give both sides the same secret.\n",
);
const NO_EVENT: Reply = (StatusCode::BAD_REQUEST, "X-GitHub-Event is missing.\n");

struct Receiver {
    key: Option<SecretString>,
    webhook_queue: Arc<WebhookQueue>,
}

pub fn routes(secret: Option<&SecretString>, webhook_queue: Arc<WebhookQueue>) -> Router {
    Router::new()
        .route("/webhook", post(receive))
        .with_state(Arc::new(Receiver {
            key: secret.cloned(),
            webhook_queue,
        }))
}

async fn receive(State(receiver): State<Arc<Receiver>>, headers: HeaderMap, body: Body) -> Reply {
    match read(receiver.key.as_ref(), &headers, body).await {
        Ok(Some(delivery)) => {
            receiver.webhook_queue.push(delivery);
            (StatusCode::OK, "The members will look.\n")
        }
        Ok(None) => (StatusCode::OK, "Ignored: this gives no member work.\n"),
        Err(refusal) => {
            receiver.webhook_queue.note_refusal(refusal.1);
            refusal
        }
    }
}

/// `None` for a genuine delivery that is no reason to look.
async fn read(key: Option<&SecretString>, headers: &HeaderMap, body: Body) -> Result<Option<Delivery>, Reply> {
    if body.size_hint().lower() > LARGEST_BODY as u64 {
        return Err(TOO_LARGE);
    }
    let body = to_bytes(body, LARGEST_BODY).await.map_err(|_| TOO_LARGE)?;
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    if let Some(key) = key
        && !is_signed(key, &body, header("x-hub-signature-256").ok_or(UNSIGNED)?)
    {
        return Err(FORGED);
    }
    let id = header("x-github-delivery")
        .filter(|id| id.len() <= 100)
        .map(str::to_owned);
    Ok(event::waking(header("x-github-event").ok_or(NO_EVENT)?, &body).map(|event| Delivery { event, id }))
}

fn is_signed(secret: &SecretString, body: &[u8], signature: &str) -> bool {
    signature
        .strip_prefix("sha256=")
        .is_some_and(|tag| signing::is_signed(secret.expose_secret(), body, tag))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_signature_of_the_very_body_passes() {
        // Test case 2 of RFC 4231.
        let (key, body) = (SecretString::from("Jefe"), b"what do ya want for nothing?");
        let genuine = "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
        assert!(is_signed(&key, body, genuine) && !is_signed(&key, &body[1..], genuine));
        for wrong in [
            "",
            "sha256=",
            "sha256=é",
            &genuine[7..],
            &genuine[..69],
            &genuine[..70],
            &format!("{genuine}00"),
        ] {
            assert!(!is_signed(&key, body, wrong), "{wrong}");
        }
    }
}
