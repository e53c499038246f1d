//! Small private files that several processes share: never half-written, and changed under a lock.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::error::{Context, Result};
use crate::text;

pub fn read(path: &Path) -> Result<Option<String>> {
    match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        bytes => bytes.map(|bytes| Some(text::decode(&bytes))).context(|| format!("Could not read {}", path.display())),
    }
}

/// Replaces the file in one step. Only its owner can read it.
pub fn write(path: &Path, text: &str) -> Result<()> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(folder_for(path)?)?;
        file.write_all(text.as_bytes())?;
        file.persist(path).map(drop).map_err(io::Error::from)
    };
    write().context(|| format!("Could not write {}", path.display()))
}

/// Removes a file, a link or a whole folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    let removed = match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path).or_else(|_| {
            crate::git::unlock_folders(path);
            fs::remove_dir_all(path)
        }),
        _ => fs::remove_file(path),
    };
    match removed {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.context(|| format!("Could not remove {}", path.display())),
    }
}

/// Waits for the right to change `path`, which lasts until the result is dropped.
pub fn lock(path: &Path) -> Result<File> {
    let lock = || {
        folder_for(path)?;
        let file = File::create(path.with_added_extension("lock"))?;
        file.lock().map(|()| file)
    };
    lock().context(|| format!("Could not lock {}", path.display()))
}

pub fn folder_for(file: &Path) -> io::Result<&Path> {
    let folder = file.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder).map(|()| folder)
}

pub fn is_vacant(dir: &Path) -> bool {
    !dir.exists() || fs::read_dir(dir).is_ok_and(|mut entries| entries.next().is_none())
}

/// A few characters that will not come up again.
pub fn nonce() -> String {
    format!("{:010x}", fastrand::u64(..1 << 40))
}
