//! The embedded board: one markdown file per issue on the team remote's `board` branch.
//!
//! Every write is a commit pushed under a lease, and is made again on the new tip when someone was quicker.

mod issue_file;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::{Board, CacheHorizon, Edit, Label, NewIssue, PullRequests, StatusOption};
use crate::git::{self, CommitId, FetchScope, NewCommit, Repo, Update};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::render::notice::key_of;
use issue_file::{FORMAT, IssueFile};

const BRANCH: &str = "board";
const INDEX: &str = "board.yml";
/// Each lost race means that another writer got through, so this is only reached under extreme load.
const MOST_RACES: usize = 200;

/// A write that a killed member left running arrives within moments, so its issue is among the newest.
const MOST_TWINS_BACK: u64 = 50;

pub struct LocalBoard {
    repo: Arc<dyn Repo>,
    writer: Author,
    /// This machine's writers line up at it, since all but one of a race push in vain.
    queue: PathBuf,
    /// Set while the last fetch will do.
    is_settling: AtomicBool,
    scanned: Mutex<Scanned>,
}

/// The folder of open issues, as last scanned.
#[derive(Default)]
struct Scanned {
    tip: Option<CommitId>,
    /// With each file's version. `None` stands for a closed or unreadable issue, which a scan need not open again.
    files: BTreeMap<IssueNumber, (String, Option<IssueFile>)>,
}

/// Remembers the last number, so that deleting an issue's file does not free it.
#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    last_issue: IssueNumber,
}

type Edits = Vec<(String, Option<String>)>;

impl LocalBoard {
    pub fn new(repo: Arc<dyn Repo>, writer: Author, queue: PathBuf) -> Self {
        Self {
            repo,
            writer,
            queue,
            is_settling: AtomicBool::new(false),
            scanned: Mutex::default(),
        }
    }

    fn fresh_tip(&self) -> Result<Option<CommitId>> {
        if !self.is_settling.load(Ordering::Relaxed) {
            self.repo.fetch_as(FetchScope::Only(&[&git::branch_ref(BRANCH)]))?;
        }
        self.repo.branch(BRANCH)
    }

    /// The number and file version of each issue below a folder.
    fn listing(&self, tip: &CommitId, folder: &str) -> Result<BTreeMap<IssueNumber, String>> {
        let numbered = |file: git::File| Some((issue_file::number_at(&file.path)?, file.version));
        Ok(self.repo.files(tip, folder)?.into_iter().filter_map(numbered).collect())
    }

    fn read(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<Option<IssueFile>> {
        let Some(tip) = tip else { return Ok(None) };
        for path in issue_file::paths(number) {
            if let Some(text) = self.repo.read_text(tip, &path)? {
                return IssueFile::parse(&path, &text).map(Some);
            }
        }
        Ok(None)
    }

    fn existing(&self, tip: Option<&CommitId>, number: IssueNumber) -> Result<IssueFile> {
        self.read(tip, number)?.ok_or_else(|| super::no_such_issue(number))
    }

    fn last_number(&self, tip: Option<&CommitId>) -> Result<IssueNumber> {
        let Some(tip) = tip else { return Ok(IssueNumber(0)) };
        let index = self
            .repo
            .read_text(tip, INDEX)?
            .map(|text| yaml::read::<Index>(&text, INDEX))
            .transpose()?;
        if let Some(index) = &index {
            issue_file::check_format(index.format, INDEX)?;
        }
        let noted = index.map_or(IssueNumber(0), |index| index.last_issue);
        Ok(self.numbers_above(tip, noted)?.pop_last().unwrap_or(noted))
    }

    fn numbers_above(&self, tip: &CommitId, floor: IssueNumber) -> Result<BTreeSet<IssueNumber>> {
        let is_wanted = |name: &String| name.parse().is_ok_and(|hundred: u64| hundred >= floor.hundred());
        let closed = self.repo.names(tip, issue_file::CLOSED)?.into_iter().filter(is_wanted);
        let mut numbers = BTreeSet::new();
        for folder in closed
            .map(|name| format!("{}/{name}", issue_file::CLOSED))
            .chain([issue_file::OPEN.to_owned()])
        {
            numbers.extend(self.listing(tip, &folder)?.into_keys().filter(|number| *number > floor));
        }
        Ok(numbers)
    }

    /// Whether a member has written this already. The caller has looked, but a push that a killed member left running
    /// can arrive after that, so each try of a write looks again.
    fn repeats(&self, body: &str, earlier_author: &Author, earlier_body: &str) -> bool {
        let by_members = !self.writer.is_person && !earlier_author.is_person;
        by_members && key_of(body).is_some_and(|key| key_of(earlier_body) == Some(key))
    }

    fn twin_of(&self, tip: Option<&CommitId>, new: &NewIssue) -> Result<Option<IssueNumber>> {
        let Some(tip) = tip.filter(|_| key_of(&new.body).is_some()) else {
            return Ok(None);
        };
        let is_twin = |old: &Issue| old.parent == new.parent && self.repeats(&new.body, &old.author, &old.body);
        let floor = IssueNumber(self.last_number(Some(tip))?.0.saturating_sub(MOST_TWINS_BACK));
        Ok(self
            .readable(tip, floor)?
            .into_iter()
            .find(is_twin)
            .map(|twin| twin.number))
    }

    fn readable(&self, tip: &CommitId, above: IssueNumber) -> Result<Vec<Issue>> {
        let read = |number| Some(self.read(Some(tip), number).ok()??.issue(number));
        Ok(self.numbers_above(tip, above)?.into_iter().filter_map(read).collect())
    }

    fn write<T>(&self, subject: &str, change: impl Fn(Option<&CommitId>) -> Result<(Edits, T)>) -> Result<T> {
        let _turn = file_store::queue_for(&self.queue);
        let mut tip = self.repo.branch(BRANCH)?;
        for _ in 0..MOST_RACES {
            // The copy is usually current and the lease tells when it is not, so fetch only to be sure of a failure.
            let (edits, result) = change(tip.as_ref()).or_else(|_| {
                tip = self.fresh_tip()?;
                change(tip.as_ref())
            })?;
            if edits.is_empty() {
                return Ok(result);
            }
            // Two equal commits would both pass the lease.
            let message = format!("{subject}\n\nWrite: {:016x}", fastrand::u64(..));
            let label = git::CommitMeta {
                author: self.writer.login.clone(),
                message,
            };
            let commit = self.repo.commit(&NewCommit::on(tip.as_ref(), &edits, &label))?;
            if self
                .repo
                .push_cas(&[Update::new(git::branch_ref(BRANCH), tip.as_ref(), &commit)])?
            {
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
            Ok((file.edits(number)?, result))
        })
    }
}

impl Board for LocalBoard {
    fn scan(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.fresh_tip()? else {
            return Ok(Vec::new());
        };
        let mut scanned = self.scanned.lock().unwrap_or_else(PoisonError::into_inner);
        if scanned.tip.as_ref() != Some(&tip) {
            let (listing, mut known) = (
                self.listing(&tip, issue_file::OPEN)?,
                std::mem::take(&mut scanned.files),
            );
            for (number, version) in listing {
                // One file spoilt by hand must not stop the team; reading it by number says what is wrong.
                let read = || self.read(Some(&tip), number).ok().flatten().filter(IssueFile::is_open);
                let same = known.remove(&number).filter(|(known, _)| *known == version);
                scanned.files.insert(number, same.unwrap_or_else(|| (version, read())));
            }
            scanned.tip = Some(tip);
        }
        let issue = |(number, (_, file)): (&IssueNumber, &(_, Option<IssueFile>))| Some(file.as_ref()?.issue(*number));
        let mut open: Vec<_> = scanned.files.iter().filter_map(issue).collect();
        open.sort_by_key(|issue| issue.card.is_none());
        Ok(open)
    }

