//! The operator's own clone of the team repo, where people edit and commit.
//!
//! This file makes a clone and commits in it. A person may have unfinished work there, so each change is limited to
//! the paths that the caller names.

mod history;
mod proposal;
mod sync;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::program::{Credentials, Git, Output};
use super::write::{Writer, placeholder_email};
use super::{CommitId, Mirror, Repo, branch_ref};
use crate::util::error::{Context, Error, Result};

/// Written into each new clone. Its files are read and run in place, so git must not convert them on checkout.
const CLONE_SETTINGS: [&str; 4] = [
    "core.autocrlf=false",
    "core.eol=lf",
    "core.safecrlf=false",
    "core.attributesFile=/dev/null",
];

/// Git's error message, the first time that this process had to leave a commit unsigned.
static SIGNING_FAILURE: OnceLock<String> = OnceLock::new();

/// A clone with files checked out, which belongs to a person.
pub struct WorkingClone {
    dir: PathBuf,
}

/// Makes an empty bare repository, to serve as a remote.
pub fn create_bare(dir: &Path) -> Result<()> {
    Writer::create_bare(dir, "main")
}

/// Returns the name that git would credit a commit in `dir` to, if the person has chosen a name.
pub fn user_name(dir: &Path) -> Option<String> {
    let name = match std::env::var("GIT_AUTHOR_NAME") {
        Ok(name) => name,
        Err(_) => Git::at(dir).args(["config", "user.name"]).query()?,
    };
    if name.trim().is_empty() { None } else { Some(name) }
}

/// Starts building a command that makes a repository which gix and libgit2 can read, whatever the operator's defaults.
fn git_with_supported_formats(dir: &Path) -> Git {
    Git::at(dir)
        .env("GIT_DEFAULT_HASH", "sha1")
        .env("GIT_DEFAULT_REF_FORMAT", "files")
        .setting("init.defaultBranch", "main")
}

impl WorkingClone {
    /// Returns a handle on the clone at `dir`, without checking that there is a clone.
    pub fn at(dir: &Path) -> Self {
        Self { dir: dir.to_owned() }
    }

    /// Makes an existing folder a repository with no remote.
    pub fn init(dir: &Path) -> Result<Self> {
        git_with_supported_formats(dir)
            .args(["init", "--quiet", "--template="])
            .run(|| format!("Could not make {} a git repository", dir.display()))?;
        Ok(Self::at(dir))
    }

    /// Clones `url` into `dir`.
    pub fn create(url: &str, dir: &Path, credentials: Option<&Credentials>) -> Result<Self> {
        let output = git_with_supported_formats(Path::new("."))
            .credentials(credentials)
            .args(["clone", "--quiet", "--origin=origin", "--template="])
            .args(CLONE_SETTINGS.map(|setting| format!("--config={setting}")))
            .args(["--", url])
            .arg(dir)
            .output()?;
        if !output.succeeded {
            return Err(output.remote_error(url));
        }
        Ok(Self::at(dir))
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dir
    }

    /// Returns the URL of `origin`. It is read from the file, since `bm status` should start no process.
    pub fn origin(&self) -> Result<String> {
        let config = git2::Config::open(&self.dir.join(".git/config"));
        let url = config.and_then(|config| config.get_string("remote.origin.url"));
        url.map_err(|cause| {
            let message = format!("{} is not a git clone with a remote named `origin`", self.dir.display());
            let hint =
                "If it was deleted, `bm teams sync` makes it again. Otherwise run `git remote add origin <url>` there.";
            Error::new(message).hint(hint).caused_by(cause)
        })
    }

    /// Returns the branch that is checked out.
    pub fn branch(&self) -> Result<String> {
        let head = self.git().args(["symbolic-ref", "--short", "HEAD"]);
        head.run(|| "git symbolic-ref").map_err(|cause| {
            Error::new(format!("{} is not on a branch", self.dir.display()))
                .hint("Finish the rebase there, or `git switch` to the default branch.")
                .caused_by(cause)
        })
    }

    /// Returns whether the clone has a local branch of this name.
    pub fn has_branch(&self, name: &str) -> Result<bool> {
        self.has_ref(&branch_ref(name))
    }

