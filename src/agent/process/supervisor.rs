//! The small process between `bm` and a job. It ends all that the job started, even after `bm` is killed.
//!
//! The supervisor is `bm` itself, run as `bm --supervise-job PROGRAM ARGS...` with the job's directory, environment,
//! stdout and stderr. Its stdin is the control socket, which carries one JSON value on each line:
//!
//! 1. `bm` sends an [`InnerSetup`]. The supervisor applies it and starts the program, which is called the leader.
//! 2. `bm` sends any number of [`Input`]s, which the supervisor passes to the leader's stdin.
//! 3. The supervisor sends one [`Exit`] when the leader has ended, or could not be started.
//!
//! There is no message for "stop". The end of the control socket means that, whether `bm` closed it or died. The
//! supervisor then sends SIGINT to the leader's process group. Once the leader has ended or had its time, whatever is
//! left gets SIGTERM and then SIGKILL. Those two signals also follow when the leader ends by itself.
//!
//! After an upgrade, a running `bm` may start a newer supervisor. So the flag, the order of the arguments and the
//! serialised names must not change. The supervisor logs nothing, because its stderr is the job's.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, setsid};
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::process_table;
use crate::agent::sandbox::InnerSetup;

/// The hidden first argument that makes `bm` act as a supervisor.
pub const FLAG: &str = "--supervise-job";

const SIGINT_TIMEOUT: Duration = Duration::from_secs(3);
const SIGTERM_TIMEOUT: Duration = Duration::from_secs(2);
/// Even SIGKILL needs a timeout, because a process can be out of reach: another user's, or stuck in the kernel.
const SIGKILL_TIMEOUT: Duration = Duration::from_secs(3);
/// Adopting an orphan raises no signal, so the supervisor has to poll for orphans.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A message from `bm` about the job's stdin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Input {
    Write(String),
    Close,
}

/// How the job's first process ended. It displays as the rest of a sentence about the job, such as "exited with 1".
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(i32),
    /// Holds the signal's name.
    Signal(String),
    /// Holds the cause.
    NeverStarted(String),
    /// The supervisor ended without reporting an exit.
    Unknown,
}

impl Exit {
    pub fn code(&self) -> Option<i32> {
        match self {
            Self::Code(code) => Some(*code),
            Self::Signal(_) | Self::NeverStarted(_) | Self::Unknown => None,
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Code(code) => write!(formatter, "exited with {code}"),
            Self::Signal(signal) => write!(formatter, "was killed by {signal}"),
            Self::NeverStarted(cause) => write!(formatter, "could not be started: {cause}"),
            Self::Unknown => write!(formatter, "lost its supervisor"),
        }
    }
}

/// Acts as a supervisor if this process was started as one, and otherwise returns `None`.
///
/// Call it first in `main`, and exit with the code that it returns. That code is the supervisor's own, not the job's.
pub fn supervise_if_asked() -> Option<ExitCode> {
    let mut args = std::env::args_os().skip(1);
    if args.next()? != FLAG {
        return None;
    }
    let program = args.next()?;

    let Ok(stdin) = io::stdin().as_fd().try_clone_to_owned() else {
        return Some(ExitCode::FAILURE);
    };
    let control_socket = UnixStream::from(stdin);
    match Supervisor::start(program, args, &control_socket) {
        Ok(supervisor) => {
            supervisor.run();
            Some(ExitCode::SUCCESS)
        }
        Err(cause) => {
            report_exit(&control_socket, &Exit::NeverStarted(cause.to_string()));
            Some(ExitCode::FAILURE)
        }
    }
}

fn report_exit(mut control_socket: &UnixStream, exit: &Exit) {
    if let Ok(json) = serde_json::to_string(exit) {
        // If `bm` is dead there is nobody to tell, and the job must still be ended.
        let _ = control_socket.write_all(format!("{json}\n").as_bytes());
    }
}

/// Why the supervisor's main thread is woken.
#[derive(PartialEq)]
enum Wakeup {
    ChildChanged,
    Stop,
}

#[derive(PartialEq)]
enum JobState {
    /// At least one process of the job is left.
    Running,
    Ended,
}

