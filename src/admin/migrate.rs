//! Puts a BotMinter team's migration on a branch for review, and leaves the clone itself alone.

use std::path::Path;

use crate::git::WorkingClone;
use crate::legacy::migrate::{self, Migration};
use crate::util::error::{Error, Result};

pub const BRANCH: &str = "process/declared-workflow";

/// `show` gets the patch before anything is committed. `workzone` holds the members' workspaces.
pub fn propose(
    dir: &Path,
    workzone: Option<&Path>,
    commits: bool,
    show: impl Fn(&str) -> Result<()>,
) -> Result<Migration> {
    let (clone, place) = (WorkingClone::at(dir), dir.display());
    if !dir.join(".git").exists() {
        return Err(
            Error::new(format!("{place} is not the top of a git repository")).hint("Name a clone of the team repo.")
        );
    }
    if commits && clone.has_branch(BRANCH)? {
        return Err(
            Error::new(format!("{place} has a branch `{BRANCH}` already")).hint(format!(
                "Review and merge it, or delete it with `git -C {place} branch -D {BRANCH}` and run this again."
            )),
        );
    }
    let proposal = clone.propose()?;
    let mut migration = migrate::apply(proposal.dir(), workzone)?;
    if clone.has_edits(&["."])? {
        migration.judgement.push(format!(
            "{place} has edits that are not committed, and they are left out."
        ));
    }
    show(&proposal.stage()?)?;
    if commits {
        let list: String = migration.judgement.iter().flat_map(|note| ["- ", note, "\n"]).collect();
        proposal.commit_on(
            BRANCH,
            &format!("Declare the workflow\n\nFor a person to judge:\n\n{list}"),
        )?;
    }
    Ok(migration)
}

impl crate::host::LocalTeam {
    /// Pulls first, where that can lose nothing.
    pub fn migrate(&self, commits: bool, show: impl Fn(&str) -> Result<()>) -> Result<Migration> {
        let _one_at_a_time = self.lock_clone()?;
        super::staffing::caught_up(self)?;
        propose(&self.clone_dir(), Some(&self.entry.path), commits, show)
    }
}
