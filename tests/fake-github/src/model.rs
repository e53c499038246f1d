//! What the fake stores.

use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Role {
    None,
    Read,
    Write,
    Admin,
}

pub struct Repository {
    /// With its owner, as in `acme/app`.
    pub name: String,
    pub path: PathBuf,
    pub is_private: bool,
    pub issues: BTreeMap<u64, Issue>,
    pub pulls: BTreeMap<u64, Pull>,
    pub labels: Vec<String>,
    pub protected: Vec<String>,
    pub required_checks: Vec<String>,
    pub requires_current_base: bool,
    pub statuses: Vec<crate::reviews::Status>,
    /// Each with the id of its comment.
    pub reactions: Vec<(u64, String)>,
}

impl Repository {
    pub fn owner(&self) -> &str {
        self.name.split('/').next().unwrap_or_default()
    }

    pub fn next_issue_number(&self) -> u64 {
        self.issues.len() as u64 + 1
    }

    /// GitHub numbers both in one sequence. Here they are apart, so that a test's issues are numbered as on a local board.
    pub fn next_pull_number(&self) -> u64 {
        self.pulls.len() as u64 + 10_001
    }
}

#[derive(Debug, Clone, Default)]
pub struct Issue {
    pub number: u64,
    pub author: String,
    pub title: String,
    pub body: String,
    pub labels: Vec<String>,
    pub native_type: Option<String>,
    pub parent: Option<u64>,
    /// GitHub's reason, such as `COMPLETED` or `NOT_PLANNED`. `None` while open.
    pub closed: Option<String>,
    pub comments: Vec<Comment>,
    pub(crate) created_at: i64,
    pub(crate) updated_at: i64,
    pub(crate) edited: Option<(String, i64)>,
    pub(crate) renames: Vec<Rename>,
}

#[derive(Debug, Clone)]
pub struct Rename {
    pub by: String,
    pub to: String,
    pub at: i64,
}

#[derive(Debug, Clone)]
pub struct Comment {
    pub id: u64,
    pub author: String,
    pub body: String,
    pub(crate) created_at: i64,
    pub(crate) edited_at: Option<i64>,
    pub(crate) is_hidden: bool,
}

#[derive(Debug, Clone)]
pub struct Pull {
    pub number: u64,
    pub title: String,
    pub body: String,
    pub branch: String,
    pub base: String,
    pub is_open: bool,
    pub author: String,
    pub(crate) discussion: crate::reviews::Discussion,
    /// The head that was merged.
    pub merged: Option<String>,
    /// The base and head for which `mergeable` has been asked once already.
    pub(crate) examined: Option<(String, String)>,
}

pub struct Board {
    pub number: u64,
    pub title: String,
    /// The repository it is linked to, whose owner owns the board.
    pub repo: usize,
    pub options: Vec<Choice>,
    /// The option that the "Item closed" automation sets.
    pub when_closed: String,
    pub items: Vec<Item>,
    /// The name and filter of each.
    pub views: Vec<(String, String)>,
    /// The built-in workflows that are switched on. Only "Item closed" acts.
    pub automations: Vec<String>,
    /// What the board's list shows while it lags.
    pub frozen: Option<Vec<Item>>,
    /// Whether reads from the issue side lag with it.
    pub is_frozen_everywhere: bool,
}

#[derive(Clone)]
pub struct Choice {
    pub id: String,
    pub name: String,
    pub color: String,
    pub description: String,
}

#[derive(Clone)]
pub struct Item {
    pub content: Content,
    /// The option's id, and when it was set.
    pub status: Option<(String, i64)>,
    pub is_archived: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Issue(IssueKey),
    Odd(Oddity),
}

#[derive(Clone, Copy, PartialEq)]
pub struct IssueKey {
    pub repo: usize,
    pub number: u64,
}

/// Things on a board that are not issues.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Oddity {
    Draft,
    PullRequest,
    Redacted,
    /// A kind of content that is newer than any schema.
    Unheard,
}
