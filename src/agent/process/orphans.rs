//! Ends the processes of a run that has lost its supervisor. They are found by the `BM_RUN` in their environment.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::process_table::{self, Process};
use crate::agent::environment::RUN_VARIABLE;
use crate::agent::sandbox;

/// How long the processes get to end after each signal.
const SIGNAL_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Removes a run's sockets, and ends whatever is still alive of the run. It finds processes only on Linux.
pub fn kill_orphans(run_id: &str) {
    // The folder may well have been removed already.
    let _ = std::fs::remove_dir_all(sandbox::socket_dir(run_id));

    let marker = format!("{RUN_VARIABLE}={run_id}");
    let mut orphans: Vec<Process> = Vec::new();
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let started_at = Instant::now();
        let mut signalled: Vec<Process> = Vec::new();
        while started_at.elapsed() < SIGNAL_TIMEOUT {
            // A process that cleared its environment is known only through its parent, so it must be remembered
            // from one round to the next, in case that parent dies first.
            let belongs_to_run = |process: &Process| is_among(process, &orphans) || process.has_variable(&marker);
            orphans = with_descendants(&process_table::all(), belongs_to_run, Pid::this());
            if orphans.is_empty() {
                return;
            }

            for orphan in &orphans {
                if !is_among(orphan, &signalled) && orphan.is_running() {
                    send_signal(orphan, signal);
                    signalled.push(*orphan);
                }
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

fn send_signal(orphan: &Process, signal: Signal) {
    if let Err(cause) = kill(orphan.pid, signal) {
        // The process has just ended, or it belongs to another user.
        tracing::debug!(pid = %orphan.pid, %signal, %cause, "cannot signal an orphan");
    }
}

fn is_among(process: &Process, others: &[Process]) -> bool {
    others
        .iter()
        .any(|other| other.pid == process.pid && other.start_time == process.start_time)
}

/// Returns the living processes that belong to the run, and all their descendants, except for `caller`.
fn with_descendants(table: &[Process], belongs_to_run: impl Fn(&Process) -> bool, caller: Pid) -> Vec<Process> {
    let living = table
        .iter()
        .copied()
        .filter(|process| !process.is_zombie && process.pid != caller);
    let (mut found, mut others): (Vec<Process>, Vec<Process>) = living.partition(belongs_to_run);

    let mut index = 0;
    while let Some(&parent) = found.get(index) {
        // A process that is older than `parent` is the child of an earlier process with the same id.
        let is_child = |other: &mut Process| other.parent == parent.pid && other.start_time >= parent.start_time;
        found.extend(others.extract_if(.., is_child));
        index += 1;
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn process(pid: i32, parent: i32, start_time: u64) -> Process {
        Process {
            pid: Pid::from_raw(pid),
            parent: Pid::from_raw(parent),
            group: Pid::from_raw(pid),
            start_time,
            is_zombie: false,
        }
    }

    #[test]
    fn the_descendants_of_a_marked_process_belong_to_its_run() {
        let marked = process(10, 1, 5);
        let child = process(11, 10, 6);
        let grandchild = process(12, 11, 7);
        let unrelated = process(20, 1, 5);
        let caller = process(30, 10, 8);
        let child_of_an_earlier_holder_of_the_id = process(21, 10, 2);
        let table = [
            grandchild,
            unrelated,
            caller,
            child,
            child_of_an_earlier_holder_of_the_id,
            marked,
        ];

        let found = with_descendants(&table, |process| *process == marked, caller.pid);

        assert_eq!(found, [marked, child, grandchild]);
    }

    #[test]
    fn a_process_with_a_new_parent_is_the_same_process() {
        assert!(is_among(&process(10, 1, 5), &[process(10, 9, 5)]));
    }

    #[test]
    fn a_reused_id_is_another_process() {
        assert!(!is_among(&process(10, 1, 99), &[process(10, 1, 5)]));
    }
}
