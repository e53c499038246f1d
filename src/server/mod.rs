//! The daemon's HTTP side. It passes news on through a [`Doorbell`], and knows nothing of members.

mod connection;
mod event;
mod webhook;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::middleware::map_response;
use axum::response::Response;
use secrecy::SecretString;

use self::connection::Gate;
use crate::error::{Context, Error, Result};
use crate::operator::daemon::Doorbell;

/// A port that is ours, on which nothing is answered yet.
pub struct Server {
    listener: TcpListener,
    pub address: SocketAddr,
}

impl Server {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let bound =
            TcpListener::bind(address).and_then(|listener| Ok(Self { address: listener.local_addr()?, listener }));
        bound.map_err(|cause| {
            Error::new(format!("Could not listen on {address}: {cause}")).hint(match cause.kind() {
                ErrorKind::AddrNotAvailable => "Give `--bind` one of this machine's addresses.",
                _ => "Choose another `--port`, or use `--mode poll`, which needs none.",
            })
        })
    }

    /// Answers on a thread of its own, for as long as the process lives.
    pub fn serve(self, secret: Option<&SecretString>, doorbell: Arc<Doorbell>) -> Result<()> {
        let routes = Router::new().merge(webhook::routes(secret, doorbell)).layer(map_response(hang_up));
        let serve = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let gate = runtime.block_on(async { Gate::new(self.listener) })?;
            let serve = move || runtime.block_on(async { axum::serve(gate, routes).await });
            std::thread::Builder::new().name("server".to_owned()).spawn(serve).map(drop)
        };
        serve().context(|| "Could not start the server")
    }
}

/// With one request for each connection, the connection's time limit is the request's.
async fn hang_up(mut response: Response) -> Response {
    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    response
}
