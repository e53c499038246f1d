//! Finds the commits that an agent made and then left: in a stash, on another branch, or on a detached `HEAD`.

use std::io::Write;
use std::path::Path;

use git2::{Oid, Repository, Tree};

use super::agent_repo::AgentRepo;
use crate::git::trees::merge_disjoint;
use crate::git::write::{commit_id, empty_tree, oid};
use crate::git::{CommitId, CommitLocation};
use crate::util::error::{Context, Result};
use crate::util::file_store;

/// A stash is a commit whose first parent is the commit that was checked out.
const STASH_BASE_PARENT: usize = 0;
/// The third parent of a stash, if there is one, holds the untracked files.
const STASH_UNTRACKED_PARENT: usize = 2;

/// A commit that the agent made, and that the agent's `HEAD` does not include.
pub(super) struct AbandonedTip {
    pub location: CommitLocation,
    pub commit: CommitId,
}

/// An object that may turn out to be an [`AbandonedTip`].
struct Candidate {
    location: CommitLocation,
    id: Oid,
}

/// One line of a reflog, which is git's log of the values that a ref has had.
struct ReflogEntry {
    old: Oid,
    new: Oid,
    message: String,
}

impl AgentRepo {
    /// Returns the stashes, branches and detached commits that hold commits of the agent's own which `HEAD` lacks.
    pub fn abandoned_tips(&self) -> Result<Vec<AbandonedTip>> {
        let mut known = Vec::from_iter(self.head_id());
        let mut tips = Vec::new();
        for Candidate { location, id } in self.candidates()? {
            let is_commit = self.repo.find_commit(id).is_ok();
            if is_commit && !self.own_commits(id, &known)?.is_empty() {
                // A later candidate that this tip includes is then not reported again.
                known.push(id);
                tips.push(AbandonedTip {
                    location,
                    commit: commit_id(id),
                });
            }
        }
        Ok(tips)
    }

    /// Returns whether `snapshot` already has every change that the tip makes to `start`.
    pub fn is_included(&self, tip: &AbandonedTip, start: &CommitId, snapshot: &CommitId) -> Result<bool> {
        let commit = self.repo.find_commit(oid(&tip.commit)?)?;
        let snapshot = self.repo.find_commit(oid(snapshot)?)?.tree()?;
        let empty = empty_tree(&self.repo)?;
        let is_stash = tip.location == CommitLocation::Stash;

        let base = if is_stash {
            commit.parent(STASH_BASE_PARENT)
        } else {
            let merge_base = self.repo.merge_base(commit.id(), oid(start)?);
            merge_base.and_then(|id| self.repo.find_commit(id))
        };
        let base = match base {
            Ok(base) => base.tree()?,
            // A commit that shares no history with `start` adds every file that it has.
            Err(_) => empty.clone(),
        };
        if !self.has_change(&snapshot, &base, &commit.tree()?)? {
            return Ok(false);
        }

        if is_stash && let Ok(untracked) = commit.parent(STASH_UNTRACKED_PARENT) {
            return self.has_change(&snapshot, &empty, &untracked.tree()?);
        }
        Ok(true)
    }

    /// Copies a tip's commits into the mirror, where the next run on this machine can reach them by id.
    pub fn copy_to(&self, mirror_dir: &Path, tip: &AbandonedTip, start: &CommitId) -> Result<()> {
        let mut walk = self.repo.revwalk()?;
        walk.push(oid(&tip.commit)?)?;
        walk.hide(oid(start)?)?;

        let mut builder = self.repo.packbuilder()?;
        builder.insert_walk(&mut walk)?;
        let mut pack = git2::Buf::new();
        builder.write_buf(&mut pack)?;

        // Indexing the pack computes each id anew, so a forged object cannot pass for another object.
        let mirror = Repository::open_bare(mirror_dir)?;
        let objects = mirror.odb()?;
        let mut writer = objects.packwriter()?;
        writer.write_all(&pack).context(|| "Could not save the commits")?;
        writer.commit()?;
        Ok(())
    }

    /// Returns whether applying the change from `before` to `after` would leave `tree` as it is.
    fn has_change(&self, tree: &Tree, before: &Tree, after: &Tree) -> Result<bool> {
        if let Some(merged) = merge_disjoint(&self.repo, Some(before), tree, after)? {
            return Ok(merged == tree.id());
        }
        let mut merged = self.repo.merge_trees(before, tree, after, None)?;
        // A merge with conflicts cannot be written as a tree, and a conflict means that the change is not there.
        Ok(merged.write_tree_to(&self.repo).is_ok_and(|id| id == tree.id()))
    }

    /// Returns the tip of each branch, each stash, and each detached commit that the agent moved away from.
    fn candidates(&self) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        let mut add = |location, id| candidates.push(Candidate { location, id });

        // A ref that cannot be read names no commit that could be saved.
        for branch in self.repo.references_glob("refs/heads/*")?.flatten() {
            if let Some(id) = branch.target() {
                let name = String::from_utf8_lossy(branch.shorthand_bytes()).into_owned();
                add(CommitLocation::Branch(name), id);
            }
        }

        // The ref holds only the newest stash. Older stashes are in its reflog.
        if let Ok(id) = self.repo.refname_to_id("refs/stash") {
            add(CommitLocation::Stash, id);
        }
        for entry in self.reflog("refs/stash")? {
            add(CommitLocation::Stash, entry.new);
        }

        for entry in self.reflog("HEAD")? {
            if entry.leaves_a_detached_head() {
                add(CommitLocation::Detached, entry.old);
            }
        }
        Ok(candidates)
    }

    fn reflog(&self, name: &str) -> Result<Vec<ReflogEntry>> {
        let text = file_store::read(&self.dir.join("logs").join(name))?.unwrap_or_default();
        Ok(text.lines().filter_map(ReflogEntry::parse).collect())
    }
}

impl ReflogEntry {
    /// Parses `<old id> <new id> <who and when>\t<message>`.
    fn parse(line: &str) -> Option<Self> {
        let (header, message) = line.split_once('\t').unwrap_or((line, ""));
        let mut fields = header.split(' ');
        let old = Oid::from_str(fields.next()?).ok()?;
        let new = Oid::from_str(fields.next()?).ok()?;
        Some(Self {
            old,
            new,
            message: message.to_owned(),
        })
    }

    /// Git logs a checkout as `checkout: moving from <a> to <b>`, where `<a>` is a commit id if `HEAD` was detached.
    fn leaves_a_detached_head(&self) -> bool {
        let Some(rest) = self.message.strip_prefix("checkout: moving from ") else {
            return false;
        };
        rest.split(' ').next().is_some_and(|from| CommitId::parse(from).is_ok())
    }
}
