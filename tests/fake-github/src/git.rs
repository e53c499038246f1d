//! The real `git` program, cut off from the machine's settings.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use axum::http::request::Parts;
use tempfile::TempDir;

use crate::server::Answer;

pub fn init(bare: &Path) {
    std::fs::create_dir_all(bare).expect("a folder for the repository");
    run(bare, &["init", "--bare", "--initial-branch=main"]).expect("git init");
}

pub fn tip(bare: &Path, branch: &str) -> Option<String> {
    let name = format!("refs/heads/{branch}");
    // It is asked very often, and a file is far quicker than a process.
    let loose = std::fs::read_to_string(bare.join(&name)).ok();
    loose
        .map(|commit| commit.trim().to_owned())
        .or_else(|| run(bare, &["rev-parse", "--verify", &name]))
}

pub fn set_ref(bare: &Path, name: &str, commit: &str) {
    run(bare, &["update-ref", name, commit]).expect("git update-ref");
}

pub fn is_ancestor(bare: &Path, older: &str, newer: &str) -> bool {
    run(bare, &["merge-base", "--is-ancestor", older, newer]).is_some()
}

/// A merge commit that exists only in a scratch clone so far.
pub struct TrialMerge(TempDir);

impl TrialMerge {
    /// `None` on a conflict.
    pub fn new(bare: &Path, base: &str, head: &str, message: &str) -> Option<Self> {
        let clone = TempDir::new().expect("a scratch folder");
        let source = bare.to_str().expect("a plain path");
        run(clone.path(), &["clone", "--shared", "--no-checkout", source, "."]).expect("git clone");
        run(clone.path(), &["checkout", "--detach", base]).expect("git checkout");
        run(clone.path(), &["merge", "--no-ff", "-m", message, head]).map(|_| Self(clone))
    }

    /// Leaves one commit on `base`, as a squash does, and a rebase of one commit.
    pub fn flatten(&self, base: &str) {
        run(self.0.path(), &["reset", "--soft", base]).expect("git reset");
        run(self.0.path(), &["commit", "--reuse-message=ORIG_HEAD"]).expect("git commit");
    }

    /// False if the branch has moved since.
    pub fn land(&self, branch: &str) -> bool {
        run(self.0.path(), &["push", "origin", &format!("HEAD:refs/heads/{branch}")]).is_some()
    }
}

pub fn http_backend(bare: &Path, service: &str, login: &str, request: &Parts, body: &[u8]) -> Answer {
    let header = |name| {
        request
            .headers
            .get(name)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default()
    };
    let mut child = git(bare)
        .arg("http-backend")
        .env("GIT_PROJECT_ROOT", bare)
        .env("PATH_INFO", service)
        .env("GIT_HTTP_EXPORT_ALL", "1")
        .env("REMOTE_USER", login)
        .env("REQUEST_METHOD", request.method.as_str())
        .env("QUERY_STRING", request.uri.query().unwrap_or_default())
        .env("CONTENT_LENGTH", body.len().to_string())
        .env("CONTENT_TYPE", header("content-type"))
        .env("HTTP_CONTENT_ENCODING", header("content-encoding"))
        .env("GIT_PROTOCOL", header("git-protocol"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .expect("git http-backend");
    let mut stdin = child.stdin.take().expect("a pipe");
    // Fed from another thread, or a large request and a large reply would wait for each other.
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(body));
        child.wait_with_output().expect("the output of git http-backend")
    });
    from_cgi(&output.stdout)
}

fn from_cgi(output: &[u8]) -> Answer {
    let end = output
        .windows(4)
        .position(|window| window == b"\r\n\r\n")
        .expect("CGI headers");
    let head = String::from_utf8_lossy(&output[..end]);
    let (status, headers): (Vec<_>, Vec<_>) = head
        .lines()
        .filter_map(|line| line.split_once(": "))
        .partition(|(name, _)| *name == "Status");
    let status = status
        .first()
        .map_or(200, |(_, text)| text[..3].parse().expect("a status code"));
    headers.into_iter().fold(
        Answer::raw(status, output[end + 4..].to_vec()),
        |answer, (name, value)| answer.header(name, value),
    )
}

fn run(dir: &Path, args: &[&str]) -> Option<String> {
    let output = git(dir).args(args).output().expect("git on the PATH");
    if !output.status.success() {
        return None;
    }
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn git(dir: &Path) -> Command {
    let mut git = Command::new("git");
    git.current_dir(dir)
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    git.env("GIT_CONFIG_NOSYSTEM", "1");
    git.args([
        "-c",
        "user.name=GitHub",
        "-c",
        "user.email=noreply@github.test",
        "-c",
        "receive.autogc=false",
    ]);
    git
}
