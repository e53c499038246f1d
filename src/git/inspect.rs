//! Looks at a working folder without changing it, even while an agent works there.

use std::path::Path;

use super::checkout::Folder;
use super::program::Git;
use super::{CheckoutKind, CommitId, Mirror, Repo, WorkingClone};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten};

/// How a checkout compares with the last fetch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CheckoutStatus {
    UpToDate,
    Behind,
    Modified,
}

pub struct KnowledgeCommit {
    pub commit: String,
    pub date: String,
    pub message: String,
    pub paths: Vec<String>,
}

/// Read from the file, since git is never run on an agent's `.git`.
pub fn branch_in(dir: &Path) -> Option<String> {
    Some(shorten(
        read_small_file(&dir.join(".git/HEAD"))?.strip_prefix("ref: refs/heads/")?,
        100,
    ))
}

pub(super) fn read_small_file(path: &Path) -> Option<String> {
    path.symlink_metadata()
        .ok()
        .filter(|found| found.is_file() && found.len() < 4096)?;
    Some(one_line(&std::fs::read_to_string(path).ok()?))
}

impl Mirror {
    /// `dir` and `index` are as given to [`checkout`](Repo::checkout).
    pub fn checkout_status(&self, dir: &Path, index: &Path) -> Result<CheckoutStatus> {
        let git = Folder::new(self.clone(), dir, index, CheckoutKind::Project).git();
        let edits = git.args(["ls-files", "--modified", "--others", "--exclude-standard"]);
        if !edits
            .run(|| format!("Could not read the state of {}", dir.display()))?
            .is_empty()
        {
            return Ok(CheckoutStatus::Modified);
        }
        let Some(branch) = branch_in(dir).filter(|branch| !branch.contains("..")) else {
            return Ok(CheckoutStatus::Modified);
        };
        let here = read_small_file(&dir.join(".git/refs/heads").join(&branch)).and_then(|id| CommitId::parse(&id).ok());
        // A branch that is not on the remote was merged and deleted, or has yet to be pushed.
        let repo: &dyn Repo = self;
        let there = repo
            .branch(&branch)?
            .map_or_else(|| repo.base().map(|(_, tip)| tip), Ok)?;
        Ok(match here {
            Some(here) if here == there => CheckoutStatus::UpToDate,
            Some(here) if self.is_ancestor(&here, &there)? => CheckoutStatus::Behind,
            _ => CheckoutStatus::Modified,
        })
    }
}

impl WorkingClone {
    /// The commits that changed a file in a `knowledge/` folder and whose message has this text, newest first.
    pub fn knowledge_commits(&self, with_text: &str) -> Result<Vec<KnowledgeCommit>> {
        let log = [
            "-c",
            "core.quotePath=false",
            "log",
            "--no-merges",
            "--no-renames",
            "--name-only",
            "--fixed-strings",
        ];
        let log = Git::at(self.dir())
            .args(log)
            .args(["--format=%x00%H %cs%x00%B%x00", "--grep", with_text]);
        let log = log
            .args(["--", ":(glob)**/knowledge/**"])
            .run(|| format!("Could not read the history of {}", self.dir().display()))?;
        let fields: Vec<_> = log.split('\0').skip(1).collect();
        let touch = |fields: &[&str]| {
            let ((commit, date), [_, message, paths]) = (fields[0].split_once(' ')?, fields) else {
                return None;
            };
            let paths = paths
                .lines()
                .filter(|path| !path.is_empty())
                .map(str::to_owned)
                .collect();
            Some(KnowledgeCommit {
                commit: commit.to_owned(),
                date: date.to_owned(),
                message: (*message).to_owned(),
                paths,
            })
        };
        Ok(fields.chunks(3).filter_map(touch).collect())
    }

    /// The first commit that added one of these files, with every path that it added.
    pub fn first_adding(&self, paths: &[&str]) -> Result<Option<(CommitId, Vec<String>)>> {
        let error_context = || format!("Could not read the history of {}", self.dir().display());
        let log = Git::at(self.dir())
            .args(["rev-list", "--reverse", "HEAD", "--"])
            .args(paths)
            .run(error_context)?;
        let Some(commit) = log.lines().next() else {
            return Ok(None);
        };
        let list = [
            "diff-tree",
            "-r",
            "-z",
            "--root",
            "--no-commit-id",
            "--name-only",
            "--diff-filter=A",
            commit,
        ];
        let added = Git::at(self.dir()).args(list).run(error_context)?;
        Ok(Some((
            CommitId::parse(commit)?,
            added.split_terminator('\0').map(str::to_owned).collect(),
        )))
    }
}
