//! Questions about a repository that need no mirror of it, and change nothing.

mod local;

use std::path::{Path, PathBuf};

pub use local::{Divergence, LocalRepository};

use super::program::{Credentials, Git};
use super::push::RECEIVE_PACK_FOR_WORKING_COPY;
use super::url::is_working_copy;
use crate::util::error::{Error, Result};

/// A ref that no part of `bm` ever makes.
const NONEXISTENT_REF: &str = "refs/bm/probe";

/// Returns the top folder of the checkout that `dir` is in, provided that the checkout has a commit.
pub fn enclosing_checkout(dir: &Path) -> Option<PathBuf> {
    let answer = Git::at(dir)
        .args(["rev-parse", "--show-toplevel", "--verify", "HEAD"])
        .query()?;
    let (top_folder, _head) = answer.rsplit_once('\n')?;
    Some(PathBuf::from(top_folder))
}

/// Asks a remote whether it has a ref.
pub fn has_ref(url: &str, name: &str, credentials: Option<&Credentials>) -> Result<bool> {
    let output = Git::at(Path::new("."))
        .credentials(credentials)
        .args(["ls-remote", "--", url, name])
        .output()?;
    if !output.succeeded {
        return Err(output.remote_error(url));
    }
    Ok(!output.stdout.trim().is_empty())
}

/// Fails unless the remote accepts pushes under `refs/bm/`. `from` is any repository, since git needs one to push.
///
/// It asks the remote to delete a ref that the remote does not have. That goes through the remote's access rules and
/// hooks as a real push would, and leaves nothing behind however it ends.
pub fn check_push_access(from: &Path, url: &str, credentials: Option<&Credentials>) -> Result<()> {
    let mut push = Git::at(from).credentials(credentials).args([
        "push",
        "--atomic",
        "--no-follow-tags",
        "--no-signed",
        "--recurse-submodules=no",
    ]);
    if is_working_copy(url) {
        push = push.arg(RECEIVE_PACK_FOR_WORKING_COPY);
    }

    let output = push.args(["--", url, &format!(":{NONEXISTENT_REF}")]).output()?;
    if output.succeeded {
        return Ok(());
    }
    let message = format!("{url} refuses a push to `refs/bm/*`: {}", output.error_text());
    let hint =
        "Get write access to it, and have its hooks and rules allow atomic pushes and deletions under `refs/bm/`.";
    Err(Error::new(message).hint(hint))
}
