//! The loopback server that sends the browser to GitHub with a manifest, and to which GitHub sends it back.

use std::collections::HashMap;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use axum::Router;
use axum::extract::{Query, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::rand::{SecureRandom, SystemRandom};
use tokio::sync::oneshot;

use crate::board::github::AppForm;
use crate::util::error::{Context, Error, Result};

/// For the last answer to reach the browser.
const LINGER: Duration = Duration::from_secs(1);

/// Serves until it is dropped.
pub struct Callback {
    pub url: String,
    pub port: u16,
    arrivals: mpsc::Receiver<Arrival>,
    server: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// The browser, back from GitHub and waiting for an answer. Dropping it points the person to the terminal.
pub struct Arrival {
    pub code: String,
    onward: oneshot::Sender<String>,
}

#[derive(Clone)]
struct Expected {
    state: String,
    arrivals: mpsc::Sender<Arrival>,
}

impl Callback {
    /// `form` is given the address to come back to, and the `state` to bring.
    pub fn serve(form: impl FnOnce(&str, &str) -> Result<AppForm>) -> Result<Self> {
        let doing = || "Could not listen on 127.0.0.1 for the browser";
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context(doing)?;
        let port = listener.local_addr().context(doing)?.port();
        // The page holds the state, so a web site must not be able to guess where the page is.
        let (path, state) = (format!("/new/{}", unguessable()?), unguessable()?);
        let page = Html(page(&form(&format!("http://127.0.0.1:{port}/callback"), &state)?));
        let (sender, arrivals) = mpsc::channel();
        let routes = Router::new()
            .route(&path, get(move || std::future::ready(page.clone())))
            .route("/callback", get(arrive))
            .with_state(Expected {
                state,
                arrivals: sender,
            });

        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context(doing)?;
        let listener = {
            let _inside = runtime.enter();
            listener
                .set_nonblocking(true)
                .and_then(|()| tokio::net::TcpListener::from_std(listener))
                .context(doing)?
        };
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || runtime.block_on(serve(listener, routes, stopped)));
        Ok(Self {
            url: format!("http://127.0.0.1:{port}{path}"),
            port,
            arrivals,
            server: Some((stop, thread)),
        })
    }

    pub fn wait(&self, patience: Duration) -> Option<Arrival> {
        self.arrivals.recv_timeout(patience).ok()
    }
}

impl Drop for Callback {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.server.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Arrival {
    pub fn send_on_to(self, url: String) {
        let _ = self.onward.send(url);
    }
}

async fn serve(listener: tokio::net::TcpListener, routes: Router, stopped: oneshot::Receiver<()>) {
    let (close, closed) = oneshot::channel::<()>();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async { closed.await.unwrap_or_default() });
    let server = tokio::spawn(server.into_future());
    let _ = stopped.await;
    drop(close);
    let _ = tokio::time::timeout(LINGER, server).await;
}

async fn arrive(State(expected): State<Expected>, Query(mut query): Query<HashMap<String, String>>) -> Response {
    let Some(code) = query
        .remove("code")
        .filter(|_| query.get("state") == Some(&expected.state))
    else {
        return (
            StatusCode::BAD_REQUEST,
            "This is not the answer that bm is waiting for.",
        )
            .into_response();
    };
    let (onward, answer) = oneshot::channel();
    let _ = expected.arrivals.send(Arrival { code, onward });
    match answer.await.ok().and_then(|url| HeaderValue::try_from(url).ok()) {
        Some(url) => (StatusCode::SEE_OTHER, [(header::LOCATION, url)]).into_response(),
        None => (StatusCode::BAD_GATEWAY, "That did not work. Your terminal says why.").into_response(),
    }
}

fn page(AppForm { action, manifest }: &AppForm) -> String {
    let [action, manifest] =
        [action, manifest].map(|text| text.replace('&', "&amp;").replace('"', "&quot;").replace('<', "&lt;"));
    format!(
        r#"<!doctype html>
<meta charset="utf-8">
<title>A GitHub App for a member</title>
<form method="post" action="{action}">
<input type="hidden" name="manifest" value="{manifest}">
<button>Continue to GitHub</button>
</form>
<script>document.forms[0].submit()</script>
"#
    )
}

fn unguessable() -> Result<String> {
    let mut bytes = [0; 18];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::new("The system gave no random bytes"))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
