//! Confines a job with bubblewrap or with the operator's wrapper, and serves the sockets through which it reaches `bm`.
//!
//! This is a security boundary. [`Sandbox::create`] runs outside it, and builds one of three command lines:
//!
//! | Kind | Command line |
//! |---|---|
//! | None | `bm --supervise-job PROGRAM ARGS...` |
//! | Wrapper | `bm --supervise-job WRAPPER... PROGRAM ARGS...` |
//! | Bubblewrap | `bwrap OPTIONS... -- bm --supervise-job PROGRAM ARGS...` |
//!
//! So with bubblewrap the supervisor runs inside the sandbox, where it applies the [`InnerSetup`] before it starts the
//! program. Up to two Unix sockets lead out to `bm`, and both are served from outside:
//!
//! - `guard`, for an agent, carries its tool calls to the guard and its requests to the inbox.
//! - `proxy`, when `guard.hosts` limits the network, is the job's only way to reach another host.

mod bwrap;
mod caches;
pub mod hint;
mod inner_setup;
mod mounts;
mod proxy;
mod settings;
mod socket_server;
mod toolchains;
mod tripwires;
mod variables;
mod visible_paths;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::{fs, io};

pub use self::bwrap::find_bubblewrap;
pub use self::inner_setup::InnerSetup;
pub use self::mounts::Access;
use self::mounts::Mounts;
use self::proxy::RefusedHosts;
use self::socket_server::SocketServer;
use self::tripwires::Tripwires;
use self::variables::Variables;
use self::visible_paths::VisiblePaths;
use super::environment::operator_variables;
use super::process::job::Launch;
use super::process::supervisor;
use super::protocol::hooks;
use super::registries::{self, CredentialSource, WithheldCredential};
use super::{Job, virtualenv};
use crate::guard::Host;
use crate::util::error::{Context, Result};

/// The whole path of a Unix socket must fit in about 100 bytes, so a temporary folder must be shorter than this.
const TEMP_DIR_LENGTH_LIMIT: usize = 50;

/// How a job is confined, and what it may reach.
#[derive(Clone, Default)]
pub struct SandboxConfig {
    pub sandbox_kind: SandboxKind,
    pub job_paths: JobPaths,
    /// A folder of the member's, out of the job's reach, for caches and scratch files.
    pub state_dir: PathBuf,
    pub inbox_handler: Option<InboxHandler>,
}

/// Answers an agent's request to read or write its inbox, which the agent may not do itself.
pub type InboxHandler = Arc<dyn Fn(&serde_json::Value) -> serde_json::Value + Send + Sync>;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum SandboxKind {
    /// The job runs as the operator, and can do all that the operator can.
    #[default]
    None,
    /// Holds the path of `bwrap`.
    Bubblewrap(PathBuf),
    /// Holds the operator's command, which is put before the job's command and must confine the job itself.
    Wrapper(Vec<String>),
}

/// The files and folders that belong to a job.
#[derive(Debug, Clone, Default)]
pub struct JobPaths {
    pub writable: Vec<PathBuf>,
    pub readable: Vec<PathBuf>,
    /// A writable checkout, and the tracked files in it that must not change.
    ///
    /// The job gets throwaway copies of the lock files among them.
    pub frozen_checkout: Option<(PathBuf, Vec<String>)>,
}

/// What a program needs of the sandbox besides its job's paths, such as an agent's login file and its model's host.
#[derive(Default)]
pub struct ProgramNeeds {
    pub writable: Vec<PathBuf>,
    pub readable: Vec<PathBuf>,
    /// The hosts that the program may reach besides those in `guard.hosts`.
    pub hosts: Vec<Host>,
    /// Whether the program gets the socket to the guard and the inbox. Every agent does, and no check does.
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

/// The parts of a sandbox that live in `bm`. Keep it until the job has ended: dropping it closes the job's sockets.
pub(super) struct Sandbox {
    pub tripwires: Tripwires,
    pub restrictions: Restrictions,
    servers: Vec<SocketServer>,
    socket_dir: PathBuf,
}

/// A job that is ready to be started.
pub(super) struct PreparedJob {
    pub sandbox: Sandbox,
    /// Starts the job's supervisor.
    pub command: Command,
    /// The first message to send to the supervisor.
    pub inner_setup: InnerSetup,
}

impl SandboxConfig {
    /// Returns the folder, within the member's state, that holds the member's download caches.
    pub fn caches_dir(state_dir: &Path) -> PathBuf {
        state_dir.join("caches")
    }

