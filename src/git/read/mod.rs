//! Reads a repository with gix, without starting a process. This file opens the repository and reads its refs.

mod diff;
mod files;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(super) use diff::EntryKind;
use files::SearchCache;

use super::CommitId;
use crate::util::error::{Context, Error, Result};

/// The size of gix's object cache. It saves reading a folder again for each path that leads through the folder.
const OBJECT_CACHE_BYTES: usize = 256 * 1024;

/// A repository that stays open, while other processes change it.
pub(super) struct Reader {
    dir: PathBuf,
    repo: Mutex<gix::Repository>,
    /// The version of `packed-refs` that gix last read. `None` if there was no such file.
    packed_refs_version: Mutex<Option<FileVersion>>,
    search_cache: Mutex<SearchCache>,
}

/// Tells a file from any file that replaces it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct FileVersion {
    inode: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

impl Reader {
    /// Opens a repository, ignoring the operator's git configuration.
    pub fn open(dir: &Path) -> Result<Self> {
        let mut repo = gix::open_opts(dir, gix::open::Options::isolated()).map_err(|cause| {
            Error::new(format!("Could not open {}: {cause}", dir.display()))
                .hint("It is only a copy of the remote: move it away, and it is fetched again.")
                .caused_by(cause)
        })?;
        repo.object_cache_size(OBJECT_CACHE_BYTES);
        Ok(Self {
            dir: repo.path().to_owned(),
            repo: Mutex::new(repo),
            packed_refs_version: Mutex::default(),
            search_cache: Mutex::default(),
        })
    }

    /// Returns whether the repository's folder is still there.
    pub fn exists(&self) -> bool {
        self.dir.exists()
    }

    /// Returns whether the repository has an object with this id.
    pub fn has(&self, commit: &CommitId) -> bool {
        object_id(commit).is_ok_and(|id| self.repo().has_object(id))
    }

    /// Returns the branch that `HEAD` names, if that branch exists.
    pub fn head_branch(&self) -> Result<Option<String>> {
        let repo = self.repo();
        let head = repo.head_ref().context(|| "Could not read HEAD")?;
        Ok(head.map(|branch| branch.name().shorten().to_string()))
    }

    /// Returns the commit that a ref points to, or `None` if there is no such ref.
    pub fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        self.retry_if_refs_were_packed(|| self.find_tip(name))
    }

    /// Returns the refs that start with `prefix`, sorted by name. The names are given without the prefix.
    pub fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        self.retry_if_refs_were_packed(|| self.list_refs(prefix))
    }

    /// Repeats `read` until `packed-refs` is the same before and after it.
    ///
    /// gix would otherwise miss a ref that git moves into `packed-refs` during the read. It would also miss a new
    /// `packed-refs` whose modification time is no later than the old file's.
    fn retry_if_refs_were_packed<T>(&self, read: impl Fn() -> Result<T>) -> Result<T> {
        let mut last_version = self.packed_refs_version.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            let result = read();
            let version = FileVersion::of(&self.dir.join("packed-refs"));
            if version == *last_version {
                return result;
            }

            *last_version = version;
            self.repo()
                .refs
                .force_refresh_packed_buffer()
                .context(|| "Could not read the packed refs")?;
        }
    }

    fn find_tip(&self, name: &str) -> Result<Option<CommitId>> {
        let repo = self.repo();
        let reference = repo
            .try_find_reference(name)
            .context(|| format!("Could not read {name}"))?;
        let id = reference.and_then(|reference| reference.try_id());
        Ok(id.map(|id| CommitId(id.to_string())))
    }

    fn list_refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        let error_context = || format!("Could not list {prefix}");
        let repo = self.repo();
        let references = repo.references().context(error_context)?;

        let mut refs = Vec::new();
        // `flatten` skips a ref that cannot be read, since another member may prune a ref during the listing.
        for reference in references.prefixed(prefix).context(error_context)?.flatten() {
            let full_name = reference.name().as_bstr().to_string();
            if let Some(name) = full_name.strip_prefix(prefix)
                && let Some(id) = reference.try_id()
            {
                refs.push((name.to_owned(), CommitId(id.to_string())));
            }
        }
        refs.sort();
        Ok(refs)
    }

    fn repo(&self) -> MutexGuard<'_, gix::Repository> {
        self.repo.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FileVersion {
    /// Returns `None` if there is no such file.
    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self {
            inode: metadata.ino(),
            changed_seconds: metadata.ctime(),
            changed_nanoseconds: metadata.ctime_nsec(),
        })
    }
}

/// Converts our id to gix's type.
fn object_id(commit: &CommitId) -> Result<gix::ObjectId> {
    gix::ObjectId::from_hex(commit.as_str().as_bytes()).context(|| format!("`{commit}` is not a commit id"))
}
