//! Questions about a repository that need no copy of it, and change nothing.

mod local;

use std::path::{Path, PathBuf};

pub use local::{Divergence, LocalRepository};

use super::program::{Credentials, Git};
use super::push::RECEIVE_PACK_FOR_WORKING_COPY;
use super::url::is_working_copy;
use crate::util::error::{Error, Result};

/// No part of `bm` makes this ref.
const ABSENT: &str = "refs/bm/probe";

/// The top folder of the checkout that `dir` is in, provided that it has a commit.
pub fn enclosing_checkout(dir: &Path) -> Option<PathBuf> {
    let said = Git::at(dir)
        .args(["rev-parse", "--show-toplevel", "--verify", "HEAD"])
        .run(|| "")
        .ok()?;
    said.rsplit_once('\n').map(|(top, _)| PathBuf::from(top))
}

pub fn has_ref(url: &str, name: &str, credentials: Option<&Credentials>) -> Result<bool> {
    let output = Git::at(Path::new("."))
        .credentials(credentials)
        .args(["ls-remote", "--", url, name])
        .output()?;
    if output.succeeded {
        Ok(!output.stdout.trim().is_empty())
    } else {
        Err(output.remote_error(url))
    }
}

/// Asks the remote to delete a ref under `refs/bm/` that it does not have. That meets its access rules and its hooks
/// as a real push would, and leaves nothing behind however it ends. `from` is any repository.
pub fn try_push(from: &Path, url: &str, credentials: Option<&Credentials>) -> Result<()> {
    let output = (Git::at(from).credentials(credentials))
        .args([
            "push",
            "--atomic",
            "--no-follow-tags",
            "--no-signed",
            "--recurse-submodules=no",
        ])
        .args(is_working_copy(url).then_some(RECEIVE_PACK_FOR_WORKING_COPY))
        .args(["--", url, &format!(":{ABSENT}")])
        .output()?;
    if output.succeeded {
        return Ok(());
    }
    Err(
        Error::new(format!("{url} refuses a push to `refs/bm/*`: {}", output.error_text())).hint(
            "Get write access to it, and have its hooks and rules allow atomic pushes and deletions under `refs/bm/`.",
        ),
    )
}
