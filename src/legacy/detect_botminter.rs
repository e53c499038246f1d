//! Finds BotMinter's own processes, which take no lease and would work the same issues.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::util::error::{Error, Result};
use crate::util::text::decode;

/// Fails while a Ralph loop, a brain or a daemon that BotMinter started for the team is alive. `home` is `~/.botminter`.
pub fn check_stopped(home: &Path, team: &str) -> Result<()> {
    let read = |name: &str| {
        std::fs::read(home.join(name))
            .ok()
            .and_then(|it| serde_json::from_slice::<Value>(&it).ok())
    };
    let (state, daemon) = (
        read("state.json").unwrap_or_default(),
        read(&format!("daemon-{team}.json")),
    );
    let members = state["members"].as_object().into_iter().flatten();
    let entries = members
        .filter(|(key, _)| key.starts_with(&format!("{team}/")))
        .map(|(_, entry)| entry);
    let pids = entries.chain(&daemon).filter_map(|entry| entry["pid"].as_u64());
    let alive: Vec<_> = pids
        .filter(|pid| is_botminters(&command_line(*pid)))
        .map(|pid| pid.to_string())
        .collect();
    if alive.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!(
        "BotMinter is still running the team `{team}`, and two engines would do each step twice"
    ))
    .hint(format!(
        "Let its current step end, stop it with `kill {}`, then run this again.",
        alive.join(" ")
    )))
}

/// The id may have been given to another process since.
fn is_botminters(command_line: &str) -> bool {
    let mut words = command_line.split(['\0', ' ']).take(2);
    words.any(|word| word.rsplit('/').next() == Some("ralph") || ["brain-run", "daemon-run"].contains(&word))
}

fn command_line(pid: u64) -> String {
    let from_ps = || {
        Command::new("ps")
            .args(["-o", "args=", "-p", &pid.to_string()])
            .output()
            .ok()
            .map(|ps| ps.stdout)
    };
    let bytes = if cfg!(target_os = "linux") {
        std::fs::read(format!("/proc/{pid}/cmdline")).ok()
    } else {
        from_ps()
    };
    bytes
        .unwrap_or_default()
        .split(|byte| *byte == 0)
        .map(decode)
        .collect::<Vec<_>>()
        .join(" ")
}
