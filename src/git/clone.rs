//! The operator's own clone of the team repo, where people edit and commit.

use std::path::{Path, PathBuf};

use super::locks::{self, Turn};
use super::program::{Credentials, Git};
use super::url::is_working_copy;
use super::write::{Writer, email};
use super::{CommitId, Mirror, Repo, branch_ref};
use crate::error::{Context, Error, Result};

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
    std::env::var("GIT_AUTHOR_NAME").ok().or_else(configured).filter(|name| !name.trim().is_empty())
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
        let init = Git::at(dir).args(["-c", "init.defaultBranch=main", "init", "--quiet"]);
        init.run(|| format!("Could not make {} a git repository", dir.display())).map(|_| Self::at(dir))
    }

    pub fn create(url: &str, dir: &Path, credentials: Option<&Credentials>) -> Result<Self> {
        let clone = ["-c", "init.defaultBranch=main", "clone", "--quiet", "--origin=origin", "--", url];
        let output = Git::at(Path::new(".")).credentials(credentials).args(clone).args([dir]).output()?;
        if output.succeeded { Ok(Self::at(dir)) } else { Err(output.unreachable(url)) }
    }

    /// Read from the file, since `bm status` should start no process.
    pub fn origin(&self) -> Result<String> {
        let url =
            git2::Config::open(&self.dir.join(".git/config")).and_then(|file| file.get_string("remote.origin.url"));
        url.map_err(|_| {
            Error::new(format!("{} is not a git clone with a remote named `origin`", self.dir.display())).hint(
                "If it was deleted, `bm teams sync` makes it again. Otherwise run `git remote add origin <url>` there.",
            )
        })
    }

    /// Commits what changed at these paths, and nothing else that the person has in hand.
    pub fn commit(&self, paths: &[&str], message: &str) -> Result<()> {
        let doing = || format!("Could not commit in {}", self.dir.display());
        self.git().args(["add", "--all", "--force", "--"]).args(paths).run(doing)?;
        let committed = self.signed().args(["commit", "--quiet", "-m", message, "--only", "--"]).args(paths).run(doing);
        if committed.is_err() {
            self.git().args(["reset", "--quiet", "--"]).args(paths).output()?;
        }
        committed.map(drop)
    }

    /// Puts these paths back as they are committed.
    pub fn discard(&self, paths: &[&str]) -> Result<()> {
        for path in paths {
            // This fails for a path that was never committed, which `clean` then removes.
            self.git().args(["checkout", "--quiet", "HEAD", "--", path]).output()?;
        }
        self.git().args(["clean", "-fdq", "--"]).args(paths).run(|| "Could not undo the change").map(drop)
    }

    /// For reading what is committed.
    pub fn as_repo(&self) -> Result<Mirror> {
        Mirror::over(&self.dir)
    }

    pub fn tip(&self, branch: &str) -> Result<CommitId> {
        let tip = self.as_repo()?.tip(&branch_ref(branch))?;
        tip.ok_or_else(|| Error::new(format!("{} has no branch `{branch}`", self.dir.display())))
    }

    /// Whether there are edits at these paths that are not committed.
    pub fn has_edits(&self, paths: &[&str]) -> Result<bool> {
        let status = self.git().args(["--no-optional-locks", "status", "--porcelain", "--"]).args(paths);
        Ok(!status.run(|| format!("Could not read the state of {}", self.dir.display()))?.is_empty())
    }

    /// Fetches, and rebases local commits on the remote's. Returns the subjects of those still to be pushed.
    pub fn pull(&self, credentials: Option<&Credentials>) -> Result<Vec<String>> {
        // This waits for any git that a killed `bm` left running here.
        let (turn, git_dir) = (Turn::take(&self.dir.join(".git/bm"))?, self.dir.join(".git"));
        let fetch = || {
            self.git().during(&turn)?.credentials(credentials).args(["fetch", "--quiet", "--prune", "origin"]).output()
        };
        let mut fetched = fetch()?;
        if !fetched.succeeded && locks::clear_on_tracking_refs(&git_dir) {
            fetched = fetch()?;
        }
        if !fetched.succeeded {
            return Err(fetched.unreachable(&self.origin()?));
        }
        let upstream = format!("refs/remotes/origin/{}", self.branch()?);
        let mut unpushed = "HEAD".to_owned();
        if self.git().args(["rev-parse", "--verify", "--quiet", &upstream]).output()?.succeeded {
            self.rebase(&upstream, &turn)?;
            unpushed = format!("{upstream}..HEAD");
        }
        let subjects =
            self.git().args(["log", "--reverse", "--format=%s", &unpushed]).run(|| "Could not list commits")?;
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
            let pushed = (self.git().credentials(credentials).args(["push", "--quiet", "--set-upstream"]))
                .args(is_working_copy(&self.origin()?).then_some(super::push::INTO_WORKING_COPY))
                .args(["origin", "HEAD"])
                .output()?;
            if pushed.succeeded {
                return Ok(subjects);
            }
            complaint = pushed.complaint();
        }
        Err(Error::new(format!("Could not push the team repo: {complaint}"))
            .hint(format!("Your commits are safe. Try `git -C {} push`.", self.dir.display())))
    }

    pub fn branch(&self) -> Result<String> {
        self.git().args(["symbolic-ref", "--short", "HEAD"]).run(|| "").map_err(|_| {
            Error::new(format!("{} is not on a branch", self.dir.display()))
                .hint("Finish the rebase there, or `git switch` to the default branch.")
        })
    }

    /// Moves to the remote's branch of this name, for a remote whose `HEAD` names none.
    pub fn switch(&self, branch: &str) -> Result<()> {
        self.git().args(["switch", "--quiet", "--", branch]).run(|| format!("Could not switch to {branch}")).map(drop)
    }

    fn rebase(&self, upstream: &str, turn: &Turn) -> Result<()> {
        let is_ancestor = |old, new| self.git().args(["merge-base", "--is-ancestor", old, new]).output();
        if is_ancestor(upstream, "HEAD")?.succeeded {
            return Ok(());
        }
        // Most starts only catch up, and no kill may leave that half done. A real rebase may need the terminal to sign.
        let git = if is_ancestor("HEAD", upstream)?.succeeded {
            self.signed().sheltered().args(["merge", "--ff-only"])
        } else {
            self.signed().args(["rebase"])
        };
        let rebased = git.during(turn)?.args(["--quiet", "--autostash", upstream]).output()?;
        if rebased.succeeded && !rebased.stderr.contains("resulted in conflicts") {
            return Ok(());
        }
        let dir = self.dir.display();
        if rebased.succeeded {
            return Err(rebased.complaint()).context(|| format!("Uncommitted edits in {dir} clash with the remote"));
        }
        self.git().args(["rebase", "--abort"]).output()?;
        Err(Error::new(format!("Your commits in {dir} clash with the team remote: {}", rebased.complaint()))
            .hint(format!("Nothing was changed. Resolve it with `git -C {dir} pull --rebase`, then run this again.")))
    }

    pub(super) fn git(&self) -> Git {
        Git::at(&self.dir).args(["--literal-pathspecs"])
    }

    /// With the person's own identity where git has one, and a stand-in where it would refuse to commit.
    pub(super) fn signed(&self) -> Git {
        let knows = |who| self.git().args(["-c", "user.useConfigOnly=true", "var", who]).run(|| "").is_ok();
        if knows("GIT_AUTHOR_IDENT") && knows("GIT_COMMITTER_IDENT") {
            return self.git();
        }
        let name = user_name(&self.dir).unwrap_or_else(|| "bm".to_owned());
        self.git().args(["-c", &format!("user.name={name}"), "-c", &format!("user.email={}", email(&name))])
    }
}
