//! Finds what an agent did that a push of the folder's files would not carry to a fresh clone.

use super::agent_repo::AgentRepo;
use super::submodules::UNCOMMITTED_CHANGES_MESSAGE;
use super::{Checkout, CheckoutSpec, Folder, GitReview};
use crate::git::read::EntryKind;
use crate::git::submodules::{GITMODULES, Submodule};
use crate::git::{CommitId, Repo, Unpushable};
use crate::util::error::Result;

/// The review of one run, and the problems that it has found so far.
struct Review<'a> {
    folder: &'a Folder,
    /// What the folder was reset to before the run.
    start: &'a CheckoutSpec,
    /// The snapshot from before the run.
    before: &'a CommitId,
    /// The snapshot from after the run.
    after: &'a CommitId,
    unpushable: Vec<Unpushable>,
}

/// Implements [`Checkout::review`].
pub(super) fn review(folder: &Folder, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitReview> {
    let mut review = Review {
        folder,
        start,
        before,
        after,
        unpushable: Vec::new(),
    };

    let mut messages = Vec::new();
    if let Some(agent_repo) = AgentRepo::open(folder)? {
        messages = agent_repo.messages(&[&start.commit, start.base_tip()])?;
        review.check_abandoned_commits(&agent_repo)?;
        review.check_branch(&agent_repo);
    }
    review.check_commits_in_submodules()?;
    review.check_changed_entries()?;
    review.check_lfs_pointers()?;

    // A new submodule is found twice: as a gitlink, and in `.gitmodules`.
    let mut unpushable = review.unpushable;
    unpushable.dedup();
    Ok(GitReview { messages, unpushable })
}

/// Returns whether a folder's `.git` holds commits of the agent's own that its `HEAD` lacks.
pub(super) fn has_abandoned_commits(folder: &Folder) -> Result<bool> {
    if !folder.exists() {
        return Ok(false);
    }
    let Some(agent_repo) = AgentRepo::open(folder)? else {
        return Ok(false);
    };
    Ok(!agent_repo.abandoned_tips()?.is_empty())
}

impl Review<'_> {
    /// Reports the commits whose changes are not in the files, and saves them in the mirror for the next attempt.
    fn check_abandoned_commits(&mut self, agent_repo: &AgentRepo) -> Result<()> {
        let start = &self.start.commit;
        for tip in agent_repo.abandoned_tips()? {
            // The start may look like the agent's commit: it can be `bm`'s merge of the base, which is not pushed yet.
            if tip.commit == *start || agent_repo.is_included(&tip, start, self.after)? {
                continue;
            }
            agent_repo.copy_to(&self.folder.mirror.dir, &tip, start)?;
            self.unpushable.push(Unpushable::Commits {
                location: tip.location,
                commit: tip.commit,
            });
        }
        Ok(())
    }

    /// On its own branch an agent may rewrite history. Anywhere else, older files would undo work that was handed off.
    fn check_branch(&mut self, agent_repo: &AgentRepo) {
        let is_elsewhere = agent_repo.branch().as_ref() != Some(&self.start.branch);
        let lacks_start = agent_repo
            .common_ancestor(&self.start.commit)
            .is_some_and(|ancestor| ancestor != self.start.commit);
        if is_elsewhere && lacks_start {
            self.unpushable.push(Unpushable::LeftBranch {
                branch: self.start.branch.clone(),
            });
        }
    }

    fn check_commits_in_submodules(&mut self) -> Result<()> {
        for submodule in self.folder.checked_out_submodules()? {
            if has_abandoned_commits(&submodule)? {
                self.unpushable.push(Unpushable::SubmoduleEdits {
                    path: self.folder.path_of(&submodule).display().to_string(),
                    files: Vec::new(),
                });
            }
        }
        Ok(())
    }

    fn check_changed_entries(&mut self) -> Result<()> {
        let entries = self.folder.mirror.reader.changed_entries(self.before, self.after)?;
        for entry in &entries {
            match entry.kind {
                EntryKind::Gitlink => {
                    if let Some(problem) = self.problem_with_gitlink(entry.path.clone(), &entry.id)? {
                        self.unpushable.push(problem);
                    }
                }
                EntryKind::Link if self.points_into_workspace(&entry.path) => {
                    let path = entry.path.clone();
                    self.unpushable.push(Unpushable::AbsoluteLink { path });
                }
                EntryKind::Link | EntryKind::File => {}
            }
        }

        if entries.iter().any(|entry| entry.path == GITMODULES) {
            self.check_gitmodules()?;
        }
        Ok(())
    }

    /// Returns why a fresh clone could not check out the gitlink at `path`, or would lack changes that were made there.
    fn problem_with_gitlink(&self, path: String, commit: &CommitId) -> Result<Option<Unpushable>> {
        let declared = self.folder.mirror.submodules(self.after)?;
        let Some(submodule) = declared.iter().find(|submodule| submodule.path == path) else {
            return Ok(Some(Unpushable::NestedRepository { path }));
        };
        // This must come before the fetch below, which would otherwise use a URL that the agent chose.
        if !self.is_on_base(submodule)? {
            return Ok(Some(Unpushable::NewSubmodule { path }));
        }

        let url = self.folder.mirror.submodule_url(submodule)?;
        let mirror = self.folder.mirror.open_sibling(&url)?;
        if !mirror.try_fetch_commit(commit)? {
            let commit = commit.clone();
            return Ok(Some(Unpushable::SubmoduleCommit { path, commit }));
        }

        if mirror.message(commit)? != UNCOMMITTED_CHANGES_MESSAGE {
            return Ok(None);
        }
        let checked_out = mirror.writer()?.first_parent(commit)?;
        let files = mirror.changed_paths(&checked_out, commit)?;
        Ok(Some(Unpushable::SubmoduleEdits { path, files }))
    }

    /// Reports each submodule that got a new URL, and each gitlink that lost its entry in `.gitmodules`.
    fn check_gitmodules(&mut self) -> Result<()> {
        let mirror = &self.folder.mirror;
        let old_submodules = mirror.submodules(&self.start.commit)?;
        let new_submodules = mirror.submodules(self.after)?;

        for new in &new_submodules {
            let is_unchanged = old_submodules.iter().any(|old| old.has_same_source(new));
            if !is_unchanged && !self.is_on_base(new)? {
                let path = new.path.clone();
                self.unpushable.push(Unpushable::NewSubmodule { path });
            }
        }
        for old in &old_submodules {
            let is_still_declared = new_submodules.iter().any(|new| new.path == old.path);
            if !is_still_declared && mirror.reader.is_gitlink(self.after, &old.path)? {
                let path = old.path.clone();
                self.unpushable.push(Unpushable::NestedRepository { path });
            }
        }
        Ok(())
    }

    fn check_lfs_pointers(&mut self) -> Result<()> {
        for path in self.folder.mirror.missing_lfs_files(self.before, self.after)? {
            self.unpushable.push(Unpushable::MissingLfsObject { path });
        }
        Ok(())
    }

    /// Returns whether the base branch declares a submodule with this name and this URL.
    fn is_on_base(&self, submodule: &Submodule) -> Result<bool> {
        let trusted = self.folder.mirror.submodules(self.start.base_tip())?;
        Ok(trusted.iter().any(|known| known.has_same_source(submodule)))
    }

    /// Returns whether a link names this workspace by its absolute path, and so would lead nowhere in another clone.
    fn points_into_workspace(&self, link: &str) -> bool {
        let Ok(target) = self.folder.dir.join(link).read_link() else {
            return false;
        };
        let root = &self.folder.root;
        target.starts_with(root) || root.canonicalize().is_ok_and(|real_root| target.starts_with(real_root))
    }
}
