//! Reads what a run changed, for the guard to judge before any of it is pushed.

use crate::git::{CommitId, Repo};
use crate::guard::changes::{self, Change, excess};
use crate::guard::{Guard, Secrets};
use crate::util::error::Result;

/// What a run did to one checkout.
pub struct Changes<'a> {
    repo: &'a dyn Repo,
    from: &'a CommitId,
    to: &'a CommitId,
    pub paths: Vec<String>,
}

impl<'a> Changes<'a> {
    pub fn between(repo: &'a dyn Repo, from: &'a CommitId, to: &'a CommitId) -> Result<Self> {
        Ok(Self {
            repo,
            from,
            to,
            paths: repo.changed(from, to)?,
        })
    }

    pub fn secret(&self, guard: &Guard, secrets: &Secrets) -> Option<String> {
        changes::new_secret(self.each(), guard, secrets)
    }

    /// A file that is too large to read is taken as empty.
    fn each(&self) -> impl Iterator<Item = Change> {
        let read = |commit, path| self.repo.read(commit, path).ok().flatten().unwrap_or_default();
        self.paths.iter().map(move |path| Change {
            path: path.clone(),
            before: read(self.from, path),
            after: read(self.to, path),
        })
    }
}

pub fn too_large(guard: &Guard, all: &[Changes]) -> Option<String> {
    let lines = || changes::lines(all.iter().flat_map(Changes::each));
    excess(
        "files",
        all.iter().map(|changes| changes.paths.len() as u64).sum(),
        guard.changed_files,
    )
    .or_else(|| excess("lines", lines(), guard.changed_lines))
}
