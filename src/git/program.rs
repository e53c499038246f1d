//! The one place that starts the `git` program.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use secrecy::{ExposeSecret, SecretString};

use super::locks::RefLock;
use crate::util::error::{Context, Error, Result};
use crate::util::refreshing_token::Token;

/// Long enough for a first fetch of a large project; it only ends a connection that has hung.
const DEADLINE: Duration = Duration::from_mins(30);

/// Set when `bm` itself runs from a git hook; they would point git at the wrong repository.
const INHERITED: [&str; 6] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_COMMON_DIR",
    "GIT_NAMESPACE",
];

/// These would change what a path given to git means.
const PATHSPEC_MODES: [&str; 4] = [
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];

const NO_HOOKS: &str = "core.hooksPath=/dev/null";
const SETTINGS: [&str; 5] = [
    "core.fsmonitor=false",
    "gc.autoDetach=false",
    "maintenance.autoDetach=false",
    "http.lowSpeedLimit=1",
    "http.lowSpeedTime=120",
];

const TOKEN_VARIABLE: &str = "BM_GIT_TOKEN";
const HELPER: &str = r#"!f() { test "$1" = get && echo username=x-access-token && echo "password=$BM_GIT_TOKEN"; }; f"#;

/// A token, and the only server that may be given it.
#[derive(Clone)]
pub struct Credentials {
    pub server: String,
    pub token: Token,
}

pub(super) struct Git {
    command: Command,
    /// With the value that git was given.
    token: Option<(Token, SecretString)>,
    /// Why there was no token to give, which matters only if git turns out to need one.
    no_token: Option<Error>,
    input: Option<Vec<u8>>,
    /// Set when git has a process group of its own, all of which is ended at this deadline.
    group_deadline: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Output {
    pub succeeded: bool,
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    /// For output that holds paths, which need not be UTF-8.
    pub stdout_bytes: Vec<u8>,
    pub stderr: String,
}

impl Credentials {
    /// What makes any git that another program starts use them.
    pub fn variables(&self) -> Result<[(String, String); 2]> {
        let key = format!("credential.{}.helper", self.server);
        let settings = ("GIT_CONFIG_PARAMETERS".to_owned(), format!("'{key}=' '{key}={HELPER}'"));
        Ok([
            settings,
            (
                TOKEN_VARIABLE.to_owned(),
                self.token.current()?.expose_secret().to_owned(),
            ),
        ])
    }
}

impl Git {
    pub fn at(dir: &Path) -> Self {
        Self::with_hooks_at(dir).settings(&[NO_HOOKS])
    }

    /// For asking where a person's hooks are.
    pub fn with_hooks_at(dir: &Path) -> Self {
        let mut command = Command::new("git");
        command
            .arg("-C")
            .arg(dir)
            .env("LC_ALL", "C")
            .env("GIT_TERMINAL_PROMPT", "0")
            .stdin(Stdio::null());
        for variable in INHERITED.iter().chain(&PATHSPEC_MODES) {
            command.env_remove(variable);
        }
        Self {
            command,
            token: None,
            no_token: None,
            input: None,
            group_deadline: None,
        }
        .settings(&SETTINGS)
    }

    /// Each is `key=value`.
    pub fn settings(self, settings: &[&str]) -> Self {
        self.args(settings.iter().flat_map(|setting| ["-c", setting]))
    }

    pub fn setting(self, key: &str, value: impl AsRef<OsStr>) -> Self {
        let mut setting = OsString::from(format!("{key}="));
        setting.push(value);
        self.args(["-c".into(), setting])
    }

    pub fn input(mut self, bytes: Vec<u8>) -> Self {
        self.command.stdin(Stdio::piped());
        Self {
            input: Some(bytes),
            ..self
        }
    }

    /// Keeps the programs that git starts from asking for a passphrase, and ends any that waits all the same.
    pub fn unattended(mut self, deadline: Duration) -> Self {
        for variable in ["GPG_TTY", "DISPLAY", "WAYLAND_DISPLAY"] {
            self.command.env_remove(variable);
        }
        let git = Self {
            group_deadline: Some(deadline),
            ..self
        };
        git.own_process_group()
            .env("SSH_ASKPASS", "false")
            .env("SSH_ASKPASS_REQUIRE", "force")
    }

