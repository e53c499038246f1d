//! Issues and comments as every board presents them.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct IssueNumber(pub u64);

/// Identifies a comment on an issue. A later comment has a larger id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CommentId(pub u64);

/// The time at which a card's status was last set, in a unit that the board chooses. Only the order has meaning.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Stamp(pub i64);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Issue {
    pub number: IssueNumber,
    pub title: String,
    pub body: String,
    pub author: Author,
    /// Who last changed the title or the body, if anyone has.
    pub editor: Option<Author>,
    /// The issue type that the board itself gives it, as opposed to a `kind/` label.
    pub native_type: Option<String>,
    pub labels: Vec<String>,
    /// The issue of which this is a sub-issue. A story's parent is its epic.
    pub parent: Option<IssueNumber>,
    /// `None` while the issue is open.
    pub closed: Option<Closure>,
    /// `None` when the issue is not on the board, is archived there, or has no status.
    pub card: Option<Card>,
}

/// An issue's place on the board.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Card {
    pub status: String,
    pub stamp: Stamp,
}

/// Why an issue was closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Closure {
    Completed,
    NotPlanned,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Comment {
    pub id: CommentId,
    pub author: Author,
    pub body: String,
    /// Whether the comment was edited or hidden after it was posted.
    pub is_edited_or_hidden: bool,
    /// When it was posted, by the board's clock. This only serves to order an issue's comments among those of a pull
    /// request, so a board without pull requests leaves it at the epoch.
    pub at: Timestamp,
    /// The key of the review or comment, if it comes from a pull request. In that case `id` means nothing.
    pub pull_comment_key: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Author {
    pub login: String,
    /// False for bots and deleted accounts.
    pub is_person: bool,
}

impl IssueNumber {
    /// Returns the name of the folder that holds the issue once it is finished. Each folder holds a hundred issues.
    pub fn archive_folder(self) -> u64 {
        self.0 / 100
    }
}

impl Issue {
    /// Returns the `x` of each `<prefix>/x` label.
    pub fn label_values<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        self.labels
            .iter()
            .filter_map(|label| label.split_once('/'))
            .filter(move |(label_prefix, _)| label_prefix.eq_ignore_ascii_case(prefix))
            .map(|(_, name)| name.trim())
    }

    /// Returns the issue whose epic branch holds this issue's documents: its parent, or else the issue itself.
    pub fn epic(&self) -> IssueNumber {
        self.parent.unwrap_or(self.number)
    }
}

impl Comment {
    /// Returns an unedited comment on an issue, with no time.
    pub fn new(id: CommentId, author: Author, body: String) -> Self {
        Self {
            id,
            author,
            body,
            is_edited_or_hidden: false,
            at: Timestamp::UNIX_EPOCH,
            pull_comment_key: None,
        }
    }
}

impl Closure {
    /// Each closure with its name in the manifest.
    pub const NAMED: [(&str, Self); 2] = [("completed", Self::Completed), ("not-planned", Self::NotPlanned)];
}

impl Author {
    pub fn person(login: impl Into<String>) -> Self {
        Self {
            login: login.into(),
            is_person: true,
        }
    }

    pub fn bot(login: impl Into<String>) -> Self {
        Self {
            login: login.into(),
            is_person: false,
        }
    }
}

impl fmt::Display for IssueNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for IssueNumber {
    type Err = String;

    /// Parses `12` or `#12`.
    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix('#').unwrap_or(text);
        digits
            .parse()
            .map(Self)
            .map_err(|_| "expected an issue number, such as 12".to_owned())
    }
}
