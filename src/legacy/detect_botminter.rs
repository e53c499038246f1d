//! Finds BotMinter's own processes, which take no lease and would work the same issues.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::util::error::{Error, Result};
use crate::util::text::decode;

/// Fails while a Ralph loop, a brain or a daemon that BotMinter started for the team is alive. `home` is `~/.botminter`.
pub fn check_stopped(home: &Path, team: &str) -> Result<()> {
    let running_pids: Vec<_> = recorded_pids(home, team)
        .into_iter()
        .filter(|pid| is_botminter_command(&command_line(*pid)))
        .map(|pid| pid.to_string())
        .collect();
    if running_pids.is_empty() {
        return Ok(());
    }

    let message = format!("BotMinter is still running the team `{team}`, and two engines would do each step twice");
    let hint = format!(
        "Let its current step end, stop it with `kill {}`, then run this again.",
        running_pids.join(" ")
    );
    Err(Error::new(message).hint(hint))
}

/// Returns the process ids that BotMinter has recorded for the team's members and its daemon.
fn recorded_pids(home: &Path, team: &str) -> Vec<u64> {
    let state = read_json(&home.join("state.json"));
    let daemon = read_json(&home.join(format!("daemon-{team}.json")));

    let mut pids = Vec::new();
    let key_prefix = format!("{team}/");
    for (key, member) in state["members"].as_object().into_iter().flatten() {
        if key.starts_with(&key_prefix) {
            pids.extend(member["pid"].as_u64());
        }
    }
    pids.extend(daemon["pid"].as_u64());
    pids
}

/// Returns null for a file that cannot be read or parsed. Most machines have never run BotMinter, and have no such file.
fn read_json(path: &Path) -> Value {
    let Ok(bytes) = std::fs::read(path) else {
        return Value::Null;
    };
    serde_json::from_slice(&bytes).unwrap_or_else(|error| {
        tracing::debug!(path = %path.display(), %error, "ignoring a BotMinter state file that is not JSON");
        Value::Null
    })
}

/// Returns whether BotMinter started this command. A recorded process id may since have gone to another process.
fn is_botminter_command(command_line: &str) -> bool {
    let mut words = command_line.split(['\0', ' ']).take(2);
    words.any(|word| word.rsplit('/').next() == Some("ralph") || ["brain-run", "daemon-run"].contains(&word))
}

/// Returns the command line of a process, which is empty if the process has ended.
fn command_line(pid: u64) -> String {
    let bytes = if cfg!(target_os = "linux") {
        std::fs::read(format!("/proc/{pid}/cmdline"))
    } else {
        let ps = Command::new("ps")
            .args(["-o", "args=", "-p", &pid.to_string()])
            .output();
        ps.map(|output| output.stdout)
    };
    let bytes = bytes.unwrap_or_else(|error| {
        tracing::debug!(pid, %error, "cannot read the command line, so the process counts as ended");
        Vec::new()
    });

    let arguments: Vec<_> = bytes.split(|byte| *byte == 0).map(decode).collect();
    arguments.join(" ")
}
