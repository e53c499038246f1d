//! Puts a BotMinter team's migration on a branch for review, and leaves the clone's own files alone.

use std::path::Path;

use super::operator_clone;
use crate::git::WorkingClone;
use crate::host::LocalTeam;
use crate::legacy::migrate::{self, Migration};
use crate::util::error::{Error, Result};

/// The branch that the migration is committed on.
pub const BRANCH: &str = "process/declared-workflow";

/// Works out the migration of the team repo at `dir`, and commits it on [`BRANCH`] if `should_commit` is set.
///
/// `show_patch` is given the patch before anything is committed. `workzone` holds the members' workspaces.
pub fn propose(
    dir: &Path,
    workzone: Option<&Path>,
    should_commit: bool,
    show_patch: impl Fn(&str) -> Result<()>,
) -> Result<Migration> {
    let clone = WorkingClone::at(dir);
    let shown_dir = dir.display();
    if !dir.join(".git").exists() {
        return Err(Error::new(format!("{shown_dir} is not the top of a git repository"))
            .hint("Name a clone of the team repo."));
    }
    if should_commit && clone.has_branch(BRANCH)? {
        let hint = format!(
            "Review and merge it, or delete it with `git -C {shown_dir} branch -D {BRANCH}` and run this again."
        );
        return Err(Error::new(format!("{shown_dir} has a branch `{BRANCH}` already")).hint(hint));
    }

    let proposal = clone.propose()?;
    let mut migration = migrate::apply(proposal.dir(), workzone)?;
    if clone.has_edits(&["."])? {
        migration.review_notes.push(format!(
            "{shown_dir} has edits that are not committed, and they are left out."
        ));
    }

    show_patch(&proposal.stage()?)?;
    if should_commit {
        proposal.commit_on(BRANCH, &commit_message(&migration))?;
    }
    Ok(migration)
}

fn commit_message(migration: &Migration) -> String {
    let mut message = "Declare the workflow\n\nFor a person to judge:\n\n".to_owned();
    for item in &migration.review_notes {
        message.push_str(&format!("- {item}\n"));
    }
    message
}

impl LocalTeam {
    /// Calls [`propose`] on the operator's clone. It pulls first, unless the clone has uncommitted edits.
    pub fn migrate(&self, should_commit: bool, show_patch: impl Fn(&str) -> Result<()>) -> Result<Migration> {
        let _clone_lock = self.lock_clone()?;
        operator_clone::pull_and_load(self)?;
        propose(&self.clone_dir(), Some(&self.entry.path), should_commit, show_patch)
    }
}