    fn all(&self) -> Result<Vec<Issue>> {
        let Some(tip) = self.fresh_tip()? else {
            return Ok(Vec::new());
        };
        let mut all = self.readable(&tip, IssueNumber(0))?;
        all.sort_by_key(|issue| issue.card.is_none());
        Ok(all)
    }

    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        Ok(self
            .read(self.fresh_tip()?.as_ref(), number)?
            .map(|file| file.issue(number)))
    }

    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        // A parent is given when an issue is opened, and must exist by then.
        let younger = self
            .fresh_tip()?
            .map(|tip| self.readable(&tip, parent))
            .transpose()?
            .unwrap_or_default();
        Ok(younger
            .into_iter()
            .filter(|issue| issue.parent == Some(parent))
            .collect())
    }

    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        let tip = self.fresh_tip()?;
        let scanned = self.scanned.lock().unwrap_or_else(PoisonError::into_inner);
        let thread = |number| match scanned.files.get(&number).filter(|_| scanned.tip == tip) {
            Some((_, Some(file))) => Ok((number, file.thread())),
            _ => Ok((
                number,
                self.read(tip.as_ref(), number)?
                    .map(|file| file.thread())
                    .unwrap_or_default(),
            )),
        };
        numbers.iter().copied().map(thread).collect()
    }

    fn latest_number(&self) -> Result<IssueNumber> {
        self.last_number(self.fresh_tip()?.as_ref())
    }

    /// The team remote holds the board, and a scan has just pulled that.
    fn allow_cached_reads(&self, recency: Option<CacheHorizon>) {
        self.is_settling.store(recency.is_some(), Ordering::Relaxed);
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
            let index = yaml::write(&Index {
                format: FORMAT,
                last_issue: number,
            })?;
            let mut edits = IssueFile::new(issue, &self.writer).edits(number)?;
            edits.push((INDEX.to_owned(), Some(index)));
            Ok((edits, number))
        })
    }

    fn edit(&self, number: IssueNumber, edit: &Edit) -> Result<()> {
        self.change(number, "Edit", |file| file.edit(edit, &self.writer))
    }

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        self.change(number, "Comment on", |file| {
            let twin = file
                .thread()
                .into_iter()
                .find(|earlier| self.repeats(body, &earlier.author, &earlier.body));
            twin.map_or_else(|| file.comment(body, &self.writer), |twin| twin.id)
        })
    }

    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.change(number, "Move", |file| file.set_status(status))
    }

    fn advance(&self, number: IssueNumber, from: Option<&Card>, status: &str) -> Result<Option<Stamp>> {
        self.change(number, "Move", |file| {
            (file.issue(number).card.as_ref() == from).then(|| file.set_status(status))
        })
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.change(number, "Close", |file| file.set_closed(Some(closure)))
    }

    fn reopen(&self, number: IssueNumber) -> Result<()> {
        self.change(number, "Reopen", |file| file.set_closed(None))
    }

    /// Statuses and labels are plain words here, so only the branch itself can be missing.
    fn ensure_schema(&self, _: &[StatusOption], _: &[Label]) -> Result<()> {
        if self.fresh_tip()?.is_some() {
            return Ok(());
        }
        self.write("Start the board", |tip| {
            let index = yaml::write(&Index {
                format: FORMAT,
                last_issue: self.last_number(tip)?,
            })?;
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
        let board = LocalBoard::new(Arc::new(mirror), Author::person("owner"), dir.path().join("queue"));
        (dir, Box::new(board))
    }

    crate::board::contract::board_contract!(fresh());
}
