//! Reads a repository in a folder on this machine, without starting git wherever the format allows.
//!
//! The folder may hold anything, so nothing here fails: a question that cannot be answered gives `None` or `false`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::git::program::Git;
use crate::git::url::{folder_of, same_remote};

/// A checkout, a linked worktree or a bare repository on this machine.
pub struct LocalRepository {
    /// The top of the checkout, or the folder of a bare repository.
    dir: PathBuf,
    git_dir: PathBuf,
    /// Holds the branches and settings, which linked worktrees share.
    common_dir: PathBuf,
}

/// How many commits each of two refs has that the other lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Divergence {
    pub ahead: usize,
    pub behind: usize,
}

impl LocalRepository {
    /// Returns the repository at `dir`, if `dir` is the top of a checkout or is a bare repository.
    pub fn at(dir: &Path) -> Option<Self> {
        let dot_git = dir.join(".git");
        let git_dir = match fs::read_to_string(&dot_git) {
            // In a linked worktree or a submodule, `.git` is a file that names the real folder.
            Ok(link) => dir.join(link.strip_prefix("gitdir: ")?.trim_end()),
            Err(_) if dot_git.is_dir() => dot_git,
            Err(_) => dir.to_owned(),
        };
        if !git_dir.join("HEAD").is_file() {
            return None;
        }

        // Only a linked worktree has this file.
        let common_dir = match fs::read_to_string(git_dir.join("commondir")) {
            Ok(path) => git_dir.join(path.trim_end()),
            Err(_) => git_dir.clone(),
        };
        Some(Self {
            dir: dir.to_owned(),
            git_dir,
            common_dir,
        })
    }

    /// Returns the repository at an address, if the address names a folder.
    pub fn at_url(url: &str) -> Option<Self> {
        Self::at(folder_of(url)?)
    }

    /// Returns the repositories that `dir` is in, nearest first.
    pub fn enclosing(dir: &Path) -> impl Iterator<Item = Self> {
        dir.ancestors().filter_map(Self::at)
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Returns whether the repository has files checked out, as opposed to being bare.
    pub fn is_checkout(&self) -> bool {
        self.dir != self.git_dir
    }

    /// Returns whether refs are stored as a reftable. gix opens such a repository without an error, and finds no refs.
    pub fn uses_reftable(&self) -> bool {
        self.common_dir.join("reftable").is_dir()
    }

    pub fn uses_sha256(&self) -> bool {
        let Some(config) = self.config() else {
            return false;
        };
        config
            .get_string("extensions.objectformat")
            .is_ok_and(|format| format == "sha256")
    }

    /// Returns whether this is the repository at `url`, a linked worktree of it, or a clone that has it as a remote.
    pub fn is_or_tracks(&self, url: &str) -> bool {
        let target = Self::at_url(url);
        let is_target = |other: &Self| target.as_ref().is_some_and(|target| target.is_same_as(other));
        if is_target(self) {
            return true;
        }

        for remote in self.remote_urls() {
            // A remote in a folder may be given relative to the checkout.
            let local_remote = folder_of(&remote).and_then(|folder| Self::at(&self.dir.join(folder)));
            if same_remote(&remote, url) || local_remote.as_ref().is_some_and(is_target) {
                return true;
            }
        }
        false
    }

    /// Returns the branch that is checked out, or `None` if `HEAD` is detached.
    pub fn current_branch(&self) -> Option<String> {
        if self.uses_reftable() {
            return self.git().args(["symbolic-ref", "--short", "HEAD"]).query();
        }
        let head = fs::read_to_string(self.git_dir.join("HEAD")).ok()?;
        let branch = head.strip_prefix("ref: refs/heads/")?;
        Some(branch.trim_end().to_owned())
    }

    /// Returns whether `HEAD` is detached, and nothing else says which branch is the default branch.
    pub fn lacks_a_branch_to_merge_into(&self) -> bool {
        if self.current_branch().is_some() {
            return false;
        }
        let branches = self
            .git()
            .args(["for-each-ref", "--format=%(refname:lstrip=2)", "refs/heads"])
            .query();
        let Some(branches) = branches else {
            // If git cannot read the repository, a fetch says why.
            return false;
        };

        let origin_head = self.git().args(["symbolic-ref", "refs/remotes/origin/HEAD"]).query();
        let origin_default = origin_head
            .as_deref()
            .and_then(|name| name.strip_prefix("refs/remotes/origin/"));
        let is_default = |name: &str| matches!(name, "main" | "master") || Some(name) == origin_default;
        !branches.lines().any(is_default)
    }

    /// Compares two refs. Returns `None` if either ref is missing, or if git cannot read the repository.
    pub fn divergence(&self, ours: &str, theirs: &str) -> Option<Divergence> {
        // libgit2 refuses the formats that it does not know.
        let Ok(repo) = git2::Repository::open(&self.dir) else {
            return self.divergence_from_git(ours, theirs);
        };
        let our_tip = repo.refname_to_id(ours).ok()?;
        let their_tip = repo.refname_to_id(theirs).ok()?;
        if our_tip == their_tip {
            return Some(Divergence { ahead: 0, behind: 0 });
        }
        let (ahead, behind) = repo.graph_ahead_behind(our_tip, their_tip).ok()?;
        Some(Divergence { ahead, behind })
    }

    fn divergence_from_git(&self, ours: &str, theirs: &str) -> Option<Divergence> {
        let range = format!("{ours}...{theirs}");
        let counts = self
            .git()
            .args(["rev-list", "--left-right", "--count", &range, "--"])
            .query()?;
        let (ahead, behind) = counts.split_once('\t')?;
        Some(Divergence {
            ahead: ahead.parse().ok()?,
            behind: behind.parse().ok()?,
        })
    }

    /// Returns whether both are the same repository, or worktrees of the same repository.
    fn is_same_as(&self, other: &Self) -> bool {
        let Ok(our_dir) = self.common_dir.canonicalize() else {
            return false;
        };
        other.common_dir.canonicalize().is_ok_and(|dir| dir == our_dir)
    }

    fn remote_urls(&self) -> Vec<String> {
        let mut urls = Vec::new();
        if let Some(config) = self.config()
            && let Ok(mut entries) = config.entries(Some(r"^remote\..*\.url$"))
        {
            while let Some(Ok(entry)) = entries.next() {
                if entry.has_value() {
                    urls.push(String::from_utf8_lossy(entry.value_bytes()).into_owned());
                }
            }
        }
        urls
    }

    fn config(&self) -> Option<git2::Config> {
        git2::Config::open(&self.common_dir.join("config")).ok()
    }

    fn git(&self) -> Git {
        Git::at(&self.dir)
    }
}
