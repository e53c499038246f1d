//! The local board, which needs no service: one markdown file per issue on the team remote's `board` branch.
//!
//! Every write is a commit, pushed with compare-and-swap. A write that loses a race is made again on the new tip.

mod branch;
mod issue_file;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Board, CacheHorizon, IssueEdit, Label, NewIssue, PullRequests, StatusOption};
use crate::git::{CommitId, Repo};
use crate::util::error::Result;
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::render::notice::key_of;
use branch::{BoardBranch, PlannedWrite, index_edit};
use issue_file::{IssueFile, OPEN_FOLDER};

/// How many of the newest issues are searched for a duplicate. A push that a killed member left running arrives within
/// moments, so its issue is among them.
const DUPLICATE_SEARCH_DEPTH: u64 = 50;

pub struct LocalBoard {
    branch: BoardBranch,
    writer: Author,
    last_scan: Mutex<ScanCache>,
}

/// The folder of open issues as it was last scanned, so that a scan parses only the files that have changed.
#[derive(Default)]
struct ScanCache {
    tip: Option<CommitId>,
    files: BTreeMap<IssueNumber, ScannedFile>,
}

struct ScannedFile {
    version: String,
    /// `None` for a closed or unreadable issue, which a scan need not read again until its file changes.
    open_issue: Option<IssueFile>,
}

impl LocalBoard {
    /// Opens the board in `repo`. Writes are credited to `writer`, and wait for a lock file named after `write_lock`.
    pub fn new(repo: Arc<dyn Repo>, writer: Author, write_lock: PathBuf) -> Self {
        Self {
            branch: BoardBranch::new(repo, write_lock),
            writer,
            last_scan: Mutex::default(),
        }
    }

    fn lock_last_scan(&self) -> MutexGuard<'_, ScanCache> {
        self.last_scan.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update_scan_cache(&self, cache: &mut ScanCache, tip: CommitId) -> Result<()> {
        let versions = self.branch.file_versions(&tip, OPEN_FOLDER)?;
        let mut previous_files = std::mem::take(&mut cache.files);

        for (number, version) in versions {
            let file = match previous_files.remove(&number) {
                Some(previous) if previous.version == version => previous,
                _ => ScannedFile {
                    version,
                    open_issue: self.branch.find_readable(&tip, number).filter(IssueFile::is_open),
                },
            };
            cache.files.insert(number, file);
        }
        cache.tip = Some(tip);
        Ok(())
    }

    /// Returns whether writing `body` would repeat what a member has already written, as shown by their keys.
    ///
    /// The caller has looked for the key too. But a push that a killed member left running can arrive after that, so
    /// each attempt at a write looks again.
    fn is_duplicate(&self, body: &str, earlier_author: &Author, earlier_body: &str) -> bool {
        if self.writer.is_person || earlier_author.is_person {
            return false;
        }
        key_of(body).is_some_and(|key| key_of(earlier_body) == Some(key))
    }

    fn find_duplicate_issue(&self, tip: Option<&CommitId>, new_issue: &NewIssue) -> Result<Option<IssueNumber>> {
        let Some(tip) = tip else {
            return Ok(None);
        };
        if key_of(&new_issue.body).is_none() {
            return Ok(None);
        }

        let last_number = self.branch.last_number(Some(tip))?;
        let floor = IssueNumber(last_number.0.saturating_sub(DUPLICATE_SEARCH_DEPTH));
        for earlier in self.branch.issues_above(tip, floor)? {
            if earlier.parent == new_issue.parent && self.is_duplicate(&new_issue.body, &earlier.author, &earlier.body)
            {
                return Ok(Some(earlier.number));
            }
        }
        Ok(None)
    }

    /// Applies `change` to an issue's file, and pushes the file. `verb` starts the commit's subject.
    ///
    /// It pushes even if `change` leaves the file as it is, since only the push shows that the file was current.
    fn update_issue<T>(&self, number: IssueNumber, verb: &str, change: impl Fn(&mut IssueFile) -> T) -> Result<T> {
        let subject = format!("{verb} issue {number}");
        self.branch.write(&self.writer, &subject, |tip| {
            let mut file = self.branch.require(tip, number)?;
            let result = change(&mut file);
            Ok(PlannedWrite {
                edits: file.to_edits(number)?,
                result,
            })
        })
    }
}

impl ScanCache {
    /// Returns the file of an open issue, if the last scan was of the commit `tip`.
    fn open_issue_at(&self, tip: Option<&CommitId>, number: IssueNumber) -> Option<&IssueFile> {
        if self.tip.as_ref() != tip {
            return None;
        }
        self.files.get(&number)?.open_issue.as_ref()
    }
}

impl Board for LocalBoard {
    fn scan(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.branch.fetch_tip()? else {
            return Ok(Vec::new());
        };
        let mut cache = self.lock_last_scan();
        if cache.tip.as_ref() != Some(&tip) {
            self.update_scan_cache(&mut cache, tip)?;
        }

        let mut issues = Vec::new();
        for (number, scanned) in &cache.files {
            if let Some(file) = &scanned.open_issue {
                issues.push(file.to_issue(*number));
            }
        }
        issues.sort_by_key(|issue| issue.card.is_none());
        Ok(issues)
    }

