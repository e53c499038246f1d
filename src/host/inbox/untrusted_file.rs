//! Opens a file in a folder that an agent may have changed.
//!
//! The agent must not be able to lead `bm` to another file through a link, or make it wait on a pipe that never ends.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::fcntl::OFlag;

/// A regular file, which stays locked until this is dropped.
pub struct LockedFile {
    pub file: File,
    /// What the file held when it was locked.
    pub bytes: Vec<u8>,
}

impl LockedFile {
    /// Opens, locks and reads the file. Fails if the file or its folder is a link, or if it is not a regular file.
    pub fn open(options: &mut OpenOptions, path: &Path) -> io::Result<Self> {
        if path.parent().is_some_and(Path::is_symlink) {
            return Err(not_a_regular_file());
        }
        // Without `O_NONBLOCK`, opening a named pipe would wait for the pipe's other end.
        let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
        let mut file = options.custom_flags(flags.bits()).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(not_a_regular_file());
        }

        file.lock()?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(Self { file, bytes })
    }
}

fn not_a_regular_file() -> io::Error {
    io::Error::other("it is a link, is in a linked folder, or is not a regular file; delete it")
}
