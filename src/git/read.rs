//! Reads refs and files from a bare repository, with gix.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use gix::bstr::ByteSlice;
use gix::diff::tree::recorder::Change;
use gix::diff::tree::{Recorder, State};
use gix::objs::TreeRefIter;

use super::program::path_from_bytes;
use super::write::sorted_unique_paths;
use super::{CommitId, File};
use crate::util::error::{Context, Error, Result};
use crate::util::text::MAX_FILE_BYTES;

/// For the folders that one path after another leads through.
const CACHE_BYTES: usize = 256 << 10;

/// Bounds the memory of [`Reader::find_files`].
const MOST_FOLDERS_REMEMBERED: usize = 50_000;

/// For each list of names and each folder's tree, the paths within that folder that have one of the names.
type FoundFiles = HashMap<&'static [&'static str], HashMap<gix::ObjectId, Vec<String>>>;

/// A path that a change adds or modifies.
pub(super) struct ChangedEntry {
    pub path: String,
    pub kind: EntryKind,
    /// Of its new content.
    pub id: CommitId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EntryKind {
    File,
    Link,
    Gitlink,
}

pub(super) struct Reader {
    dir: PathBuf,
    repo: Mutex<gix::Repository>,
    /// Tells the file of packed refs that was last read from any other.
    packing: Mutex<Option<(u64, i64, i64)>>,
    found: Mutex<FoundFiles>,
}

impl Reader {
    pub fn open(dir: &Path) -> Result<Self> {
        let opened = gix::open_opts(dir, gix::open::Options::isolated()).map_err(|cause| {
            Error::new(format!("Could not open {}: {cause}", dir.display()))
                .hint("It is only a copy of the remote: move it away, and it is fetched again.")
        });
        let mut repo = opened?;
        repo.object_cache_size(CACHE_BYTES);
        Ok(Self {
            dir: repo.path().to_owned(),
            repo: Mutex::new(repo),
            packing: Mutex::default(),
            found: Mutex::default(),
        })
    }

    fn repo(&self) -> MutexGuard<'_, gix::Repository> {
        self.repo.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The branch that `HEAD` names, if it exists.
    pub fn head_branch(&self) -> Result<Option<String>> {
        let repo = self.repo();
        let head = repo.head_ref().context(|| "Could not read HEAD")?;
        Ok(head.map(|branch| branch.name().shorten().to_string()))
    }

    pub fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        self.between_packings(|| self.find_tip(name))
    }

