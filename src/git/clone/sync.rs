//! Pulls the remote's commits into the operator's clone, and pushes the clone's commits.

use super::WorkingClone;
use crate::git::locks::{self, RefLock};
use crate::git::program::{Credentials, Output};
use crate::git::push::RECEIVE_PACK_FOR_WORKING_COPY;
use crate::git::url::is_working_copy;
use crate::util::error::{Context, Error, Result};

/// A push is tried again, since a member may merge something between the pull and the push.
const MAX_PUSH_ATTEMPTS: usize = 3;

impl WorkingClone {
    /// Fetches, and rebases the local commits on the remote's. Returns the subjects of the commits not yet pushed.
    pub fn pull(&self, credentials: Option<&Credentials>) -> Result<Vec<String>> {
        // This waits for any git that a killed `bm` left running here.
        let ref_lock = RefLock::acquire(&self.dir.join(".git/bm"))?;
        self.fetch(&ref_lock, credentials)?;

        let upstream = format!("refs/remotes/origin/{}", self.branch()?);
        if !self.has_ref(&upstream)? {
            // The branch has never been pushed.
            return self.subjects("HEAD");
        }
        self.catch_up_with(&upstream, &ref_lock)?;
        self.subjects(&format!("{upstream}..HEAD"))
    }

    /// Pulls and then pushes. Returns the subjects of the commits that it pushed.
    pub fn publish(&self, credentials: Option<&Credentials>) -> Result<Vec<String>> {
        let mut last_failure = String::new();
        for _ in 0..MAX_PUSH_ATTEMPTS {
            let subjects = self.pull(credentials)?;
            if subjects.is_empty() {
                return Ok(subjects);
            }
            let output = self.push(credentials)?;
            if output.succeeded {
                return Ok(subjects);
            }
            last_failure = output.error_text();
        }

        let hint = format!("Your commits are safe. Try `git -C {} push`.", self.dir.display());
        Err(Error::new(format!("Could not push the team repo: {last_failure}")).hint(hint))
    }

    fn fetch(&self, ref_lock: &RefLock, credentials: Option<&Credentials>) -> Result<()> {
        let run_fetch = || {
            self.git()
                .holding_lock(ref_lock)?
                .credentials(credentials)
                // With `fetch.pruneTags`, git would delete the tags that the operator has not pushed.
                .setting("fetch.pruneTags", "false")
                .args(["fetch", "--quiet", "--prune", "origin"])
                .output()
        };

        let mut output = run_fetch()?;
        if !output.succeeded && locks::remove_on_tracking_refs(&self.dir.join(".git")) {
            output = run_fetch()?;
        }
        if !output.succeeded {
            return Err(output.remote_error(&self.origin()?));
        }
        Ok(())
    }

    fn push(&self, credentials: Option<&Credentials>) -> Result<Output> {
        let mut push = self
            .git()
            .credentials(credentials)
            .setting("push.pushOption", "")
            .args(["push", "--quiet", "--set-upstream", "--no-follow-tags", "--no-signed"]);
        if is_working_copy(&self.origin()?) {
            push = push.arg(RECEIVE_PACK_FOR_WORKING_COPY);
        }
        push.args(["origin", "HEAD"]).output()
    }

    /// Brings the commits of `upstream` into the current branch, keeping local commits and uncommitted edits.
    fn catch_up_with(&self, upstream: &str, ref_lock: &RefLock) -> Result<()> {
        if self.is_ancestor(upstream, "HEAD")? {
            return Ok(());
        }
        let output = if self.is_ancestor("HEAD", upstream)? {
            self.fast_forward(upstream, ref_lock)?
        } else {
            self.rebase(upstream, ref_lock)?
        };

        let dir = self.dir.display();
        if !output.succeeded {
            let cause = output.error_text();
            let message = format!("Your commits in {dir} clash with the team remote: {cause}");
            let hint =
                format!("Nothing was changed. Resolve it with `git -C {dir} pull --rebase`, then run this again.");
            return Err(Error::new(message).hint(hint));
        }
        if output.autostash_conflicted() {
            return Err(output.error_text()).context(|| format!("Uncommitted edits in {dir} clash with the remote"));
        }
        Ok(())
    }

    /// Most pulls only fast-forward. Git gets its own process group, so that killing `bm` cannot leave that half done.
    fn fast_forward(&self, upstream: &str, ref_lock: &RefLock) -> Result<Output> {
        self.git_with_identity()
            .own_process_group()
            .holding_lock(ref_lock)?
            .args(["merge", "--ff-only", "--no-verify-signatures"])
            .args(["--quiet", "--autostash", upstream])
            .output()
    }

    /// Rebases, and aborts the rebase if it fails. Git stays in our process group, as signing may need the terminal.
    fn rebase(&self, upstream: &str, ref_lock: &RefLock) -> Result<Output> {
        self.signing_if_possible(|git| {
            let output = git
                .holding_lock(ref_lock)?
                .args(["rebase", "--no-fork-point", "--quiet", "--autostash", upstream])
                .output()?;
            if !output.succeeded {
                self.git().args(["rebase", "--abort"]).output()?;
            }
            Ok(output)
        })
    }

    fn is_ancestor(&self, ancestor: &str, descendant: &str) -> Result<bool> {
        self.git()
            .args(["merge-base", "--is-ancestor", ancestor, descendant])
            .succeeds()
    }

    /// Returns the subjects of a range of commits, oldest first.
    fn subjects(&self, range: &str) -> Result<Vec<String>> {
        let log = self
            .git()
            .args(["log", "--reverse", "--no-show-signature", "--encoding=UTF-8"])
            .args(["--format=%s", range, "--"])
            .run(|| "Could not list commits")?;
        Ok(log.lines().map(str::to_owned).collect())
    }
}
