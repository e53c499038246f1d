//! The embedded board: one markdown file per issue on the team remote's `board` branch.
//!
//! Every write is a commit pushed under a lease, and is made again on the new tip when someone was quicker.

mod issue_file;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use self::issue_file::{FORMAT, IssueFile};
use super::{Board, Edit, Label, NewIssue, PullRequests, StatusOption};
use crate::error::{Error, Result};
use crate::git::{self, CommitId, Draft, Repo, Update};
use crate::text::yaml;
use crate::workflow::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::notice::key_of;

const BRANCH: &str = "board";
const INDEX: &str = "board.yml";
/// Each lost race means that another writer got through, so this is only reached under extreme load.
const MOST_RACES: usize = 200;

pub struct LocalBoard {
    repo: Arc<dyn Repo>,
    writer: Author,
    /// By file version. `None` stands for a closed or unreadable issue, which a scan need not open again.
    scanned: Mutex<HashMap<String, Option<Issue>>>,
}

/// Remembers the last number, so that deleting an issue's file does not free it.
#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    last_issue: IssueNumber,
}

type Edits = Vec<(String, Option<String>)>;

impl LocalBoard {
    pub fn new(repo: Arc<dyn Repo>, writer: Author) -> Self {
        Self { repo, writer, scanned: Mutex::default() }
    }

    fn fresh_tip(&self) -> Result<Option<CommitId>> {
        self.repo.fetch()?;
        self.repo.branch(BRANCH)
    }

    /// Each issue's number and file version, in order.
    fn listing(&self, tip: &CommitId) -> Result<Vec<(IssueNumber, String)>> {
        let numbered = |file: git::File| Some((issue_file::number_at(&file.path)?, file.version));
        let mut listing: Vec<_> = self.repo.files(tip, "issues")?.into_iter().filter_map(numbered).collect();
        listing.sort();
        Ok(listing)
    }

