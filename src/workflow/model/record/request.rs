//! What a record knows about a request to the approvers for a decision or for answers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::CommentId;

/// A hash of each thing under review, by its path or its id. A missing file has an empty hash.
pub type ContentHashes = BTreeMap<String, String>;

/// A request that still waits for an approver's reply. An issue has at most one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OpenRequest {
    #[serde(rename = "about")]
    pub topic: RequestTopic,
    /// The key of the effect that posts the request as a comment.
    pub key: String,
    /// The id of that comment, once it is posted. Only later comments count as replies.
    pub comment: Option<CommentId>,
    /// The exact content that the request is about. If a gate's content changes, the gate asks again.
    #[serde(rename = "pins")]
    pub content_hashes: ContentHashes,
    /// Whether `bm` has explained why a reply did not count. It does so once for each request.
    pub hinted: bool,
    /// The titles of the options that the approver may pick from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<String>,
}

/// What a request asks the approvers for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RequestTopic {
    /// A decision on the artifacts that a gate shows.
    Gate,
    /// Answers to a hat's questions.
    Questions,
    /// A decision on code that would change the team's own rules if it merged.
    TeamRules,
    /// Permission for a tool call. The call is the only key of the request's content hashes.
    Permission,
}

/// The latest round of review at a gate.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ReviewRound {
    /// How many times the gate has asked, counting this time.
    pub round: u32,
    /// The commit of the epic branch that this round showed.
    pub commit: String,
    /// The commit that the previous round showed.
    #[serde(rename = "before", default, skip_serializing_if = "Option::is_none")]
    pub previous_commit: Option<String>,
}
