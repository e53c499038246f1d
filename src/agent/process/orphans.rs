//! Ends the processes of a run that has lost its supervisor, finding them by their `BM_RUN`.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::process_table::{self, Process};
use crate::agent::environment::RUN_VARIABLE;

const PATIENCE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(20);

/// Ends whatever is still alive from a run whose `bm` was killed. Finds nothing except on Linux.
pub fn kill_orphans(run: &str) {
    let _ = std::fs::remove_dir_all(crate::agent::sandbox::socket_dir(run));
    let mark = format!("{RUN_VARIABLE}={run}");
    let mut found: Vec<Process> = Vec::new();
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let began = Instant::now();
        let mut signalled: Vec<Process> = Vec::new();
        while began.elapsed() < PATIENCE {
            // One that cleared its environment is known only by its parent, so it is remembered when that dies.
            let belongs = |process: &Process| is_among(process, &found) || process.has_variable(&mark);
            found = with_descendants(&process_table::all(), belongs, Pid::this());
            if found.is_empty() {
                return;
            }
            for process in &found {
                if !is_among(process, &signalled) && process.is_running() {
                    let _ = kill(process.pid, signal);
                    signalled.push(*process);
                }
            }
            std::thread::sleep(POLL);
        }
    }
}

fn is_among(process: &Process, others: &[Process]) -> bool {
    others
        .iter()
        .any(|other| (other.pid, other.started) == (process.pid, process.started))
}

/// The living processes that belong to the run, and all below them, except for `caller`.
fn with_descendants(table: &[Process], belongs: impl Fn(&Process) -> bool, caller: Pid) -> Vec<Process> {
    let living = table
        .iter()
        .copied()
        .filter(|process| !process.is_dead && process.pid != caller);
    let (mut found, mut others): (Vec<Process>, Vec<Process>) = living.partition(belongs);
    let mut next = 0;
    while let Some(&parent) = found.get(next) {
        found.extend(others.extract_if(.., |child| {
            child.parent == parent.pid && child.started >= parent.started
        }));
        next += 1;
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn process(pid: i32, parent: i32, started: u64) -> Process {
        let [pid, parent] = [pid, parent].map(Pid::from_raw);
        Process {
            pid,
            parent,
            group: pid,
            started,
            is_dead: false,
        }
    }

    #[test]
    fn a_run_is_its_marked_processes_and_their_descendants() {
        let (marked, child, grandchild) = (process(10, 1, 5), process(11, 10, 6), process(12, 11, 7));
        let (bystander, caller) = (process(20, 1, 5), process(30, 10, 8));
        let child_of_an_earlier_holder_of_the_id = process(21, 10, 2);
        let table = [
            grandchild,
            bystander,
            caller,
            child,
            child_of_an_earlier_holder_of_the_id,
            marked,
        ];
        assert_eq!(
            with_descendants(&table, |process| *process == marked, caller.pid),
            [marked, child, grandchild]
        );
    }

    #[test]
    fn a_reused_id_is_another_process() {
        assert!(is_among(&process(10, 1, 5), &[process(10, 9, 5)]));
        assert!(!is_among(&process(10, 1, 99), &[process(10, 1, 5)]));
    }
}