    fn read(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<Option<IssueFile>> {
        let Some(tip) = tip else { return Ok(None) };
        let text = self.repo.read_text(tip, &issue_file::path(number))?;
        text.map(|text| IssueFile::parse(number, &text)).transpose()
    }

    fn existing(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<IssueFile> {
        self.read(tip, number)?.ok_or_else(|| super::no_such_issue(number))
    }

    fn last_number(&self, tip: Option<&CommitId>) -> Result<IssueNumber> {
        let Some(tip) = tip else { return Ok(IssueNumber(0)) };
        let index = self.repo.read_text(tip, INDEX)?.map(|text| yaml::read::<Index>(&text, INDEX)).transpose()?;
        if let Some(index) = &index {
            issue_file::check_format(index.format, INDEX)?;
        }
        let listed = self.listing(tip)?.last().map(|(number, _)| *number);
        Ok(listed.max(index.map(|index| index.last_issue)).unwrap_or(IssueNumber(0)))
    }

    /// Whether a member has written this already. The caller has looked, but a push that a killed member left running
    /// can arrive after that, so each try of a write looks again.
    fn repeats(&self, body: &str, earlier_author: &Author, earlier_body: &str) -> bool {
        let by_members = !self.writer.is_person && !earlier_author.is_person;
        by_members && key_of(body).is_some_and(|key| key_of(earlier_body) == Some(key))
    }

    fn twin_of(&self, tip: Option<&CommitId>, new: &NewIssue) -> Result<Option<IssueNumber>> {
        let Some(tip) = tip.filter(|_| key_of(&new.body).is_some()) else { return Ok(None) };
        let is_twin = |old: &Issue| old.parent == new.parent && self.repeats(&new.body, &old.author, &old.body);
        Ok(self.readable(tip)?.into_iter().find(is_twin).map(|twin| twin.number))
    }

    fn readable(&self, tip: &CommitId) -> Result<Vec<Issue>> {
        let read = |(number, _)| Some(self.read(Some(tip), number).ok()??.issue(number));
        Ok(self.listing(tip)?.into_iter().filter_map(read).collect())
    }

    fn write<T>(&self, subject: &str, change: impl Fn(Option<&CommitId>) -> Result<(Edits, T)>) -> Result<T> {
        let mut tip = self.repo.branch(BRANCH)?;
        // The copy is usually current and the lease tells when it is not, so fetch only to be sure of a failure.
        if change(tip.as_ref()).is_err() {
            tip = self.fresh_tip()?;
        }
        for _ in 0..MOST_RACES {
            let (edits, result) = change(tip.as_ref())?;
            if edits.is_empty() {
                return Ok(result);
            }
            // Two equal commits would both pass the lease.
            let message = format!("{subject}\n\nWrite: {:016x}", fastrand::u64(..));
            let label = git::Label { author: self.writer.login.clone(), message };
            let commit = self.repo.commit(&Draft::on(tip.as_ref(), &edits, &label))?;
            if self.repo.swap(&[Update::new(git::branch_ref(BRANCH), tip.as_ref(), &commit)])? {
                return Ok(result);
            }
            tip = self.repo.branch(BRANCH)?;
        }
        Err(Error::unavailable("The board is changing too fast to write to").hint("Try again."))
    }

    fn change<T>(&self, number: IssueNumber, verb: &str, change: impl Fn(&mut IssueFile) -> T) -> Result<T> {
        self.write(&format!("{verb} issue {number}"), |tip| {
            let mut file = self.existing(tip, number)?;
            let result = change(&mut file);
            Ok((vec![(issue_file::path(number), Some(file.render()?))], result))
        })
    }
}

impl Board for LocalBoard {
    fn scan(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.fresh_tip()? else { return Ok(Vec::new()) };
        let mut scanned = self.scanned.lock().unwrap_or_else(PoisonError::into_inner);
        let mut known = std::mem::take(&mut *scanned);
        let mut open = Vec::new();
        for (number, version) in self.listing(&tip)? {
            let key = format!("{number} {version}");
            // One file spoilt by hand must not stop the team; reading it by number says what is wrong.
            let read = || self.read(Some(&tip), number).ok().flatten().map(|file| file.issue(number));
            let issue = known.remove(&key).unwrap_or_else(|| read().filter(|issue| issue.closed.is_none()));
            open.extend(issue.clone());
            scanned.insert(key, issue);
        }
        open.sort_by_key(|issue| issue.card.is_none());
        Ok(open)
    }

    fn all(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.fresh_tip()? else { return Ok(Vec::new()) };
        let mut all = self.readable(&tip)?;
        all.sort_by_key(|issue| issue.card.is_none());
        Ok(all)
    }

    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        Ok(self.read(self.fresh_tip()?.as_ref(), number)?.map(|file| file.issue(number)))
    }

    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        Ok(self.all()?.into_iter().filter(|issue| issue.parent == Some(parent)).collect())
    }

    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        let tip = self.fresh_tip()?;
        let thread =
            |number| Ok((number, self.read(tip.as_ref(), number)?.map(|file| file.thread()).unwrap_or_default()));
        numbers.iter().copied().map(thread).collect()
    }

    fn latest_number(&self) -> Result<IssueNumber> {
        self.last_number(self.fresh_tip()?.as_ref())
    }

    fn viewer(&self) -> Result<Author> {
        Ok(self.writer.clone())
    }

    /// Whoever wrote on this board could push to it.
    fn has_write_access(&self, person: &Author) -> Result<bool> {
        Ok(person.is_person)
    }

    fn create(&self, issue: &NewIssue) -> Result<IssueNumber> {
        self.write("Open an issue", |tip| {
            if let Some(parent) = issue.parent {
                self.existing(tip, parent)?;
            }
            if let Some(twin) = self.twin_of(tip, issue)? {
                return Ok((Vec::new(), twin));
            }
            let number = IssueNumber(self.last_number(tip)?.0.saturating_add(1));
            let index = yaml::write(&Index { format: FORMAT, last_issue: number })?;
            let file = IssueFile::new(issue, &self.writer).render()?;
            Ok((vec![(INDEX.to_owned(), Some(index)), (issue_file::path(number), Some(file))], number))
        })
    }

    fn edit(&self, number: IssueNumber, edit: &Edit) -> Result<()> {
        self.change(number, "Edit", |file| file.edit(edit, &self.writer))
    }

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        self.change(number, "Comment on", |file| {
            let twin = file.thread().into_iter().find(|earlier| self.repeats(body, &earlier.author, &earlier.body));
            twin.map_or_else(|| file.comment(body, &self.writer), |twin| twin.id)
        })
    }

    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.change(number, "Move", |file| file.set_status(status))
    }

    fn advance(&self, number: IssueNumber, from: Option<&Card>, status: &str) -> Result<Option<Stamp>> {
        self.change(number, "Move", |file| (file.issue(number).card.as_ref() == from).then(|| file.set_status(status)))
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.change(number, "Close", |file| file.set_closed(Some(closure)))
    }

    fn reopen(&self, number: IssueNumber) -> Result<()> {
        self.change(number, "Reopen", |file| file.set_closed(None))
    }

    /// Statuses and labels are plain words here, so only the branch itself can be missing.
    fn provide(&self, _: &[StatusOption], _: &[Label]) -> Result<()> {
        if self.fresh_tip()?.is_some() {
            return Ok(());
        }
        self.write("Start the board", |tip| {
            let index = yaml::write(&Index { format: FORMAT, last_issue: self.last_number(tip)? })?;
            Ok((vec![(INDEX.to_owned(), Some(index))], ()))
        })
    }

    fn file_url(&self, _: &str, _: &str) -> Option<String> {
        None
    }

    fn pull_requests(&self, _: &str) -> Option<Box<dyn PullRequests + '_>> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fresh() -> (tempfile::TempDir, Box<dyn Board>) {
        let dir = tempfile::tempdir().unwrap();
        let remote = dir.path().join("team.git");
        git::create_bare(&remote).unwrap();
        let mirror = git::Mirror::open(dir.path(), &remote.to_string_lossy(), None).unwrap();
        (dir, Box::new(LocalBoard::new(Arc::new(mirror), Author::person("owner"))))
    }

    crate::board::contract::board_contract!(fresh());
}
