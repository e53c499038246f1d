//! A sealed place for one test: a scratch home, a project, a scripted agent, and the real `bm` and `git`.
//!
//! A test makes a [`World`], files issues, lets the team work, and asserts on what is left. Each file here adds the
//! methods for one subject. The benchmark uses this harness too.

mod agent;
mod browser;
mod forge;
mod git;
mod hub;
mod issues;
mod process;
mod team;

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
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

/// A temporary folder with all that one test needs. Every relative path that a method takes starts there.
pub struct World {
    pub forge: Forge,
    /// The scratch folder with its links resolved, as `bm` prints it.
    dir: PathBuf,
    _scratch: TempDir,
}

impl World {
    /// Makes a world with the project `app`, and no team yet.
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

    /// Makes a world with the team `t` of the small profile, and its member `dev-01`.
    pub fn new(forge: Forge) -> Self {
        Self::with(forge, &[])
    }

    /// Makes a world like [`new`](Self::new), on the local board.
    pub fn local() -> Self {
        Self::new(Forge::Local)
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.dir.join(path)
    }

    /// Writes a file, with any folders that it needs, and returns its full path.
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let file = self.path(path);
        write(&file, content);
        file
    }

    /// Returns a file's text. A missing file fails the test, so that "it holds no token" cannot pass on a wrong path.
    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        match fs::read_to_string(self.path(path)) {
            Ok(text) => text,
            Err(error) => panic!("could not read {path}: {error}"),
        }
    }

    /// Returns a file's text, or an empty string if the file does not exist yet. Use it to wait for a file.
    #[track_caller]
    pub fn read_or_empty(&self, path: &str) -> String {
        match fs::read_to_string(self.path(path)) {
            Ok(text) => text,
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            Err(error) => panic!("could not read {path}: {error}"),
        }
    }

    /// Prepares a program to run in a cleared environment, as the user `owner`. `programs/` comes first on its `PATH`.
    pub fn command(&self, program: &str) -> Command {
        let own_programs = self.path("programs");
        let system_path = std::env::var("PATH").unwrap();

        let mut command = Command::new(program);
        command
            .current_dir(&self.dir)
            .env_clear()
            .env("PATH", format!("{}:{system_path}", own_programs.display()))
            .env("HOME", self.path("home"))
            .env("USER", "owner")
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .env("BM_KEYRING", "off")
            .envs(self.forge.env());
        command
    }

    /// Prepares `bm`, for a test that changes its environment or its folder before running it.
    pub fn bm_command(&self, args: &[&str]) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_bm"));
        command.args(args);
        command
    }

    /// Runs `bm`, and accepts any exit code.
    pub fn try_bm(&self, args: &[&str]) -> Ran {
        Ran::of(&mut self.bm_command(args))
    }

    /// Runs `bm`, which must succeed.
    #[track_caller]
    pub fn bm(&self, args: &[&str]) -> Ran {
        self.try_bm(args).ok()
    }

    /// Runs `bm`, which must fail. Returns its stderr, with this world's folder as `$WORLD`.
    #[track_caller]
    pub fn refused(&self, args: &[&str]) -> String {
        let ran = self.try_bm(args).failed();
        self.neutral(&ran.stderr)
    }

    /// Replaces this world's folder with `$WORLD`, so that the text is equal in every run.
    pub fn neutral(&self, text: &str) -> String {
        text.replace(self.dir.to_str().unwrap(), "$WORLD")
    }

    /// Runs `bm` with `--json`, and parses its stdout.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        let ran = self.bm(&[args, &["--json"]].concat());
        serde_json::from_str(&ran.stdout).unwrap()
    }

    /// Lets the team work until it is idle. Returns what `bm run` wrote to stderr.
    #[track_caller]
    pub fn work(&self) -> String {
        self.bm(&["run", "--until-idle"]).stderr
    }

    /// Starts `bm` without waiting for it.
    pub fn spawn(&self, args: &[&str]) -> Running {
        Running::start(&mut self.bm_command(args))
    }

    /// Returns the command line of each process whose working folder is in this world. Without `/proc` it finds none.
    pub fn processes(&self) -> Vec<String> {
        let Ok(entries) = fs::read_dir("/proc") else {
            return Vec::new();
        };

        // A process may end at any moment, so a failed read is no error.
        let mut command_lines = Vec::new();
        for entry in entries.flatten() {
            let process = entry.path();
            let is_here = fs::read_link(process.join("cwd")).is_ok_and(|folder| folder.starts_with(&self.dir));
            if is_here {
                let words = fs::read_to_string(process.join("cmdline")).unwrap_or_default();
                command_lines.push(words.replace('\0', " "));
            }
        }
        command_lines
    }
}

impl Drop for World {
    /// Ends the members that `bm start` left running, and any daemon.
    fn drop(&mut self) {
        // A panic here would hide the test's own failure.
        let state = fs::read_to_string(self.path("home/.botminter/state.json")).unwrap_or_default();
        let has_members = state.contains("pid");
        let has_daemon = self.path("home/.botminter/daemon-t.json").exists();
        if has_members || has_daemon {
            self.try_bm(&["stop", "--force", "--all"]);
        }
    }
}

/// Writes a file, with any folders that it needs.
pub fn write(path: &Path, content: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// Writes an executable shell script.
pub fn write_script(path: &Path, commands: &str) {
    write(path, format!("#!/bin/sh\n{commands}\n"));
    fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
}

/// Asserts that the text contains each part, and shows the whole text if it does not.
#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// Returns the items of a JSON array.
#[track_caller]
fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}
