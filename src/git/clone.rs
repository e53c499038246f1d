//! The operator's own clone of the team repo, where people edit and commit.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::locks::{self, RefLock};
use super::program::{Credentials, Git, Output};
use super::url::is_working_copy;
use super::write::{Writer, placeholder_email};
use super::{CommitId, Mirror, Repo, branch_ref};
use crate::util::error::{Context, Error, Result};

/// Written into each new clone. Its files are read and run as they lie, so they must be just what is committed.
const SETTINGS: [&str; 4] = [
    "core.autocrlf=false",
    "core.eol=lf",
    "core.safecrlf=false",
    "core.attributesFile=/dev/null",
];

static SIGNING_FAILURE: OnceLock<String> = OnceLock::new();

pub struct WorkingClone {
    dir: PathBuf,
}

/// Makes an empty remote.
pub fn create_bare(dir: &Path) -> Result<()> {
    Writer::create_bare(dir, "main")
}

/// The name that git would credit a commit in `dir` to, if the person has chosen one.
pub fn user_name(dir: &Path) -> Option<String> {
    let configured = || Git::at(dir).args(["config", "user.name"]).run(|| "").ok();
    std::env::var("GIT_AUTHOR_NAME")
        .ok()
        .or_else(configured)
        .filter(|name| !name.trim().is_empty())
}

/// For making a repository that gix and libgit2 can read, whatever the operator's defaults are.
fn git_with_usual_formats(dir: &Path) -> Git {
    let git = Git::at(dir)
        .env("GIT_DEFAULT_HASH", "sha1")
        .env("GIT_DEFAULT_REF_FORMAT", "files");
    git.args(["-c", "init.defaultBranch=main"])
}

impl WorkingClone {
    pub fn at(dir: &Path) -> Self {
        Self { dir: dir.to_owned() }
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dir
    }

    /// Makes a folder a repository with no remote.
    pub fn init(dir: &Path) -> Result<Self> {
        let init = git_with_usual_formats(dir).args(["init", "--quiet", "--template="]);
        init.run(|| format!("Could not make {} a git repository", dir.display()))
            .map(|_| Self::at(dir))
    }

    pub fn create(url: &str, dir: &Path, credentials: Option<&Credentials>) -> Result<Self> {
        let output = (git_with_usual_formats(Path::new(".")).credentials(credentials))
            .args(["clone", "--quiet", "--origin=origin", "--template="])
            .args(SETTINGS.map(|setting| format!("--config={setting}")))
            .args(["--", url])
            .args([dir])
            .output()?;
        if output.succeeded {
            Ok(Self::at(dir))
        } else {
            Err(output.remote_error(url))
        }
    }

    /// Read from the file, since `bm status` should start no process.
    pub fn origin(&self) -> Result<String> {
        let url =
            git2::Config::open(&self.dir.join(".git/config")).and_then(|file| file.get_string("remote.origin.url"));
        url.map_err(|_| {
            Error::new(format!(
                "{} is not a git clone with a remote named `origin`",
                self.dir.display()
            ))
            .hint(
                "If it was deleted, `bm teams sync` makes it again. Otherwise run `git remote add origin <url>` there.",
            )
        })
    }

    /// Commits what changed at these paths, and nothing else that the person has in hand.
    pub fn commit(&self, paths: &[&str], message: &str) -> Result<()> {
        let error_context = || format!("Could not commit in {}", self.dir.display());
        self.git()
            .args(["add", "--all", "--force", "--"])
            .args(paths)
            .run(error_context)?;
        let committed = self
            .commit_with(&[&["-m", message, "--only", "--"], paths].concat())
            .context(error_context);
        if committed.is_err() {
            self.git().args(["reset", "--quiet", "--"]).args(paths).output()?;
        }
        committed
    }

