//! The one place that starts the `git` program.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use secrecy::{ExposeSecret, SecretString};

use super::locks::RefLock;
use crate::util::error::{Context, Error, Result};
use crate::util::refreshing_token::Token;

/// This is long enough for the first fetch of a large project. It is only there to end a connection that has hung.
const DEFAULT_TIMEOUT: Duration = Duration::from_mins(30);

/// These variables are set when `bm` itself runs from a git hook, and would point git at the wrong repository.
const REPOSITORY_VARIABLES: [&str; 6] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_COMMON_DIR",
    "GIT_NAMESPACE",
];

/// These variables would change what a path given to git means.
const PATHSPEC_VARIABLES: [&str; 4] = [
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];

const NO_HOOKS: &str = "core.hooksPath=/dev/null";

/// Given to every git, so that it leaves no background process and gives up on a transfer that stalls for two minutes.
const COMMON_SETTINGS: [&str; 5] = [
    "core.fsmonitor=false",
    "gc.autoDetach=false",
    "maintenance.autoDetach=false",
    "http.lowSpeedLimit=1",
    "http.lowSpeedTime=120",
];

const TOKEN_VARIABLE: &str = "BM_GIT_TOKEN";
/// A shell function that answers git's request for credentials with the token in [`TOKEN_VARIABLE`].
const CREDENTIAL_HELPER: &str =
    r#"!f() { test "$1" = get && echo username=x-access-token && echo "password=$BM_GIT_TOKEN"; }; f"#;

/// A token, and the only server that may be given it.
#[derive(Clone)]
pub struct Credentials {
    pub server: String,
    pub token: Token,
}

/// A git command that is being built. Add settings before the subcommand, since arguments keep their order.
pub(super) struct Git {
    command: Command,
    authentication: Authentication,
    input: Option<Vec<u8>>,
    timeout: Timeout,
}

/// What git was given to log in with.
enum Authentication {
    /// Git uses the operator's own set-up.
    NotManaged,
    Token {
        token: Token,
        /// The value that git was given. The token may have been renewed since.
        secret: SecretString,
    },
    /// No token could be had, for this reason. That matters only if git turns out to need a token.
    TokenUnavailable(Error),
}

/// When and how a git that has not finished is ended.
#[derive(Clone, Copy)]
enum Timeout {
    /// Git alone is asked to stop, after [`DEFAULT_TIMEOUT`].
    Default,
    /// Git has its own process group, and the whole group is killed after this time.
    KillGroupAfter(Duration),
}

/// How a git command ended, and what it printed.
pub(super) struct Output {
    pub succeeded: bool,
    /// `None` if a signal ended git.
    pub code: Option<i32>,
    pub stdout: String,
    /// The exact bytes of stdout, for output that holds paths. A path need not be UTF-8.
    pub stdout_bytes: Vec<u8>,
    pub stderr: String,
}

impl Credentials {
    /// Returns the environment variables that give these credentials to any git that another program starts.
    pub fn variables(&self) -> Result<[(String, String); 2]> {
        let key = self.helper_key();
        let settings = format!("'{key}=' '{key}={CREDENTIAL_HELPER}'");
        let secret = self.token.current()?;
        Ok([
            ("GIT_CONFIG_PARAMETERS".to_owned(), settings),
            (TOKEN_VARIABLE.to_owned(), secret.expose_secret().to_owned()),
        ])
    }

    fn helper_key(&self) -> String {
        format!("credential.{}.helper", self.server)
    }
}

impl Git {
    /// Starts building a command that runs in `dir`, with hooks turned off.
    pub fn at(dir: &Path) -> Self {
        Self::with_hooks_at(dir).settings(&[NO_HOOKS])
    }

    /// Starts building a command that leaves `core.hooksPath` alone. It is for asking where a person's hooks are.
    pub fn with_hooks_at(dir: &Path) -> Self {
        let mut command = Command::new("git");
        command
            .arg("-C")
            .arg(dir)
            .env("LC_ALL", "C")
            .env("GIT_TERMINAL_PROMPT", "0")
            .stdin(Stdio::null());
        for variable in REPOSITORY_VARIABLES.iter().chain(&PATHSPEC_VARIABLES) {
            command.env_remove(variable);
        }

        let git = Self {
            command,
            authentication: Authentication::NotManaged,
            input: None,
            timeout: Timeout::Default,
        };
        git.settings(&COMMON_SETTINGS)
    }

