//! Compares two commits or trees. A rename shows as a deletion and an addition.

use std::path::PathBuf;

use gix::bstr::ByteSlice;
use gix::diff::tree::recorder::Change;
use gix::diff::tree::{Recorder, State};
use gix::objs::TreeRefIter;

use super::{Reader, object_id};
use crate::git::CommitId;
use crate::git::program::path_from_bytes;
use crate::git::write::sorted_unique_paths;
use crate::util::error::{Context, Result};

/// A path that a change adds or modifies.
pub(in crate::git) struct ChangedEntry {
    pub path: String,
    pub kind: EntryKind,
    /// The id of the path's new content: a blob, or for a gitlink a commit.
    pub id: CommitId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::git) enum EntryKind {
    File,
    /// A symbolic link.
    Link,
    /// A commit of another repository, such as a submodule.
    Gitlink,
}

impl Reader {
    /// Returns each path that was added, deleted or modified, in order. Folders are not listed.
    pub fn changed_paths(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        let changes = self.diff(from, to)?;
        let mut paths = Vec::new();
        for change in &changes {
            let (Change::Addition { entry_mode, path, .. }
            | Change::Deletion { entry_mode, path, .. }
            | Change::Modification { entry_mode, path, .. }) = change;
            if !entry_mode.is_tree() {
                paths.push(path.as_slice());
            }
        }
        Ok(sorted_unique_paths(paths.into_iter()))
    }

    /// Returns what was added or modified. Folders and deletions are not listed.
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
            if entry_mode.is_tree() {
                continue;
            }

            let kind = if entry_mode.is_commit() {
                EntryKind::Gitlink
            } else if entry_mode.is_link() {
                EntryKind::Link
            } else {
                EntryKind::File
            };
            entries.push(ChangedEntry {
                path: path.to_str_lossy().into_owned(),
                kind,
                id: CommitId(oid.to_string()),
            });
        }
        Ok(entries)
    }

    /// Returns the regular files whose content differs and whose mode does not.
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
        let tree_of = |id| {
            let object = repo.find_object(object_id(id)?).context(error_context)?;
            object.peel_to_tree().context(error_context)
        };
        let old_tree = tree_of(from)?;
        let new_tree = tree_of(to)?;

        let old_entries = TreeRefIter::from_bytes(&old_tree.data, repo.object_hash());
        let new_entries = TreeRefIter::from_bytes(&new_tree.data, repo.object_hash());
        let mut recorder = Recorder::default();
        gix::diff::tree(old_entries, new_entries, State::default(), &repo.objects, &mut recorder)
            .context(error_context)?;
        Ok(recorder.records)
    }
}
