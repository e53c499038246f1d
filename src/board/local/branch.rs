//! The `board` branch of the team remote: reading issues at a commit, and pushing a change with compare-and-swap.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};
use tracing::{debug, warn};

use super::issue_file::{self, CLOSED_FOLDER, FORMAT, FileEdits, IssueFile, OPEN_FOLDER};
use crate::board::no_such_issue;
use crate::git::{self, CommitId, CommitMeta, FetchScope, NewCommit, RefUpdate, Repo};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;
use crate::workflow::model::issue::{Author, Issue, IssueNumber};

const BRANCH: &str = "board";
const INDEX_FILE: &str = "board.yml";
/// Each lost race means that another writer succeeded, so this limit is reached only under extreme load.
const MAX_PUSH_ATTEMPTS: usize = 200;

/// Reads and writes the branch. Its methods take the branch's tip, which is `None` until the first write.
pub struct BoardBranch {
    repo: Arc<dyn Repo>,
    /// Writers on this machine wait for this lock, so that they do not race each other and push in vain.
    write_lock: PathBuf,
    /// True while reads may rely on the last fetch.
    skips_fetch: AtomicBool,
}

/// The edits to commit, and what to return once they are pushed. If there are no edits, nothing is pushed.
pub struct PlannedWrite<T> {
    pub edits: FileEdits,
    pub result: T,
}

/// Stores the last issue number, so that deleting an issue's file does not free its number.
#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    last_issue: IssueNumber,
}

/// Returns the edit that records `last_issue` as the highest number given out.
pub fn index_edit(last_issue: IssueNumber) -> Result<(String, Option<String>)> {
    let index = Index {
        format: FORMAT,
        last_issue,
    };
    Ok((INDEX_FILE.to_owned(), Some(yaml::write(&index)?)))
}

impl BoardBranch {
    pub fn new(repo: Arc<dyn Repo>, write_lock: PathBuf) -> Self {
        Self {
            repo,
            write_lock,
            skips_fetch: AtomicBool::new(false),
        }
    }

    pub fn set_skips_fetch(&self, skips_fetch: bool) {
        self.skips_fetch.store(skips_fetch, Ordering::Relaxed);
    }

    /// Fetches the branch, unless fetches are being skipped, and returns its tip.
    pub fn fetch_tip(&self) -> Result<Option<CommitId>> {
        if !self.skips_fetch.load(Ordering::Relaxed) {
            self.repo
                .fetch_with_scope(FetchScope::Only(&[&git::branch_ref(BRANCH)]))?;
        }
        self.repo.branch(BRANCH)
    }

    /// Returns the version of each issue's file below `folder`. A version changes whenever the file does.
    pub fn file_versions(&self, tip: &CommitId, folder: &str) -> Result<BTreeMap<IssueNumber, String>> {
        let mut versions = BTreeMap::new();
        for file in self.repo.files(tip, folder)? {
            if let Some(number) = issue_file::number_at(&file.path) {
                versions.insert(number, file.version);
            }
        }
        Ok(versions)
    }

