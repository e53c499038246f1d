//! The hub: a strict stand-in for GitHub that executes its real schema. It is a program from outside this repository.
//!
//! It has the same organisation, accounts and tokens as the fake, but no `helper[bot]`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

const PROGRAM: &str = "BM_TEST_HUB_PROGRAM";
const BACK_DOOR_TOKEN: &str = "token-back-door";

/// Dropping it fails the test if a request was not modelled, or hit a bug of the hub's.
pub struct Hub {
    /// As in `127.0.0.1:4000`.
    address: String,
    _server: Server,
    dir: TempDir,
}

/// Killed when dropped, even by a failed assertion.
struct Server(Child);

impl Hub {
    pub fn start() -> Self {
        let program = std::env::var_os(PROGRAM).unwrap_or_else(|| panic!("{PROGRAM} names the hub's `run` script"));
        let dir = TempDir::new().unwrap();
        let kept = ["PATH", "HUB_CACHE"]
            .into_iter()
            .filter_map(|name| Some((name, std::env::var_os(name)?)));
        let mut command = Command::new(program);
        command
            .args(["--port", "0", "--dir"])
            .arg(dir.path())
            .env_clear()
            .envs(kept)
            .env("HOME", dir.path());
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(File::create(dir.path().join("stderr")).unwrap());
        let mut server = Server(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("could not run {PROGRAM}: {error}")),
        );

        let mut url = String::new();
        BufReader::new(server.0.stdout.as_mut().unwrap())
            .read_line(&mut url)
            .unwrap();
        let address = url.trim().trim_start_matches("http://").to_owned();
        assert!(
            address.starts_with("127.0.0.1:"),
            "the hub did not start: {url}{}",
            complaints(&dir)
        );
        let hub = Self {
            address,
            _server: server,
            dir,
        };
        hub.control("tokens", &json!({ "login": "owner", "token": BACK_DOOR_TOKEN }));
        // A test polls a hundred times as often as a team does.
        hub.control("settings", &json!({ "rate_limit": 500_000 }));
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

    /// Every repository, issue, pull request and board. Reading it is never counted, and meets no fault.
    #[track_caller]
    pub fn state(&self) -> Value {
        self.request("GET", "state", "")
    }

    #[track_caller]
    pub fn counters(&self) -> Value {
        self.request("GET", "counters", "")
    }

    /// The longest that the hub has taken over a request, by its log.
    pub fn slowest_answer(&self) -> std::time::Duration {
        let log = fs::read_to_string(self.dir.path().join("hub.log")).unwrap();
        let times = log
            .lines()
            .filter_map(|line| line.strip_suffix("ms")?.rsplit(' ').next()?.parse().ok());
        std::time::Duration::from_millis(times.max().unwrap_or(0))
    }

    /// For `GET` and `DELETE` on `faults`, and the like.
    #[track_caller]
    pub fn request(&self, method: &str, what: &str, body: &str) -> Value {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let head = format!(
            "{method} /_hub/{what} HTTP/1.0\r\nHost: {}\r\nConnection: close",
            self.address
        );
        stream
            .write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
            .unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert_eq!(reply.split(' ').nth(1), Some("200"), "{method} /_hub/{what}: {reply}");
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    pub(super) fn env(&self) -> Vec<(&'static str, String)> {
        let url = self.url();
        vec![
            ("GITHUB_API_URL", format!("{url}/api/v3")),
            ("GITHUB_GRAPHQL_URL", format!("{url}/api/graphql")),
            ("GITHUB_SERVER_URL", url),
            // The hub notices only pushes that come over HTTP, so those through the back door are sent that way.
            ("GIT_CONFIG_COUNT", "1".into()),
            (
                "GIT_CONFIG_KEY_0",
                format!("url.http://owner:{BACK_DOOR_TOKEN}@{}/.pushInsteadOf", self.address),
            ),
            ("GIT_CONFIG_VALUE_0", format!("{}/", self.repositories().display())),
        ]
    }

    /// The folder that holds `acme/app.git`.
    pub(super) fn repositories(&self) -> PathBuf {
        let mut paths = fs::read_dir(self.dir.path()).unwrap().map(|entry| entry.unwrap());
        let found = paths.find(|entry| entry.file_name().to_string_lossy().starts_with("repos-"));
        found.expect("the hub's repositories").path().canonicalize().unwrap()
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The hub said:\n{}", complaints(&self.dir));
        } else {
            let counters = self.counters();
            assert_eq!(
                [&counters["not_modelled"], &counters["bugs"]],
                [0, 0],
                "{}",
                complaints(&self.dir)
            );
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn complaints(dir: &TempDir) -> String {
    fs::read_to_string(dir.path().join("stderr")).unwrap_or_default()
}