    /// The token goes by a credential helper and the environment, so it is in no URL or argument.
    pub fn credentials(mut self, credentials: Option<&Credentials>) -> Self {
        let Some(Credentials { server, token }) = credentials else {
            return self;
        };
        let key = format!("credential.{server}.helper");
        // The empty value clears the user's own helpers, which would store the token.
        self.command.args(["-c", &format!("{key}=")]);
        let secret = match token.current() {
            Ok(secret) => secret,
            Err(error) => {
                return Self {
                    no_token: Some(error),
                    ..self
                };
            }
        };
        self.token = Some((token.clone(), secret.clone()));
        self.args(["-c", &format!("{key}={HELPER}")])
            .env(TOKEN_VARIABLE, secret.expose_secret())
    }

    pub fn holding_lock(mut self, ref_lock: &RefLock) -> Result<Self> {
        self.command
            .stdin(ref_lock.0.try_clone().context(|| "Could not pass on a lock")?);
        Ok(self)
    }

    /// Keeps a signal for `bm`'s process group from cutting git off halfway through a remote's refs.
    pub fn own_process_group(mut self) -> Self {
        self.command.process_group(0);
        self
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// What it printed, or its complaint after a sentence about what was being done.
    pub fn run<S: std::fmt::Display>(self, error_context: impl FnOnce() -> S) -> Result<String> {
        let output = self.output()?;
        if output.succeeded {
            Ok(output.stdout.trim_end().to_owned())
        } else {
            Err(output.error_text()).context(error_context)
        }
    }

    /// Like [`run`](Self::run), for output that holds paths.
    pub fn run_bytes<S: std::fmt::Display>(self, error_context: impl FnOnce() -> S) -> Result<Vec<u8>> {
        let output = self.output()?;
        if output.succeeded {
            Ok(output.stdout_bytes)
        } else {
            Err(output.error_text()).context(error_context)
        }
    }

    pub fn output(mut self) -> Result<Output> {
        let _span = tracing::debug_span!("git", command = %self.command_line(), dir = %self.dir().display()).entered();
        let mut child = self
            .command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|cause| {
                Error::new(format!("Could not start `git`: {cause}"))
                    .hint("Install git, and check that it is on PATH.")
                    .caused_by(cause)
            })?;
        let pid = Pid::from_raw(child.id().cast_signed());
        let group_deadline = self.group_deadline;
        let (finished, watchdog) = mpsc::channel::<()>();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || {
                if watchdog.recv_timeout(group_deadline.unwrap_or(DEADLINE)) == Err(RecvTimeoutError::Timeout) {
                    let _ = if group_deadline.is_some() {
                        killpg(pid, Signal::SIGKILL)
                    } else {
                        kill(pid, Signal::SIGTERM)
                    };
                }
            });
            if let Some((mut stdin, input)) = child.stdin.take().zip(self.input.take()) {
                // If git stops reading, its exit says why.
                scope.spawn(move || stdin.write_all(&input));
            }
            let output = child.wait_with_output();
            drop(finished);
            output
        });
        let output = output.context(|| "Lost track of `git`")?;
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        if !output.status.success() {
            tracing::debug!(code = output.status.code(), stderr = %text(&output.stderr).trim_end(), "failed");
        }
        if let Some((token, given)) = self
            .token
            .filter(|_| text(&output.stderr).contains("Authentication failed"))
        {
            token.replace(&given);
        }
        if let Some(error) = self
            .no_token
            .filter(|_| text(&output.stderr).contains("could not read Username"))
        {
            return Err(error);
        }
        Ok(Output {
            succeeded: output.status.success(),
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
            stdout_bytes: output.stdout,
        })
    }

    /// The subcommand and its arguments, without the options that come before it.
    fn command_line(&self) -> String {
        let mut words = self.command.get_args().map(OsStr::to_string_lossy).peekable();
        while let Some(option) = words.next_if(|word| word.starts_with('-') && word != "--version") {
            if option == "-C" || option == "-c" {
                words.next();
            }
        }
        // Not quoted, since a quoted secret would no longer be recognised and hidden.
        words.collect::<Vec<_>>().join(" ")
    }

    /// The folder that git runs in, which is the value of the first option, `-C`.
    fn dir(&self) -> &Path {
        Path::new(self.command.get_args().nth(1).unwrap_or_default())
    }
}

pub(super) fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    PathBuf::from(OsStr::from_bytes(bytes))
}

/// The input of a command that is given `-z --stdin`.
pub(super) fn nul_separated(paths: &[PathBuf]) -> Vec<u8> {
    paths
        .iter()
        .flat_map(|path| path.as_os_str().as_bytes().iter().copied().chain([0]))
        .collect()
}