    /// Reads an issue's file. Returns `None` if there is no such issue.
    pub fn find(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<Option<IssueFile>> {
        let Some(tip) = tip else {
            return Ok(None);
        };
        for path in issue_file::possible_paths(number) {
            if let Some(text) = self.repo.read_text(tip, &path)? {
                return IssueFile::parse(&path, &text).map(Some);
            }
        }
        Ok(None)
    }

    /// Reads the file of an issue that must exist.
    pub fn require(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<IssueFile> {
        self.find(tip, number)?.ok_or_else(|| no_such_issue(number))
    }

    /// Reads an issue's file for a listing. Returns `None` if the file cannot be read.
    ///
    /// A file that someone broke by hand must not stop the team. Reading that issue by its number reports the error.
    pub fn find_readable(&self, tip: &CommitId, number: IssueNumber) -> Option<IssueFile> {
        match self.find(Some(tip), number) {
            Ok(file) => file,
            Err(error) => {
                warn!(issue = %number, %error, "cannot read this issue, so it is left out of the list");
                None
            }
        }
    }

    /// Lists the readable issues, open or closed, whose number is higher than `floor`.
    pub fn issues_above(&self, tip: &CommitId, floor: IssueNumber) -> Result<Vec<Issue>> {
        let mut issues = Vec::new();
        for number in self.numbers_above(tip, floor)? {
            if let Some(file) = self.find_readable(tip, number) {
                issues.push(file.to_issue(number));
            }
        }
        Ok(issues)
    }

    /// Returns the highest issue number given out, or 0 if there has been no issue.
    pub fn last_number(&self, tip: Option<&CommitId>) -> Result<IssueNumber> {
        let Some(tip) = tip else {
            return Ok(IssueNumber(0));
        };
        let indexed = self.last_number_in_index(tip)?;

        // A file that was added by hand is not in the index.
        let unindexed = self.numbers_above(tip, indexed)?;
        Ok(unindexed.last().copied().unwrap_or(indexed))
    }

    fn last_number_in_index(&self, tip: &CommitId) -> Result<IssueNumber> {
        let Some(text) = self.repo.read_text(tip, INDEX_FILE)? else {
            return Ok(IssueNumber(0));
        };
        let index: Index = yaml::read(&text, INDEX_FILE)?;
        issue_file::check_format(index.format, INDEX_FILE)?;
        Ok(index.last_issue)
    }

    fn numbers_above(&self, tip: &CommitId, floor: IssueNumber) -> Result<BTreeSet<IssueNumber>> {
        let mut folders = Vec::new();
        for name in self.repo.list_folder(tip, CLOSED_FOLDER)? {
            if name
                .parse::<u64>()
                .is_ok_and(|hundred| hundred >= floor.archive_folder())
            {
                folders.push(format!("{CLOSED_FOLDER}/{name}"));
            }
        }
        folders.push(OPEN_FOLDER.to_owned());

        let mut numbers = BTreeSet::new();
        for folder in folders {
            let in_folder = self.file_versions(tip, &folder)?.into_keys();
            numbers.extend(in_folder.filter(|number| *number > floor));
        }
        Ok(numbers)
    }

    /// Commits and pushes what `plan` returns. If another writer pushed first, it calls `plan` again on the new tip.
    pub fn write<T>(
        &self,
        author: &Author,
        subject: &str,
        plan: impl Fn(Option<&CommitId>) -> Result<PlannedWrite<T>>,
    ) -> Result<T> {
        let _lock = file_store::lock_or_time_out(&self.write_lock);

        // There is no fetch first. This machine's copy is usually current, and the push is refused if it is not.
        let mut tip = self.repo.branch(BRANCH)?;
        for _ in 0..MAX_PUSH_ATTEMPTS {
            let planned = match plan(tip.as_ref()) {
                Ok(planned) => planned,
                Err(error) => {
                    debug!(%error, "this copy of the board may be stale; fetching it before giving up");
                    tip = self.fetch_tip()?;
                    plan(tip.as_ref())?
                }
            };
            if planned.edits.is_empty() {
                return Ok(planned.result);
            }

            // The random trailer makes each commit unique. Two writers with identical commits would both succeed.
            let meta = CommitMeta {
                author: author.login.clone(),
                message: format!("{subject}\n\nWrite: {:016x}", fastrand::u64(..)),
            };
            let commit = self.repo.commit(&NewCommit::on(tip.as_ref(), &planned.edits, &meta))?;
            let update = RefUpdate::new(git::branch_ref(BRANCH), tip.as_ref(), &commit);
            if self.repo.push_cas(&[update])? {
                return Ok(planned.result);
            }
            tip = self.repo.branch(BRANCH)?;
        }
        Err(Error::unavailable("The board is changing too fast to write to").hint("Try again."))
    }
}
