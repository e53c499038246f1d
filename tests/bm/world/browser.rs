//! What a person does on the fake GitHub or on the hub, through the REST API.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::{Forge, World, items};

impl World {
    /// Sends a request as a user, and returns the body of the reply, which must be a success.
    ///
    /// `request` is a method and a path below the organisation, as in `GET team/pulls`.
    #[track_caller]
    pub fn rest(&self, login: &str, request: &str, body: &Value) -> Value {
        let url = match &self.forge {
            Forge::Hub(hub) => hub.url(),
            _ => self.github().url(),
        };
        let address = url.trim_start_matches("http://");
        let (method, path) = request.split_once(' ').unwrap();
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };

        let target = format!("{method} /api/v3/repos/acme/{path}");
        let headers = format!("User-Agent: tests\r\nAuthorization: Bearer token-{login}");
        let reply = send(address, &target, &headers, &body);
        assert!(
            reply.status.starts_with('2'),
            "{request}: {} {}",
            reply.status,
            reply.body
        );
        serde_json::from_str(&reply.body).unwrap()
    }

    /// Returns a repository's open and closed pull requests, newest first.
    pub fn pull_requests(&self, repo: &str) -> Vec<Value> {
        let listed = self.rest("owner", &format!("GET {repo}/pulls?state=all"), &Value::Null);
        items(&listed).to_vec()
    }

    /// Acts on the repository's newest pull request, as in `on_pull("reviewer", "app", "POST /reviews", ..)`.
    #[track_caller]
    pub fn on_pull(&self, login: &str, repo: &str, request: &str, body: &Value) {
        let (method, suffix) = request.split_once(' ').unwrap_or((request, ""));
        // GitHub keeps a pull request's conversation with the issues.
        let collection = if suffix == "/comments" { "issues" } else { "pulls" };
        let number = &self.pull_requests(repo)[0]["number"];
        self.rest(login, &format!("{method} {repo}/{collection}/{number}{suffix}"), body);
    }

    /// Reports a commit status on the head of the project's newest pull request.
    pub fn report_check(&self, name: &str, state: &str) {
        let newest = &self.pull_requests("app")[0];
        let head = newest["head"]["sha"].as_str().unwrap();
        let status = json!({ "context": name, "state": state, "description": format!("{name} says {state}") });
        self.rest("owner", &format!("POST app/statuses/{head}"), &status);
    }

    /// Makes a merge into the project's main branch need an approving review and the check `ci`.
    pub fn protect_project(&self) {
        if let Forge::Hub(hub) = &self.forge {
            let protection = json!({ "repo": "acme/app", "approvals": 1, "checks": ["ci"] });
            hub.control("protections", &protection);
        } else {
            let project = self.github().repo("acme/app");
            project.protect("main");
            project.require_check("ci");
        }
    }
}

pub(super) struct Reply {
    /// The status code, as in `200`.
    pub status: String,
    pub body: String,
}

/// Sends one HTTP request. `target` is a method and a path, and `headers` is one or more lines.
#[track_caller]
pub(super) fn send(address: &str, target: &str, headers: &str, body: &str) -> Reply {
    // HTTP/1.0 makes the server send a plain body and then close the connection.
    let length = body.len();
    let request =
        format!("{target} HTTP/1.0\r\nHost: {address}\r\n{headers}\r\nContent-Length: {length}\r\n\r\n{body}");
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(request.as_bytes()).unwrap();

    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    let Some((head, body)) = reply.split_once("\r\n\r\n") else {
        panic!("{target} got no whole reply: {reply:?}")
    };
    Reply {
        status: head.split(' ').nth(1).unwrap().to_owned(),
        body: body.to_owned(),
    }
}
