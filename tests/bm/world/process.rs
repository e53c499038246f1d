//! Running programs, and waiting for things without ever asserting how long they took.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

/// This only turns a hang into a failure, so it is far longer than any test needs.
const HANG_TIMEOUT: Duration = Duration::from_mins(5);
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// What a finished program left.
#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended the program.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A program that is killed when this is dropped.
///
/// Its output goes to files, since a child process that it left behind would keep a pipe open and block the reader.
pub struct Running {
    child: Child,
    stdout: File,
    stderr: File,
}

impl Ran {
    /// Runs a command to its end.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        Running::start(command).finish()
    }

    /// Asserts that the program exited with 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "\n{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that the program exited with 1, which rules out a usage error and a panic.
    #[track_caller]
    pub fn failed(self) -> Self {
        assert_eq!(self.code, Some(1), "\n{}{}", self.stdout, self.stderr);
        self
    }
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let stdout = tempfile::tempfile().unwrap();
        let stderr = tempfile::tempfile().unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(stdout.try_clone().unwrap())
            .stderr(stderr.try_clone().unwrap())
            .spawn()
            .unwrap();
        Self { child, stdout, stderr }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, sent: Signal) {
        signal(self.pid(), sent);
    }

    /// Signals the program's process group. The program must have been started in a group of its own.
    pub fn signal_group(&self, sent: Signal) {
        killpg(to_pid(self.pid()), sent).unwrap();
    }

    pub fn stdout_so_far(&self) -> String {
        written_so_far(&self.stdout)
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits for the program to end. The test fails if the program hangs.
    #[track_caller]
    pub fn finish(mut self) -> Ran {
        let has_ended = holds_in_time(|| self.has_ended());
        let stdout = written_so_far(&self.stdout);
        let stderr = written_so_far(&self.stderr);
        assert!(has_ended, "it hung:\n{stdout}{stderr}");

        let code = self.child.wait().unwrap().code();
        Ran { code, stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // The program may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Reads by position, since a seek would also move the offset at which the program writes.
fn written_so_far(file: &File) -> String {
    let length = file.metadata().unwrap().len();
    let mut bytes = vec![0; length.try_into().unwrap()];
    file.read_exact_at(&mut bytes, 0).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Waits for a condition. `what` describes the condition, for the failure if it never holds.
#[track_caller]
pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    assert!(holds_in_time(holds), "never happened: {what}");
}

/// Waits for a condition, and returns whether it came to hold before the timeout.
pub fn holds_in_time(mut holds: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !holds() {
        let waited = began.elapsed();
        if waited > HANG_TIMEOUT {
            return false;
        }
        // A short wait ends promptly, and a long wait costs few checks.
        std::thread::sleep((waited / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
    true
}

/// Signals a process, which the test must have started.
pub fn signal(pid: u32, signal: Signal) {
    kill(to_pid(pid), signal).unwrap();
}

/// Returns whether a process still runs. A zombie, which has ended but has not been reaped, does not count.
pub fn is_alive(pid: u32) -> bool {
    let is_zombie = fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| stat.contains(") Z "));
    let exists = kill(to_pid(pid), None).is_ok();
    exists && !is_zombie
}

fn to_pid(pid: u32) -> Pid {
    Pid::from_raw(pid.cast_signed())
}
