//! Keeps a member from filling the disk, and from working on a full disk.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::sys::statvfs::statvfs;

use crate::util::error::{Error, Result};

const BYTES_PER_MIB: u64 = 1 << 20;
/// The free space below which no work starts. A small disk needs only a tenth of its size.
const DEFAULT_RESERVE_MIB: u64 = 256;
const RESERVE_VARIABLE: &str = "BM_MIN_FREE_MB";

const MAX_TRANSCRIPTS: usize = 1_000;
const MAX_TOTAL_TRANSCRIPT_BYTES: u64 = 128 * BYTES_PER_MIB;

struct DiskSpace {
    total_mib: u64,
    available_mib: u64,
}

struct Transcript {
    path: PathBuf,
    bytes: u64,
    modified: Option<SystemTime>,
}

/// Fails if the disk that holds `dir` is nearly full. A disk that does not report its size counts as having room.
pub fn check_free_space(dir: &Path) -> Result<()> {
    let Some(space) = disk_space(dir) else {
        return Ok(());
    };
    let reserve = reserve_mib(space.total_mib)?;
    if space.available_mib >= reserve {
        return Ok(());
    }

    let error = Error::new(format!(
        "The disk of {} has less than {reserve} MiB free, so no work is started",
        dir.display()
    ));
    Err(error.hint("Free some space, and work goes on by itself."))
}

fn disk_space(dir: &Path) -> Option<DiskSpace> {
    let disk = statvfs(dir).ok()?;
    if disk.blocks() == 0 {
        return None;
    }

    // The types of these numbers differ between systems, and all of them fit in `u128`.
    let blocks_to_mib = |blocks: u128| {
        let bytes = blocks * u128::from(disk.fragment_size());
        u64::try_from(bytes / u128::from(BYTES_PER_MIB)).unwrap_or(u64::MAX)
    };
    Some(DiskSpace {
        total_mib: blocks_to_mib(disk.blocks().into()),
        available_mib: blocks_to_mib(disk.blocks_available().into()),
    })
}

fn reserve_mib(total_mib: u64) -> Result<u64> {
    let Ok(given) = std::env::var(RESERVE_VARIABLE) else {
        return Ok((total_mib / 10).clamp(1, DEFAULT_RESERVE_MIB));
    };
    given.trim().parse::<u64>().map_err(|cause| {
        Error::new(format!("{RESERVE_VARIABLE} is `{given}`"))
            .hint("Set it to a number of MiB, or unset it.")
            .caused_by(cause)
    })
}

/// Returns the file in `dir` that was changed last.
pub fn latest_transcript(dir: &Path) -> Option<PathBuf> {
    let entries = fs::read_dir(dir).ok()?.flatten();
    let latest = entries.max_by_key(|entry| entry.metadata().and_then(|metadata| metadata.modified()).ok())?;
    Some(latest.path())
}

/// Deletes the oldest transcripts beyond the limits. What cannot be deleted now is tried again before the next run.
pub fn trim_transcripts(dir: &Path) {
    let mut transcripts = list_transcripts(dir);
    transcripts.sort_by_key(|transcript| Reverse(transcript.modified));

    let mut total_bytes = 0;
    for (newer_count, transcript) in transcripts.iter().enumerate() {
        total_bytes += transcript.bytes;
        let is_over_limit = newer_count >= MAX_TRANSCRIPTS || total_bytes > MAX_TOTAL_TRANSCRIPT_BYTES;
        if is_over_limit && let Err(error) = fs::remove_file(&transcript.path) {
            tracing::debug!(path = %transcript.path.display(), %error, "could not delete an old transcript");
        }
    }
}

/// The folder does not exist before the first run, and a file may be deleted while the folder is being listed.
fn list_transcripts(dir: &Path) -> Vec<Transcript> {
    let Ok(entries) = fs::read_dir(dir) else {
        return Vec::new();
    };
    let mut transcripts = Vec::new();
    for entry in entries.flatten() {
        if let Ok(metadata) = entry.metadata() {
            transcripts.push(Transcript {
                path: entry.path(),
                bytes: metadata.len(),
                modified: metadata.modified().ok(),
            });
        }
    }
    transcripts
}
