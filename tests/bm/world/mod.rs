//! A sealed place for one test: a scratch home, a project, a scripted agent, and the real `bm` and `git`.

mod agent;
mod browser;
mod forge;
mod git;
mod hub;
mod process;
mod team;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub use forge::Forge;
pub use hub::Hub;
pub use process::{Ran, Running, holds_in_time, is_alive, signal, wait_until};
pub use team::{NO_SANDBOX, SCRIPTED};

/// Makes two tests of a function that takes a [`Forge`]: one on the local board, and one on the fake GitHub.
macro_rules! on_both_boards {
    ($(fn $name:ident($forge:ident) $body:block)+) => {$(
        mod $name {
            use super::*;

            fn case($forge: $crate::world::Forge) $body

            #[test]
            fn local() {
                case($crate::world::Forge::Local);
            }

            #[test]
            fn github() {
                case($crate::world::Forge::fake());
            }
        }
    )+};
}
pub(crate) use on_both_boards;

pub struct World {
    pub forge: Forge,
    dir: PathBuf,
    _scratch: TempDir,
}

impl World {
    /// With the project `app`, and no team yet.
    pub fn bare(forge: Forge) -> Self {
        let scratch = TempDir::new().unwrap();
        let world = Self {
            forge,
            dir: scratch.path().canonicalize().unwrap(),
            _scratch: scratch,
        };
        fs::create_dir(world.path("home")).unwrap();
        world.create_project("app", &[("README.md", "# App\n"), ("check.sh", "test ! -e broken\n")]);
        world
    }

    /// With a team of the small profile, and its member `dev-01`.
    pub fn new(forge: Forge) -> Self {
        Self::with(forge, &[])
    }

    pub fn local() -> Self {
        Self::new(Forge::Local)
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.dir.join(path)
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> PathBuf {
        write(&self.path(path), content);
        self.path(path)
    }

    /// Empty if there is no such file.
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_default()
    }

    /// A program in a cleared environment, as the person `owner`. What is in `programs/` comes first on its `PATH`.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        let path = format!("{}:{}", self.path("programs").display(), std::env::var("PATH").unwrap());
        command.env_clear().current_dir(&self.dir).env("PATH", path);
        command
            .env("HOME", self.path("home"))
            .env("USER", "owner")
            .env("GIT_CONFIG_NOSYSTEM", "1");
        command.env("BM_KEYRING", "off").envs(self.forge.env());
        command
    }

    pub fn bm_command(&self, args: &[&str]) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_bm"));
        command.args(args);
        command
    }

    /// `bm`, whatever comes of it.
    pub fn try_bm(&self, args: &[&str]) -> Ran {
        Ran::of(&mut self.bm_command(args))
    }

    /// `bm`, which must succeed.
    #[track_caller]
    pub fn bm(&self, args: &[&str]) -> Ran {
        self.try_bm(args).ok()
    }

    /// `bm`, which must fail. Gives what it said, with this world's folder as `$WORLD`.
    #[track_caller]
    pub fn refused(&self, args: &[&str]) -> String {
        self.neutral(&self.try_bm(args).failed().stderr)
    }

    pub fn neutral(&self, text: &str) -> String {
        text.replace(self.dir.to_str().unwrap(), "$WORLD")
    }

    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.bm(&[args, &["--json"]].concat()).stdout).unwrap()
    }

    /// Lets the team work until it is idle. Gives what it said.
    #[track_caller]
    pub fn work(&self) -> String {
        self.bm(&["run", "--until-idle"]).stderr
    }

    pub fn spawn(&self, args: &[&str]) -> Running {
        Running::start(&mut self.bm_command(args))
    }

    /// The command line of each process whose working folder is in this world. Without `/proc` it finds none.
    pub fn processes(&self) -> Vec<String> {
        let all = fs::read_dir("/proc")
            .into_iter()
            .flatten()
            .flatten()
            .map(|process| process.path());
        let here = all.filter(|process| fs::read_link(process.join("cwd")).is_ok_and(|cwd| cwd.starts_with(&self.dir)));
        here.map(|process| {
            fs::read_to_string(process.join("cmdline"))
                .unwrap_or_default()
                .replace('\0', " ")
        })
        .collect()
    }
}

