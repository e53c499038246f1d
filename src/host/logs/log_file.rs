//! Writes the log of a member or of the daemon. A log never grows past two files of a fixed size.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use crate::util::file_store;

/// The name under which chat and notifications have a log, as a member does. It is in the file's name and in JSON.
pub const NOTIFIER_LOG: &str = "herald";
/// The permissions of a new log file.
pub(super) const OWNER_ONLY: u32 = 0o600;
/// A log that is larger than this is rotated before the next line is added.
const MAX_BYTES: u64 = 4 * 1024 * 1024;

/// Opens the log for appending, and creates it and its folder if they are missing.
pub fn open(path: &Path) -> io::Result<File> {
    file_store::create_parent_folder(path)?;
    File::options().create(true).append(true).mode(OWNER_ONLY).open(path)
}

/// Appends a line, with the time in front of it.
pub fn append(path: &Path, line: &str) -> io::Result<()> {
    let mut file = open(path)?;
    // A full log is copied and emptied rather than renamed, because a background loop's stderr stays open on this file.
    if file.metadata()?.len() > MAX_BYTES {
        fs::copy(path, rotated_path(path))?;
        file.set_len(0)?;
    }
    file.write_all(format!("{:.0} {line}\n", Timestamp::now()).as_bytes())
}

/// Returns the path of the file that holds the log's older lines.
pub fn rotated_path(path: &Path) -> PathBuf {
    path.with_added_extension("1")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_log_is_rotated_into_one_older_file() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("member.log");
        open(&path).unwrap().set_len(MAX_BYTES + 1).unwrap();

        append(&path, "next").unwrap();

        let text = fs::read_to_string(&path).unwrap();
        let (_time, rest) = text.split_once(' ').unwrap();
        assert_eq!(rest, "next\n");
        let rotated = fs::metadata(dir.path().join("member.log.1")).unwrap();
        assert_eq!(rotated.len(), MAX_BYTES + 1);
    }
}
