//! Reads what one commit holds: its message, its files and its folders.

use std::collections::HashMap;
use std::sync::PoisonError;

use gix::ObjectId;
use gix::bstr::ByteSlice;
use gix::object::tree::Entry;

use super::{Reader, object_id};
use crate::git::{CommitId, TreeFile};
use crate::util::error::{Context, Error, Result};
use crate::util::text::MAX_FILE_BYTES;

/// Bounds the memory that [`Reader::find_files`] uses for each list of names.
const MAX_CACHED_FOLDERS: usize = 50_000;

/// The results of earlier searches, for each list of file names that was searched for.
pub(super) type SearchCache = HashMap<&'static [&'static str], MatchesByFolder>;

/// For the id of a folder's tree, the matching paths at any depth within that folder.
type MatchesByFolder = HashMap<ObjectId, Vec<String>>;

impl Reader {
    /// Returns a commit's whole message.
    pub fn message(&self, commit: &CommitId) -> Result<String> {
        let repo = self.repo();
        let found = repo
            .find_commit(object_id(commit)?)
            .context(|| format!("Could not read {commit}"))?;
        Ok(found.message_raw_sloppy().to_str_lossy().into_owned())
    }

    /// Returns a regular file's content. Returns `None` for a missing path, a folder or a link.
    pub fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        let error_context = || format!("Could not read {path} at {commit}");
        let repo = self.repo();
        let Some(entry) = find_entry(&repo, commit, path)? else {
            return Ok(None);
        };
        if !entry.mode().is_blob() {
            return Ok(None);
        }

        let size = repo.find_header(entry.object_id()).context(error_context)?.size();
        if size > MAX_FILE_BYTES {
            return Err(Error::new(format!("{path} is larger than {} MiB", MAX_FILE_BYTES >> 20)).hint("Shorten it."));
        }
        let blob = entry.object().context(error_context)?;
        Ok(Some(blob.detach().data))
    }

    /// Returns a blob's content, or `None` if it is larger than `limit` bytes.
    pub fn small_blob(&self, id: &CommitId, limit: u64) -> Result<Option<Vec<u8>>> {
        let error_context = || format!("Could not read {id}");
        let repo = self.repo();
        let blob_id = object_id(id)?;
        if repo.find_header(blob_id).context(error_context)?.size() > limit {
            return Ok(None);
        }
        let blob = repo.find_object(blob_id).context(error_context)?;
        Ok(Some(blob.detach().data))
    }

    /// Returns the regular files at or below `path`, sorted by path.
    pub fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<TreeFile>> {
        let error_context = || format!("Could not list {path} at {commit}");
        let repo = self.repo();
        let Some(entry) = find_entry(&repo, commit, path)? else {
            return Ok(Vec::new());
        };
        if entry.mode().is_blob() {
            return Ok(vec![TreeFile {
                path: path.to_owned(),
                version: entry.object_id().to_string(),
            }]);
        }
        if !entry.mode().is_tree() {
            return Ok(Vec::new());
        }

        let folder = repo.find_tree(entry.object_id()).context(error_context)?;
        let mut files = Vec::new();
        for descendant in folder.traverse().breadthfirst.files().context(error_context)? {
            if descendant.mode.is_blob() {
                files.push(TreeFile {
                    path: format!("{path}/{}", descendant.filepath.to_str_lossy()),
                    version: descendant.oid.to_string(),
                });
            }
        }
        files.sort_by(|first, second| first.path.cmp(&second.path));
        Ok(files)
    }

    /// Returns the names of a folder's direct entries. The top folder is `""`.
    pub fn list_folder(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>> {
        let error_context = || format!("Could not list {folder} at {commit}");
        let repo = self.repo();
        let tree = if folder.is_empty() {
            root_tree(&repo, commit, error_context)?
        } else {
            match find_entry(&repo, commit, folder)? {
                Some(entry) if entry.mode().is_tree() => repo.find_tree(entry.object_id()).context(error_context)?,
                _ => return Ok(Vec::new()),
            }
        };

        let mut names = Vec::new();
        for entry in tree.iter() {
            names.push(entry.context(error_context)?.filename().to_string());
        }
        Ok(names)
    }

    /// Returns whether a path holds a commit of another repository, as a submodule does.
    pub fn is_gitlink(&self, commit: &CommitId, path: &str) -> Result<bool> {
        let repo = self.repo();
        let entry = find_entry(&repo, commit, path)?;
        Ok(entry.is_some_and(|entry| entry.mode().is_commit()))
    }

    /// Returns the paths of the regular files, in any folder, that have one of these names.
    ///
    /// The result for each folder is cached by the id of its tree, so a later search opens only the changed folders.
    pub fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>> {
        let error_context = || format!("Could not list the files at {commit}");
        let repo = self.repo();
        let found_commit = repo.find_commit(object_id(commit)?).context(error_context)?;
        let root = found_commit.tree_id().context(error_context)?.detach();

        let mut cache = self.search_cache.lock().unwrap_or_else(PoisonError::into_inner);
        let matches_by_folder = cache.entry(names).or_default();
        if matches_by_folder.len() > MAX_CACHED_FOLDERS {
            matches_by_folder.clear();
        }

        // A folder stays on the stack until each of its subfolders has been searched.
        let mut stack = vec![root];
        while let Some(&folder) = stack.last() {
            if matches_by_folder.contains_key(&folder) {
                stack.pop();
                continue;
            }

            let mut matches = Vec::new();
            let mut unsearched_subfolders = Vec::new();
            for entry in repo.find_tree(folder).context(error_context)?.iter() {
                let entry = entry.context(error_context)?;
                let name = entry.filename();
                if entry.mode().is_tree() {
                    match matches_by_folder.get(&entry.object_id()) {
                        Some(paths) => matches.extend(paths.iter().map(|path| format!("{name}/{path}"))),
                        None => unsearched_subfolders.push(entry.object_id()),
                    }
                } else if entry.mode().is_blob() && names.iter().any(|wanted| name == wanted) {
                    matches.push(name.to_string());
                }
            }

            if unsearched_subfolders.is_empty() {
                matches_by_folder.insert(folder, matches);
            } else {
                stack.extend(unsearched_subfolders);
            }
        }
        Ok(matches_by_folder.get(&root).cloned().unwrap_or_default())
    }
}

fn find_entry<'a>(repo: &'a gix::Repository, commit: &CommitId, path: &str) -> Result<Option<Entry<'a>>> {
    let error_context = || format!("Could not look for {path} at {commit}");
    let components = path.split('/').map(str::as_bytes);
    let root = root_tree(repo, commit, error_context)?;
    root.lookup_entry(components).context(error_context)
}

fn root_tree<'a>(
    repo: &'a gix::Repository,
    commit: &CommitId,
    error_context: impl Fn() -> String,
) -> Result<gix::Tree<'a>> {
    let commit = repo.find_commit(object_id(commit)?).context(&error_context)?;
    commit.tree().context(&error_context)
}
