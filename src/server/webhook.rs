//! `POST /webhook`: limits a delivery's size, has the board's provider read it, and queues it for the daemon.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody, to_bytes};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use secrecy::SecretString;

use super::Webhooks;
use crate::host::process::daemon::{Delivery, WebhookQueue};
use crate::host::provider::{WebhookReader, WebhookRefusal};

/// GitHub sends up to 25 MB, but only for a huge push, and losing that delivery costs one poll.
const MAX_BODY_BYTES: usize = 2 * 1024 * 1024;

type Reply = (StatusCode, &'static str);

const TOO_LARGE: Reply = (
    StatusCode::PAYLOAD_TOO_LARGE,
    "The body is over 2 MiB, or was cut short.\n",
);

struct Receiver {
    reader: WebhookReader,
    secret: Option<SecretString>,
    webhook_queue: Arc<WebhookQueue>,
}

/// Returns the route that accepts deliveries. It needs no token, because `reader` checks each delivery's signature.
pub fn routes(webhooks: Webhooks, reader: WebhookReader) -> Router {
    let receiver = Receiver {
        reader,
        secret: webhooks.secret.cloned(),
        webhook_queue: webhooks.webhook_queue,
    };
    Router::new()
        .route("/webhook", post(receive))
        .with_state(Arc::new(receiver))
}

async fn receive(State(receiver): State<Arc<Receiver>>, headers: HeaderMap, body: Body) -> Reply {
    match read(&receiver, &headers, body).await {
        Ok(Some(delivery)) => {
            receiver.webhook_queue.push(delivery);
            (StatusCode::OK, "The members will look.\n")
        }
        Ok(None) => (StatusCode::OK, "Ignored: this event needs no scan of the board.\n"),
        Err((status, reason)) => {
            receiver.webhook_queue.push_refusal(reason);
            (status, reason)
        }
    }
}

/// Returns `None` for a genuine delivery that is no reason to scan the board.
async fn read(receiver: &Receiver, headers: &HeaderMap, body: Body) -> Result<Option<Delivery>, Reply> {
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(TOO_LARGE);
    }
    let body = to_bytes(body, MAX_BODY_BYTES).await.map_err(|_| TOO_LARGE)?;

    (receiver.reader)(receiver.secret.as_ref(), headers, &body).map_err(|refusal| match refusal {
        WebhookRefusal::Unauthorized(reason) => (StatusCode::UNAUTHORIZED, reason),
        WebhookRefusal::Malformed(reason) => (StatusCode::BAD_REQUEST, reason),
    })
}
