//! The audit log: a file of JSON lines for each month, which `bm` only ever appends to.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::log_file::OWNER_ONLY;
use crate::engine::state::audit::AuditEntry;
use crate::host::LocalTeam;
use crate::host::config::paths::AUDIT_FOLDER;
use crate::util::error::{Context, Result};
use crate::util::file_store;

const EXTENSION: &str = "jsonl";

/// Appends the entry to the file for the entry's month.
pub fn append(team_dir: &Path, entry: &AuditEntry) -> Result<()> {
    let month = entry.at.strftime("%Y-%m");
    let path = team_dir.join(AUDIT_FOLDER).join(format!("{month}.{EXTENSION}"));
    append_to_file(&path, entry).context(|| format!("Could not write {}", path.display()))
}

/// Calls `on_entry` for each entry, oldest first. Returns the number of damaged lines, which it skips.
pub fn read(local_team: &LocalTeam, on_entry: impl FnMut(AuditEntry)) -> Result<usize> {
    let dir = local_team.dir().join(AUDIT_FOLDER);
    read_folder(&dir, on_entry).context(|| format!("Could not read {}", dir.display()))
}

fn append_to_file(path: &Path, entry: &AuditEntry) -> io::Result<()> {
    file_store::create_parent_folder(path)?;
    let mut file = File::options()
        .create(true)
        .read(true)
        .append(true)
        .mode(OWNER_ONLY)
        .open(path)?;
    file.lock()?;

    // A full disk may have cut the last line short. The new entry must not become part of that line.
    let separator = if ends_mid_line(&file)? { "\n" } else { "" };
    let json = serde_json::to_string(entry)?;
    file.write_all(format!("{separator}{json}\n").as_bytes())
}

fn ends_mid_line(file: &File) -> io::Result<bool> {
    let last_offset = file.metadata()?.len().saturating_sub(1);
    let mut last_byte = [0];
    let bytes_read = file.read_at(&mut last_byte, last_offset)?;
    Ok(bytes_read > 0 && last_byte != [b'\n'])
}

fn read_folder(dir: &Path, mut on_entry: impl FnMut(AuditEntry)) -> io::Result<usize> {
    let mut damaged_lines = 0;
    for path in monthly_files(dir)? {
        for line in BufReader::new(File::open(path)?).split(b'\n') {
            match serde_json::from_slice(&line?) {
                Ok(entry) => on_entry(entry),
                Err(_) => damaged_lines += 1,
            }
        }
    }
    Ok(damaged_lines)
}

/// Returns the log's files, oldest first.
fn monthly_files(dir: &Path) -> io::Result<Vec<PathBuf>> {
    if !dir.exists() {
        return Ok(Vec::new());
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == EXTENSION) {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}