    /// Returns the folder, within the member's state, that holds what an agent needs for one run, such as its hooks.
    pub fn scratch_dir(state_dir: &Path) -> PathBuf {
        state_dir.join("scratch")
    }
}

impl SandboxKind {
    /// Returns the name that status output and the audit log use.
    pub fn name(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Bubblewrap(_) => "bubblewrap",
            Self::Wrapper(_) => "wrapper",
        }
    }

    fn is_bubblewrap(&self) -> bool {
        matches!(self, Self::Bubblewrap(_))
    }
}

/// Returns the folder for a run's sockets. It is not among the member's files, since a socket's path must be short.
pub(super) fn socket_dir(run_id: &str) -> PathBuf {
    let name = format!("bm-{run_id}");
    let temp_dir = std::env::temp_dir();
    if temp_dir.as_os_str().len() < TEMP_DIR_LENGTH_LIMIT && temp_dir.is_dir() {
        temp_dir.join(name)
    } else {
        Path::new("/tmp").join(name)
    }
}

impl Sandbox {
    /// Sets up the tripwires, sockets and mounts of a job, and builds its command. It starts no process.
    pub fn create(launch: &Launch, job: &Job) -> Result<PreparedJob> {
        Self::prepare(launch, job).context(|| "Could not set up the sandbox and the guard")
    }

    fn prepare(launch: &Launch, job: &Job) -> io::Result<PreparedJob> {
        let mut sandbox = Self::new(job)?;

        let mut variables = launch.environment.variables().clone();
        let operator = operator_variables();
        let python_environment = virtualenv::activate_layered(job, &operator, &mut variables)?;
        sandbox.restrictions.withheld = withheld_variables(&operator, job);

        if launch.needs.guard_socket {
            let socket = sandbox.serve_guard(job)?;
            variables.insert(hooks::SOCKET_VARIABLE.to_owned(), socket.into());
        }

        let is_bubblewrap = job.sandbox.sandbox_kind.is_bubblewrap();
        let mut inner_setup = InnerSetup {
            is_sandboxed: is_bubblewrap,
            ..InnerSetup::default()
        };
        // Only bubblewrap can take the network away. A wrapper must limit the network itself.
        if is_bubblewrap && let Some(listed_hosts) = &job.guard_session.guard.hosts {
            let hosts = [listed_hosts.as_slice(), &launch.needs.hosts].concat();
            inner_setup.loopback_ports = hosts.iter().filter_map(Host::loopback_port).collect();
            inner_setup.proxy_socket = Some(sandbox.serve_proxy(job, hosts)?);
            variables::use_proxy(&mut variables);
        }

        let visible_paths = VisiblePaths {
            launch,
            job,
            socket_dir: &sandbox.socket_dir,
            python_environment: python_environment.as_deref(),
        };
        let mut command = match &job.sandbox.sandbox_kind {
            SandboxKind::None => supervisor_command()?,
            SandboxKind::Wrapper(wrapper) => wrapper_command(wrapper, &visible_paths, &mut variables)?,
            SandboxKind::Bubblewrap(bwrap_path) => {
                let withheld = &mut sandbox.restrictions.withheld;
                let mounts = visible_paths.for_bubblewrap(&sandbox.tripwires.decoys, &mut variables, withheld)?;
                variables::disable_git_signing(&mut variables);
                let command = bwrap::supervisor_command(bwrap_path, &mounts, &inner_setup, job.dir)?;
                sandbox.restrictions.mounts = Some(mounts);
                command
            }
        };
        command
            .arg(launch.program)
            .args(launch.args)
            .current_dir(job.dir)
            .env_clear()
            .envs(variables);

        Ok(PreparedJob {
            sandbox,
            command,
            inner_setup,
        })
    }