    /// Overrides git's configuration for this command. Each setting is `key=value`.
    pub fn settings(self, settings: &[&str]) -> Self {
        self.args(settings.iter().flat_map(|setting| ["-c", setting]))
    }

    /// Overrides one key of git's configuration for this command.
    pub fn setting(self, key: &str, value: impl AsRef<OsStr>) -> Self {
        let mut setting = OsString::from(format!("{key}="));
        setting.push(value);
        self.arg("-c").arg(setting)
    }

    /// Writes these bytes to git's stdin.
    pub fn input(mut self, bytes: Vec<u8>) -> Self {
        self.command.stdin(Stdio::piped());
        self.input = Some(bytes);
        self
    }

    /// Stops the programs that git starts from asking for a passphrase, and kills them all after `timeout`.
    pub fn unattended(mut self, timeout: Duration) -> Self {
        for variable in ["GPG_TTY", "DISPLAY", "WAYLAND_DISPLAY"] {
            self.command.env_remove(variable);
        }
        self.timeout = Timeout::KillGroupAfter(timeout);
        self.own_process_group()
            .env("SSH_ASKPASS", "false")
            .env("SSH_ASKPASS_REQUIRE", "force")
    }

    /// Passes a token through a credential helper and the environment, so that it is in no URL or argument.
    pub fn credentials(mut self, credentials: Option<&Credentials>) -> Self {
        let Some(credentials) = credentials else {
            return self;
        };
        let key = credentials.helper_key();
        // The empty value clears the user's own helpers, which would store the token.
        self = self.setting(&key, "");

        match credentials.token.current() {
            Ok(secret) => {
                self = self
                    .setting(&key, CREDENTIAL_HELPER)
                    .env(TOKEN_VARIABLE, secret.expose_secret());
                self.authentication = Authentication::Token {
                    token: credentials.token.clone(),
                    secret,
                };
            }
            Err(error) => self.authentication = Authentication::TokenUnavailable(error),
        }
        self
    }

    /// Gives git the locked file as its stdin, so that the lock is held until git exits even if `bm` is killed.
    pub fn holding_lock(mut self, ref_lock: &RefLock) -> Result<Self> {
        self.command.stdin(ref_lock.share()?);
        Ok(self)
    }

    /// Runs git in its own process group, so that a signal for `bm`'s group cannot stop git halfway through an update.
    pub fn own_process_group(mut self) -> Self {
        self.command.process_group(0);
        self
    }

    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.command.arg(arg);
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

    /// Runs git and returns its stdout, without trailing white space.
    ///
    /// If git fails, the error has `error_context` followed by git's own message.
    pub fn run<S: Display>(self, error_context: impl FnOnce() -> S) -> Result<String> {
        let output = self.successful_output(error_context)?;
        Ok(output.stdout.trim_end().to_owned())
    }

    /// Runs git like [`run`](Self::run), and returns its exact stdout. Use it for output that holds paths.
    pub fn run_bytes<S: Display>(self, error_context: impl FnOnce() -> S) -> Result<Vec<u8>> {
        let output = self.successful_output(error_context)?;
        Ok(output.stdout_bytes)
    }

    /// Runs git like [`run`](Self::run), for a question where a failure only means that there is no answer.
    pub fn query(self) -> Option<String> {
        match self.run(|| "git gave no answer") {
            Ok(answer) => Some(answer),
            Err(error) => {
                tracing::debug!(%error, "going on without the answer");
                None
            }
        }
    }

    /// Runs a command that answers by its exit code, and returns whether that code was zero.
    pub fn succeeds(self) -> Result<bool> {
        Ok(self.output()?.succeeded)
    }

    fn successful_output<S: Display>(self, error_context: impl FnOnce() -> S) -> Result<Output> {
        let output = self.output()?;
        if !output.succeeded {
            return Err(output.error_text()).context(error_context);
        }
        Ok(output)
    }

