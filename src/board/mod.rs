//! The issue tracker on which people watch and steer a team: issues, comments, statuses and pull requests.
//!
//! A board knows nothing of hats or agents. It never repeats a write whose outcome is unknown. It returns an error
//! of [`Kind::Unavailable`](crate::util::error::Kind), and the caller reads the board before trying again.
//!
//! To add a board, implement [`Board`] in a module beside `local` and `github`, and run the tests in `contract`
//! against it. The methods that have a default body are optional, and so is [`PullRequests`].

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

/// Reads and changes a team's issues. An issue's status is on its card, and an issue may have no card.
pub trait Board: Send + Sync {
    /// Lists the open issues in board order, then the open issues that have no card. The list may lag behind writes.
    fn scan(&self) -> Result<Vec<Issue>>;

    /// Lists what [`scan`](Self::scan) does, and also the closed issues on the board.
    fn all_issues(&self) -> Result<Vec<Issue>>;

    /// Reads an issue by its number. Returns `None` only if the board says that the issue does not exist.
    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>>;

    /// Lists every sub-issue of `parent`, open or closed.
    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>>;

    /// Reads all the comments of each issue, oldest first. An issue that does not exist has an empty list.
    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>>;

    /// Returns the highest issue number in use, or 0 if there is no issue.
    fn latest_number(&self) -> Result<IssueNumber>;

    /// Lets later reads be answered from what this machine's members have read recently. `None` turns that off again.
    fn allow_cached_reads(&self, _horizon: Option<CacheHorizon>) {}

    /// Returns the account that this board's writes are credited to.
    fn viewer(&self) -> Result<Author>;

    /// Returns whether `person` may write to the team repo. It is false for a bot.
    fn has_write_access(&self, person: &Author) -> Result<bool>;

    /// Creates an issue, with its labels and parent in the same write, and then gives the issue its status.
    fn create(&self, issue: &NewIssue) -> Result<IssueNumber>;

    /// Changes the parts of an issue that `edit` sets, and leaves the rest.
    fn edit(&self, number: IssueNumber, edit: &IssueEdit) -> Result<()>;

    /// Posts a comment. Its id is larger than that of every earlier comment on the issue.
    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId>;

    /// Moves the issue's card, and adds a card if there is none.
    ///
    /// Returns the card's new stamp. It is later than the old stamp, even if the status has not changed.
    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp>;

    /// Moves the issue's card if it is still the card that the caller expects. Returns `None` if it is not.
    ///
    /// A board that cannot compare and write in one step keeps this default, which always moves the card.
    fn set_status_if_unchanged(
        &self,
        number: IssueNumber,
        _expected: Option<&Card>,
        status: &str,
    ) -> Result<Option<Stamp>> {
        self.set_status(number, status).map(Some)
    }

    /// Closes an issue. Closing it again is not an error.
    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()>;

    fn reopen(&self, number: IssueNumber) -> Result<()>;

    /// Gives a comment a thumbs-up, which is harmless to repeat. Returns false if the board did not add the reaction.
    fn react(&self, _comment: CommentId) -> Result<bool> {
        Ok(false)
    }

    /// Returns how long after it was sent a write may still be applied.
    ///
    /// A member that takes over from another waits this long, or it could miss that member's last write and repeat it.
    fn max_write_delay(&self) -> Duration {
        Duration::ZERO
    }

    /// Adds the statuses and labels that are missing. Existing statuses, labels and cards stay as they are.
    fn ensure_schema(&self, statuses: &[StatusOption], labels: &[Label]) -> Result<()>;

    /// Returns the API quotas that the board's server last reported. It sends no request.
    fn quotas(&self) -> Vec<Quota> {
        Vec::new()
    }

    /// Returns the web address of a file of the team repo at a commit, if the board's server shows files.
    fn file_url(&self, commit: &str, path: &str) -> Option<String>;