/// Issues.
impl World {
    /// Gives the new issue's number.
    #[track_caller]
    pub fn file(&self, issue_type: &str, title: &str) -> String {
        self.bm(&[
            "issue", "new", "--type", issue_type, "--title", title, "--body", "Please.",
        ])
        .stdout
        .trim()
        .to_owned()
    }

    #[track_caller]
    pub fn status(&self, issue: &str) -> String {
        self.json(&["issue", "show", issue])["status"]
            .as_str()
            .unwrap_or_default()
            .to_owned()
    }

    #[track_caller]
    pub fn comments(&self, issue: &str) -> Vec<String> {
        let shown = self.json(&["issue", "show", issue]);
        shown["comments"]
            .as_array()
            .unwrap()
            .iter()
            .map(|comment| comment["body"].as_str().unwrap().to_owned())
            .collect()
    }

    #[track_caller]
    pub fn last_comment(&self, issue: &str) -> String {
        self.comments(issue).pop().unwrap_or_default()
    }

    /// Each issue as `number status`, with ` closed` where it is.
    #[track_caller]
    pub fn board(&self) -> Vec<String> {
        let mut rows = self.json(&["board", "--all"]).as_array().unwrap().clone();
        rows.sort_by_key(|row| row["number"].as_u64());
        let closed = |row: &Value| if row["state"] == "closed" { " closed" } else { "" };
        rows.iter()
            .map(|row| {
                format!(
                    "{} {}{}",
                    row["number"],
                    row["status"].as_str().unwrap_or("-"),
                    closed(row)
                )
            })
            .collect()
    }

    /// The summary of each entry that `bm audit` gives with these flags.
    #[track_caller]
    pub fn audit(&self, flags: &[&str]) -> Vec<String> {
        let entries = self.json(&[&["audit"], flags].concat());
        entries
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["summary"].as_str().unwrap().to_owned())
            .collect()
    }

    /// One field of each of an issue's recorded runs.
    #[track_caller]
    pub fn of_runs(&self, issue: &str, field: &str) -> Vec<Value> {
        self.json(&["explain", issue])["runs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|run| run[field].clone())
            .collect()
    }

    pub fn transcripts(&self) -> String {
        let files = fs::read_dir(self.in_workzone(".members/dev-01/runs")).unwrap();
        files
            .map(|file| fs::read_to_string(file.unwrap().path()).unwrap())
            .collect()
    }

    #[track_caller]
    pub fn explain(&self, issue: &str) -> String {
        self.bm(&["explain", issue]).stdout
    }

    #[track_caller]
    pub fn comment(&self, issue: &str, body: &str) {
        self.comment_as("owner", issue, body);
    }

    #[track_caller]
    pub fn comment_as(&self, login: &str, issue: &str, body: &str) {
        let mut command = self.bm_command(&["issue", "comment", issue, "--body", body]);
        Ran::of(command.env("BM_USER", login).envs(self.forge.token_of(login))).ok();
    }

    /// Approves, and lets the team work.
    #[track_caller]
    pub fn approve(&self, issue: &str) {
        self.bm(&["approve", issue]);
        self.work();
    }
}

impl Drop for World {
    /// Ends the loops that `bm start` left, and any daemon.
    fn drop(&mut self) {
        if self.read("home/.botminter/state.json").contains("pid")
            || self.path("home/.botminter/daemon-t.json").exists()
        {
            self.try_bm(&["stop", "--force", "--all"]);
        }
    }
}

pub fn write(path: &Path, content: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

pub fn write_script(path: &Path, commands: &str) {
    write(path, format!("#!/bin/sh\n{commands}\n"));
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
}

/// Like `assert!(text.contains(..))`, showing the text.
#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
