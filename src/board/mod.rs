//! Where people watch and steer: issues, comments and statuses.
//!
//! A board knows nothing of hats or agents. It never repeats a write whose fate is unknown: it reports
//! [`Kind::Unavailable`](crate::error::Kind), and the caller looks before trying again.

#[cfg(test)]
mod contract;
pub mod github;
pub mod local;
mod quota;

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
pub use quota::Quota;

use crate::util::error::{Error, Result};
use crate::workflow::MergeMethod;
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::rules::pull::{Check, Pull};

pub trait Board: Send + Sync {
    /// Open issues in board order, then open issues with no card. The list may lag behind writes.
    fn scan(&self) -> Result<Vec<Issue>>;

    /// Like [`scan`](Self::scan), with the closed issues on the board too.
    fn all(&self) -> Result<Vec<Issue>>;

    /// One issue, read by its number. `None` only when the board says that it does not exist.
    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>>;

    /// Every sub-issue, open or closed.
    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>>;

    /// The whole thread of each issue, oldest comment first.
    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>>;

    /// The highest issue number in use, or 0.
    fn latest_number(&self) -> Result<IssueNumber>;

    /// Until it is given `None`, reads may be answered from what this machine's members have read lately.
    fn allow_cached_reads(&self, _: Option<CacheHorizon>) {}

    /// The account that this board's writes are credited to.
    fn viewer(&self) -> Result<Author>;

    fn has_write_access(&self, person: &Author) -> Result<bool>;

    /// Creates the issue, with its labels and parent in the same write, then gives it its status.
    fn create(&self, issue: &NewIssue) -> Result<IssueNumber>;

    fn edit(&self, number: IssueNumber, edit: &Edit) -> Result<()>;

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId>;

    /// Moves the card, adding it if need be. The stamp returned is later than the one the card had.
    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp>;

    /// Like [`set_status`](Self::set_status), but `None` if the card is no longer `from`, where a board can tell.
    fn advance(&self, number: IssueNumber, _from: Option<&Card>, status: &str) -> Result<Option<Stamp>> {
        self.set_status(number, status).map(Some)
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()>;

    fn reopen(&self, number: IssueNumber) -> Result<()>;

    /// Gives a comment a thumbs-up, which is harmless to repeat. False on a board that has no reactions.
    fn react(&self, _comment: CommentId) -> Result<bool> {
        Ok(false)
    }

    /// How long after it was sent a write may still be applied, unseen by a writer who looked first.
    fn longest_write(&self) -> Duration {
        Duration::ZERO
    }

    /// Adds the statuses and labels that are missing. Existing ones, and all cards, stay as they are.
    fn ensure_schema(&self, statuses: &[StatusOption], labels: &[Label]) -> Result<()>;

    /// What the host last said is left of its quotas. It sends nothing.
    fn quotas(&self) -> Vec<Quota> {
        Vec::new()
    }

    /// A web address for a file of the team repo at a commit, where the board has one.
    fn file_url(&self, commit: &str, path: &str) -> Option<String>;

    /// The pull requests of the repository at `url`, if this board's host serves it.
    fn pull_requests(&self, url: &str) -> Option<Box<dyn PullRequests + '_>>;
}

pub trait PullRequests {
    /// Finds the open pull request for the branch, or opens one.
    fn ensure(&self, proposal: &Proposal) -> Result<PullRequest>;

    fn open(&self) -> Result<Vec<OpenPull>>;

    /// Without its checks.
    fn read(&self, number: u64) -> Result<Pull>;

    /// Like [`read`](Self::read), where only its state, head and voices matter.
    fn read_feedback(&self, number: u64) -> Result<Pull> {
        self.read(number)
    }

    /// Those of its head.
    fn checks(&self, number: u64) -> Result<Vec<Check>>;

    /// Merges, provided that the branch is still at `head`.
    fn merge(&self, number: u64, head: &str, method: MergeMethod) -> Result<Merge>;

    fn close(&self, number: u64) -> Result<()>;

    fn comment(&self, number: u64, body: &str) -> Result<()>;
}

/// When the members on this machine last had reason to look at the board.
#[derive(Debug, Clone, Copy)]
pub struct CacheHorizon {
    pub woken: Timestamp,
    /// The last poll since then, or else the same time.
    pub polled: Timestamp,
}

#[derive(Debug, Clone, Default)]
pub struct NewIssue {
    pub title: String,
    pub body: String,
    /// Labels that do not exist yet are created.
    pub labels: Vec<String>,
    pub parent: Option<IssueNumber>,
    pub status: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Edit {
    pub title: Option<String>,
    pub body: Option<String>,
    /// Replaces all labels.
    pub labels: Option<Vec<String>>,
}

#[derive(Debug, Clone)]
pub struct StatusOption {
    pub name: String,
    pub description: String,
}

#[derive(Debug, Clone)]
pub struct Label {
    pub name: String,
    /// Six hex digits.
    pub color: String,
    pub description: String,
}

#[derive(Debug, Clone)]
pub struct Proposal {
    pub branch: String,
    pub base: String,
    pub title: String,
    pub body: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PullRequest {
    pub number: u64,
    pub url: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OpenPull {
    pub number: u64,
    pub url: String,
    pub author: Author,
    pub is_draft: bool,
    pub title: String,
    pub body: String,
    /// It may be a fork's.
    pub branch: String,
    pub head: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Merge {
    /// Merged now, or found already merged at this head.
    Merged,
    HeadMoved,
    /// The base changed under the merge; look again.
    BaseMoved,
    /// Branch protection is not satisfied, or the host has yet to say.
    NotYet,
    /// A conflict or a rule of the repository stands in the way, in the host's words.
    Refused(String),
}

pub fn no_such_issue(number: IssueNumber) -> Error {
    Error::new(format!("There is no issue #{number}")).hint("Run `bm board --all` to see the issues.")
}
