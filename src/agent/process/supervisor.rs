//! The small process between `bm` and a job, which ends all that the job started, even after `bm` is killed.
//!
//! It is `bm` itself, run as `bm --supervise-job PROGRAM ARGS...` with the job's directory, environment and output.
//! Its stdin is a socket, the lifeline: `bm` sends JSON lines, an [`InnerSetup`] and then [`Input`]s, and gets an [`Exit`] back.
//! The end of the lifeline, whether `bm` closed it or died, is the order to stop.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::{self, Receiver};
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

pub const FLAG: &str = "--supervise-job";

const AFTER_SIGINT: Duration = Duration::from_secs(3);
const AFTER_SIGTERM: Duration = Duration::from_secs(2);
/// Bounded because a process can be beyond reach: another user's, or stuck in the kernel.
const AFTER_SIGKILL: Duration = Duration::from_secs(3);
/// Adopting an orphan raises no signal, so it has to be looked for.
const POLL: Duration = Duration::from_millis(20);

/// For the job's stdin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Input {
    Write(String),
    Close,
}

/// What became of the job's first process.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(i32),
    Signal(String),
    NeverStarted(String),
    /// The supervisor did not say.
    Unknown,
}

impl Exit {
    pub fn code(&self) -> Option<i32> {
        if let Self::Code(code) = self { Some(*code) } else { None }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exited with {code}"),
            Self::Signal(signal) => write!(f, "was killed by {signal}"),
            Self::NeverStarted(cause) => write!(f, "could not be started: {cause}"),
            Self::Unknown => write!(f, "lost its supervisor"),
        }
    }
}

/// Acts as a supervisor if this process was started as one. Call it first in `main`, and exit with what it returns.
pub fn supervise_if_asked() -> Option<ExitCode> {
    let mut args = std::env::args_os().skip(1);
    if args.next()? != FLAG {
        return None;
    }
    let program = args.next()?;
    let Ok(control) = io::stdin().as_fd().try_clone_to_owned().map(UnixStream::from) else {
        return Some(ExitCode::FAILURE);
    };
    match Supervisor::start(program, args, &control) {
        Ok(supervisor) => {
            supervisor.see_to_the_end();
            Some(ExitCode::SUCCESS)
        }
        Err(cause) => {
            tell(&control, &Exit::NeverStarted(cause.to_string()));
            Some(ExitCode::FAILURE)
        }
    }
}

fn tell(mut control: &UnixStream, exit: &Exit) {
    if let Ok(line) = serde_json::to_string(exit) {
        // With `bm` dead there is nobody to tell, and the job must still be ended.
        let _ = control.write_all(format!("{line}\n").as_bytes());
    }
}

#[derive(PartialEq)]
enum Wake {
    ChildChanged,
    Stop,
}

/// One thread both reaps and signals, and only its own children and their groups. A child keeps its id until it is
/// reaped, so a reused id is never hit.
struct Supervisor<'a> {
    control: &'a UnixStream,
    wakes: Receiver<Wake>,
    leader: Pid,
    leader_lives: bool,
}

