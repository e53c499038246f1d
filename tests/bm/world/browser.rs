//! What a person does on either stand-in for GitHub, through its REST API.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::{Forge, World};

impl World {
    /// `request` is a method and a path below the organisation, as in `GET team/pulls`.
    #[track_caller]
    pub fn rest(&self, login: &str, request: &str, body: &Value) -> Value {
        let url = if let Forge::Hub(hub) = &self.forge {
            hub.url()
        } else {
            self.github().url()
        };
        let address = url.trim_start_matches("http://");
        let (method, path) = request.split_once(' ').unwrap();
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        let head = format!(
            "{method} /api/v3/repos/acme/{path} HTTP/1.0\r\nHost: {address}\r\nUser-Agent: tests\r\nAuthorization: Bearer token-{login}"
        );
        let mut stream = TcpStream::connect(address).unwrap();
        stream
            .write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
            .unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.split(' ').nth(1).unwrap().starts_with('2'), "{request}: {reply}");
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// Newest first.
    pub fn pull_requests(&self, repo: &str) -> Vec<Value> {
        self.rest("owner", &format!("GET {repo}/pulls?state=all"), &Value::Null)
            .as_array()
            .unwrap()
            .clone()
    }

    /// Acts on the repository's newest pull request, as in `on_pull("reviewer", "app", "POST /reviews", ..)`.
    #[track_caller]
    pub fn on_pull(&self, login: &str, repo: &str, request: &str, body: &Value) {
        let (method, rest) = request.split_once(' ').unwrap_or((request, ""));
        let kind = if rest == "/comments" { "issues" } else { "pulls" };
        self.rest(
            login,
            &format!("{method} {repo}/{kind}/{}{rest}", self.pull_requests(repo)[0]["number"]),
            body,
        );
    }

    /// Reports a commit status on the head of the project's newest pull request.
    pub fn report_check(&self, name: &str, state: &str) {
        let head = self.pull_requests("app")[0]["head"]["sha"].as_str().unwrap().to_owned();
        let status = json!({ "context": name, "state": state, "description": format!("{name} says {state}") });
        self.rest("owner", &format!("POST app/statuses/{head}"), &status);
    }

    /// Merges into the project's main branch then need an approving review and the check `ci`.
    pub fn protect_project(&self) {
        if let Forge::Hub(hub) = &self.forge {
            hub.control(
                "protections",
                &json!({ "repo": "acme/app", "approvals": 1, "checks": ["ci"] }),
            );
        } else {
            self.github().repo("acme/app").protect("main");
            self.github().repo("acme/app").require_check("ci");
        }
    }
}
