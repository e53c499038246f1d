//! GraphQL answers as GitHub shapes them. Union members and enum values that we do not know are tolerated.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::paging::Page;
use crate::workflow::model::issue::{self, Author, Card, Closure, CommentId, IssueNumber, Stamp};

#[derive(Deserialize)]
pub struct Node {
    pub id: String,
}

#[derive(Deserialize)]
pub struct Numbered {
    pub number: IssueNumber,
}

#[derive(Deserialize)]
pub struct Named {
    pub name: String,
}

/// A connection that GitHub's own limits keep within one page.
#[derive(Deserialize)]
pub struct Nodes<T> {
    nodes: Option<Vec<Option<T>>>,
}

impl<T> Nodes<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.nodes.iter().flatten().flatten()
    }
}

#[derive(Deserialize)]
pub struct Scan {
    pub board: Option<Cards>,
    pub repository: Option<Open>,
}

#[derive(Deserialize)]
pub struct Cards {
    pub page: Page<Item>,
}

#[derive(Deserialize)]
pub struct Open {
    pub page: Page<Node>,
    pub pulls: Option<Nodes<Updated>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Updated {
    pub number: u64,
    pub updated_at: Timestamp,
}

#[derive(Deserialize)]
pub struct Actor {
    #[serde(rename = "__typename", alias = "type")]
    kind: String,
    login: String,
}

/// A bot is `name` in some places and `name[bot]` in others; here it always has the suffix.
pub fn author(actor: Option<&Actor>) -> Author {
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
    /// Duplicates, and reasons yet to be invented, delivered nothing.
    pub fn closure(&self) -> Option<Closure> {
        self.closed.then_some(match self.state_reason.as_deref() {
            None | Some("COMPLETED") => Closure::Completed,
            Some(_) => Closure::NotPlanned,
        })
    }

    pub fn item_on(&self, project: &str) -> Option<&Item> {
        self.project_items
            .as_ref()?
            .iter()
            .find(|item| item.project.id == project)
    }
}

#[derive(Deserialize)]
pub struct Parent {
    pub number: IssueNumber,
    pub repository: Node,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Item {
    pub id: String,
    pub is_archived: bool,
    project: Node,
    status: Option<FieldValue>,
    pub content: Option<Content>,
}

/// Empty unless the field is a single-select.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FieldValue {
    name: Option<String>,
    updated_at: Option<Timestamp>,
}

impl Item {
    pub fn card(&self) -> Option<Card> {
        let value = self.status.as_ref().filter(|_| !self.is_archived)?;
        Some(Card {
            status: value.name.clone()?,
            stamp: Stamp(value.updated_at?.as_second()),
        })
    }
}

#[derive(Deserialize)]
pub struct Thread {
    pub id: String,
    pub comments: Page<Comment>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Comment {
    #[serde(rename = "fullDatabaseId", deserialize_with = "big_int")]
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
            author: author(comment.author.as_ref()),
            body: comment.body,
            altered: comment.last_edited_at.is_some() || comment.is_minimized,
            at: comment.created_at,
            on_pull: None,
        }
    }
}

fn big_int<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let value = Value::deserialize(deserializer)?;
    value
        .as_u64()
        .or_else(|| value.as_str()?.parse().ok())
        .ok_or_else(|| serde::de::Error::custom("expected an id"))
}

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
    SingleSelect { id: String, options: Vec<Choice> },
    #[serde(other)]
    Other,
}

/// An option of a single-select field. It has no id until GitHub has stored it.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub struct Choice {
    pub id: Option<String>,
    pub name: String,
    pub color: String,
    pub description: String,
}

#[derive(Deserialize)]
pub struct ProjectTitle {
    pub number: u64,
    pub title: String,
    pub closed: bool,
    pub repositories: super::discovery::Linked,
}

#[derive(Deserialize)]
pub struct Label {
    pub id: String,
    pub name: String,
}