    fn all_issues(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.branch.fetch_tip()? else {
            return Ok(Vec::new());
        };
        let mut issues = self.branch.issues_above(&tip, IssueNumber(0))?;
        issues.sort_by_key(|issue| issue.card.is_none());
        Ok(issues)
    }

    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        let tip = self.branch.fetch_tip()?;
        let file = self.branch.find(tip.as_ref(), number)?;
        Ok(file.map(|file| file.to_issue(number)))
    }

    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        let Some(tip) = self.branch.fetch_tip()? else {
            return Ok(Vec::new());
        };
        // A sub-issue always has a higher number, because its parent must exist when it is opened.
        let mut issues = self.branch.issues_above(&tip, parent)?;
        issues.retain(|issue| issue.parent == Some(parent));
        Ok(issues)
    }

    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        let tip = self.branch.fetch_tip()?;
        let cache = self.lock_last_scan();

        let mut threads = BTreeMap::new();
        for &number in numbers {
            let comments = match cache.open_issue_at(tip.as_ref(), number) {
                Some(file) => file.comments(),
                None => match self.branch.find(tip.as_ref(), number)? {
                    Some(file) => file.comments(),
                    None => Vec::new(),
                },
            };
            threads.insert(number, comments);
        }
        Ok(threads)
    }

    fn latest_number(&self) -> Result<IssueNumber> {
        let tip = self.branch.fetch_tip()?;
        self.branch.last_number(tip.as_ref())
    }

    /// Skips the fetch before each read. The board is on the team remote, which a member fetches just before a scan.
    fn allow_cached_reads(&self, horizon: Option<CacheHorizon>) {
        self.branch.set_skips_fetch(horizon.is_some());
    }

    fn viewer(&self) -> Result<Author> {
        Ok(self.writer.clone())
    }

    /// Trusts every person, since nobody can write on this board without being able to push to the team remote.
    fn has_write_access(&self, person: &Author) -> Result<bool> {
        Ok(person.is_person)
    }

    fn create(&self, issue: &NewIssue) -> Result<IssueNumber> {
        self.branch.write(&self.writer, "Open an issue", |tip| {
            if let Some(parent) = issue.parent {
                self.branch.require(tip, parent)?;
            }
            if let Some(duplicate) = self.find_duplicate_issue(tip, issue)? {
                return Ok(PlannedWrite {
                    edits: Vec::new(),
                    result: duplicate,
                });
            }

            let number = IssueNumber(self.branch.last_number(tip)?.0.saturating_add(1));
            let mut edits = IssueFile::new(issue, &self.writer).to_edits(number)?;
            edits.push(index_edit(number)?);
            Ok(PlannedWrite { edits, result: number })
        })
    }

    fn edit(&self, number: IssueNumber, edit: &IssueEdit) -> Result<()> {
        self.update_issue(number, "Edit", |file| file.edit(edit, &self.writer))
    }

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        self.update_issue(number, "Comment on", |file| {
            for earlier in file.comments() {
                if self.is_duplicate(body, &earlier.author, &earlier.body) {
                    return earlier.id;
                }
            }
            file.add_comment(body, &self.writer)
        })
    }

    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.update_issue(number, "Move", |file| file.set_status(status))
    }

    fn set_status_if_unchanged(
        &self,
        number: IssueNumber,
        expected: Option<&Card>,
        status: &str,
    ) -> Result<Option<Stamp>> {
        self.update_issue(number, "Move", |file| {
            if file.card().as_ref() == expected {
                Some(file.set_status(status))
            } else {
                None
            }
        })
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.update_issue(number, "Close", |file| file.set_closed(Some(closure)))
    }

    fn reopen(&self, number: IssueNumber) -> Result<()> {
        self.update_issue(number, "Reopen", |file| file.set_closed(None))
    }

    /// Creates the branch if it is missing. Statuses and labels are plain words here, and need no setting up.
    fn ensure_schema(&self, _statuses: &[StatusOption], _labels: &[Label]) -> Result<()> {
        if self.branch.fetch_tip()?.is_some() {
            return Ok(());
        }
        self.branch.write(&self.writer, "Start the board", |tip| {
            let last_number = self.branch.last_number(tip)?;
            Ok(PlannedWrite {
                edits: vec![index_edit(last_number)?],
                result: (),
            })
        })
    }

    fn file_url(&self, _commit: &str, _path: &str) -> Option<String> {
        None
    }

    fn pull_requests(&self, _url: &str) -> Option<Box<dyn PullRequests + '_>> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::git;

    fn empty_board() -> (tempfile::TempDir, Box<dyn Board>) {
        let dir = tempfile::tempdir().unwrap();
        let remote = dir.path().join("team.git");
        git::create_bare(&remote).unwrap();

        let mirror = git::Mirror::open(dir.path(), &remote.to_string_lossy(), None).unwrap();
        let board = LocalBoard::new(Arc::new(mirror), Author::person("owner"), dir.path().join("queue"));
        (dir, Box::new(board))
    }

    crate::board::contract::board_contract!(empty_board());
}
