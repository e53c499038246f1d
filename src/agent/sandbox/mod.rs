//! Holds a job in bubblewrap, or in the operator's wrapper, and keeps the few doors that lead out to `bm`.

mod caches;
pub mod hint;
mod inner_setup;
mod mounts;
mod proxy;
mod settings;
mod socket_server;
mod tripwires;
mod visible_paths;

use std::ffi::OsString;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

pub use inner_setup::InnerSetup;
pub use mounts::Access;

use super::environment::operator_variables;
use super::process::job::Launch;
use super::process::supervisor;
use super::protocol::hooks;
use super::registries::{self, CredentialSource, WithheldCredential};
use super::{Job, virtualenv};
use crate::guard::Host;
use crate::util::error::{Context, Result};
use mounts::Mounts;
use proxy::RefusedHosts;
use socket_server::SocketServer;
use tripwires::Tripwires;

const NAMESPACES: &[&str] = &[
    "--unshare-user-try",
    "--unshare-pid",
    "--unshare-ipc",
    "--die-with-parent",
    // The supervisor is then out of reach of the job's signals, and all ends with it.
    "--as-pid-1",
    "--cap-drop",
    "ALL",
];
const SYSTEM: &[&str] = &["--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc"];

/// Where a job is held.
#[derive(Clone, Default)]
pub struct SandboxConfig {
    pub sandbox_kind: SandboxKind,
    pub area: JobPaths,
    /// A folder of the member's, out of the job's reach, for caches and scratch files.
    pub state: PathBuf,
    pub inbox_handler: Option<InboxHandler>,
}

/// Does for an agent what it may not do itself, such as emptying its inbox.
pub type InboxHandler = std::sync::Arc<dyn Fn(&serde_json::Value) -> serde_json::Value + Send + Sync>;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum SandboxKind {
    #[default]
    None,
    Bubblewrap(PathBuf),
    Wrapper(Vec<String>),
}

/// The part of the disk that belongs to a job.
#[derive(Debug, Clone, Default)]
pub struct JobPaths {
    pub writable: Vec<PathBuf>,
    pub readable: Vec<PathBuf>,
    /// A writable checkout, and the files in it that must not change. The job gets copies of the lock files among them.
    pub frozen: Option<(PathBuf, Vec<String>)>,
}

/// What an agent program needs besides its job's area.
#[derive(Default)]
pub struct ProgramNeeds {
    pub writable: Vec<PathBuf>,
    pub readable: Vec<PathBuf>,
    pub hosts: Vec<Host>,
    pub guard_socket: bool,
}

/// What a job was kept from, which may explain its failure.
#[derive(Default)]
pub struct Restrictions {
    /// `None` without bubblewrap.
    pub mounts: Option<Mounts>,
    pub refused_hosts: RefusedHosts,
    pub withheld: Vec<WithheldCredential>,
}

/// Lasts as long as the job.
pub(super) struct Sandbox {
    pub tripwires: Tripwires,
    pub restrictions: Restrictions,
    doors: Vec<SocketServer>,
    sockets: PathBuf,
}

impl SandboxConfig {
    pub fn caches(state: &Path) -> PathBuf {
        state.join("caches")
    }

    /// Holds what an agent needs for one run, such as its hooks.
    pub fn scratch(state: &Path) -> PathBuf {
        state.join("scratch")
    }
}

impl SandboxKind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Bubblewrap(_) => "bubblewrap",
            Self::Wrapper(_) => "wrapper",
        }
    }
}

/// Bubblewrap, if it is installed and this system lets it work. Otherwise why not.
pub fn bubblewrap() -> Result<PathBuf, String> {
    static WORKING: OnceLock<PathBuf> = OnceLock::new();
    if let Some(path) = WORKING.get() {
        return Ok(path.clone());
    }
    let path = which::which("bwrap").map_err(|_| "bubblewrap (`bwrap`) is not installed".to_owned())?;
    let mut trial = Command::new(&path);
    trial
        .env_clear()
        .stdin(Stdio::null())
        .args(NAMESPACES)
        .args(SYSTEM)
        .args(["/bin/sh", "-c", ":"]);
    match trial.output() {
        Ok(output) if output.status.success() => Ok(WORKING.get_or_init(|| path).clone()),
        Ok(output) => Err(format!(
            "bubblewrap does not work here ({})",
            String::from_utf8_lossy(&output.stderr).trim()
        )),
        Err(cause) => Err(format!("bubblewrap does not start ({cause})")),
    }
}

/// Not among the member's files, since a socket's path must be short.
pub(super) fn socket_dir(run: &str) -> PathBuf {
    let temporary = Some(std::env::temp_dir()).filter(|dir| dir.as_os_str().len() < 50 && dir.is_dir());
    temporary.unwrap_or_else(|| "/tmp".into()).join(format!("bm-{run}"))
}