    pub fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        self.between_packings(|| self.list_refs(prefix))
    }

    pub fn exists(&self) -> bool {
        self.dir.exists()
    }

    pub fn has(&self, commit: &CommitId) -> bool {
        object_id(commit).is_ok_and(|id| self.repo().has_object(id))
    }

    /// gix would miss a ref that git packs while it reads, and a packing that leaves no later time on the file.
    fn between_packings<T>(&self, read: impl Fn() -> Result<T>) -> Result<T> {
        let packing = || {
            self.dir
                .join("packed-refs")
                .metadata()
                .ok()
                .map(|it| (it.ino(), it.ctime(), it.ctime_nsec()))
        };
        let mut known = self.packing.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            let (found, now) = (read(), packing());
            if std::mem::replace(&mut *known, now) == now {
                return found;
            }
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
        Ok(reference
            .and_then(|reference| reference.try_id())
            .map(|id| CommitId(id.to_string())))
    }

    fn list_refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        let repo = self.repo();
        let error_context = || format!("Could not list {prefix}");
        let platform = repo.references().context(error_context)?;
        let mut refs = Vec::new();
        // A ref that another member prunes while we list is simply gone.
        for reference in platform.prefixed(prefix).context(error_context)?.flatten() {
            if let (Some(name), Some(id)) = (
                reference.name().as_bstr().to_string().strip_prefix(prefix),
                reference.try_id(),
            ) {
                refs.push((name.to_owned(), CommitId(id.to_string())));
            }
        }
        refs.sort();
        Ok(refs)
    }

    pub fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        let repo = self.repo();
        let error_context = || format!("Could not read {path} at {commit}");
        let Some(entry) = entry(&repo, commit, path)?.filter(|entry| entry.mode().is_blob()) else {
            return Ok(None);
        };
        if repo.find_header(entry.object_id()).context(error_context)?.size() > MAX_FILE_BYTES {
            return Err(Error::new(format!("{path} is larger than {} MiB", MAX_FILE_BYTES >> 20)).hint("Shorten it."));
        }
        Ok(Some(entry.object().context(error_context)?.detach().data))
    }

    pub fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<File>> {
        let repo = self.repo();
        let error_context = || format!("Could not list {path} at {commit}");
        let Some(entry) = entry(&repo, commit, path)? else {
            return Ok(Vec::new());
        };
        if !entry.mode().is_tree() {
            let file = File {
                path: path.to_owned(),
                version: entry.object_id().to_string(),
            };
            return Ok(entry.mode().is_blob().then_some(file).into_iter().collect());
        }
        let below = repo
            .find_tree(entry.object_id())
            .context(error_context)?
            .traverse()
            .breadthfirst
            .files()
            .context(error_context)?;
        let mut files: Vec<_> = (below.iter().filter(|file| file.mode.is_blob()))
            .map(|file| File {
                path: format!("{path}/{}", file.filepath.to_str_lossy()),
                version: file.oid.to_string(),
            })
            .collect();
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }

    pub fn names(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>> {
        let repo = self.repo();
        let error_context = || format!("Could not list {folder} at {commit}");
        let tree = if folder.is_empty() {
            repo.find_commit(object_id(commit)?)
                .context(error_context)?
                .tree()
                .context(error_context)?
        } else {
            let Some(entry) = entry(&repo, commit, folder)?.filter(|entry| entry.mode().is_tree()) else {
                return Ok(Vec::new());
            };
            repo.find_tree(entry.object_id()).context(error_context)?
        };
        tree.iter()
            .map(|entry| Ok(entry.context(error_context)?.filename().to_string()))
            .collect()
    }

    pub fn message(&self, commit: &CommitId) -> Result<String> {
        let error_context = || format!("Could not read {commit}");
        let repo = self.repo();
        let found = repo.find_commit(object_id(commit)?).context(error_context)?;
        Ok(found.message_raw_sloppy().to_str_lossy().into_owned())
    }

    pub fn is_gitlink(&self, commit: &CommitId, path: &str) -> Result<bool> {
        Ok(entry(&self.repo(), commit, path)?.is_some_and(|entry| entry.mode().is_commit()))
    }

    /// `None` if the blob is larger than `limit`.
    pub fn small_blob(&self, id: &CommitId, limit: u64) -> Result<Option<Vec<u8>>> {
        let error_context = || format!("Could not read {id}");
        let repo = self.repo();
        if repo.find_header(object_id(id)?).context(error_context)?.size() > limit {
            return Ok(None);
        }
        Ok(Some(
            repo.find_object(object_id(id)?).context(error_context)?.detach().data,
        ))
    }

    /// The regular files, in any folder, that have one of these names. Only folders not seen before are opened.
    pub fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>> {
        let error_context = || format!("Could not list the files at {commit}");
        let repo = self.repo();
        let root = repo
            .find_commit(object_id(commit)?)
            .context(error_context)?
            .tree_id()
            .context(error_context)?
            .detach();
        let mut found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        let known = found.entry(names).or_default();
        if known.len() > MOST_FOLDERS_REMEMBERED {
            known.clear();
        }
        // A folder stays on the stack until all the folders in it are known.
        let mut waiting = vec![root];
        while let Some(&id) = waiting.last() {
            if known.contains_key(&id) {
                waiting.pop();
                continue;
            }
            let depth = waiting.len();
            let mut paths = Vec::new();
            for entry in repo.find_tree(id).context(error_context)?.iter() {
                let entry = entry.context(error_context)?;
                let name = entry.filename();
                if !entry.mode().is_tree() {
                    if entry.mode().is_blob() && names.iter().any(|wanted| name == wanted) {
                        paths.push(name.to_string());
                    }
                } else if let Some(below) = known.get(&entry.object_id()) {
                    paths.extend(below.iter().map(|path| format!("{name}/{path}")));
                } else {
                    waiting.push(entry.object_id());
                }
            }
            if waiting.len() == depth {
                known.insert(id, paths);
            }
        }
        Ok(known.get(&root).cloned().unwrap_or_default())
    }

    pub fn changed(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        let changes = self.diff(from, to)?;
        let files = changes.iter().filter_map(|change| match change {
            Change::Addition { entry_mode, path, .. }
            | Change::Deletion { entry_mode, path, .. }
            | Change::Modification { entry_mode, path, .. } => (!entry_mode.is_tree()).then(|| path.as_slice()),
        });
        Ok(sorted_unique_paths(files))
    }

    pub fn changed_entries(&self, from: &CommitId, to: &CommitId) -> Result<Vec<ChangedEntry>> {
        let mut entries = Vec::new();
        for change in self.diff(from, to)? {
            let (Change::Addition {
                entry_mode, path, oid, ..
            }
            | Change::Modification {
                entry_mode, path, oid, ..
            }) = change
            else {
                continue;
            };
            let kind = match entry_mode {
                mode if mode.is_tree() => continue,
                mode if mode.is_commit() => EntryKind::Gitlink,
                mode if mode.is_link() => EntryKind::Link,
                _ => EntryKind::File,
            };
            entries.push(ChangedEntry {
                path: path.to_str_lossy().into_owned(),
                kind,
                id: CommitId(oid.to_string()),
            });
        }
        Ok(entries)
    }

    /// The regular files whose content differs and whose mode does not.
    pub fn modified_files(&self, from: &CommitId, to: &CommitId) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for change in self.diff(from, to)? {
            if let Change::Modification {
                previous_entry_mode,
                entry_mode,
                path,
                ..
            } = change
                && entry_mode.is_blob()
                && entry_mode == previous_entry_mode
            {
                paths.push(path_from_bytes(&path));
            }
        }
        Ok(paths)
    }

    /// Compares two commits or trees. It opens only the folders that differ.
    fn diff(&self, from: &CommitId, to: &CommitId) -> Result<Vec<Change>> {
        let error_context = || format!("Could not compare {from} with {to}");
        let repo = self.repo();
        let tree = |id| {
            repo.find_object(object_id(id)?)
                .context(error_context)?
                .peel_to_tree()
                .context(error_context)
        };
        let trees = [tree(from)?, tree(to)?];
        let [before, after] = trees
            .each_ref()
            .map(|tree| TreeRefIter::from_bytes(&tree.data, repo.object_hash()));
        let mut recorder = Recorder::default();
        gix::diff::tree(before, after, State::default(), &repo.objects, &mut recorder).context(error_context)?;
        Ok(recorder.records)
    }
}

fn entry<'a>(repo: &'a gix::Repository, commit: &CommitId, path: &str) -> Result<Option<gix::object::tree::Entry<'a>>> {
    let error_context = || format!("Could not look for {path} at {commit}");
    let tree = repo
        .find_commit(object_id(commit)?)
        .context(error_context)?
        .tree()
        .context(error_context)?;
    tree.lookup_entry(path.split('/').map(str::as_bytes))
        .context(error_context)
}

fn object_id(commit: &CommitId) -> Result<gix::ObjectId> {
    gix::ObjectId::from_hex(commit.as_str().as_bytes()).context(|| format!("`{commit}` is not a commit id"))
}
