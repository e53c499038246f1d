//! Issues and comments as every board presents them.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct IssueNumber(pub u64);

/// Grows with every comment on an issue, so a later comment has a larger id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CommentId(pub u64);

/// When a card's status was last set, in the board's own terms. Only the order has meaning.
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
    pub native_type: Option<String>,
    pub labels: Vec<String>,
    pub parent: Option<IssueNumber>,
    /// `None` while the issue is open.
    pub closed: Option<Closure>,
    /// `None` when the issue is not on the board, is archived there, or has no status.
    pub card: Option<Card>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Card {
    pub status: String,
    pub stamp: Stamp,
}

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
    /// Edited or hidden since it was posted.
    pub altered: bool,
    /// By the host's clock. It only orders a thread against a pull request's, so a board with none leaves it out.
    pub at: Timestamp,
    /// The key of a review or comment on a pull request. Its `id` then means nothing.
    pub on_pull: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Author {
    pub login: String,
    /// False for bots and deleted accounts.
    pub is_person: bool,
}

impl IssueNumber {
    /// Names the folder that it is filed in when it is finished.
    pub fn hundred(self) -> u64 {
        self.0 / 100
    }
}

impl Issue {
    /// The `x` of each `<prefix>/x` label.
    pub fn labelled<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = self.labels.iter().filter_map(|label| label.split_once('/'));
        parts
            .filter(move |(head, _)| head.eq_ignore_ascii_case(prefix))
            .map(|(_, name)| name.trim())
    }

    /// The issue whose branch carries this one's hand-offs: its parent, or itself.
    pub fn epic(&self) -> IssueNumber {
        self.parent.unwrap_or(self.number)
    }
}

impl Comment {
    pub fn new(id: CommentId, author: Author, body: String) -> Self {
        Self {
            id,
            author,
            body,
            altered: false,
            at: Timestamp::UNIX_EPOCH,
            on_pull: None,
        }
    }
}

impl Closure {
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

    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix('#').unwrap_or(text);
        digits
            .parse()
            .map(Self)
            .map_err(|_| "expected an issue number, such as 12".to_owned())
    }
}