    /// Runs git and returns how it ended. A git that fails is logged, and is not an error.
    ///
    /// It is an error if git cannot be started, or if git needed a token that could not be had.
    pub fn output(mut self) -> Result<Output> {
        let _span = tracing::debug_span!("git", command = %self.command_line(), dir = %self.dir().display()).entered();

        let child = self.spawn()?;
        let finished = wait_with_timeout(child, self.input, self.timeout).context(|| "Lost track of `git`")?;
        let output = Output::from(finished);
        if !output.succeeded {
            tracing::debug!(code = output.code, stderr = %output.stderr.trim_end(), "failed");
        }

        match self.authentication {
            Authentication::Token { token, secret } if output.credentials_were_refused() => {
                // The next command then gets another token, if there is one.
                token.discard_refused(&secret);
            }
            Authentication::TokenUnavailable(error) if output.credentials_were_missing() => return Err(error),
            _ => {}
        }
        Ok(output)
    }

    fn spawn(&mut self) -> Result<Child> {
        self.command.stdout(Stdio::piped()).stderr(Stdio::piped());
        self.command.spawn().map_err(|cause| {
            Error::new(format!("Could not start `git`: {cause}"))
                .hint("Install git, and check that it is on PATH.")
                .caused_by(cause)
        })
    }

    /// Returns the subcommand and its arguments, without the options that come before the subcommand.
    fn command_line(&self) -> String {
        let mut words = self.command.get_args().map(OsStr::to_string_lossy).peekable();
        while let Some(option) = words.next_if(|word| word.starts_with('-') && word != "--version") {
            let takes_a_value = option == "-C" || option == "-c";
            if takes_a_value {
                words.next();
            }
        }
        // The words are not quoted, since a quoted secret would no longer be recognised and hidden.
        words.collect::<Vec<_>>().join(" ")
    }

    /// Returns the folder that git runs in, which is the value of the first option, `-C`.
    fn dir(&self) -> &Path {
        Path::new(self.command.get_args().nth(1).unwrap_or_default())
    }
}

impl From<process::Output> for Output {
    fn from(output: process::Output) -> Self {
        Self {
            succeeded: output.status.success(),
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            stdout_bytes: output.stdout,
        }
    }
}

impl Timeout {
    fn duration(self) -> Duration {
        match self {
            Self::Default => DEFAULT_TIMEOUT,
            Self::KillGroupAfter(duration) => duration,
        }
    }

    fn end_process(self, pid: Pid) {
        // Signalling fails only if git has just exited by itself.
        let _ = match self {
            Self::Default => kill(pid, Signal::SIGTERM),
            Self::KillGroupAfter(_) => killpg(pid, Signal::SIGKILL),
        };
    }
}

/// Feeds git its input and collects its output, while another thread watches the time.
fn wait_with_timeout(mut child: Child, input: Option<Vec<u8>>, timeout: Timeout) -> io::Result<process::Output> {
    let pid = Pid::from_raw(child.id().cast_signed());
    // Nothing is ever sent. Dropping the sender wakes the watching thread.
    let (running, watchdog) = mpsc::channel::<()>();

    std::thread::scope(|scope| {
        scope.spawn(move || {
            if watchdog.recv_timeout(timeout.duration()) == Err(RecvTimeoutError::Timeout) {
                timeout.end_process(pid);
            }
        });
        if let Some(mut stdin) = child.stdin.take()
            && let Some(input) = input
        {
            // A failed write is ignored. If git stops reading, its exit says why.
            scope.spawn(move || stdin.write_all(&input));
        }

        let output = child.wait_with_output();
        drop(running);
        output
    })
}

/// Converts a path as git prints it, which need not be UTF-8.
pub(super) fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    PathBuf::from(OsStr::from_bytes(bytes))
}

/// Splits the output of a command that is given `-z` into its fields, leaving out empty fields.
pub(super) fn nul_separated_fields(output: &[u8]) -> impl Iterator<Item = &[u8]> {
    output.split(|byte| *byte == 0).filter(|field| !field.is_empty())
}

/// Returns paths as the input of a command that is given `-z --stdin`.
pub(super) fn nul_separated(paths: &[PathBuf]) -> Vec<u8> {
    let mut input = Vec::new();
    for path in paths {
        input.extend_from_slice(path.as_os_str().as_bytes());
        input.push(0);
    }
    input
}
