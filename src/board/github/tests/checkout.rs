//! A developer's clone for the tests of pull requests. It pushes over HTTP with a dummy token.

use std::process::{Command, Output};

use tempfile::TempDir;

use crate::board::NewPullRequest;

pub struct Checkout {
    dir: TempDir,
    url: String,
}

impl Checkout {
    /// Gives the empty repository at `url` a `main` with one commit.
    pub fn seed(url: &str) -> Self {
        let checkout = Self {
            dir: TempDir::new().unwrap(),
            url: url.to_owned(),
        };
        checkout.git(&["init", "--initial-branch=main"]);
        checkout.git(&["commit", "--allow-empty", "-m", "Start"]);
        checkout.git(&["push", url, "main"]);
        checkout
    }

    /// Pushes a commit that writes `file` to `branch`, and returns the commit. A new branch starts from `main`.
    pub fn push(&self, branch: &str, file: &str, text: &str) -> String {
        if !self.git_as("owner", &["switch", branch]).status.success() {
            self.git(&["switch", "--create", branch, "main"]);
        }
        std::fs::write(self.dir.path().join(file), text).unwrap();
        self.git(&["add", file]);
        self.git(&["commit", "-m", file]);
        self.git(&["push", &self.url, branch]);
        self.git(&["rev-parse", "HEAD"])
    }

    /// Returns the parents of the commit that the remote's `main` is at.
    pub fn parents_of_main(&self) -> Vec<String> {
        self.git(&["fetch", &self.url, "main"]);
        let parents = self.git(&["rev-parse", "FETCH_HEAD^@"]);
        parents.lines().map(str::to_owned).collect()
    }

    /// Runs git with the token of `login`. The command may fail.
    pub fn git_as(&self, login: &str, args: &[&str]) -> Output {
        let helper = "credential.helper=!f() { echo username=x-access-token; echo password=$TOKEN; }; f";
        Command::new("git")
            .current_dir(&self.dir)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.dir.path())
            .env("TOKEN", format!("token-{login}"))
            .envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_TERMINAL_PROMPT", "0")])
            .args(["-c", "user.name=Dev", "-c", "user.email=dev@acme.test", "-c", helper])
            .args(args)
            .output()
            .unwrap()
    }

    /// Runs a git command that must succeed, and returns its output.
    fn git(&self, args: &[&str]) -> String {
        let output = self.git_as("owner", args);
        assert!(
            output.status.success(),
            "git {args:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

pub fn new_pull_request(branch: &str) -> NewPullRequest {
    NewPullRequest {
        branch: branch.into(),
        base: "main".into(),
        title: "A story".into(),
        body: "What and why".into(),
    }
}
