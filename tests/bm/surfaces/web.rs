//! HTTP for these tests: a client, and a server on loopback to stand in for a service.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::Query;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse;
use serde_json::Value;

use crate::world::{Running, World, wait_until};

/// Gives the status and the body.
#[track_caller]
pub fn http(method: &str, url: &str, headers: &[(&str, &str)], body: &Value) -> (u16, String) {
    let agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .build()
        .new_agent();
    let request = http::Request::builder()
        .method(method)
        .uri(url)
        .header("content-type", "application/json");
    let request = headers
        .iter()
        .fold(request, |request, (name, value)| request.header(*name, *value));
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    let mut response = agent.run(request.body(body).unwrap()).unwrap();
    (
        response.status().as_u16(),
        response.body_mut().read_to_string().unwrap(),
    )
}

pub struct Request {
    pub path: String,
    pub query: HashMap<String, String>,
    pub headers: HeaderMap,
    pub raw: String,
    pub body: Value,
}

pub trait Service: Default + Send + 'static {
    /// With 429, `retry-after` is the body's `wait`, if it has one.
    fn answer(&mut self, request: Request) -> (u16, Value);
}

pub struct StandIn<S> {
    pub url: String,
    service: Arc<Mutex<S>>,
    _stop: tokio::sync::oneshot::Sender<()>,
}

impl<S: Service> StandIn<S> {
    pub fn start() -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let service = Arc::new(Mutex::new(S::default()));
        let url = format!("http://{}", listener.local_addr().unwrap());
        let shared = service.clone();
        let answer = move |uri: Uri, Query(query), headers, raw: String| async move {
            let body = serde_json::from_str(&raw).unwrap_or_default();
            let (status, reply) = shared.lock().unwrap().answer(Request {
                path: uri.path().into(),
                query,
                headers,
                raw,
                body,
            });
            let wait = [("retry-after", reply["wait"].to_string())];
            (StatusCode::from_u16(status).unwrap(), wait, axum::Json(reply)).into_response()
        };
        let (stop, stopped) = tokio::sync::oneshot::channel();
        listener.set_nonblocking(true).unwrap();
        let serve = async {
            let server = axum::serve(
                tokio::net::TcpListener::from_std(listener).unwrap(),
                axum::Router::new().fallback(answer),
            );
            server.with_graceful_shutdown(async { _ = stopped.await }).await
        };
        std::thread::spawn(|| {
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(serve)
        });
        Self {
            url,
            service,
            _stop: stop,
        }
    }

    pub fn state(&self) -> MutexGuard<'_, S> {
        self.service.lock().unwrap()
    }
}

/// A dashboard, as the holder of one link reaches it.
pub struct Dashboard {
    pub url: String,
    pub token: String,
    _server: Option<Running>,
}

impl Dashboard {
    pub fn start(world: &World) -> Self {
        let server = world.spawn(&["dashboard", "--port", "0"]);
        wait_until("a link is printed", || server.stdout_so_far().contains("#token="));
        let link = Self::at(&server.stdout_so_far());
        Self {
            _server: Some(server),
            ..link
        }
    }

    pub fn at(printed: &str) -> Self {
        let (url, token) = printed.lines().find_map(|line| line.split_once("/#token=")).unwrap();
        Self {
            url: url.to_owned(),
            token: token.to_owned(),
            _server: None,
        }
    }

    pub fn send(&self, method: &str, path: &str, body: &Value) -> (u16, String) {
        http(
            method,
            &format!("{}{path}", self.url),
            &[("authorization", &format!("Bearer {}", self.token))],
            body,
        )
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> String {
        let (status, text) = self.send("GET", path, &Value::Null);
        assert_eq!(status, 200, "{text}");
        text
    }

    /// The version that the controls on an issue's page name. Empty if there are none.
    pub fn version(&self, issue: u64) -> String {
        let page = self.get(&format!("/pages/issues/{issue}"));
        page.split_once("data-version=\"")
            .unwrap()
            .1
            .split_once('"')
            .unwrap()
            .0
            .to_owned()
    }

    pub fn respond(&self, issue: u64, version: &str, action: &str, text: &str) -> (u16, String) {
        self.send(
            "POST",
            "/responses",
            &serde_json::json!({"issue": issue, "version": version, "action": action, "text": text}),
        )
    }
}