impl Sandbox {
    /// Also gives the command that starts the job's supervisor, and what that must do first.
    pub fn create(launch: &Launch, job: &Job) -> Result<(Self, Command, InnerSetup)> {
        let raise = || {
            let (guard, sockets) = (&job.guard_session.guard, socket_dir(job.run));
            let is_bubblewrap = matches!(job.sandbox.sandbox_kind, SandboxKind::Bubblewrap(_));
            let tripwires = Tripwires::set(
                job.guard_session,
                is_bubblewrap.then(|| job.sandbox.state.join("decoys")),
            )?;
            std::fs::DirBuilder::new().mode(0o700).create(&sockets)?;
            let mut sandbox = Self {
                tripwires,
                restrictions: Restrictions::default(),
                doors: Vec::new(),
                sockets,
            };
            let mut variables = launch.environment.variables().clone();
            let operator = operator_variables();
            let python = virtualenv::activate_layered(job, &operator, &mut variables)?;
            sandbox.restrictions.withheld = registries::clean_variables(&operator).withheld;
            sandbox.restrictions.withheld.retain(|withheld| {
                !job.env
                    .iter()
                    .any(|(name, _)| withheld.source == CredentialSource::Variable(name.clone()))
            });
            if launch.needs.guard_socket {
                let (socket, guard_session) = (sandbox.sockets.join("guard"), job.guard_session.clone());
                let inbox_handler = job.sandbox.inbox_handler.clone();
                sandbox.doors.push(SocketServer::open(&socket, move |caller| {
                    hooks::serve_request(caller, &guard_session, inbox_handler.as_ref())
                })?);
                variables.insert(hooks::SOCKET_VARIABLE.to_owned(), socket.into());
            }
            let mut inside = InnerSetup {
                is_sandboxed: is_bubblewrap,
                ..InnerSetup::default()
            };
            if let Some(listed) = guard.hosts.as_ref().filter(|_| is_bubblewrap) {
                let (socket, guard_session) = (sandbox.sockets.join("proxy"), job.guard_session.clone());
                let hosts = [&listed[..], &launch.needs.hosts].concat();
                inside.ports = hosts.iter().filter_map(Host::loopback_port).collect();
                let refused = sandbox.restrictions.refused_hosts.clone();
                sandbox.doors.push(SocketServer::open(&socket, move |client| {
                    proxy::serve(client, &hosts, &guard_session, &refused)
                })?);
                inside.proxy = Some(socket);
                inner_setup::point_at_proxy(&mut variables);
            }
            let mut command = sandbox.command(launch, job, &inside, python.as_deref(), &mut variables)?;
            command
                .args(launch.args)
                .current_dir(job.dir)
                .env_clear()
                .envs(variables);
            Ok::<_, std::io::Error>((sandbox, command, inside))
        };
        raise().context(|| "Could not set up the guard")
    }

    fn command(
        &mut self,
        launch: &Launch,
        job: &Job,
        inside: &InnerSetup,
        python: Option<&Path>,
        variables: &mut std::collections::BTreeMap<String, OsString>,
    ) -> std::io::Result<Command> {
        let supervise = || {
            // This link leads to the running program even after an upgrade has replaced its file.
            let own = if cfg!(target_os = "linux") {
                "/proc/self/exe".into()
            } else {
                std::env::current_exe()?
            };
            let mut command = Command::new(own);
            command.arg0("bm").arg(supervisor::FLAG);
            Ok::<_, std::io::Error>(command)
        };
        let view = visible_paths::VisiblePaths {
            launch,
            job,
            sockets: &self.sockets,
            python,
        };
        let mut command = match &job.sandbox.sandbox_kind {
            SandboxKind::None => supervise()?,
            SandboxKind::Wrapper(wrapper) => {
                let names = variables.keys().map(String::as_str).collect::<Vec<_>>().join(" ");
                variables.insert("BM_SANDBOX_ENV".to_owned(), names.into());
                variables.extend(view.for_wrapper()?);
                let mut command = supervise()?;
                command.args(wrapper);
                command
            }
            SandboxKind::Bubblewrap(bwrap) => {
                let mounts = view.for_bubblewrap(&self.tripwires.decoys, variables, &mut self.restrictions.withheld)?;
                // The operator's signing key is out of reach.
                variables
                    .entry("GIT_CONFIG_PARAMETERS".to_owned())
                    .or_insert("'commit.gpgsign=false' 'tag.gpgsign=false'".into());
                let mut command = Command::new(bwrap);
                // Ctrl-C would kill it, and the agent's last report with it.
                command
                    .process_group(0)
                    .args(NAMESPACES)
                    .args(inside.proxy.as_ref().map(|_| "--unshare-net"));
                command
                    .args(SYSTEM)
                    .args(mounts.arguments())
                    .arg("--chdir")
                    .arg(job.dir)
                    .arg("--");
                command.arg(hooks::bm_executable()?).arg(supervisor::FLAG);
                self.restrictions.mounts = Some(mounts);
                command
            }
        };
        command.arg(launch.program);
        Ok(command)
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        self.doors.clear();
        let _ = std::fs::remove_dir_all(&self.sockets);
    }
}
