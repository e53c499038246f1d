//! Searches the history of the operator's clone.

use super::WorkingClone;
use crate::git::CommitId;
use crate::git::program::Git;
use crate::util::error::Result;

/// Starts each commit with a NUL, and gives it three fields: the id with the date, the message, and the paths.
const LOG_FORMAT: &str = "--format=%x00%H %cs%x00%B%x00";
const FIELDS_PER_COMMIT: usize = 3;

/// A commit that changed files in a `knowledge/` folder.
pub struct KnowledgeCommit {
    pub commit: String,
    /// The day of the commit, as `YYYY-MM-DD`.
    pub date: String,
    pub message: String,
    /// The knowledge files that the commit changed.
    pub paths: Vec<String>,
}

impl WorkingClone {
    /// Returns the commits that changed a file in a `knowledge/` folder and whose message has this text, newest first.
    pub fn knowledge_commits(&self, with_text: &str) -> Result<Vec<KnowledgeCommit>> {
        let log = Git::at(&self.dir)
            .setting("core.quotePath", "false")
            .args(["log", "--no-merges", "--no-renames", "--name-only", "--fixed-strings"])
            .args([LOG_FORMAT, "--grep", with_text])
            .args(["--", ":(glob)**/knowledge/**"])
            .run(|| format!("Could not read the history of {}", self.dir.display()))?;

        let fields: Vec<_> = log.split('\0').skip(1).collect();
        Ok(fields.chunks(FIELDS_PER_COMMIT).filter_map(parse_commit).collect())
    }

    /// Returns the first commit that added any of these files, with every path that the commit added.
    pub fn first_commit_adding(&self, paths: &[&str]) -> Result<Option<(CommitId, Vec<String>)>> {
        let error_context = || format!("Could not read the history of {}", self.dir.display());
        let commits = Git::at(&self.dir)
            .args(["rev-list", "--reverse", "HEAD", "--"])
            .args(paths)
            .run(error_context)?;
        let Some(first) = commits.lines().next() else {
            return Ok(None);
        };

        let listing = Git::at(&self.dir)
            .args(["diff-tree", "-r", "-z", "--root", "--no-commit-id", "--name-only"])
            .args(["--diff-filter=A", first])
            .run(error_context)?;
        let added = listing.split_terminator('\0').map(str::to_owned).collect();
        Ok(Some((CommitId::parse(first)?, added)))
    }
}

fn parse_commit(fields: &[&str]) -> Option<KnowledgeCommit> {
    let &[id_and_date, message, paths] = fields else {
        return None;
    };
    let (commit, date) = id_and_date.split_once(' ')?;
    let paths = paths.lines().filter(|path| !path.is_empty());
    Some(KnowledgeCommit {
        commit: commit.to_owned(),
        date: date.to_owned(),
        message: message.to_owned(),
        paths: paths.map(str::to_owned).collect(),
    })
}
