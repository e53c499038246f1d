//! Serves the dashboard, metrics and webhooks over HTTP, and tools for an assistant over stdio.

mod access;
mod connection;
mod dashboard;
pub mod mcp;
mod metrics;
mod reply;
mod webhook;

use std::io::{self, ErrorKind};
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
use connection::{LimitedListener, TimeoutHandle};

/// The most requests that can wait for git or the board at once.
const MAX_BLOCKING_THREADS: usize = 4;

/// The headers of every response.
const RESPONSE_HEADERS: [(&str, &str); 5] = [
    // Each connection carries one request, so the connection's timeout is also the request's.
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

/// A bound port, on which nothing is answered until [`serve`](Self::serve) is called.
pub struct Server {
    listener: TcpListener,
    /// The bound address. It has the actual port if port 0 was asked for.
    pub address: SocketAddr,
}

/// What the server needs to accept webhooks for the daemon. It only queues them, and knows nothing of members.
pub struct Webhooks<'a> {
    pub secret: Option<&'a SecretString>,
    pub webhook_queue: Arc<WebhookQueue>,
}

/// What the handlers of the dashboard and the metrics share.
struct ServerState {
    cached_client: CachedClient,
    /// The host of `dashboard.url` in `config.yml`, if that is set.
    public_host: Option<String>,
    /// Whether the server listens on a loopback address, so that only this machine can reach it.
    is_on_loopback: bool,
}

/// A status and the text to send with it.
type ErrorResponse = (StatusCode, String);

impl Server {
    /// Takes the port, so that a port that is in use is reported before anything else is started.
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let bind_error = |cause: io::Error| {
            let hint = match cause.kind() {
                ErrorKind::AddrNotAvailable => "Give `--bind` one of this machine's addresses.",
                _ => "Choose another `--port`. With 0, any free one is taken.",
            };
            Error::new(format!("Could not listen on {address}: {cause}"))
                .hint(hint)
                .caused_by(cause)
        };
        let listener = TcpListener::bind(address).map_err(bind_error)?;
        let address = listener.local_addr().map_err(bind_error)?;
        Ok(Self { listener, address })
    }

    /// Starts a thread that answers requests for as long as the process lives.
    pub fn serve(self, local_team: &LocalTeam, webhooks: Option<Webhooks>) -> Result<()> {
        let state = Arc::new(ServerState {
            cached_client: CachedClient::new(local_team.reopen())?,
            public_host: Settings::of(local_team)?.public_host(),
            is_on_loopback: self.address.ip().to_canonical().is_loopback(),
        });

        let metrics_guard = from_fn_with_state(state.clone(), access::require_token_unless_local);
        let webhook_routes = match webhooks {
            Some(webhooks) => webhook::routes(webhooks, local_team.provider().webhook_reader()),
            None => Router::new(),
        };
        let routes = dashboard::routes(&state)
            .route("/health", get(metrics::health))
            .route("/metrics", get(metrics::metrics).layer(metrics_guard))
            .with_state(state)
            .merge(webhook_routes)
            .layer(map_response(add_response_headers));

        spawn_server_thread(self.listener, routes).context(|| "Could not start the server")
    }
}

fn spawn_server_thread(listener: TcpListener, routes: Router) -> io::Result<()> {
    let service = routes.into_make_service_with_connect_info::<TimeoutHandle>();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .enable_all()
        .build()?;
    let listener = runtime.block_on(async { LimitedListener::new(listener) })?;

    let serve = move || runtime.block_on(async { axum::serve(listener, service).await });
    std::thread::Builder::new().name("server".to_owned()).spawn(serve)?;
    Ok(())
}

impl ServerState {
    /// Makes a response's body on another thread. Git and the board are slow, and must not delay webhooks.
    async fn run_blocking(
        self: Arc<Self>,
        make_body: impl FnOnce(&CachedClient) -> Result<String> + Send + 'static,
    ) -> Result<String, ErrorResponse> {
        let task = tokio::task::spawn_blocking(move || make_body(&self.cached_client));
        match task.await {
            Ok(body) => body.map_err(|error| error_response(&error)),
            Err(panic) => Err((StatusCode::INTERNAL_SERVER_ERROR, panic.to_string())),
        }
    }
}

fn error_response(error: &Error) -> ErrorResponse {
    let status = if error.is_unavailable() {
        StatusCode::SERVICE_UNAVAILABLE
    } else {
        StatusCode::UNPROCESSABLE_ENTITY
    };
    (status, error.with_hint())
}

async fn add_response_headers(mut response: Response) -> Response {
    for (name, value) in RESPONSE_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
