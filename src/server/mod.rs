//! What `bm` serves: the dashboard, metrics and webhooks over HTTP, and tools for an assistant over stdio.

mod access;
mod connection;
mod dashboard;
pub mod mcp;
mod metrics;
mod reply;
mod webhook;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::get;
use secrecy::SecretString;

use crate::host::LocalTeam;
use crate::host::cached_client::CachedClient;
use crate::host::config::dashboard::Settings;
use crate::host::process::daemon::WebhookQueue;
use crate::util::error::{Context, Error, Result};
use connection::{LimitedListener, Timeouts};

const HEADERS: [(&str, &str); 5] = [
    // With one request for each connection, the connection's time limit is the request's.
    ("connection", "close"),
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A port that is ours, on which nothing is answered yet.
pub struct Server {
    listener: TcpListener,
    pub address: SocketAddr,
}

/// What the server needs to accept webhooks for the daemon. It only queues them, and knows nothing of members.
pub struct Webhooks<'a> {
    pub secret: Option<&'a SecretString>,
    pub webhook_queue: Arc<WebhookQueue>,
}

struct Served {
    cached_client: CachedClient,
    public_host: Option<String>,
    is_on_loopback: bool,
}

impl Server {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let bound = TcpListener::bind(address).and_then(|listener| {
            Ok(Self {
                address: listener.local_addr()?,
                listener,
            })
        });
        bound.map_err(|cause| {
            Error::new(format!("Could not listen on {address}: {cause}")).hint(match cause.kind() {
                ErrorKind::AddrNotAvailable => "Give `--bind` one of this machine's addresses.",
                _ => "Choose another `--port`. With 0, any free one is taken.",
            })
        })
    }

    /// Answers on a thread of its own, for as long as the process lives.
    pub fn serve(self, local_team: &LocalTeam, webhooks: Option<Webhooks>) -> Result<()> {
        let served = Arc::new(Served {
            cached_client: CachedClient::new(local_team.reopen())?,
            public_host: Settings::of(local_team)?.public_host(),
            is_on_loopback: self.address.ip().to_canonical().is_loopback(),
        });
        let scraping =
            get(metrics::metrics).layer(from_fn_with_state(served.clone(), access::from_here_or_with_a_token));
        let webhook_routes = match webhooks {
            Some(webhooks) => webhook::routes(webhooks, local_team.provider().webhook_reader()),
            None => Router::new(),
        };
        let routes = dashboard::routes(&served)
            .route("/health", get(metrics::health))
            .route("/metrics", scraping)
            .with_state(served)
            .merge(webhook_routes)
            .layer(map_response(add_headers))
            .into_make_service_with_connect_info::<Timeouts>();
        let serve = || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .max_blocking_threads(4)
                .enable_all()
                .build()?;
            let gate = runtime.block_on(async { LimitedListener::new(self.listener) })?;
            let serve = move || runtime.block_on(async { axum::serve(gate, routes).await });
            std::thread::Builder::new()
                .name("server".to_owned())
                .spawn(serve)
                .map(drop)
        };
        serve().context(|| "Could not start the server")
    }
}

impl Served {
    /// Git and the board are slow, so they are kept off the thread that takes webhooks.
    async fn ask(
        self: Arc<Self>,
        question: impl FnOnce(&CachedClient) -> Result<String> + Send + 'static,
    ) -> Result<String, (StatusCode, String)> {
        match tokio::task::spawn_blocking(move || question(&self.cached_client)).await {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(error)) if error.is_unavailable() => Err((StatusCode::SERVICE_UNAVAILABLE, error.with_hint())),
            Ok(Err(error)) => Err((StatusCode::UNPROCESSABLE_ENTITY, error.with_hint())),
            Err(crash) => Err((StatusCode::INTERNAL_SERVER_ERROR, crash.to_string())),
        }
    }
}

async fn add_headers(mut response: Response) -> Response {
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