impl<'a> Supervisor<'a> {
    fn start(program: OsString, args: impl Iterator<Item = OsString>, control: &'a UnixStream) -> io::Result<Self> {
        // Away from the terminal, Ctrl-C reaches only `bm`, and a password prompt fails instead of waiting.
        setsid()?;
        #[cfg(target_os = "linux")]
        nix::sys::prctl::set_child_subreaper(true)?;

        // Handling these also gives the job their default actions, where `bm` was started with them ignored.
        let mut signals = Signals::new([SIGCHLD, SIGINT, SIGTERM, SIGHUP])?;
        let (wake, wakes) = mpsc::channel();
        let wake_on_signal = wake.clone();
        thread::Builder::new().spawn(move || {
            for signal in signals.forever() {
                let _ = wake_on_signal.send(if signal == SIGCHLD {
                    Wake::ChildChanged
                } else {
                    Wake::Stop
                });
            }
        })?;

        let mut from_bm = BufReader::new(control.try_clone()?);
        let mut line = String::new();
        from_bm.read_line(&mut line)?;
        serde_json::from_str::<InnerSetup>(&line)?.prepare()?;
        let (queue, queued) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            for input in from_bm.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok()) {
                let _ = queue.send(input);
            }
            let _ = wake.send(Wake::Stop);
        })?;

        // On a thread of its own, since the job may never read it.
        let (stdin, mut to_job) = io::pipe()?;
        thread::Builder::new().spawn(move || {
            while let Ok(Input::Write(text)) = queued.recv() {
                to_job.write_all(text.as_bytes())?;
            }
            io::Result::Ok(())
        })?;

        let leader = Command::new(program)
            .args(args)
            .stdin(Stdio::from(stdin))
            .process_group(0)
            .spawn()?
            .id();
        Ok(Self {
            control,
            wakes,
            leader: Pid::from_raw(leader.cast_signed()),
            leader_lives: true,
        })
    }

    fn see_to_the_end(mut self) {
        while self.leader_lives && self.wakes.recv() == Ok(Wake::ChildChanged) {
            self.reap();
        }
        if self.leader_lives {
            self.interrupt_leader();
        }
        self.end_everything(Signal::SIGTERM, AFTER_SIGTERM);
        self.end_everything(Signal::SIGKILL, AFTER_SIGKILL);
    }

    /// Claude Code reports its cost after SIGINT, but not after SIGTERM.
    fn interrupt_leader(&mut self) {
        let _ = killpg(self.leader, Signal::SIGINT);
        let began = Instant::now();
        while self.reap() && self.leader_lives && began.elapsed() < AFTER_SIGINT {
            let _ = self.wakes.recv_timeout(POLL);
        }
    }

    /// Each death hands the supervisor that process's children, so the tree is ended from the top down.
    fn end_everything(&mut self, signal: Signal, patience: Duration) {
        let began = Instant::now();
        let mut signalled = HashSet::new();
        while self.reap() && began.elapsed() < patience {
            for target in self.targets() {
                // A second SIGTERM could cut a program's cleanup short.
                if signalled.insert(target) || signal == Signal::SIGKILL {
                    let _ = kill(target, signal);
                }
            }
            let _ = self.wakes.recv_timeout(POLL);
        }
    }

    /// The groups of the supervisor's children, as negative ids. They lie in its session or in one that the job
    /// made, so they hold no stranger.
    fn targets(&self) -> Vec<Pid> {
        let whole = |group: Pid| Pid::from_raw(-group.as_raw());
        if !cfg!(target_os = "linux") {
            return vec![whole(self.leader)];
        }
        let me = Pid::this();
        let children = process_table::all().into_iter().filter(|process| process.parent == me);
        children
            .map(|child| {
                if child.group == me {
                    child.pid
                } else {
                    whole(child.group)
                }
            })
            .collect()
    }

    /// Collects the dead, and says whether anything of the job is left.
    fn reap(&mut self) -> bool {
        loop {
            let (pid, exit) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, code)) => (pid, Exit::Code(code)),
                Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, Exit::Signal(signal.to_string())),
                Ok(_) => return true,
                // nix has reaped a child but cannot name its signal, a real-time one. It may have been the leader.
                Err(nix::Error::EINVAL) if kill(self.leader, None).is_err() => {
                    (self.leader, Exit::Signal("a real-time signal".into()))
                }
                Err(nix::Error::EINVAL | nix::Error::EINTR) => continue,
                // Only Linux hands orphans over. Elsewhere they can be seen only in the leader's group.
                Err(_) => return !cfg!(target_os = "linux") && killpg(self.leader, None).is_ok(),
            };
            if pid == self.leader && self.leader_lives {
                self.leader_lives = false;
                tell(self.control, &exit);
            }
        }
    }
}
