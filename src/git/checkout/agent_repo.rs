//! Reads an agent's `.git` as data.
//!
//! Git runs programs that a repository's settings name, and follows its links. So the refs, objects and index are
//! copied, as hard links, into a repository that has nothing else, and only that copy is opened. `staged.rs` and
//! `abandoned.rs` ask further questions of the copy.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use git2::{Oid, Repository, Revwalk, Sort};
use walkdir::{DirEntry, WalkDir};

use super::Folder;
use super::files::{link_or_copy, read_small_file};
use crate::git::CommitId;
use crate::git::program::path_from_bytes;
use crate::git::write::{commit_id, message_unless_merge, oid, oids};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, is_real_folder, remove};

/// How many of an agent's commits are read for their messages.
const MAX_MESSAGES: usize = 50;

/// A copy of an agent's repository that is safe to open. The copy is deleted when this value is dropped.
///
/// Each checkout has one place for the copy, so only one such value may exist for a checkout at a time.
pub(super) struct AgentRepo {
    pub repo: Repository,
    pub dir: PathBuf,
}

impl AgentRepo {
    /// Copies and opens a folder's repository.
    ///
    /// Returns `None` if the folder has no repository. That is no fault, since the files are what gets handed off.
    pub fn open(folder: &Folder) -> Result<Option<Self>> {
        let Some(git_dir) = git_dir_of(folder) else {
            return Ok(None);
        };
        if git_dir.join("reftable").exists() {
            return Err(Error::new(
                "its `.git` was converted to reftable, in which `bm` cannot look for work",
            ));
        }

        let error_context = || format!("Could not read {}", git_dir.display());
        let dir = folder.state_dir().join("agent.git");
        remove(&dir)?;
        copy_data(&git_dir, &dir).context(error_context)?;
        file_store::write(&dir.join("objects/info/alternates"), &folder.alternates())?;
        if !dir.join("HEAD").exists() {
            remove(&dir)?;
            return Ok(None);
        }

        let repo = Repository::open_bare(&dir).context(error_context)?;
        Ok(Some(Self { repo, dir }))
    }

    /// Returns the commit that is checked out, or `None` if `HEAD` leads to no commit.
    pub fn head(&self) -> Option<CommitId> {
        self.head_id().map(commit_id)
    }

    pub fn head_id(&self) -> Option<Oid> {
        let head = self.repo.head().ok()?;
        let commit = head.peel_to_commit().ok()?;
        Some(commit.id())
    }

    /// Returns the branch that is checked out, or `None` if `HEAD` is detached.
    pub fn branch(&self) -> Option<String> {
        let head = read_small_file(&self.dir.join("HEAD"))?;
        head.strip_prefix("ref: refs/heads/").map(str::to_owned)
    }

    /// Returns the newest commit that `HEAD` has in common with `commit`, or `None` if they share no history.
    pub fn common_ancestor(&self, commit: &CommitId) -> Option<CommitId> {
        let head = self.head_id()?;
        let commit = oid(commit).ok()?;
        self.repo.merge_base(head, commit).ok().map(commit_id)
    }

    /// Returns the messages of the commits that the agent made on top of `known`, oldest first and without merges.
    pub fn messages(&self, known: &[&CommitId]) -> Result<Vec<String>> {
        let Some(head) = self.head_id() else {
            return Ok(Vec::new());
        };
        let commits = self.own_commits(head, &oids(known)?)?;

        let mut messages = Vec::new();
        for id in commits.into_iter().take(MAX_MESSAGES) {
            if let Some(message) = message_unless_merge(&self.repo.find_commit(id)?) {
                messages.push(message);
            }
        }
        Ok(messages)
    }

    /// Returns the commits up to `tip` that are neither on the remote nor included in `known`, oldest first.
    pub fn own_commits(&self, tip: Oid, known: &[Oid]) -> Result<Vec<Oid>> {
        if known.contains(&tip) {
            return Ok(Vec::new());
        }
        let mut walk = self.repo.revwalk()?;
        walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE)?;
        walk.push(tip)?;
        for id in known {
            walk.hide(*id)?;
        }
        self.hide_remote_commits(&mut walk)?;
        Ok(walk.collect::<Result<_, _>>()?)
    }

    /// Leaves out of a walk every commit that the remote's branches and tags include.
    fn hide_remote_commits(&self, walk: &mut Revwalk) -> Result<()> {
        for pattern in ["refs/remotes/*", "refs/tags/*"] {
            // A ref that is damaged, or that leads to no commit, hides nothing.
            for reference in self.repo.references_glob(pattern)?.flatten() {
                let Ok(commit) = reference.peel_to_commit() else {
                    continue;
                };
                // The agent's own tags are loose files, and the remote's tags are packed.
                let is_own_tag = reference.is_tag() && self.dir.join(path_from_bytes(reference.name_bytes())).exists();
                if !is_own_tag {
                    walk.hide(commit.id())?;
                }
            }
        }
        Ok(())
    }
}

impl Drop for AgentRepo {
    fn drop(&mut self) {
        if let Err(error) = remove(&self.dir) {
            // The next `open` removes the copy in any case.
            tracing::debug!(%error, "could not remove the copy of an agent's repository");
        }
    }
}

/// Returns the folder that holds a checkout's repository, provided that it is within the workspace.
fn git_dir_of(folder: &Folder) -> Option<PathBuf> {
    if folder.has_link_above(Path::new(".git")) {
        return None;
    }
    let dot_git = folder.dir.join(".git");
    if is_real_folder(&dot_git) {
        return Some(dot_git);
    }

    // A submodule's `.git` may be a file that names a folder, and an agent can make it name any folder.
    let content = read_small_file(&dot_git)?;
    let named = content.strip_prefix("gitdir: ")?;
    let git_dir = folder.dir.join(named).canonicalize().ok()?;
    let root = folder.root.canonicalize().ok()?;
    if git_dir.starts_with(root) { Some(git_dir) } else { None }
}

/// Copies the regular files of a repository that are only data. Links are neither followed nor copied.
fn copy_data(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to.join("refs"))?;

    let relative_path = |entry: &DirEntry| entry.path().strip_prefix(from).unwrap_or(entry.path()).to_owned();
    let entries = WalkDir::new(from)
        .into_iter()
        .filter_entry(|entry| is_data(&relative_path(entry)));
    for entry in entries {
        let entry = entry.map_err(io::Error::other)?;
        if entry.file_type().is_file() {
            let copy = to.join(relative_path(&entry));
            file_store::create_parent_folder(&copy)?;
            link_or_copy(entry.path(), &copy)?;
        }
    }
    Ok(())
}

/// Returns whether a path within `.git` is on the list of what is copied. Settings and hooks are not on that list.
fn is_data(path: &Path) -> bool {
    let path = path.to_string_lossy();
    let top_level = path.split('/').next().unwrap_or_default();
    match top_level {
        // The empty path is `.git` itself.
        "" | "HEAD" | "index" | "packed-refs" | "refs" | "logs" => true,
        // `objects/info` and a multi-pack index can name other files, which may be anywhere.
        "objects" => !path.starts_with("objects/info") && !path.contains("multi-pack-index"),
        // A split index keeps most of its entries in such a file.
        _ => top_level.starts_with("sharedindex."),
    }
}
