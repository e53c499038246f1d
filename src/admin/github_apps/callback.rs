//! The loopback server for GitHub's manifest flow.
//!
//! It serves a page that posts the App's manifest to GitHub. Once the person has confirmed the App, GitHub redirects
//! the browser to `/callback` with a code, which `bm` exchanges for the App's key.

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

/// How long a stopping server waits for its last response to reach the browser.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);
const RANDOM_TOKEN_BYTES: usize = 18;

const UNEXPECTED_CALLBACK: (StatusCode, &str) = (
    StatusCode::BAD_REQUEST,
    "This is not the answer that bm is waiting for.",
);
const FAILED: (StatusCode, &str) = (StatusCode::BAD_GATEWAY, "That did not work. Your terminal says why.");

/// A running server, which stops when it is dropped.
pub struct CallbackServer {
    /// The address of the page that the person must open.
    pub url: String,
    pub port: u16,
    requests: mpsc::Receiver<CallbackRequest>,
    /// Is `None` only during the drop.
    thread: Option<ServerThread>,
}

struct ServerThread {
    /// Dropping this sender stops the server.
    stop: oneshot::Sender<()>,
    handle: JoinHandle<()>,
}

/// The request of a browser that has come back from GitHub, and is waiting for the response.
///
/// If it is dropped without a redirect, the browser tells the person to look at the terminal.
pub struct CallbackRequest {
    pub code: String,
    redirect: oneshot::Sender<String>,
}

#[derive(Clone)]
struct HandlerState {
    /// The `state` parameter that a genuine callback carries.
    expected_state: String,
    requests: mpsc::Sender<CallbackRequest>,
}

impl CallbackServer {
    /// Starts the server on a free port. `make_form` is given the redirect URL and the `state` parameter.
    pub fn start(make_form: impl FnOnce(&str, &str) -> Result<AppForm>) -> Result<Self> {
        let failure = || "Could not listen on 127.0.0.1 for the browser";
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context(failure)?;
        let port = listener.local_addr().context(failure)?.port();

        // The page holds the state, so a web site must not be able to guess the page's path.
        let page_path = format!("/new/{}", random_token()?);
        let expected_state = random_token()?;
        let form = make_form(&format!("http://127.0.0.1:{port}/callback"), &expected_state)?;
        let page = Html(form_page(&form));

        let (sender, receiver) = mpsc::channel();
        let routes = Router::new()
            .route(&page_path, get(move || std::future::ready(page.clone())))
            .route("/callback", get(handle_callback))
            .with_state(HandlerState {
                expected_state,
                requests: sender,
            });
        let thread = ServerThread::spawn(listener, routes).context(failure)?;

        Ok(Self {
            url: format!("http://127.0.0.1:{port}{page_path}"),
            port,
            requests: receiver,
            thread: Some(thread),
        })
    }

    /// Waits for the browser to come back from GitHub. Returns `None` if it does not come in time.
    pub fn wait(&self, timeout: Duration) -> Option<CallbackRequest> {
        self.requests.recv_timeout(timeout).ok()
    }
}

impl Drop for CallbackServer {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            drop(thread.stop);
            // A panic of the thread has been printed already.
            let _ = thread.handle.join();
        }
    }
}

impl ServerThread {
    fn spawn(listener: TcpListener, routes: Router) -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            // Tokio adopts a listener only inside a runtime.
            let _runtime_guard = runtime.enter();
            listener.set_nonblocking(true)?;
            tokio::net::TcpListener::from_std(listener)?
        };

        let (stop, stopped) = oneshot::channel();
        let handle = thread::spawn(move || runtime.block_on(serve(listener, routes, stopped)));
        Ok(Self { stop, handle })
    }
}

impl CallbackRequest {
    /// Answers the browser with a redirect to `url`.
    pub fn redirect_to(self, url: String) {
        // This fails only if the browser has hung up, and the terminal shows the address too.
        let _ = self.redirect.send(url);
    }
}

/// Serves until the sender of `stopped` is dropped, and then gives open connections a moment to finish.
async fn serve(listener: tokio::net::TcpListener, routes: Router, stopped: oneshot::Receiver<()>) {
    // Both channels signal by dropping the sender, so what they receive is always an error.
    let (shut_down, shutdown_signal) = oneshot::channel::<()>();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async {
        let _ = shutdown_signal.await;
    });
    let server = tokio::spawn(server.into_future());

    let _ = stopped.await;
    drop(shut_down);
    // A browser may hold a connection open, and must not keep `bm` waiting.
    let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, server).await;
}

async fn handle_callback(
    State(handler): State<HandlerState>,
    Query(mut query): Query<HashMap<String, String>>,
) -> Response {
    if query.get("state") != Some(&handler.expected_state) {
        return UNEXPECTED_CALLBACK.into_response();
    }
    let Some(code) = query.remove("code") else {
        return UNEXPECTED_CALLBACK.into_response();
    };

    let (redirect, redirect_url) = oneshot::channel();
    // If nobody receives the request, it is dropped, which ends the wait below.
    let _ = handler.requests.send(CallbackRequest { code, redirect });
    let Ok(url) = redirect_url.await else {
        return FAILED.into_response();
    };
    match HeaderValue::try_from(url) {
        Ok(location) => (StatusCode::SEE_OTHER, [(header::LOCATION, location)]).into_response(),
        Err(_) => FAILED.into_response(),
    }
}

/// Returns a page that submits the form as soon as it has loaded.
fn form_page(form: &AppForm) -> String {
    let action = escape_attribute(&form.action);
    let manifest = escape_attribute(&form.manifest);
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

fn escape_attribute(text: &str) -> String {
    text.replace('&', "&amp;").replace('"', "&quot;").replace('<', "&lt;")
}

/// Returns text that cannot be guessed, and that is safe in a URL.
fn random_token() -> Result<String> {
    let mut bytes = [0; RANDOM_TOKEN_BYTES];
    // The library's error carries no information.
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::new("The system gave no random bytes"))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