    /// Git's complaint, if this process had to leave a commit unsigned.
    pub fn signing_failure() -> Option<&'static str> {
        SIGNING_FAILURE.get().map(String::as_str)
    }

    pub(super) fn commit_with(&self, args: &[&str]) -> Result<()> {
        let commit = |git: Git| git.args(["commit", "--quiet"]).args(args).output();
        let output = self.signing_if_possible(commit)?;
        if output.succeeded {
            Ok(())
        } else {
            Err(Error::new(output.error_text()))
        }
    }

    /// Runs a command that makes commits, and again without signing if the operator's key cannot be used.
    fn signing_if_possible(&self, run: impl Fn(Git) -> Result<Output>) -> Result<Output> {
        let first = run(self.git_with_identity())?;
        let signs = [
            "failed to sign",
            "failed to write commit object",
            "user.signingkey",
            "user.signingKey",
        ];
        if first.succeeded || !signs.iter().any(|sign| first.stderr.contains(sign)) {
            return Ok(first);
        }
        let second = run(self.git_with_identity().args(["-c", "commit.gpgSign=false"]))?;
        if second.succeeded {
            let _ = SIGNING_FAILURE.set(first.error_text());
        }
        Ok(second)
    }

    /// Puts these paths back as they are committed.
    pub fn discard(&self, paths: &[&str]) -> Result<()> {
        for path in paths {
            // This fails for a path that was never committed, which `clean` then removes.
            self.git().args(["checkout", "--quiet", "HEAD", "--", path]).output()?;
        }
        self.git()
            .args(["clean", "-fdq", "--"])
            .args(paths)
            .run(|| "Could not undo the change")
            .map(drop)
    }

    /// For reading what is committed.
    pub fn as_repo(&self) -> Result<Mirror> {
        Mirror::for_reading(&self.dir)
    }

    pub fn tip(&self, branch: &str) -> Result<CommitId> {
        let tip = self.as_repo()?.tip(&branch_ref(branch))?;
        tip.ok_or_else(|| Error::new(format!("{} has no branch `{branch}`", self.dir.display())))
    }

    /// Whether there are edits at these paths that are not committed.
    pub fn has_edits(&self, paths: &[&str]) -> Result<bool> {
        let status = self
            .git()
            .args([
                "--no-optional-locks",
                "status",
                "--porcelain",
                "--untracked-files=normal",
                "--",
            ])
            .args(paths);
        Ok(!status
            .run(|| format!("Could not read the state of {}", self.dir.display()))?
            .is_empty())
    }

    /// Fetches, and rebases local commits on the remote's. Returns the subjects of those still to be pushed.
    pub fn pull(&self, credentials: Option<&Credentials>) -> Result<Vec<String>> {
        // This waits for any git that a killed `bm` left running here.
        let (ref_lock, git_dir) = (RefLock::acquire(&self.dir.join(".git/bm"))?, self.dir.join(".git"));
        let fetch = || {
            let git = self.git().holding_lock(&ref_lock)?.credentials(credentials);
            // With `fetch.pruneTags`, git would delete the tags that the operator has not pushed.
            git.args(["-c", "fetch.pruneTags=false", "fetch", "--quiet", "--prune", "origin"])
                .output()
        };
        let mut fetched = fetch()?;
        if !fetched.succeeded && locks::clear_on_tracking_refs(&git_dir) {
            fetched = fetch()?;
        }
        if !fetched.succeeded {
            return Err(fetched.remote_error(&self.origin()?));
        }
        let upstream = format!("refs/remotes/origin/{}", self.branch()?);
        let mut unpushed = "HEAD".to_owned();
        if self
            .git()
            .args(["rev-parse", "--verify", "--quiet", &upstream])
            .output()?
            .succeeded
        {
            self.rebase(&upstream, &ref_lock)?;
            unpushed = format!("{upstream}..HEAD");
        }
        let log = [
            "log",
            "--reverse",
            "--no-show-signature",
            "--encoding=UTF-8",
            "--format=%s",
            &unpushed,
            "--",
        ];
        let subjects = self.git().args(log).run(|| "Could not list commits")?;
        Ok(subjects.lines().map(str::to_owned).collect())
    }

    /// Pulls and pushes. Returns the subjects of the commits that it pushed.
    pub fn publish(&self, credentials: Option<&Credentials>) -> Result<Vec<String>> {
        let mut complaint = String::new();
        // A member may merge something between the pull and the push.
        for _ in 0..3 {
            let subjects = self.pull(credentials)?;
            if subjects.is_empty() {
                return Ok(subjects);
            }
            let pushed = (self.git().credentials(credentials).args(["-c", "push.pushOption="]))
                .args(["push", "--quiet", "--set-upstream", "--no-follow-tags", "--no-signed"])
                .args(is_working_copy(&self.origin()?).then_some(super::push::RECEIVE_PACK_FOR_WORKING_COPY))
                .args(["origin", "HEAD"])
                .output()?;
            if pushed.succeeded {
                return Ok(subjects);
            }
            complaint = pushed.error_text();
        }
        Err(
            Error::new(format!("Could not push the team repo: {complaint}")).hint(format!(
                "Your commits are safe. Try `git -C {} push`.",
                self.dir.display()
            )),
        )
    }

    pub fn branch(&self) -> Result<String> {
        self.git()
            .args(["symbolic-ref", "--short", "HEAD"])
            .run(|| "")
            .map_err(|_| {
                Error::new(format!("{} is not on a branch", self.dir.display()))
                    .hint("Finish the rebase there, or `git switch` to the default branch.")
            })
    }

    /// Moves to the remote's branch of this name, for a remote whose `HEAD` names none.
    pub fn switch(&self, branch: &str) -> Result<()> {
        self.git()
            .args(["switch", "--quiet", "--guess", "--", branch])
            .run(|| format!("Could not switch to {branch}"))
            .map(drop)
    }

    fn rebase(&self, upstream: &str, ref_lock: &RefLock) -> Result<()> {
        let is_ancestor = |old, new| self.git().args(["merge-base", "--is-ancestor", old, new]).output();
        if is_ancestor(upstream, "HEAD")?.succeeded {
            return Ok(());
        }
        // Most starts only catch up, and no kill may leave that half done. A real rebase may need the terminal to sign.
        let catch_up = |git: Git| {
            git.holding_lock(ref_lock)?
                .args(["--quiet", "--autostash", upstream])
                .output()
        };
        let rebased = if is_ancestor("HEAD", upstream)?.succeeded {
            catch_up(self.git_with_identity().own_process_group().args([
                "merge",
                "--ff-only",
                "--no-verify-signatures",
            ]))?
        } else {
            self.signing_if_possible(|git| {
                let output = catch_up(git.args(["rebase", "--no-fork-point"]))?;
                if !output.succeeded {
                    self.git().args(["rebase", "--abort"]).output()?;
                }
                Ok(output)
            })?
        };
        if rebased.succeeded && !rebased.stderr.contains("resulted in conflicts") {
            return Ok(());
        }
        let dir = self.dir.display();
        if rebased.succeeded {
            return Err(rebased.error_text()).context(|| format!("Uncommitted edits in {dir} clash with the remote"));
        }
        Err(Error::new(format!(
            "Your commits in {dir} clash with the team remote: {}",
            rebased.error_text()
        ))
        .hint(format!(
            "Nothing was changed. Resolve it with `git -C {dir} pull --rebase`, then run this again."
        )))
    }

    pub(super) fn git(&self) -> Git {
        Git::at(&self.dir).args(["--literal-pathspecs"])
    }

    /// With the person's own identity where git has one, and a stand-in where it would refuse to commit.
    pub(super) fn git_with_identity(&self) -> Git {
        let knows = |who| {
            self.git()
                .args(["-c", "user.useConfigOnly=true", "var", who])
                .run(|| "")
                .is_ok()
        };
        if knows("GIT_AUTHOR_IDENT") && knows("GIT_COMMITTER_IDENT") {
            return self.git();
        }
        let name = user_name(&self.dir).unwrap_or_else(|| "bm".to_owned());
        self.git().args([
            "-c",
            &format!("user.name={name}"),
            "-c",
            &format!("user.email={}", placeholder_email(&name)),
        ])
    }
}
