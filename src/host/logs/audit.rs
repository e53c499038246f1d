//! The audit log: a file of JSON lines for each month, which `bm` only ever appends to.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::engine::state::audit::Entry;
use crate::host::LocalTeam;
use crate::util::error::{Context, Result};
use crate::util::file_store;

fn folder(team_dir: &Path) -> PathBuf {
    team_dir.join(".audit")
}

pub fn append(team_dir: &Path, entry: &Entry) -> Result<()> {
    let path = folder(team_dir).join(format!("{}.jsonl", entry.at.strftime("%Y-%m")));
    let append = || {
        file_store::folder_for(&path)?;
        let mut file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .mode(0o600)
            .open(&path)?;
        file.lock()?;
        // A line that a full disk cut short must not take this one with it.
        let mut last = [b'\n'];
        file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
        let start = if last == [b'\n'] { "" } else { "\n" };
        file.write_all(format!("{start}{}\n", serde_json::to_string(entry)?).as_bytes())
    };
    append().context(|| format!("Could not write {}", path.display()))
}

/// Gives each entry to `each`, oldest first. Returns how many lines were no entry.
pub fn read(local_team: &LocalTeam, mut each: impl FnMut(Entry)) -> Result<usize> {
    let dir = folder(&local_team.entry.path);
    let mut read = || {
        let listed = if dir.exists() {
            fs::read_dir(&dir)?.collect::<io::Result<_>>()?
        } else {
            Vec::new()
        };
        let mut files: Vec<_> = listed
            .iter()
            .map(fs::DirEntry::path)
            .filter(|file| file.extension().is_some_and(|it| it == "jsonl"))
            .collect();
        files.sort();
        let mut damaged = 0;
        for file in files {
            for line in BufReader::new(File::open(file)?).split(b'\n') {
                serde_json::from_slice(&line?).map_or_else(|_| damaged += 1, &mut each);
            }
        }
        io::Result::Ok(damaged)
    };
    read().context(|| format!("Could not read {}", dir.display()))
}
