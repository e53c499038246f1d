//! Follows Codex's own session log, which alone has the usage of a run that is under way or has failed.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use serde_json::Value;
use walkdir::WalkDir;

use super::stream::parse_usage;
use crate::agent::Usage;
use crate::agent::process::bounded::Lines;

/// Codex files the log by its date, as `YEAR/MONTH/DAY/NAME`.
const MAX_LOG_DEPTH: usize = 4;
const MAX_BYTES_PER_READ: u64 = 8 * 1024 * 1024;

/// A log that is missing or cannot be read only means that the usage is not known yet. The next tick tries again.
pub(super) struct SessionLog {
    folder: PathBuf,
    /// `None` until Codex has created the log.
    file: Option<File>,
    lines: Lines,
}

impl SessionLog {
    pub fn in_folder(folder: PathBuf) -> Self {
        Self {
            folder,
            file: None,
            lines: Lines::default(),
        }
    }

    /// Reads what was added since the last call, and returns the latest total in that part.
    pub fn read_new_usage(&mut self) -> Option<Usage> {
        if self.file.is_none() {
            self.file = open_log(&self.folder);
        }
        let file = self.file.as_mut()?;
        let mut added = Vec::new();
        file.take(MAX_BYTES_PER_READ).read_to_end(&mut added).ok()?;

        let mut latest = None;
        self.lines.push(&added, |line| {
            if let Some(usage) = usage_in(line) {
                latest = Some(usage);
            }
        });
        latest
    }
}

/// The folder is made for one run, so its first file is that run's log.
fn open_log(folder: &Path) -> Option<File> {
    let mut entries = WalkDir::new(folder).max_depth(MAX_LOG_DEPTH).into_iter().flatten();
    let log = entries.find(|entry| entry.file_type().is_file())?;

    // The agent can write in this folder, so the file may since have become a link or a pipe.
    let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
    File::options()
        .read(true)
        .custom_flags(flags.bits())
        .open(log.path())
        .ok()
}

fn usage_in(line: &str) -> Option<Usage> {
    // Most lines are of other kinds, and are not worth parsing.
    if !line.contains("\"token_count\"") {
        return None;
    }
    let record: Value = serde_json::from_str(line).ok()?;
    parse_usage(&record["payload"]["info"]["total_token_usage"])
}
