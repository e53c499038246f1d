//! The machine's processes, as Linux shows them in `/proc`. On other systems the table is empty.
//!
//! A process can end at any moment, so a process whose files cannot be read is treated as absent.

use std::fs;

use nix::unistd::Pid;

// The positions of fields in `/proc/PID/stat`, counted from the first field after the process's name.
const STATE_FIELD: usize = 0;
const PARENT_FIELD: usize = 1;
const GROUP_FIELD: usize = 2;
const THREAD_COUNT_FIELD: usize = 17;
const START_TIME_FIELD: usize = 19;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Process {
    pub pid: Pid,
    pub parent: Pid,
    pub group: Pid,
    /// In clock ticks since boot. An id can be reused, but an id together with its start time cannot.
    pub start_time: u64,
    /// Whether the process has exited, and only waits for its parent to reap it.
    pub is_zombie: bool,
}

/// Returns every process that this user can see.
pub fn all() -> Vec<Process> {
    let Ok(entries) = fs::read_dir("/proc") else {
        return Vec::new();
    };

    let mut processes = Vec::new();
    for entry in entries.flatten() {
        if let Ok(pid) = entry.file_name().to_string_lossy().parse() {
            processes.extend(find(Pid::from_raw(pid)));
        }
    }
    processes
}

fn find(pid: Pid) -> Option<Process> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    parse_stat(pid, &String::from_utf8_lossy(&stat))
}

impl Process {
    /// Reads `/proc` again, and returns whether this very process is still running.
    pub fn is_running(&self) -> bool {
        find(self.pid).is_some_and(|current| current.start_time == self.start_time && !current.is_zombie)
    }

    /// Returns whether the process was started with exactly this `NAME=value`.
    pub fn has_variable(&self, assignment: &str) -> bool {
        let Ok(environment) = fs::read(format!("/proc/{}/environ", self.pid)) else {
            return false;
        };
        let mut assignments = environment.split(|&byte| byte == 0);
        assignments.any(|other| other == assignment.as_bytes())
    }
}

fn parse_stat(pid: Pid, stat: &str) -> Option<Process> {
    // The name, in parentheses, may itself hold spaces and parentheses.
    let (_, after_name) = stat.rsplit_once(')')?;
    let fields: Vec<&str> = after_name.split_whitespace().collect();
    let pid_in = |field: usize| fields.get(field)?.parse().ok().map(Pid::from_raw);

    // The state is the main thread's. The process lives on while it has other threads.
    let has_main_thread_exited = matches!(*fields.get(STATE_FIELD)?, "Z" | "X");
    let has_other_threads = !matches!(*fields.get(THREAD_COUNT_FIELD)?, "0" | "1");
    Some(Process {
        pid,
        parent: pid_in(PARENT_FIELD)?,
        group: pid_in(GROUP_FIELD)?,
        start_time: fields.get(START_TIME_FIELD)?.parse().ok()?,
        is_zombie: has_main_thread_exited && !has_other_threads,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_fake_the_fields_after_it() {
        let stat = "42 (a) Z 1 1) S 7 40 40 0 -1 4194304 90 0 0 0 0 0 0 0 20 0 1 0 5150 2300 200";
        let expected = Process {
            pid: Pid::from_raw(42),
            parent: Pid::from_raw(7),
            group: Pid::from_raw(40),
            start_time: 5150,
            is_zombie: false,
        };
        assert_eq!(parse_stat(expected.pid, stat), Some(expected));
    }

    #[test]
    fn a_line_with_too_few_fields_gives_no_process() {
        assert_eq!(parse_stat(Pid::from_raw(42), "42 (short) S 7"), None);
    }
}
