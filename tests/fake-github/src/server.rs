//! The HTTP front: who is calling, which fault applies, and which part of the fake answers.

use std::net::TcpListener;

use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::response::Response;
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::model::Role;
use crate::world::is_account;
use crate::{Fault, Shared, apps, git, graphql, rest};

pub struct Answer {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Answer {
    pub fn raw(status: u16, body: Vec<u8>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body,
        }
    }

    pub fn json(status: u16, body: &Value) -> Self {
        Self::raw(status, body.to_string().into()).header("content-type", "application/json")
    }

    pub fn refusal(status: u16, message: &str) -> Self {
        Self::json(status, &json!({ "message": message }))
    }

    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }
}

pub fn serve(listener: TcpListener, world: Shared, stopped: oneshot::Receiver<()>) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .expect("a runtime");
    runtime.block_on(async {
        listener.set_nonblocking(true).expect("a non-blocking socket");
        let listener = tokio::net::TcpListener::from_std(listener).expect("a listening socket");
        tokio::spawn(axum::serve(listener, Router::new().fallback(handle).with_state(world)).into_future());
        let _ = stopped.await;
    });
}

async fn handle(State(world): State<Shared>, request: Request) -> Response {
    let (request, body) = request.into_parts();
    let Ok(body) = to_bytes(body, usize::MAX).await else {
        hang_up()
    };
    let shared = world.clone();
    let answer = match tokio::task::spawn_blocking(move || answer(&shared, &request, &body)).await {
        Ok(Some(answer)) => answer,
        Ok(None) => hang_up(),
        Err(crash) => {
            world.lock().unknown.push(crash.to_string());
            Answer::refusal(400, "The fake GitHub could not serve this request")
        }
    };
    let world = world.lock();
    let now = Timestamp::from_second(world.now).expect("a time");
    let answer = answer
        .header(
            "date",
            DateTimePrinter::new()
                .timestamp_to_rfc9110_string(&now)
                .expect("a date"),
        )
        .header("x-oauth-scopes", &world.scopes);
    let response = Response::builder().status(answer.status);
    let response = answer
        .headers
        .iter()
        .fold(response, |response, (name, value)| response.header(name, value));
    response.body(Body::from(answer.body)).expect("a valid response")
}

/// Unwinding ends the connection's task, and unlike a panic it prints nothing.
fn hang_up() -> ! {
    std::panic::resume_unwind(Box::new(()))
}

/// `None` when the reply is to be lost.
fn answer(world: &Shared, request: &Parts, body: &Bytes) -> Option<Answer> {
    let path = request.uri.path();
    let rest_path = path.strip_prefix("/api/v3");
    let is_graphql = path == "/api/graphql";
    let token = token(request);
    if let Some(answer) = apps::answer(&mut world.lock(), token.as_deref(), request, body) {
        return Some(answer);
    }
    let Some(login) = token
        .and_then(|token| caller(world, &token))
        .filter(|login| !world.lock().faults.revoked.contains(login))
    else {
        return Some(Answer::refusal(401, "Bad credentials").header("www-authenticate", "Basic realm=\"GitHub\""));
    };
    let json: Value = serde_json::from_slice(body).unwrap_or_default();
    let name = match json["operationName"].as_str() {
        Some(operation) if is_graphql => operation.to_owned(),
        _ => format!("{} {}", request.method, rest_path.unwrap_or(path)),
    };

    let fault = {
        let mut world = world.lock();
        world.requests.push(name.clone());
        let fault = world.faults.take(&name);
        if let Some(instead) = fault.as_ref().and_then(|fault| fault.answer(is_graphql, world.now)) {
            return Some(instead);
        }
        fault
    };
    let answer = match rest_path {
        Some(path) => rest::answer(&mut world.lock(), &login, request, path, &json),
        None if is_graphql => graphql::answer(&mut world.lock(), &login, &name, &json["variables"]),
        None => serve_git(world, &login, request, body),
    };
    match fault {
        Some(Fault::LostReply) => None,
        _ => Some(answer),
    }
}

fn token(request: &Parts) -> Option<String> {
    Some(
        match request.headers.get("authorization")?.to_str().ok()?.split_once(' ')? {
            ("Basic", pair) => String::from_utf8(BASE64_STANDARD.decode(pair).ok()?)
                .ok()?
                .split_once(':')?
                .1
                .to_owned(),
            (_, token) => token.to_owned(),
        },
    )
}

fn caller(world: &Shared, token: &str) -> Option<String> {
    let person = token
        .strip_prefix("token-")
        .filter(|login| is_account(login))
        .map(str::to_owned);
    person.or_else(|| world.lock().apps.bot_with(token))
}

/// The world stays unlocked while git runs, so that pushes really race.
fn serve_git(shared: &Shared, login: &str, request: &Parts, body: &[u8]) -> Answer {
    let path = request.uri.path();
    let services = ["/info/refs", "/git-upload-pack", "/git-receive-pack"];
    let found = services
        .into_iter()
        .find_map(|service| Some((path.strip_suffix(service)?, service)));
    let (name, service) = found.unwrap_or_else(|| panic!("unknown route {} {path}", request.method));

    let mut world = shared.lock();
    let Some(repo) = world.visible_repo(login, name.trim_start_matches('/').trim_end_matches(".git")) else {
        return Answer::refusal(404, "Repository not found");
    };
    if request.uri.to_string().ends_with("git-receive-pack") && world.role(login, repo) < Role::Write {
        return Answer::refusal(403, "Write access to repository not granted");
    }
    // Before a large push, git probes with an empty request.
    if service == "/git-receive-pack" && body != b"0000" {
        world.pushes += 1;
        world.tick();
    }
    let bare = world.repos[repo].path.clone();
    drop(world);
    git::http_backend(&bare, service, login, request, body)
}
