//! Reads what a run changed, for the guard to judge before any of it is pushed.

use crate::git::{CommitId, Repo};
use crate::guard::changes::{self, Change, refuse_over_limit};
use crate::guard::{Guard, Secrets};
use crate::util::error::Result;

/// What a run did to one checkout.
pub struct Changes<'a> {
    repo: &'a dyn Repo,
    from: &'a CommitId,
    to: &'a CommitId,
    paths: Vec<String>,
}

impl<'a> Changes<'a> {
    pub fn between(repo: &'a dyn Repo, from: &'a CommitId, to: &'a CommitId) -> Result<Self> {
        let paths = repo.changed_paths(from, to)?;
        Ok(Self { repo, from, to, paths })
    }

    /// Describes the first secret that the changes add, if they add any.
    pub fn find_secret(&self, guard: &Guard, secrets: &Secrets) -> Option<String> {
        changes::refuse_new_secret(self.files(), guard, secrets)
    }

    /// Reads the changed files one at a time.
    fn files(&self) -> impl Iterator<Item = Change> {
        self.paths.iter().map(|path| Change {
            path: path.clone(),
            before: self.content(self.from, path),
            after: self.content(self.to, path),
        })
    }

    /// A file that is missing, or too large to read, counts as empty.
    fn content(&self, commit: &CommitId, path: &str) -> Vec<u8> {
        match self.repo.read(commit, path) {
            Ok(content) => content.unwrap_or_default(),
            Err(error) => {
                tracing::warn!(path, %error, "cannot read a changed file, so it is scanned as empty");
                Vec::new()
            }
        }
    }
}

/// Describes how the changes exceed the guard's limit on files or lines, if they do.
pub fn find_excess(guard: &Guard, checkouts: &[Changes]) -> Option<String> {
    let file_count = checkouts.iter().map(|changes| changes.paths.len() as u64).sum();
    if let Some(fault) = refuse_over_limit("files", file_count, guard.changed_files) {
        return Some(fault);
    }
    let line_count = changes::count_changed_lines(checkouts.iter().flat_map(Changes::files));
    refuse_over_limit("lines", line_count, guard.changed_lines)
}