/// Reaps and signals the job's processes.
///
/// One thread does both, and it signals only its own children and their groups. A child keeps its process id until it
/// is reaped, so a signal never reaches an unrelated process that has reused the id.
///
/// A failure to send a signal is ignored throughout: the target has either ended or is out of reach.
struct Supervisor<'a> {
    control_socket: &'a UnixStream,
    wakeups: Receiver<Wakeup>,
    /// The job's first process, which leads a process group of its own.
    leader: Pid,
    is_leader_alive: bool,
}

impl<'a> Supervisor<'a> {
    fn start(
        program: OsString,
        args: impl Iterator<Item = OsString>,
        control_socket: &'a UnixStream,
    ) -> io::Result<Self> {
        // In a new session, Ctrl-C reaches only `bm`, and a password prompt fails instead of waiting.
        setsid()?;
        // A descendant whose parent dies then becomes the supervisor's child, so no descendant is lost from sight.
        #[cfg(target_os = "linux")]
        nix::sys::prctl::set_child_subreaper(true)?;

        let (wakeup_sender, wakeups) = mpsc::channel();
        forward_signals(wakeup_sender.clone())?;

        let mut from_bm = BufReader::new(control_socket.try_clone()?);
        let mut first_line = String::new();
        from_bm.read_line(&mut first_line)?;
        let inner_setup: InnerSetup = serde_json::from_str(&first_line)?;
        inner_setup.apply()?;

        let inputs = read_inputs(from_bm, wakeup_sender)?;
        let stdin = pipe_inputs(inputs)?;
        let leader_id = Command::new(program)
            .args(args)
            .stdin(Stdio::from(stdin))
            .process_group(0)
            .spawn()?
            .id();

        Ok(Self {
            control_socket,
            wakeups,
            leader: Pid::from_raw(leader_id.cast_signed()),
            is_leader_alive: true,
        })
    }

    /// Waits until the leader ends or a stop is requested, and then ends every process of the job.
    fn run(mut self) {
        while self.is_leader_alive && self.wakeups.recv() == Ok(Wakeup::ChildChanged) {
            self.reap();
        }

        if self.is_leader_alive {
            self.interrupt_leader();
        }
        self.signal_all(Signal::SIGTERM, SIGTERM_TIMEOUT);
        self.signal_all(Signal::SIGKILL, SIGKILL_TIMEOUT);
    }

    /// SIGINT comes first because Claude Code reports its cost after SIGINT, but not after SIGTERM.
    fn interrupt_leader(&mut self) {
        let _ = killpg(self.leader, Signal::SIGINT);

        let started_at = Instant::now();
        while self.reap() == JobState::Running && self.is_leader_alive && started_at.elapsed() < SIGINT_TIMEOUT {
            self.wait_for_change();
        }
    }

    /// Sends `signal` to the job's processes until none is left or `timeout` has passed.
    ///
    /// Each death hands that process's children to the supervisor, so the tree is ended from the top down.
    fn signal_all(&mut self, signal: Signal, timeout: Duration) {
        let started_at = Instant::now();
        let mut signalled = HashSet::new();
        while self.reap() == JobState::Running && started_at.elapsed() < timeout {
            for target in self.signal_targets() {
                // A second SIGTERM could cut a program's cleanup short.
                let is_first_signal = signalled.insert(target);
                if is_first_signal || signal == Signal::SIGKILL {
                    let _ = kill(target, signal);
                }
            }
            self.wait_for_change();
        }
    }

    fn wait_for_change(&self) {
        let _ = self.wakeups.recv_timeout(POLL_INTERVAL);
    }

    /// Returns the process groups of the supervisor's children, in the form that `kill` takes.
    ///
    /// Each group lies in the supervisor's session or in a session that the job made, so it holds no unrelated process.
    fn signal_targets(&self) -> Vec<Pid> {
        if !cfg!(target_os = "linux") {
            return vec![whole_group(self.leader)];
        }

        let supervisor = Pid::this();
        let mut targets = Vec::new();
        for process in process_table::all() {
            if process.parent != supervisor {
                continue;
            }
            // A child that has joined the supervisor's own group is signalled alone, to spare the supervisor.
            if process.group == supervisor {
                targets.push(process.pid);
            } else {
                targets.push(whole_group(process.group));
            }
        }
        targets
    }

