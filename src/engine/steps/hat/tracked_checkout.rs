//! One checkout during a run, and what it held when the agent started.

use crate::engine::run::rescue::RunFolder;
use crate::git::{Checkout, CheckoutSpec, CommitId, CommitMeta, Merged, Replay, Repo};
use crate::util::error::Result;

pub(super) struct TrackedCheckout {
    pub checkout: Box<dyn Checkout>,
    /// Relative to the workspace.
    path: String,
    url: String,
    pub spec: CheckoutSpec,
    /// The folder as the agent found it.
    pub baseline: CommitId,
    /// The folder as it was before the project's `setup` commands.
    pub pristine: CommitId,
}

/// A commit of a folder as it is now.
pub(super) struct Snapshot {
    pub commit: CommitId,
    /// The paths that differ from the baseline.
    pub changed: Vec<String>,
}

impl TrackedCheckout {
    pub fn new(
        repo: &dyn Repo,
        checkout: Box<dyn Checkout>,
        path: &str,
        spec: CheckoutSpec,
        baseline: CommitId,
        meta: &CommitMeta,
    ) -> Result<Self> {
        let tracked = Self {
            checkout,
            path: path.to_owned(),
            url: repo.url().to_owned(),
            spec,
            pristine: baseline.clone(),
            baseline,
        };
        tracked.protect_baseline(repo, &meta.author)?;
        Ok(tracked)
    }

    /// Takes the folder as it is now for the baseline, so that what `setup` wrote is not mistaken for the agent's work.
    pub fn reset_baseline(&mut self, repo: &dyn Repo, meta: &CommitMeta) -> Result<()> {
        self.baseline = self.checkout.snapshot(&self.spec.commit, meta)?;
        self.protect_baseline(repo, &meta.author)
    }

    /// Returns what a rescue needs to know about this checkout.
    pub fn run_folder(&self) -> RunFolder {
        RunFolder {
            path: self.path.clone(),
            url: self.url.clone(),
            start: self.spec.commit.to_string(),
            baseline: self.baseline.to_string(),
        }
    }

    pub fn snapshot(&self, repo: &dyn Repo, meta: &CommitMeta) -> Result<Snapshot> {
        let commit = self.checkout.snapshot(&self.spec.commit, meta)?;
        let changed = repo.changed_paths(&self.baseline, &commit)?;
        Ok(Snapshot { commit, changed })
    }

    /// Returns the snapshot without what `setup` wrote, apart from the files that the agent went on to edit.
    pub fn without_setup(&self, repo: &dyn Repo, snapshot: CommitId, meta: &CommitMeta) -> Result<CommitId> {
        if self.pristine == self.baseline {
            return Ok(snapshot);
        }
        let agents_change = Replay {
            from: &self.baseline,
            to: &snapshot,
            keep_both: false,
        };
        if let Merged::Clean(commit) = repo.replay(&agents_change, &self.pristine, meta)? {
            return Ok(commit);
        }

        let edited = repo.changed_paths(&self.baseline, &snapshot)?;
        let mut only_from_setup = repo.changed_paths(&self.pristine, &self.baseline)?;
        only_from_setup.retain(|path| !edited.contains(path));
        repo.restore_paths(&snapshot, &self.pristine, &only_from_setup, meta)
    }

    /// Keeps the baseline and its parent from git's garbage collection while a crashed run waits to be rescued.
    fn protect_baseline(&self, repo: &dyn Repo, member: &str) -> Result<()> {
        let name = format!("refs/local/running/{member}/{}", self.path);
        repo.set_local_ref(&name, Some(&self.baseline))
    }
}
