//! Asks for the versions of `bm`, the system, and the programs that `bm` runs.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind, Read, Seek};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::host::LocalTeam;
use crate::host::process::background::wait_for;
use crate::legacy;
use crate::team::files::Folder;
use crate::team::known_agents;
use crate::util::text::one_line;

const TIMEOUT: Duration = Duration::from_secs(5);
const MOST_BYTES_READ: u64 = 4 << 10;

/// Returns one line for each program, as in "git: git version 2.51.0".
pub fn list(local_team: Option<&LocalTeam>) -> Vec<String> {
    let mut lines = vec![
        format!("bm: {}", env!("CARGO_PKG_VERSION")),
        format!("system: {}", system()),
        format!("git: {}", ask("git", "--version")),
        format!("git-lfs: {}", ask("git-lfs", "version")),
        format!("bubblewrap: {}", ask("bwrap", "--version")),
    ];

    for binary in local_team.map(agent_programs).unwrap_or_default() {
        // Any other program is the team's choice. It may not understand `--version`, and it would run with no sandbox.
        if known_agents().any(|(_, known)| known == binary) {
            lines.push(format!("agent {binary}: {}", ask(&binary, "--version")));
        } else {
            lines.push(format!(
                "agent {binary}: not asked, since bm does not know this program"
            ));
        }
    }
    lines
}

fn system() -> String {
    let kernel = ask("uname", "-srm");
    match linux_distribution() {
        Some(distribution) => format!("{distribution}, {kernel}"),
        None => kernel,
    }
}

fn linux_distribution() -> Option<String> {
    let release = std::fs::read_to_string("/etc/os-release").ok()?;
    let name = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="))?;
    Some(name.trim_matches('"').to_owned())
}

/// Returns the programs of the team's coding agents, as far as its files can be read. The checks report any error.
fn agent_programs(local_team: &LocalTeam) -> BTreeSet<String> {
    let loaded = legacy::load(&Folder(&local_team.clone_dir()));
    match loaded.ok().and_then(|loaded| loaded.team) {
        Some(team) => team.manifest.agents.into_iter().map(|agent| agent.binary).collect(),
        None => BTreeSet::new(),
    }
}

/// Returns the first line that the program prints, or why there is no such line.
fn ask(program: &str, argument: &str) -> String {
    match first_line(program, argument) {
        Ok(line) => line,
        Err(cause) if cause.kind() == ErrorKind::NotFound => "not installed".to_owned(),
        Err(cause) => format!("unknown ({cause})"),
    }
}

fn first_line(program: &str, argument: &str) -> io::Result<String> {
    // A pipe could be held open by a process that the program leaves behind. A file cannot block the read.
    let mut output = tempfile::tempfile().map_err(io::Error::other)?;
    let mut child = Command::new(program)
        .arg(argument)
        .stdin(Stdio::null())
        .stdout(output.try_clone()?)
        .stderr(Stdio::null())
        .spawn()?;

    let has_ended = wait_for(TIMEOUT, || !matches!(child.try_wait(), Ok(None)));
    if !has_ended {
        child.kill()?;
        child.wait()?;
        return Err(ErrorKind::TimedOut.into());
    }
    let status = child.wait()?;
    if !status.success() {
        return Err(io::Error::other(status.to_string()));
    }

    let mut bytes = Vec::new();
    output.rewind()?;
    output.take(MOST_BYTES_READ).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(one_line(text.trim().lines().next().unwrap_or_default()))
}