    /// Reaps every child that has ended, and reports the leader's exit to `bm`.
    fn reap(&mut self) -> JobState {
        loop {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, code)) => self.handle_exit(pid, &Exit::Code(code)),
                Ok(WaitStatus::Signaled(pid, signal, _)) => self.handle_exit(pid, &Exit::Signal(signal.to_string())),
                Ok(_) => return JobState::Running,
                // nix gives this error after it has reaped a child whose signal it cannot name, a real-time signal.
                // It does not say which child, so look whether the leader has gone.
                Err(nix::Error::EINVAL) if kill(self.leader, None).is_err() => {
                    self.handle_exit(self.leader, &Exit::Signal("a real-time signal".into()));
                }
                Err(nix::Error::EINVAL | nix::Error::EINTR) => {}
                Err(_) => return self.state_without_children(),
            }
        }
    }

    fn handle_exit(&mut self, pid: Pid, exit: &Exit) {
        if pid == self.leader && self.is_leader_alive {
            self.is_leader_alive = false;
            report_exit(self.control_socket, exit);
        }
    }

    /// Only Linux hands orphans to the supervisor. On other systems they can be seen only in the leader's group.
    fn state_without_children(&self) -> JobState {
        if !cfg!(target_os = "linux") && killpg(self.leader, None).is_ok() {
            JobState::Running
        } else {
            JobState::Ended
        }
    }
}

/// `kill` takes a negative id to mean every process in that group.
fn whole_group(group: Pid) -> Pid {
    Pid::from_raw(-group.as_raw())
}

/// Turns SIGCHLD into `Wakeup::ChildChanged`, and the signals that ask a process to end into `Wakeup::Stop`.
///
/// Handling these signals also gives the job their default actions, even if `bm` was started with them ignored.
fn forward_signals(wakeups: Sender<Wakeup>) -> io::Result<()> {
    let mut signals = Signals::new([SIGCHLD, SIGINT, SIGTERM, SIGHUP])?;
    thread::Builder::new().spawn(move || {
        for signal in signals.forever() {
            let wakeup = match signal {
                SIGCHLD => Wakeup::ChildChanged,
                _ => Wakeup::Stop,
            };
            let _ = wakeups.send(wakeup);
        }
    })?;
    Ok(())
}

/// Queues the inputs from the control socket. The socket's end, or a line that is not an [`Input`], stops the job.
fn read_inputs(from_bm: BufReader<UnixStream>, wakeups: Sender<Wakeup>) -> io::Result<Receiver<Input>> {
    let (input_sender, inputs) = mpsc::channel();
    thread::Builder::new().spawn(move || {
        for line in from_bm.lines().map_while(Result::ok) {
            let Ok(input) = serde_json::from_str(&line) else {
                break;
            };
            // Sending fails once the job's stdin is closed. Reading must go on, to notice the end of the socket.
            let _ = input_sender.send(input);
        }
        let _ = wakeups.send(Wakeup::Stop);
    })?;
    Ok(inputs)
}

/// Returns the job's stdin, which yields the queued text and ends at an [`Input::Close`].
///
/// Writing has a thread of its own, since a job that never reads its stdin must not keep a stop from being noticed.
fn pipe_inputs(inputs: Receiver<Input>) -> io::Result<PipeReader> {
    let (stdin, mut to_job) = io::pipe()?;
    thread::Builder::new().spawn(move || {
        while let Ok(Input::Write(text)) = inputs.recv() {
            to_job.write_all(text.as_bytes())?;
        }
        io::Result::Ok(())
    })?;
    Ok(stdin)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_messages_on_the_control_socket_keep_their_serialised_names() {
        let inner_setup = InnerSetup {
            is_sandboxed: true,
            proxy_socket: Some("/tmp/proxy".into()),
            loopback_ports: [8080].into(),
        };
        assert_eq!(
            json!(inner_setup),
            json!({"is_sandboxed": true, "proxy": "/tmp/proxy", "ports": [8080]})
        );

        assert_eq!(json!(Input::Write("a".into())), json!({"Write": "a"}));
        assert_eq!(json!(Input::Close), json!("Close"));

        assert_eq!(json!(Exit::Code(1)), json!({"Code": 1}));
        assert_eq!(json!(Exit::Signal("SIGINT".into())), json!({"Signal": "SIGINT"}));
        assert_eq!(json!(Exit::NeverStarted("why".into())), json!({"NeverStarted": "why"}));
    }
}
