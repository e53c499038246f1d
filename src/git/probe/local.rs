//! A repository in a folder on this machine, read without starting git wherever its format allows.

use std::fs;
use std::path::{Path, PathBuf};

use crate::git::program::Git;
use crate::git::url::{folder_of, same_remote};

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
    /// `None` unless `dir` is the top of a checkout, or a bare repository.
    pub fn at(dir: &Path) -> Option<Self> {
        let dot_git = dir.join(".git");
        let git_dir = match fs::read_to_string(&dot_git) {
            Ok(link) => dir.join(link.strip_prefix("gitdir: ")?.trim_end()),
            Err(_) if dot_git.is_dir() => dot_git,
            Err(_) => dir.to_owned(),
        };
        if !git_dir.join("HEAD").is_file() {
            return None;
        }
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

    /// `None` unless the address is that of a folder.
    pub fn at_url(url: &str) -> Option<Self> {
        Self::at(folder_of(url)?)
    }

    /// The repositories that `dir` is in, nearest first.
    pub fn enclosing(dir: &Path) -> impl Iterator<Item = Self> {
        dir.ancestors().filter_map(Self::at)
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn is_checkout(&self) -> bool {
        self.dir != self.git_dir
    }

    /// gix opens such a repository without complaint, and finds no refs in it.
    pub fn uses_reftable(&self) -> bool {
        self.common_dir.join("reftable").is_dir()
    }

    pub fn uses_sha256(&self) -> bool {
        let format = self
            .config()
            .and_then(|config| config.get_string("extensions.objectformat").ok());
        format.is_some_and(|format| format == "sha256")
    }

    /// Whether this is the repository at `url`, a linked worktree of it, or a clone that has it as a remote.
    pub fn is_or_tracks(&self, url: &str) -> bool {
        let target = Self::at_url(url);
        let is_target = |other: &Self| target.as_ref().is_some_and(|target| target.is_same_as(other));
        let names_target = |remote: &String| {
            // A remote in a folder may be given relative to the checkout.
            let local = folder_of(remote).and_then(|folder| Self::at(&self.dir.join(folder)));
            same_remote(remote, url) || local.as_ref().is_some_and(is_target)
        };
        is_target(self) || self.remote_urls().iter().any(names_target)
    }

    /// `None` if `HEAD` is detached.
    pub fn current_branch(&self) -> Option<String> {
        if self.uses_reftable() {
            return self.git().args(["symbolic-ref", "--short", "HEAD"]).run(|| "").ok();
        }
        let head = fs::read_to_string(self.git_dir.join("HEAD")).ok()?;
        Some(head.strip_prefix("ref: refs/heads/")?.trim_end().to_owned())
    }

    /// Whether `HEAD` is detached, and nothing else says which branch is the default one.
    pub fn lacks_a_branch_to_merge_into(&self) -> bool {
        if self.current_branch().is_some() {
            return false;
        }
        // If git cannot read the repository, a fetch says why.
        let Ok(branches) = self
            .git()
            .args(["for-each-ref", "--format=%(refname:lstrip=2)", "refs/heads"])
            .run(|| "")
        else {
            return false;
        };
        let origin_head = self
            .git()
            .args(["symbolic-ref", "refs/remotes/origin/HEAD"])
            .run(|| "")
            .unwrap_or_default();
        let origin_default = origin_head.strip_prefix("refs/remotes/origin/");
        !branches
            .lines()
            .any(|name| matches!(name, "main" | "master") || Some(name) == origin_default)
    }

    /// `None` if either ref is missing, or git cannot read the repository.
    pub fn divergence(&self, ours: &str, theirs: &str) -> Option<Divergence> {
        // libgit2 refuses the formats that it does not know.
        let Ok(repo) = git2::Repository::open(&self.dir) else {
            return self.ask_divergence(ours, theirs);
        };
        let our_tip = repo.refname_to_id(ours).ok()?;
        let their_tip = repo.refname_to_id(theirs).ok()?;
        if our_tip == their_tip {
            return Some(Divergence { ahead: 0, behind: 0 });
        }
        let (ahead, behind) = repo.graph_ahead_behind(our_tip, their_tip).ok()?;
        Some(Divergence { ahead, behind })
    }

    fn ask_divergence(&self, ours: &str, theirs: &str) -> Option<Divergence> {
        let range = format!("{ours}...{theirs}");
        let counts = self
            .git()
            .args(["rev-list", "--left-right", "--count", &range, "--"])
            .run(|| "")
            .ok()?;
        let (ahead, behind) = counts.split_once('\t')?;
        Some(Divergence {
            ahead: ahead.parse().ok()?,
            behind: behind.parse().ok()?,
        })
    }

    fn is_same_as(&self, other: &Self) -> bool {
        matches!((self.common_dir.canonicalize(), other.common_dir.canonicalize()), (Ok(a), Ok(b)) if a == b)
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
