//! The machine's processes, as Linux shows them in `/proc`. Elsewhere the table is empty.

use std::fs;

use nix::unistd::Pid;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Process {
    pub pid: Pid,
    pub parent: Pid,
    pub group: Pid,
    /// Clock ticks since boot. An id can be reused; an id with its start time cannot.
    pub started: u64,
    /// It has exited, and only waits for its parent to notice.
    pub is_dead: bool,
}

pub fn all() -> Vec<Process> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries
        .filter_map(|entry| find(Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)))
        .collect()
}

fn find(pid: Pid) -> Option<Process> {
    parse_stat(
        pid,
        &String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/stat")).ok()?),
    )
}

impl Process {
    pub fn is_running(&self) -> bool {
        find(self.pid).is_some_and(|now| now.started == self.started && !now.is_dead)
    }

    /// Whether it was started with exactly this `NAME=value`.
    pub fn has_variable(&self, assignment: &str) -> bool {
        fs::read(format!("/proc/{}/environ", self.pid)).is_ok_and(|variables| {
            variables
                .split(|&byte| byte == 0)
                .any(|variable| variable == assignment.as_bytes())
        })
    }
}

fn parse_stat(pid: Pid, stat: &str) -> Option<Process> {
    // The name, in parentheses, may itself hold spaces and parentheses.
    let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
    let id_at = |index: usize| fields.get(index)?.parse().ok().map(Pid::from_raw);
    let (state, threads) = (*fields.first()?, *fields.get(17)?);
    Some(Process {
        pid,
        parent: id_at(1)?,
        group: id_at(2)?,
        started: fields.get(19)?.parse().ok()?,
        is_dead: matches!(state, "Z" | "X") && matches!(threads, "0" | "1"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_the_fields_after_it() {
        let stat = "42 (a) Z 1 1) S 7 40 40 0 -1 4194304 90 0 0 0 0 0 0 0 20 0 1 0 5150 2300 200";
        let [pid, parent, group] = [42, 7, 40].map(Pid::from_raw);
        assert_eq!(
            parse_stat(pid, stat),
            Some(Process {
                pid,
                parent,
                group,
                started: 5150,
                is_dead: false
            })
        );
        assert_eq!(parse_stat(pid, "42 (short) S 7"), None);
    }
}
