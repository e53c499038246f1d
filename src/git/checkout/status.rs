//! Reports the state of a working folder without changing it, even while an agent works there.

use std::path::Path;

use super::files::read_small_file;
use super::{CheckoutKind, Folder};
use crate::git::{CommitId, Mirror, Repo, branch_ref};
use crate::util::error::Result;
use crate::util::text::shorten;

const MAX_BRANCH_NAME_BYTES: usize = 100;

/// How a checkout compares with the last fetch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CheckoutStatus {
    UpToDate,
    Behind,
    /// The checkout has edits or commits that the remote lacks, or its state cannot be told.
    Modified,
}

/// Returns the branch that a working folder is on. It reads the file, since git is never run on an agent's `.git`.
pub fn branch_in(dir: &Path) -> Option<String> {
    let head = read_small_file(&dir.join(".git/HEAD"))?;
    let branch = head.strip_prefix("ref: refs/heads/")?;
    Some(shorten(branch, MAX_BRANCH_NAME_BYTES))
}

impl Mirror {
    /// Compares a working folder with the last fetch. `dir` and `index` are as given to [`Repo::checkout`].
    pub fn checkout_status(&self, dir: &Path, index: &Path) -> Result<CheckoutStatus> {
        let edited_files = Folder::new(self.clone(), dir, index, CheckoutKind::Project)
            .git()
            .args(["ls-files", "--modified", "--others", "--exclude-standard"])
            .run(|| format!("Could not read the state of {}", dir.display()))?;
        if !edited_files.is_empty() {
            return Ok(CheckoutStatus::Modified);
        }

        // An agent can write any name into `HEAD`, and the name becomes part of a path below.
        let Some(branch) = branch_in(dir).filter(|branch| !branch.contains("..")) else {
            return Ok(CheckoutStatus::Modified);
        };
        let ref_file = dir.join(".git/refs/heads").join(&branch);
        let local_tip = read_small_file(&ref_file).and_then(|id| CommitId::parse(&id).ok());
        let remote_tip = match self.tip(&branch_ref(&branch))? {
            Some(tip) => tip,
            // A branch that is not on the remote was merged and deleted, or has yet to be pushed.
            None => self.base_tip()?,
        };

        match local_tip {
            Some(tip) if tip == remote_tip => Ok(CheckoutStatus::UpToDate),
            Some(tip) if self.is_ancestor(&tip, &remote_tip)? => Ok(CheckoutStatus::Behind),
            _ => Ok(CheckoutStatus::Modified),
        }
    }
}
