//! Reads, writes, removes and locks the small files that several processes share.
//!
//! A write is atomic, so a reader never sees half a file. Locks are advisory: the operating system releases a lock
//! when its `File` is dropped or its process dies.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::error::{Context, Result};
use super::text;

/// How long to respect a lock that only saves duplicate work. A holder that hangs must not stop other processes.
pub const OPTIONAL_LOCK_TIMEOUT: Duration = Duration::from_secs(10);

const MIN_LOCK_POLL_INTERVAL: Duration = Duration::from_millis(1);
const MAX_LOCK_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The mode bits that let the owner list, change and enter a folder.
const OWNER_FULL_ACCESS: u32 = 0o700;

/// Returns a file's text, or `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<String>> {
    match fs::read(path) {
        Ok(bytes) => Ok(Some(text::decode(&bytes))),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(cause).context(|| format!("Could not read {}", path.display())),
    }
}

/// Replaces a file atomically, making its folder if needed. Only the owner can read the new file.
pub fn write(path: &Path, text: &str) -> Result<()> {
    write_atomically(path, text).context(|| format!("Could not write {}", path.display()))
}

fn write_atomically(path: &Path, text: &str) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(create_parent_folder(path)?)?;
    file.write_all(text.as_bytes())?;
    file.persist(path)?;
    Ok(())
}

/// Removes a file, a link or a whole folder, if it is there. A link is never followed.
pub fn remove(path: &Path) -> Result<()> {
    let removed = if is_real_folder(path) {
        remove_folder(path)
    } else {
        fs::remove_file(path)
    };
    match removed {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.context(|| format!("Could not remove {}", path.display())),
    }
}

fn remove_folder(path: &Path) -> io::Result<()> {
    if fs::remove_dir_all(path).is_ok() {
        return Ok(());
    }
    // A read-only folder is the usual cause. Any other cause fails the second try too, and is reported then.
    make_folders_writable(path);
    fs::remove_dir_all(path)
}

/// Returns whether the path is a folder, and not a link to a folder.
pub fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
}

/// Returns the time since a file was modified. Returns `None` if there is no such file, or its time is in the future.
pub fn age(path: &Path) -> Option<Duration> {
    let modified = path.metadata().ok()?.modified().ok()?;
    modified.elapsed().ok()
}

/// Gives the owner full access to `dir` and to every folder below it, without following links.
///
/// Some builds leave read-only folders, from which nothing can be deleted. Failures are ignored here, because the
/// deletion that follows reports whatever is still in the way.
pub fn make_folders_writable(dir: &Path) {
    let mut pending = vec![dir.to_owned()];
    while let Some(path) = pending.pop() {
        let Ok(metadata) = path.symlink_metadata() else {
            continue;
        };
        if !metadata.is_dir() {
            continue;
        }

        let mode = metadata.permissions().mode() | OWNER_FULL_ACCESS;
        if let Err(error) = fs::set_permissions(&path, fs::Permissions::from_mode(mode)) {
            tracing::debug!(path = %path.display(), %error, "could not make a folder writable");
        }
        if let Ok(entries) = fs::read_dir(&path) {
            pending.extend(entries.flatten().map(|entry| entry.path()));
        }
    }
}

/// Waits for an exclusive lock on `<path>.lock`, which guards `path`. The lock lasts until the result is dropped.
pub fn lock(path: &Path) -> Result<File> {
    let file = open_lock(&path.with_added_extension("lock"))?;
    file.lock().context(|| format!("Could not lock {}", path.display()))?;
    Ok(file)
}

/// Takes an exclusive lock on `path` itself. Returns `None` if the file is already locked.
pub fn try_lock(path: &Path) -> Result<Option<File>> {
    try_lock_with(path, File::try_lock)
}

/// Takes a shared lock on `path` itself. Returns `None` if the file is locked exclusively.
pub fn try_lock_shared(path: &Path) -> Result<Option<File>> {
    try_lock_with(path, File::try_lock_shared)
}

fn try_lock_with(path: &Path, try_lock: fn(&File) -> Result<(), TryLockError>) -> Result<Option<File>> {
    let file = open_lock(path)?;
    match try_lock(&file) {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(cause) => Err(cause).context(|| format!("Could not lock {}", path.display())),
    }
}

/// Waits for the lock that [`lock`] takes, but for ten seconds at most.
///
/// The caller goes ahead whether or not it got the lock, so use this only where the lock saves duplicate work.
pub fn lock_or_time_out(path: &Path) -> Option<File> {
    let file = match open_lock(&path.with_added_extension("lock")) {
        Ok(file) => file,
        Err(error) => {
            tracing::debug!(%error, "going ahead without an optional lock");
            return None;
        }
    };

    let started = Instant::now();
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && started.elapsed() < OPTIONAL_LOCK_TIMEOUT {
        // The interval grows with the wait, so a short wait ends promptly and a long wait costs little.
        let interval = (started.elapsed() / 8).clamp(MIN_LOCK_POLL_INTERVAL, MAX_LOCK_POLL_INTERVAL);
        std::thread::sleep(interval);
    }
    Some(file)
}

fn open_lock(path: &Path) -> Result<File> {
    let error_context = || format!("Could not write {}", path.display());
    create_parent_folder(path).context(error_context)?;
    File::options()
        .append(true)
        .create(true)
        .open(path)
        .context(error_context)
}

/// Makes the folder that is to hold `file`, and returns that folder.
pub fn create_parent_folder(file: &Path) -> io::Result<&Path> {
    let folder = file.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    Ok(folder)
}

/// Returns whether a folder is missing or empty.
pub fn is_missing_or_empty(dir: &Path) -> bool {
    !dir.exists() || fs::read_dir(dir).is_ok_and(|mut entries| entries.next().is_none())
}

/// Returns ten random hex digits, for a name that must be unique. They are not fit to be a secret.
pub fn nonce() -> String {
    format!("{:010x}", fastrand::u64(..1 << 40))
}