    /// Returns the tip of a local branch.
    pub fn tip(&self, branch: &str) -> Result<CommitId> {
        let tip = self.as_repo()?.tip(&branch_ref(branch))?;
        tip.ok_or_else(|| Error::new(format!("{} has no branch `{branch}`", self.dir.display())))
    }

    /// Opens the clone as a [`Repo`], in order to read what is committed. Never fetch into the result.
    pub fn as_repo(&self) -> Result<Mirror> {
        Mirror::for_reading(&self.dir)
    }

    /// Switches to the remote's branch of this name. This is needed when the remote's `HEAD` names no branch.
    pub fn switch(&self, branch: &str) -> Result<()> {
        self.git()
            .args(["switch", "--quiet", "--guess", "--", branch])
            .run(|| format!("Could not switch to {branch}"))?;
        Ok(())
    }

    /// Returns whether there are uncommitted changes at these paths.
    pub fn has_edits(&self, paths: &[&str]) -> Result<bool> {
        let status = self
            .git()
            .arg("--no-optional-locks")
            .args(["status", "--porcelain", "--untracked-files=normal", "--"])
            .args(paths)
            .run(|| format!("Could not read the state of {}", self.dir.display()))?;
        Ok(!status.is_empty())
    }

    /// Commits what changed at these paths, and leaves out anything else that the person has staged.
    pub fn commit(&self, paths: &[&str], message: &str) -> Result<()> {
        let error_context = || format!("Could not commit in {}", self.dir.display());
        self.git()
            .args(["add", "--all", "--force", "--"])
            .args(paths)
            .run(error_context)?;

        let mut args = vec!["-m", message, "--only", "--"];
        args.extend_from_slice(paths);
        let committed = self.run_commit(&args).context(error_context);
        if committed.is_err() {
            // The paths are unstaged again, so that the person's next commit does not include them.
            self.git().args(["reset", "--quiet", "--"]).args(paths).output()?;
        }
        committed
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
            .run(|| "Could not undo the change")?;
        Ok(())
    }

    /// Returns git's error message, if this process had to leave a commit unsigned.
    pub fn signing_failure() -> Option<&'static str> {
        SIGNING_FAILURE.get().map(String::as_str)
    }

    /// Runs `git commit` with these arguments.
    fn run_commit(&self, args: &[&str]) -> Result<()> {
        let output = self.signing_if_possible(|git| git.args(["commit", "--quiet"]).args(args).output())?;
        if !output.succeeded {
            return Err(Error::new(output.error_text()));
        }
        Ok(())
    }

    /// Runs a command that makes commits, and runs it again without signing if the operator's key cannot be used.
    fn signing_if_possible(&self, run: impl Fn(Git) -> Result<Output>) -> Result<Output> {
        let first_try = run(self.git_with_identity())?;
        if first_try.succeeded || !first_try.signing_failed() {
            return Ok(first_try);
        }

        let unsigned = run(self.git_with_identity().setting("commit.gpgSign", "false"))?;
        if unsigned.succeeded {
            SIGNING_FAILURE.get_or_init(|| first_try.error_text());
        }
        Ok(unsigned)
    }

    fn has_ref(&self, name: &str) -> Result<bool> {
        self.git().args(["rev-parse", "--verify", "--quiet", name]).succeeds()
    }

    /// Starts building a git command in the clone. Paths that it is given are not patterns.
    fn git(&self) -> Git {
        Git::at(&self.dir).arg("--literal-pathspecs")
    }

    /// Starts building a command that makes commits, under a placeholder identity if the person has configured none.
    fn git_with_identity(&self) -> Git {
        if self.is_configured("GIT_AUTHOR_IDENT") && self.is_configured("GIT_COMMITTER_IDENT") {
            return self.git();
        }
        let name = user_name(&self.dir).unwrap_or_else(|| "bm".to_owned());
        self.git()
            .setting("user.name", &name)
            .setting("user.email", placeholder_email(&name))
    }

    /// Returns whether git knows an identity without guessing it from the login and the host name.
    fn is_configured(&self, identity_variable: &str) -> bool {
        let git = self.git().setting("user.useConfigOnly", "true");
        git.args(["var", identity_variable]).query().is_some()
    }
}