    /// Returns the pull requests of the repository at `url`, or `None` if the board's server does not serve it.
    fn pull_requests(&self, url: &str) -> Option<Box<dyn PullRequests + '_>>;
}

/// Reads and changes the pull requests of one repository.
pub trait PullRequests {
    /// Returns the branch's open pull request, and opens a pull request if there is none.
    fn find_or_open(&self, proposal: &NewPullRequest) -> Result<PullRequest>;

    /// Lists the open pull requests.
    fn list_open(&self) -> Result<Vec<OpenPull>>;

    /// Reads a pull request, without its checks.
    fn read(&self, number: u64) -> Result<Pull>;

    /// Reads a pull request for a caller that needs only its state, head, reviews and comments, which may cost less.
    fn read_feedback(&self, number: u64) -> Result<Pull> {
        self.read(number)
    }

    /// Reads the checks on a pull request's head commit.
    fn checks(&self, number: u64) -> Result<Vec<Check>>;

    /// Merges a pull request, provided that its branch is still at the commit `head`.
    fn merge(&self, number: u64, head: &str, method: MergeMethod) -> Result<MergeResult>;

    fn close(&self, number: u64) -> Result<()>;

    fn comment(&self, number: u64, body: &str) -> Result<()>;
}

/// The last times at which this machine's members had a reason to read the board. They limit a cached read's age.
#[derive(Debug, Clone, Copy)]
pub struct CacheHorizon {
    /// When the members were last woken. Nothing that was read before then is reused.
    pub woken_at: Timestamp,
    /// When the last poll was due. If there has been no poll since the wake-up, it is the time of the wake-up.
    pub polled_at: Timestamp,
}

#[derive(Debug, Clone, Default)]
pub struct NewIssue {
    pub title: String,
    pub body: String,
    /// Labels that do not exist yet are created.
    pub labels: Vec<String>,
    pub parent: Option<IssueNumber>,
    /// `None` creates the issue without a card.
    pub status: Option<String>,
}

/// A change to an issue. A field that is `None` stays as it is.
#[derive(Debug, Clone, Default)]
pub struct IssueEdit {
    pub title: Option<String>,
    pub body: Option<String>,
    /// Replaces all of the issue's labels.
    pub labels: Option<Vec<String>>,
}

/// A status that the board must offer.
#[derive(Debug, Clone)]
pub struct StatusOption {
    pub name: String,
    pub description: String,
}

/// A label that the board must offer.
#[derive(Debug, Clone)]
pub struct Label {
    pub name: String,
    /// Six hex digits.
    pub color: String,
    pub description: String,
}

/// A pull request to open, from `branch` into `base`.
#[derive(Debug, Clone)]
pub struct NewPullRequest {
    pub branch: String,
    pub base: String,
    pub title: String,
    pub body: String,
}

/// Identifies a pull request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PullRequest {
    pub number: u64,
    pub url: String,
}

/// An entry in the list of a repository's open pull requests.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OpenPull {
    pub number: u64,
    pub url: String,
    pub author: Author,
    pub is_draft: bool,
    pub title: String,
    pub body: String,
    /// The name of the branch to merge, which may be in a fork.
    pub branch: String,
    /// The commit that the branch is at.
    pub head: String,
}

/// The result of asking for a pull request to be merged.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MergeResult {
    /// It was merged now, or had already been merged at the expected commit.
    Merged,
    /// The branch is no longer at the expected commit.
    HeadMoved,
    /// The base branch changed during the merge. The caller should read the pull request again.
    BaseMoved,
    /// Branch protection is not satisfied, or the server has not yet worked out whether it is.
    NotYet,
    /// A conflict or a rule of the repository prevents the merge. Holds the server's explanation.
    Refused(String),
}

pub fn no_such_issue(number: IssueNumber) -> Error {
    Error::new(format!("There is no issue #{number}")).hint("Run `bm board --all` to see the issues.")
}
