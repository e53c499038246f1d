//! The hub: a strict GitHub simulator that executes GitHub's real schema. It is a program from outside this repository.
//!
//! It has the same organisation, accounts and tokens as the fake GitHub, but no `helper[bot]`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::browser;

const PROGRAM_VARIABLE: &str = "BM_TEST_HUB_PROGRAM";
/// The token of the test's own pushes.
const BACK_DOOR_TOKEN: &str = "token-back-door";
/// A test polls a hundred times as often as a team does.
const RATE_LIMIT: u32 = 500_000;

/// A running hub. Dropping it fails the test if the hub did not model a request, or met a bug of its own.
pub struct Hub {
    /// The host and port, as in `127.0.0.1:4000`.
    address: String,
    _server: Server,
    dir: TempDir,
}

/// The hub's process, which is killed when this is dropped, even after a failed assertion.
struct Server(Child);

impl Hub {
    pub fn start() -> Self {
        let dir = TempDir::new().unwrap();
        let mut server = Server::start(dir.path());
        let url = server.first_line();
        let address = url.trim().trim_start_matches("http://").to_owned();
        assert!(
            address.starts_with("127.0.0.1:"),
            "the hub did not start: {url}{}",
            stderr_in(&dir)
        );

        let hub = Self {
            address,
            _server: server,
            dir,
        };
        hub.control("tokens", &json!({ "login": "owner", "token": BACK_DOOR_TOKEN }));
        hub.control("settings", &json!({ "rate_limit": RATE_LIMIT }));
        hub
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Posts to the control API, as in `control("faults", &json!({ "kind": "bad_gateway", "probability": 0.1 }))`.
    #[track_caller]
    pub fn control(&self, what: &str, body: &Value) -> Value {
        self.request("POST", what, &body.to_string())
    }

    /// Returns every repository, issue, pull request and board. This read is never counted, and meets no fault.
    #[track_caller]
    pub fn state(&self) -> Value {
        self.request("GET", "state", "")
    }

    /// Returns the hub's counts of requests, GraphQL points and faults.
    #[track_caller]
    pub fn counters(&self) -> Value {
        self.request("GET", "counters", "")
    }

    /// Returns the longest time that the hub has taken over a request, by its log.
    pub fn slowest_answer(&self) -> Duration {
        let log = fs::read_to_string(self.dir.path().join("hub.log")).unwrap();
        log.lines().filter_map(duration_at_end).max().unwrap_or_default()
    }

    /// Calls the control API with any method, such as `DELETE` on `faults`.
    #[track_caller]
    pub fn request(&self, method: &str, what: &str, body: &str) -> Value {
        let target = format!("{method} /_hub/{what}");
        let reply = browser::send(&self.address, &target, "Connection: close", body);
        assert_eq!(reply.status, "200", "{target}: {}", reply.body);
        serde_json::from_str(&reply.body).unwrap()
    }

    /// Returns the variables that point `bm` and git at the hub.
    pub(super) fn env(&self) -> Vec<(&'static str, String)> {
        let url = self.url();
        // The hub notices only pushes that come over HTTP, so git turns a push to a remote's folder into such a push.
        let push_setting = format!("url.http://owner:{BACK_DOOR_TOKEN}@{}/.pushInsteadOf", self.address);
        vec![
            ("GITHUB_API_URL", format!("{url}/api/v3")),
            ("GITHUB_GRAPHQL_URL", format!("{url}/api/graphql")),
            ("GITHUB_SERVER_URL", url),
            ("GIT_CONFIG_COUNT", "1".into()),
            ("GIT_CONFIG_KEY_0", push_setting),
            ("GIT_CONFIG_VALUE_0", format!("{}/", self.repositories().display())),
        ]
    }

    /// Returns the folder that holds `acme/app.git`.
    pub(super) fn repositories(&self) -> PathBuf {
        let mut entries = fs::read_dir(self.dir.path()).unwrap().map(Result::unwrap);
        let found = entries.find(|entry| entry.file_name().to_string_lossy().starts_with("repos-"));
        found.expect("the hub's repositories").path().canonicalize().unwrap()
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        let stderr = stderr_in(&self.dir);
        if std::thread::panicking() {
            eprintln!("The hub said:\n{stderr}");
            return;
        }
        let counters = self.counters();
        assert_eq!(counters["not_modelled"], 0, "{stderr}");
        assert_eq!(counters["bugs"], 0, "{stderr}");
    }
}

impl Server {
    fn start(dir: &Path) -> Self {
        let Some(program) = std::env::var_os(PROGRAM_VARIABLE) else {
            panic!("{PROGRAM_VARIABLE} must name the hub's `run` script")
        };
        let mut command = Command::new(program);
        command.args(["--port", "0", "--dir"]).arg(dir);

        command.env_clear().env("HOME", dir);
        for name in ["PATH", "HUB_CACHE"] {
            if let Some(value) = std::env::var_os(name) {
                command.env(name, value);
            }
        }

        let stderr = File::create(dir.join("stderr")).unwrap();
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(stderr);
        match command.spawn() {
            Ok(child) => Self(child),
            Err(error) => panic!("could not run {PROGRAM_VARIABLE}: {error}"),
        }
    }

    /// Waits for the line in which the hub prints its URL.
    fn first_line(&mut self) -> String {
        let stdout = self.0.stdout.as_mut().unwrap();
        let mut line = String::new();
        BufReader::new(stdout).read_line(&mut line).unwrap();
        line
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // The hub may have ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Returns the duration that ends a line of the hub's log, as in `... 12ms`.
fn duration_at_end(line: &str) -> Option<Duration> {
    let last_word = line.rsplit(' ').next()?;
    let milliseconds = last_word.strip_suffix("ms")?.parse().ok()?;
    Some(Duration::from_millis(milliseconds))
}

/// Returns what the hub wrote to stderr. It only explains another failure, so it must not fail itself.
fn stderr_in(dir: &TempDir) -> String {
    fs::read_to_string(dir.path().join("stderr")).unwrap_or_default()
}
