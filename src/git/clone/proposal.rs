//! Makes a change to the operator's clone in a temporary worktree, and commits it on a new branch.
//!
//! The person's own files and branch are never touched, so they can review the change before they merge it.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::WorkingClone;
use crate::util::error::{Context, Result};

/// A temporary worktree at the clone's last commit. It is removed when this value is dropped.
pub struct Proposal<'a> {
    clone: &'a WorkingClone,
    dir: PathBuf,
    _scratch: TempDir,
}

impl WorkingClone {
    /// Checks the clone's last commit out in a temporary worktree, where the caller can edit it.
    pub fn propose(&self) -> Result<Proposal<'_>> {
        let scratch = TempDir::new().context(|| "Could not make a scratch folder")?;
        let dir = scratch.path().join("proposal");
        self.git()
            .args(["worktree", "add", "--quiet", "--detach"])
            .arg(&dir)
            .run(|| format!("Could not check out {}", self.dir.display()))?;
        Ok(Proposal {
            clone: self,
            dir,
            _scratch: scratch,
        })
    }
}

impl Proposal<'_> {
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Stages every change so far, and returns the changes as a patch.
    pub fn stage(&self) -> Result<String> {
        let error_context = || "Could not work out the change";
        let worktree = WorkingClone::at(&self.dir);
        worktree.git().args(["add", "--all", "--force"]).run(error_context)?;

        // These options override the operator's settings, which could change the format of the patch.
        worktree
            .git()
            .args(["diff", "--cached", "--find-renames", "--no-color", "--no-ext-diff"])
            .args(["--no-textconv", "--src-prefix=a/", "--dst-prefix=b/"])
            .run(error_context)
    }

    /// Commits what is staged, and makes a new branch in the clone at that commit.
    pub fn commit_on(&self, branch: &str, message: &str) -> Result<()> {
        let error_context = || format!("Could not commit on `{branch}`");
        let worktree = WorkingClone::at(&self.dir);
        worktree.run_commit(&["-m", message]).context(error_context)?;
        worktree.git().args(["branch", "--", branch]).run(error_context)?;
        Ok(())
    }
}

impl Drop for Proposal<'_> {
    fn drop(&mut self) {
        let remove = self.clone.git().args(["worktree", "remove", "--force"]).arg(&self.dir);
        if let Err(error) = remove.run(|| "git worktree remove") {
            // The folder is deleted in any case, and git prunes its note of a missing worktree in time.
            tracing::debug!(%error, "could not remove a temporary worktree");
        }
    }
}
