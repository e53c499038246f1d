//! Finds a remote's default branch, and caches the answer as the mirror's `HEAD`.

use super::mirror::with_retry;
use super::program::Output;
use super::url::{bare_folder_of, is_working_copy};
use super::{Mirror, Repo, branch_ref};
use crate::util::error::Result;

/// The name that is assumed for a remote that has no usable branch yet.
const FALLBACK_BRANCH: &str = "main";

impl Mirror {
    /// Returns the default branch as it was last found. This never asks the remote.
    pub fn known_default_branch(&self) -> Option<String> {
        match self.reader.head_branch() {
            Ok(branch) => branch,
            Err(error) => {
                // The caller can do without the name. Any real use of the mirror reports this error.
                tracing::debug!(%error, "could not read the cached default branch");
                None
            }
        }
    }

    /// Implements [`Repo::default_branch`].
    pub(super) fn find_default_branch(&self) -> Result<String> {
        if let Some(cached) = self.reader.head_branch()? {
            return Ok(cached);
        }
        let Some(name) = self.ask_default_branch(None)? else {
            return Ok(FALLBACK_BRANCH.to_owned());
        };
        self.cache_default_branch(&name)?;
        Ok(name)
    }

    /// Implements [`Repo::refresh_default_branch`].
    pub(super) fn update_default_branch(&self) -> Result<Option<String>> {
        let Some(cached) = self.reader.head_branch()? else {
            return Ok(None);
        };
        if self.is_head_of_bare_remote(&cached) {
            return Ok(None);
        }
        match self.ask_default_branch(Some(&cached))? {
            Some(name) if name != cached => {
                self.cache_default_branch(&name)?;
                Ok(Some(cached))
            }
            _ => Ok(None),
        }
    }

    /// Returns whether the remote is a bare folder whose `HEAD` names this branch. This check starts no process.
    fn is_head_of_bare_remote(&self, branch: &str) -> bool {
        if bare_folder_of(&self.url).is_none() {
            return false;
        }
        let Some(remote) = self.remote_reader.get() else {
            return false;
        };
        // If the read fails, git is asked next, and reports the cause.
        remote.head_branch().is_ok_and(|head| head.as_deref() == Some(branch))
    }

    fn cache_default_branch(&self, name: &str) -> Result<()> {
        self.with_ref_lock(|_| self.writer()?.set_head(name))
    }

    /// Asks the remote, and returns the best candidate that the mirror has as a branch.
    fn ask_default_branch(&self, cached: Option<&str>) -> Result<Option<String>> {
        let output = with_retry(|| self.list_remote_heads())?;
        let head = symref_target(&output.stdout, "HEAD", "refs/heads/");

        let candidates = if is_working_copy(&self.url) {
            // In someone's working copy, `HEAD` is only the branch that they happen to be on, so it comes last.
            let origin_head = symref_target(&output.stdout, "refs/remotes/origin/HEAD", "refs/remotes/origin/");
            vec![origin_head, cached, Some("main"), Some("master"), head]
        } else {
            vec![head, cached, Some("main"), Some("master")]
        };

        for name in candidates.into_iter().flatten() {
            if self.tip(&branch_ref(name))?.is_some() {
                return Ok(Some(name.to_owned()));
            }
        }
        Ok(None)
    }

    /// Lists the remote's refs that are named `HEAD`, which include `refs/remotes/origin/HEAD`.
    fn list_remote_heads(&self) -> Result<Output> {
        let output = self
            .git()
            .args(["ls-remote", "--symref", "--", &self.url, "HEAD"])
            .output()?;
        if !output.succeeded {
            return Err(output.remote_error(&self.url));
        }
        Ok(output)
    }
}

/// Finds the line `ref: <prefix><branch>\t<symref>` in the output of `git ls-remote --symref`, and returns the branch.
fn symref_target<'a>(listing: &'a str, symref: &str, prefix: &str) -> Option<&'a str> {
    listing.lines().find_map(|line| {
        let target = line.strip_prefix("ref: ")?.strip_suffix(symref)?.strip_suffix('\t')?;
        target.strip_prefix(prefix)
    })
}
