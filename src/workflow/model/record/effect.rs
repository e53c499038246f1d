//! The changes to the board that a record can queue.

use serde::{Deserialize, Serialize};

use crate::workflow::model::issue::{Closure, CommentId, IssueNumber};

/// A change to the board that is stored in the record before it is made.
///
/// A member can crash after making the change and before removing the effect, so every effect must be safe to repeat.
/// A `key` goes into a hidden marker in the posted text, and the engine looks for that marker before it posts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "effect", rename_all = "kebab-case")]
pub enum Effect {
    /// Posts a comment on the issue.
    Comment { key: String, text: String },
    /// Creates the sub-issue for a story of the plan, with its card in `status`.
    Story {
        id: String,
        title: String,
        text: String,
        labels: Vec<String>,
        status: String,
    },
    /// Opens the pull request for the issue's code.
    PullRequest { project: String, branch: String },
    /// Adds labels to the issue, and keeps its other labels.
    Labels { labels: Vec<String> },
    /// Files an issue that a hat proposed.
    Issue {
        key: String,
        title: String,
        text: String,
        /// The newest issue when the effect was queued. If the new issue exists already, its number is higher.
        after: IssueNumber,
    },
    /// Posts a comment on the pull request that the issue reviews.
    PullComment { key: String, text: String },
    /// Opens the pull request for the issue's own epic branch.
    DocumentsPullRequest,
    /// Closes the issue's pull requests without merging them.
    ClosePullRequests,
    /// Reacts to a comment command. On a board that has no reactions, posts `text` instead.
    Acknowledge {
        command: CommentId,
        key: String,
        text: String,
    },
    /// Closes the issue.
    Close { closure: Closure },
}
