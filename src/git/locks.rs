//! Taking turns at a copy's refs, and clearing the locks of a git that was killed.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use walkdir::WalkDir;

use crate::util::error::{Context, Result};

/// Git holds a ref's lock for milliseconds.
const ABANDONED_AFTER: Duration = Duration::from_secs(10);

/// The right to change a copy's refs. A git that is given it as stdin keeps it, even if `bm` is killed first.
pub(super) struct RefLock(pub File);

impl RefLock {
    pub fn acquire(copy: &Path) -> Result<Self> {
        let path = copy.with_extension("turn");
        let lock = || {
            let file = File::options().read(true).append(true).create(true).open(&path)?;
            file.lock().map(|()| Self(file))
        };
        lock().context(|| format!("Could not lock {}", path.display()))
    }

    /// Nobody else is at work in the copy, so any lock there was left by a process that died.
    pub fn clear_locks(&self, copy: &Path) -> bool {
        clear_older_than(copy, Duration::ZERO)
    }
}

/// For a remote in a folder, where others do not take turns with us.
pub(super) fn clear_abandoned(remote: &Path) {
    clear_older_than(remote, ABANDONED_AFTER);
}

/// For a person's clone, where only these refs are safe to unlock: the next fetch sets them right in any case.
pub(super) fn clear_on_tracking_refs(git_dir: &Path) -> bool {
    remove_older_than(locks_in(&git_dir.join("refs/remotes/origin")), Duration::ZERO)
}

fn clear_older_than(git_dir: &Path, age: Duration) -> bool {
    let others = ["HEAD.lock", "packed-refs.lock", "packed-refs.new"].map(|name| git_dir.join(name));
    remove_older_than(locks_in(&git_dir.join("refs")).chain(others), age)
}

fn locks_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let files = WalkDir::new(folder)
        .into_iter()
        .flatten()
        .map(walkdir::DirEntry::into_path);
    files.filter(|path| path.extension().is_some_and(|extension| extension == "lock"))
}

fn remove_older_than(locks: impl Iterator<Item = PathBuf>, age: Duration) -> bool {
    let is_old = |path: &Path| crate::util::file_store::age(path).unwrap_or_default() >= age;
    locks
        .filter(|path| is_old(path) && fs::remove_file(path).is_ok())
        .count()
        > 0
}
