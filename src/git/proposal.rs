//! A change to the operator's clone that is made beside it, to end up on a branch of its own.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::WorkingClone;
use crate::util::error::{Context, Result};

/// A scratch worktree at the clone's last commit. It is removed when this is dropped.
pub struct Proposal<'a> {
    clone: &'a WorkingClone,
    dir: PathBuf,
    _scratch: TempDir,
}

impl WorkingClone {
    pub fn propose(&self) -> Result<Proposal<'_>> {
        let scratch = TempDir::new().context(|| "Could not make a scratch folder")?;
        let dir = scratch.path().join("proposal");
        let add = self.git().args(["worktree", "add", "--quiet", "--detach"]).args([&dir]);
        add.run(|| format!("Could not check out {}", self.dir().display()))?;
        Ok(Proposal {
            clone: self,
            dir,
            _scratch: scratch,
        })
    }

    pub fn has_branch(&self, name: &str) -> Result<bool> {
        Ok(self
            .git()
            .args(["rev-parse", "--verify", "--quiet", &super::branch_ref(name)])
            .output()?
            .succeeded)
    }
}

impl Proposal<'_> {
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Takes in every change so far, and gives them as a patch.
    pub fn stage(&self) -> Result<String> {
        let (copy, error_context) = (WorkingClone::at(&self.dir), || "Could not work out the change");
        copy.git().args(["add", "--all", "--force"]).run(error_context)?;
        let diff = copy
            .git()
            .args(["diff", "--cached", "--find-renames", "--no-color", "--no-ext-diff"]);
        diff.args(["--no-textconv", "--src-prefix=a/", "--dst-prefix=b/"])
            .run(error_context)
    }

    pub fn commit_on(&self, branch: &str, message: &str) -> Result<()> {
        let (copy, error_context) = (WorkingClone::at(&self.dir), || {
            format!("Could not commit on `{branch}`")
        });
        copy.commit_with(&["-m", message]).context(error_context)?;
        copy.git().args(["branch", "--", branch]).run(error_context).map(drop)
    }
}

impl Drop for Proposal<'_> {
    fn drop(&mut self) {
        let _ = self
            .clone
            .git()
            .args(["worktree", "remove", "--force"])
            .args([&self.dir])
            .output();
    }
}