    fn new(job: &Job) -> io::Result<Self> {
        let tripwires = if job.sandbox.sandbox_kind.is_bubblewrap() {
            Tripwires::with_decoys(job.guard_session, &job.sandbox.state_dir.join("decoys"))?
        } else {
            Tripwires::on_real_files(job.guard_session)?
        };

        // This fails if the folder exists, so no other user can have prepared it.
        let socket_dir = socket_dir(job.run_id);
        fs::DirBuilder::new().mode(0o700).create(&socket_dir)?;

        Ok(Self {
            tripwires,
            restrictions: Restrictions::default(),
            servers: Vec::new(),
            socket_dir,
        })
    }

    /// Opens the socket for tool calls and inbox requests, and returns its path.
    fn serve_guard(&mut self, job: &Job) -> io::Result<PathBuf> {
        let socket = self.socket_dir.join("guard");
        let guard_session = job.guard_session.clone();
        let inbox_handler = job.sandbox.inbox_handler.clone();
        let server = SocketServer::open(&socket, move |client| {
            hooks::serve_request(client, &guard_session, inbox_handler.as_ref())
        })?;
        self.servers.push(server);
        Ok(socket)
    }

    /// Opens the socket of a proxy that leads only to `allowed_hosts`, and returns its path.
    fn serve_proxy(&mut self, job: &Job, allowed_hosts: Vec<Host>) -> io::Result<PathBuf> {
        let socket = self.socket_dir.join("proxy");
        let guard_session = job.guard_session.clone();
        let refused_hosts = self.restrictions.refused_hosts.clone();
        let server = SocketServer::open(&socket, move |client| {
            proxy::serve(client, &allowed_hosts, &guard_session, &refused_hosts)
        })?;
        self.servers.push(server);
        Ok(socket)
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // A server stops by connecting to its own socket, so the servers go before their folder.
        self.servers.clear();
        if let Err(cause) = fs::remove_dir_all(&self.socket_dir) {
            tracing::debug!(folder = %self.socket_dir.display(), %cause, "cannot remove the job's sockets");
        }
    }
}

/// Lists the registry variables whose credential the job does not get. A variable in `job.env` is passed whole.
fn withheld_variables(operator: &BTreeMap<String, String>, job: &Job) -> Vec<WithheldCredential> {
    let is_passed = |source: &CredentialSource| match source {
        CredentialSource::Variable(name) => job.env.iter().any(|(passed_name, _)| passed_name == name),
        CredentialSource::File(_) => false,
    };
    let mut withheld = registries::clean_variables(operator).withheld;
    withheld.retain(|credential| !is_passed(&credential.source));
    withheld
}

/// Returns `bm --supervise-job`, to be run outside any sandbox.
fn supervisor_command() -> io::Result<Command> {
    let executable = if cfg!(target_os = "linux") {
        // This link leads to the running program even after an upgrade has replaced its file.
        PathBuf::from("/proc/self/exe")
    } else {
        std::env::current_exe()?
    };
    let mut command = Command::new(executable);
    command.arg0("bm").arg(supervisor::FLAG);
    Ok(command)
}

/// Returns `bm --supervise-job WRAPPER...`, and adds the variables that tell the wrapper what to pass on and to mount.
fn wrapper_command(wrapper: &[String], visible_paths: &VisiblePaths, variables: &mut Variables) -> io::Result<Command> {
    // The names are listed first, so that the list leaves out the variables that are meant for the wrapper alone.
    let names: Vec<_> = variables.keys().map(String::as_str).collect();
    let names = OsString::from(names.join(" "));
    variables.insert("BM_SANDBOX_ENV".to_owned(), names);
    variables.extend(visible_paths.for_wrapper()?);

    let mut command = supervisor_command()?;
    command.args(wrapper);
    Ok(command)
}
