//! The types of GraphQL replies, in the shape that GitHub gives them.
//!
//! GitHub adds union members and enum values over time, so these types accept members and values that they do not know.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::paging::Page;
use crate::workflow::model::issue::{self, Author, Card, Closure, CommentId, IssueNumber, Stamp};

/// An object of which only the node id was requested.
#[derive(Deserialize)]
pub struct Node {
    pub id: String,
}

/// An issue of which only the number was requested.
#[derive(Deserialize)]
pub struct Numbered {
    pub number: IssueNumber,
}

/// An object of which only the name was requested.
#[derive(Deserialize)]
pub struct Named {
    pub name: String,
}

/// A list of which only one page is read. GitHub may send null for the list, or for any entry.
#[derive(Deserialize)]
pub struct Nodes<T> {
    nodes: Option<Vec<Option<T>>>,
}

impl<T> Nodes<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.nodes.iter().flatten().flatten()
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.nodes.into_iter().flatten().flatten()
    }
}

/// One reply to the `Scan` query. A part is missing if its list has ended, or if the token can no longer see it.
#[derive(Deserialize)]
pub struct Scan {
    pub board: Option<ScannedBoard>,
    pub repository: Option<ScannedRepository>,
}

#[derive(Deserialize)]
pub struct ScannedBoard {
    pub page: Page<Item>,
}

#[derive(Deserialize)]
pub struct ScannedRepository {
    /// The open issues.
    pub page: Page<Node>,
    /// The open pull requests.
    pub pulls: Option<Nodes<ScannedPull>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ScannedPull {
    pub number: u64,
    pub updated_at: Timestamp,
}

/// A user or a bot. The alias lets it be read from a REST reply too.
#[derive(Deserialize)]
pub struct Actor {
    #[serde(rename = "__typename", alias = "type")]
    kind: String,
    login: String,
}

/// Converts an actor, which is `None` for a deleted account.
///
/// GitHub calls a bot `name` in some places and `name[bot]` in others. The result always has the suffix.
pub fn to_author(actor: Option<&Actor>) -> Author {
    match actor {
        None => Author::bot("ghost"),
        Some(Actor { login, .. }) if login.ends_with("[bot]") => Author::bot(login),
        Some(Actor { kind, login }) if kind == "Bot" => Author::bot(format!("{login}[bot]")),
        Some(Actor { kind, login }) => Author {
            login: login.clone(),
            is_person: kind == "User",
        },
    }
}

/// What a board's item stands for. It may also be a draft or a pull request.
#[derive(Deserialize)]
#[serde(tag = "__typename")]
pub enum Content {
    Issue(Box<Issue>),
    #[serde(other)]
    Other,
}

impl Content {
    pub fn into_issue(self) -> Option<Issue> {
        match self {
            Self::Issue(issue) => Some(*issue),
            Self::Other => None,
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Issue {
    pub id: String,
    pub number: IssueNumber,
    pub title: String,
    pub body: String,
    pub closed: bool,
    state_reason: Option<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub last_edited_at: Option<Timestamp>,
    pub author: Option<Actor>,
    pub editor: Option<Actor>,
    pub issue_type: Option<Named>,
    pub repository: Node,
    pub parent: Option<Parent>,
    pub labels: Option<Nodes<Named>>,
    project_items: Option<Nodes<Item>>,
}

impl Issue {
    /// Returns how the issue was closed, or `None` if it is open.
    pub fn closure(&self) -> Option<Closure> {
        if !self.closed {
            return None;
        }
        match self.state_reason.as_deref() {
            None | Some("COMPLETED") => Some(Closure::Completed),
            // This covers duplicates, and any reason that GitHub adds later.
            Some(_) => Some(Closure::NotPlanned),
        }
    }

    /// Returns the issue's item on a board, which may be archived.
    pub fn item_on(&self, project_id: &str) -> Option<&Item> {
        let items = self.project_items.as_ref()?;
        items.iter().find(|item| item.project.id == project_id)
    }

    pub fn card_on(&self, project_id: &str) -> Option<Card> {
        self.item_on(project_id)?.card()
    }
}

#[derive(Deserialize)]
pub struct Parent {
    pub number: IssueNumber,
    pub repository: Node,
}

/// An entry on a board.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Item {
    pub id: String,
    pub is_archived: bool,
    project: Node,
    status: Option<FieldValue>,
    pub content: Option<Content>,
}

/// An item's value in a field. It is empty unless the field is a single-select.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FieldValue {
    name: Option<String>,
    updated_at: Option<Timestamp>,
}

impl Item {
    /// Returns the item as a card, or `None` if it is archived or has no status.
    pub fn card(&self) -> Option<Card> {
        if self.is_archived {
            return None;
        }
        let value = self.status.as_ref()?;
        Some(Card {
            status: value.name.clone()?,
            stamp: Stamp(value.updated_at?.as_second()),
        })
    }
}

/// An issue's node id, with one page of its comments.
#[derive(Deserialize)]
pub struct Thread {
    pub id: String,
    pub comments: Page<Comment>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Comment {
    #[serde(rename = "fullDatabaseId", deserialize_with = "deserialize_big_int")]
    pub id: u64,
    body: String,
    created_at: Timestamp,
    last_edited_at: Option<Timestamp>,
    is_minimized: bool,
    author: Option<Actor>,
}

impl From<Comment> for issue::Comment {
    fn from(comment: Comment) -> Self {
        Self {
            id: CommentId(comment.id),
            author: to_author(comment.author.as_ref()),
            body: comment.body,
            is_edited_or_hidden: comment.last_edited_at.is_some() || comment.is_minimized,
            at: comment.created_at,
            pull_comment_key: None,
        }
    }
}

/// Reads GitHub's `BigInt`, as either a string or a number.
fn deserialize_big_int<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let value = Value::deserialize(deserializer)?;
    value
        .as_u64()
        .or_else(|| value.as_str()?.parse().ok())
        .ok_or_else(|| serde::de::Error::custom("expected an id"))
}

/// The reply to the `Layout` query: the team repo, and a board of its owner.
#[derive(Deserialize)]
pub struct Layout {
    pub id: String,
    pub owner: Owner,
}

#[derive(Deserialize)]
pub struct Owner {
    #[serde(rename = "projectV2")]
    pub project: Option<Project>,
}

#[derive(Deserialize)]
pub struct Project {
    pub id: String,
    pub number: u64,
    pub status: Option<Field>,
}

#[derive(Deserialize)]
#[serde(tag = "__typename")]
pub enum Field {
    #[serde(rename = "ProjectV2SingleSelectField")]
    SingleSelect { id: String, options: Vec<FieldOption> },
    #[serde(other)]
    Other,
}

/// An option of a single-select field. It has no id until GitHub has stored it.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub struct FieldOption {
    pub id: Option<String>,
    pub name: String,
    pub color: String,
    pub description: String,
}

#[derive(Deserialize)]
pub struct ProjectSummary {
    pub number: u64,
    pub title: String,
    pub closed: bool,
    pub repositories: LinkedRepositories,
}

/// The repositories that a board is linked to.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LinkedRepositories {
    total_count: usize,
    nodes: Option<Vec<Option<RepositoryName>>>,
}

impl LinkedRepositories {
    pub fn is_empty_or_includes(&self, repo: &str) -> bool {
        let mut repositories = self.nodes.iter().flatten().flatten();
        self.total_count == 0 || repositories.any(|linked| linked.name_with_owner.eq_ignore_ascii_case(repo))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RepositoryName {
    pub name_with_owner: String,
}

#[derive(Deserialize)]
pub struct Label {
    pub id: String,
    pub name: String,
}
