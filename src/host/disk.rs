//! Keeps a member from filling the disk, and from working on a full one.

use std::cmp::Reverse;
use std::fs;
use std::path::Path;

use nix::sys::statvfs::statvfs;

use crate::util::error::{Error, Result};

const RESERVE_MIB: u64 = 256;
const RESERVE_VARIABLE: &str = "BM_MIN_FREE_MB";
const MOST_TRANSCRIPTS: usize = 1_000;
const MOST_TRANSCRIPT_BYTES: u64 = 128 << 20;

/// A disk that cannot say how full it is counts as having room.
pub fn check_free_space(dir: &Path) -> Result<()> {
    let Some(disk) = statvfs(dir).ok().filter(|disk| disk.blocks() > 0) else {
        return Ok(());
    };
    let mib = |blocks| u64::try_from((u128::from(blocks) * u128::from(disk.fragment_size())) >> 20).unwrap_or(u64::MAX);
    let reserve = match std::env::var(RESERVE_VARIABLE) {
        Ok(given) => given.trim().parse().map_err(|_| {
            Error::new(format!("{RESERVE_VARIABLE} is `{given}`")).hint("Set it to a number of MiB, or unset it.")
        })?,
        Err(_) => RESERVE_MIB.min(mib(disk.blocks()) / 10).max(1),
    };
    if mib(disk.blocks_available()) >= reserve {
        return Ok(());
    }
    Err(Error::new(format!(
        "The disk of {} has less than {reserve} MiB free, so no work is started",
        dir.display()
    ))
    .hint("Free some space, and work goes on by itself."))
}

pub fn latest_transcript(dir: &Path) -> Option<std::path::PathBuf> {
    let files = std::fs::read_dir(dir).ok()?.flatten();
    files
        .max_by_key(|file| file.metadata().and_then(|about| about.modified()).ok())
        .map(|file| file.path())
}

/// Deletes the oldest transcripts beyond the limits. What cannot be deleted now is tried again at the next run.
pub fn trim_transcripts(dir: &Path) {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let mut files: Vec<_> = entries
        .filter_map(|entry| Some((entry.metadata().ok()?, entry.path())))
        .collect();
    files.sort_by_key(|(metadata, _)| Reverse(metadata.modified().ok()));
    let mut bytes = 0;
    for (newer, (metadata, path)) in files.iter().enumerate() {
        bytes += metadata.len();
        if newer >= MOST_TRANSCRIPTS || bytes > MOST_TRANSCRIPT_BYTES {
            let _ = fs::remove_file(path);
        }
    }
}
