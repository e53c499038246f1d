//! Brings a folder to a given commit, before an agent or a check runs there.

use std::fs;

use super::agent_repo::AgentRepo;
use super::files::{copy_keeping_time, link_or_copy};
use super::{Checkout, CheckoutSpec, Folder, dot_git, hide_changes};
use crate::git::CommitId;
use crate::git::index::may_hold_gitlinks;
use crate::util::error::{Context, Result};
use crate::util::file_store::{make_folders_writable, remove};

/// The index of about 3,000 files. From there on, two git commands that only compare are quicker than one checkout.
const LARGE_INDEX_BYTES: u64 = 256 * 1024;

impl Folder {
    /// Implements [`Checkout::reset`].
    pub(super) fn reset_to(&self, spec: &CheckoutSpec) -> Result<()> {
        let error_context = || self.could_not_prepare();
        self.clear_leftovers().context(error_context)?;
        self.mirror.fetch_lfs_objects(&spec.commit)?;

        self.check_out_files(&spec.commit)?;
        self.clean_keeping_ignored().context(error_context)?;
        dot_git::create(self, spec).context(error_context)?;
        if spec.merging {
            self.start_merge(spec)?;
        }
        self.save_start_index().context(error_context)?;

        self.prepare_submodules(spec, Self::reset_to)
    }

    /// Implements [`Checkout::move_head`].
    pub(super) fn move_head_to(&self, spec: &CheckoutSpec) -> Result<()> {
        let error_context = || self.could_not_prepare();
        self.clear_leftovers().context(error_context)?;

        // Usually the commit was just made from these files. Knowing that saves a look at every file.
        let files_differ = !self.index_matches(&spec.commit)?;
        if files_differ {
            self.git()
                .args(["read-tree", "--reset", "-i", spec.commit.as_str()])
                .run(error_context)?;
        }
        dot_git::create(self, spec).context(error_context)?;
        self.save_start_index().context(error_context)?;
        if files_differ {
            hide_changes::from_agent_git(self).context(error_context)?;
        }

        self.prepare_submodules(spec, Self::move_head_of_submodule)
    }

    fn move_head_of_submodule(&self, spec: &CheckoutSpec) -> Result<()> {
        let checked_out = AgentRepo::open(self)?.and_then(|repo| repo.head());
        if checked_out.as_ref() == Some(&spec.commit) {
            return self.move_head_to(spec);
        }
        // An agent can stage a new commit for a submodule without checking that commit out.
        self.reset_to(spec)?;
        self.hide_changes()
    }

    /// Keeps the current index as the start index. Git replaces an index and never edits it, so a hard link will do.
    pub(super) fn save_start_index(&self) -> Result<()> {
        remove(&self.start_index())?;
        link_or_copy(&self.index, &self.start_index()).context(|| "Could not copy the index")
    }

    /// Puts the index back as it was when the folder was last prepared.
    pub(super) fn restore_start_index(&self) -> Result<()> {
        remove(&self.index)?;
        link_or_copy(&self.start_index(), &self.index).context(|| "Could not copy the index")
    }

    /// Makes sure that the folder exists, and removes its `.git` and whatever a killed run has left in the way.
    fn clear_leftovers(&self) -> Result<()> {
        if !self.exists() {
            // A file or a link may stand in the folder's place.
            remove(&self.dir)?;
            remove(&self.index)?;
        }
        for folder in [&self.dir, &self.state_dir()] {
            fs::create_dir_all(folder).context(|| format!("Could not make {}", folder.display()))?;
        }
        remove(&self.index_lock())?;
        remove(&self.dir.join(".git"))
    }

    /// Makes the tracked files and the index match a commit.
    fn check_out_files(&self, commit: &CommitId) -> Result<()> {
        if self.is_large() && self.files_match(commit)? {
            return Ok(());
        }

        let error_context = || self.could_not_prepare();
        let read_tree = || {
            self.git()
                // Zero workers means one for each core.
                .setting("checkout.workers", "0")
                .args(["read-tree", "--reset", "-u", commit.as_str()])
                .run(error_context)
        };
        if let Err(error) = read_tree() {
            // The usual causes are a read-only folder and a damaged index, and both can be cured.
            tracing::debug!(%error, "checking out again with a new index");
            make_folders_writable(&self.dir);
            remove(&self.index).context(error_context)?;
            read_tree()?;
        }
        Ok(())
    }

    fn is_large(&self) -> bool {
        self.index.metadata().is_ok_and(|index| index.len() > LARGE_INDEX_BYTES)
    }

    /// Returns whether every tracked file is already as the commit has it, as after this member's own hand-off.
    fn files_match(&self, commit: &CommitId) -> Result<bool> {
        // The command below must not compare submodules, since git would then run commands from their settings. So a
        // folder that may have submodules never counts as matching.
        if may_hold_gitlinks(&self.index) || !self.index_matches(commit)? {
            return Ok(false);
        }
        self.git()
            .args(["diff-files", "--quiet", "--ignore-submodules=all"])
            .succeeds()
    }

    /// Returns whether the files, as the last snapshot found them, are exactly the files of the commit.
    fn index_matches(&self, commit: &CommitId) -> Result<bool> {
        let committed = self.mirror.writer()?.tree_of(commit)?.id();
        // The index is only a cache, so an index that cannot be read matches nothing.
        Ok(self.tree_of_index().is_ok_and(|tree| tree == committed))
    }

    /// Starts a merge of the base, whose conflicts the agent is to resolve.
    ///
    /// The merge must leave its state in the folder's `.git`, which can be trusted here because `bm` has just made it.
    fn start_merge(&self, spec: &CheckoutSpec) -> Result<()> {
        let base = spec.base_branch();
        let error_context = || format!("Could not merge `{base}` in {}", self.dir.display());
        self.mirror.fetch_lfs_objects(spec.base_tip())?;

        let output = self
            .git_on_dot_git()
            .env("GIT_OBJECT_DIRECTORY", self.mirror_objects())
            .args([
                "merge",
                "--no-commit",
                "--no-ff",
                "--no-verify-signatures",
                "--no-autostash",
            ])
            .arg(format!("origin/{base}"))
            .output()?;
        // Git reports conflicts as a failure, so only this file shows whether the merge has started.
        if !self.dir.join(".git/MERGE_HEAD").exists() {
            return Err(output.error_text()).context(error_context);
        }

        remove(&self.index)?;
        copy_keeping_time(&self.dir.join(".git/index"), &self.index).context(error_context)
    }
}
