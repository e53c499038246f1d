//! The lock that serialises changes to a repository's refs, and the removal of lock files that a killed git left.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use walkdir::WalkDir;

use crate::util::error::{Context, Result};
use crate::util::file_store;

/// Git holds a ref's lock file for milliseconds, so a lock file of this age belongs to a process that died.
const ABANDONED_AFTER: Duration = Duration::from_secs(10);

/// An exclusive lock on a repository's refs, which all `bm` processes on this machine respect.
///
/// A git that is given the file as its stdin keeps the lock until it exits, even if `bm` is killed first.
pub(super) struct RefLock(File);

impl RefLock {
    /// Waits for the lock on the repository at `git_dir`.
    pub fn acquire(git_dir: &Path) -> Result<Self> {
        let path = Self::path_for(git_dir);
        let error_context = || format!("Could not lock {}", path.display());
        let opened = File::options().read(true).append(true).create(true).open(&path);
        let file = opened.context(error_context)?;
        file.lock().context(error_context)?;
        Ok(Self(file))
    }

    /// Returns the file that is locked. Its name must not change, since an older `bm` may be running at the same time.
    pub fn path_for(git_dir: &Path) -> PathBuf {
        git_dir.with_extension("turn")
    }

    /// Returns another handle on the locked file. The lock lasts until every handle is closed.
    pub fn share(&self) -> Result<File> {
        self.0.try_clone().context(|| "Could not pass on a lock")
    }

    /// Removes all of git's own lock files for refs, and returns whether there were any.
    ///
    /// Nobody else can be changing refs while this lock is held, so any such file was left by a process that died.
    pub fn remove_git_locks(&self, git_dir: &Path) -> bool {
        remove_older_than(ref_lock_files(git_dir), Duration::ZERO)
    }
}

/// Removes the old lock files of a remote that is a folder.
///
/// Recent files stay, since others who push to that remote do not take our [`RefLock`].
pub(super) fn remove_abandoned(remote: &Path) {
    remove_older_than(ref_lock_files(remote), ABANDONED_AFTER);
}

/// Removes the lock files of `origin`'s tracking refs in a person's clone, and returns whether there were any.
///
/// Only these refs are safe to unlock there, because the next fetch corrects them in any case.
pub(super) fn remove_on_tracking_refs(git_dir: &Path) -> bool {
    let lock_files = lock_files_in(&git_dir.join("refs/remotes/origin"));
    remove_older_than(lock_files, Duration::ZERO)
}

fn ref_lock_files(git_dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let top_level = ["HEAD.lock", "packed-refs.lock", "packed-refs.new"].map(|name| git_dir.join(name));
    lock_files_in(&git_dir.join("refs")).chain(top_level)
}

fn lock_files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    // Another git may remove an entry during the walk. Such an entry is skipped.
    let entries = WalkDir::new(folder).into_iter().flatten();
    entries
        .map(walkdir::DirEntry::into_path)
        .filter(|path| path.extension().is_some_and(|extension| extension == "lock"))
}

/// Returns whether any file was removed.
fn remove_older_than(lock_files: impl Iterator<Item = PathBuf>, min_age: Duration) -> bool {
    let mut removed_any = false;
    for path in lock_files {
        let age = file_store::age(&path).unwrap_or(Duration::ZERO);
        // Removal usually fails because there is no such file. If a file stays, git's next error names it.
        if age >= min_age && fs::remove_file(&path).is_ok() {
            tracing::debug!(path = %path.display(), "removed an abandoned lock file");
            removed_any = true;
        }
    }
    removed_any
}
