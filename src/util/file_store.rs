//! Small private files that several processes share: never half-written, and changed under a lock.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::error::{Context, Result};
use super::text;

/// How long a turn that only saves work is respected. A holder that hangs or is frozen must not stop the rest.
pub const PATIENCE: Duration = Duration::from_secs(10);

pub fn read(path: &Path) -> Result<Option<String>> {
    match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        bytes => bytes
            .map(|bytes| Some(text::decode(&bytes)))
            .context(|| format!("Could not read {}", path.display())),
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
            make_folders_writable(path);
            fs::remove_dir_all(path)
        }),
        _ => fs::remove_file(path),
    };
    match removed {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.context(|| format!("Could not remove {}", path.display())),
    }
}

/// `None` if there is no such file, or it is from the future.
pub fn age(path: &Path) -> Option<Duration> {
    path.metadata().ok()?.modified().ok()?.elapsed().ok()
}

/// Some builds leave read-only folders, which nothing can be deleted from.
pub fn make_folders_writable(dir: &Path) {
    let mut folders = vec![dir.to_owned()];
    while let Some(folder) = folders.pop() {
        let Some(found) = folder.symlink_metadata().ok().filter(fs::Metadata::is_dir) else {
            continue;
        };
        let _ = fs::set_permissions(&folder, fs::Permissions::from_mode(found.permissions().mode() | 0o700));
        folders.extend(
            fs::read_dir(&folder)
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path()),
        );
    }
}

/// Waits for the right to change `path`, which lasts until the result is dropped.
pub fn lock(path: &Path) -> Result<File> {
    let file = open_lock(&path.with_added_extension("lock"))?;
    file.lock()
        .map(|()| file)
        .context(|| format!("Could not lock {}", path.display()))
}

/// Locks this very file. `None` while another holds it.
pub fn try_lock(path: &Path) -> Result<Option<File>> {
    let file = open_lock(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        locked => locked
            .map(|()| Some(file))
            .context(|| format!("Could not lock {}", path.display())),
    }
}

/// Like [`try_lock`], where any number may hold it together.
pub fn try_lock_shared(path: &Path) -> Result<Option<File>> {
    let file = open_lock(path)?;
    match file.try_lock_shared() {
        Err(TryLockError::WouldBlock) => Ok(None),
        locked => locked
            .map(|()| Some(file))
            .context(|| format!("Could not lock {}", path.display())),
    }
}

/// Like [`lock`], but it goes ahead without its turn when [`PATIENCE`] runs out.
pub fn queue_for(path: &Path) -> Option<File> {
    let (file, began) = (open_lock(&path.with_added_extension("lock")).ok()?, Instant::now());
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && began.elapsed() < PATIENCE {
        std::thread::sleep((began.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(50)));
    }
    Some(file)
}

fn open_lock(path: &Path) -> Result<File> {
    folder_for(path)
        .and_then(|_| File::options().append(true).create(true).open(path))
        .context(|| format!("Could not write {}", path.display()))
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
