//! Finds the logs that belong in a report, and reads the end of each.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::redact::Redactor;
use crate::host::logs::{debug_log, log_file};
use crate::host::process::daemon;
use crate::host::{Home, LocalTeam};
use crate::util::text::{printable, shorten};

const MOST_LINES: usize = 200;
const MOST_BYTES_READ: u64 = 256 << 10;
const LONGEST_LINE: usize = 1_000;

/// Returns the team's logs, or every log in `home` if there is no team, and the file that `BM_LOG_FILE` names.
pub fn find(home: Option<&Home>, local_team: Option<&LocalTeam>) -> BTreeSet<PathBuf> {
    let mut paths = match (local_team, home) {
        (Some(local_team), _) => logs_of_team(local_team),
        (None, Some(home)) => logs_in(home),
        (None, None) => BTreeSet::new(),
    };
    if let Some(file) = std::env::var_os(debug_log::FILE_VARIABLE) {
        paths.insert(file.into());
    }
    paths.retain(|path| path.is_file());
    paths
}

fn logs_of_team(local_team: &LocalTeam) -> BTreeSet<PathBuf> {
    let mut paths = BTreeSet::from([
        daemon::log_path(local_team),
        local_team.log_path(log_file::NOTIFIER_LOG),
    ]);
    for member in local_team.known_members() {
        paths.insert(local_team.log_path(&member));
    }
    paths
}

fn logs_in(home: &Home) -> BTreeSet<PathBuf> {
    // The folder does not exist until something has been logged.
    let entries = fs::read_dir(home.dir().join("logs")).into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "log"))
        .collect()
}

/// Returns the last lines of a log, with secrets removed.
pub fn recent_lines(path: &Path, redactor: &Redactor) -> io::Result<String> {
    let mut text = read_end(path)?;
    if path.metadata()?.len() <= MOST_BYTES_READ {
        // A full log is moved aside, so the lines just before these may be in the older file.
        match read_end(&path.with_added_extension("1")) {
            Ok(older) => text.insert_str(0, &older),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {}
            Err(cause) => return Err(cause),
        }
    }

    // Redaction comes before shortening, which could otherwise leave half of a secret.
    let text = redactor.text(&printable(&text));
    let lines: Vec<_> = text.lines().collect();
    let first = lines.len().saturating_sub(MOST_LINES);
    let recent: Vec<_> = lines[first..].iter().map(|line| shorten(line, LONGEST_LINE)).collect();
    Ok(recent.join("\n"))
}

/// Returns the whole lines in the last [`MOST_BYTES_READ`] of a file.
fn read_end(path: &Path) -> io::Result<String> {
    let mut file = File::open(path)?;
    let start = file.metadata()?.len().saturating_sub(MOST_BYTES_READ);
    file.seek(SeekFrom::Start(start))?;
    let mut bytes = Vec::new();
    file.take(MOST_BYTES_READ).read_to_end(&mut bytes)?;

    let text = String::from_utf8_lossy(&bytes);
    if start == 0 {
        return Ok(text.into_owned());
    }
    // The first line was cut, perhaps in the middle of a secret.
    let (_, whole_lines) = text.split_once('\n').unwrap_or_default();
    Ok(whole_lines.to_owned())
}
