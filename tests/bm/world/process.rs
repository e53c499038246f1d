//! Running programs, and waiting for things without ever asserting how long they took.

use std::fs::File;
use std::io::{Read, Seek};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

/// Only turns a hang into a failure.
const HUNG: Duration = Duration::from_mins(5);

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Killed when dropped. Its output goes to files, so nothing it leaves behind can block a read.
pub struct Running {
    child: Child,
    output: [File; 2],
}

impl Ran {
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        Running::start(command).finish()
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "\n{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn failed(self) -> Self {
        assert_eq!(self.code, Some(1), "\n{}{}", self.stdout, self.stderr);
        self
    }
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let output = [(); 2].map(|()| tempfile::tempfile().unwrap());
        command
            .stdin(Stdio::null())
            .stdout(output[0].try_clone().unwrap())
            .stderr(output[1].try_clone().unwrap());
        Self {
            child: command.spawn().unwrap(),
            output,
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, sent: Signal) {
        signal(self.child.id(), sent);
    }

    /// For one that was started in a group of its own.
    pub fn signal_group(&self, sent: Signal) {
        killpg(Pid::from_raw(self.child.id().cast_signed()), sent).unwrap();
    }

    /// It reads by position, since the program writes at the offset that they share.
    pub fn stdout_so_far(&self) -> String {
        let mut bytes = vec![0; self.output[0].metadata().unwrap().len().try_into().unwrap()];
        std::os::unix::fs::FileExt::read_exact_at(&self.output[0], &mut bytes, 0).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn finish(mut self) -> Ran {
        let has_ended = holds_in_time(|| self.has_ended());
        let [stdout, stderr] = self.output.each_mut().map(|file| {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
            String::from_utf8_lossy(&bytes).into_owned()
        });
        assert!(has_ended, "it hung:\n{stdout}{stderr}");
        Ran {
            code: self.child.wait().unwrap().code(),
            stdout,
            stderr,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    assert!(holds_in_time(holds), "never happened: {what}");
}

pub fn holds_in_time(mut holds: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !holds() {
        if began.elapsed() > HUNG {
            return false;
        }
        std::thread::sleep((began.elapsed() / 10).clamp(Duration::from_millis(2), Duration::from_millis(100)));
    }
    true
}

/// `pid` must be a process that the test started.
pub fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();
}

/// One that has ended but has not been reaped is not alive.
pub fn is_alive(pid: u32) -> bool {
    let is_zombie = std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| stat.contains(") Z "));
    kill(Pid::from_raw(pid.cast_signed()), None).is_ok() && !is_zombie
}
