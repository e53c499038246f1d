//! A member's log, which never grows past two files of a fixed size.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use jiff::Timestamp;

use crate::util::file_store;

/// The name under which chat and notifications have a log, as a member does. It is in the file's name and in JSON.
pub const HERALD: &str = "herald";
const LARGEST: u64 = 4 << 20;

pub fn open(path: &Path) -> io::Result<File> {
    file_store::folder_for(path)?;
    File::options().create(true).append(true).mode(0o600).open(path)
}

pub fn append(path: &Path, line: &str) -> io::Result<()> {
    let mut file = open(path)?;
    // Copied and emptied rather than renamed, since a background loop's stderr stays open on this file.
    if file.metadata()?.len() > LARGEST {
        fs::copy(path, path.with_added_extension("1"))?;
        file.set_len(0)?;
    }
    file.write_all(format!("{:.0} {line}\n", Timestamp::now()).as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_log_starts_again_and_keeps_one_older_file() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("member.log");
        open(&path).unwrap().set_len(LARGEST + 1).unwrap();
        append(&path, "next").unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap().split_once(' ').unwrap().1, "next\n");
        assert_eq!(
            fs::metadata(dir.path().join("member.log.1")).unwrap().len(),
            LARGEST + 1
        );
    }
}
