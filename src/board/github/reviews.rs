//! Reads a pull request's state, reviews, comments and checks through GraphQL.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use tracing::debug;

use super::cache::LastChange;
use super::operations::{PullByNumber, PullChecks, pull_by_number, pull_checks};
use super::pulls::GitHubPulls;
use super::wire::{self, Actor, Nodes};
use crate::util::error::Result;
use crate::workflow::rules::pull::{
    Check, LineComment, MergeBlocker, Pull, PullComment, PullState, Review, ReviewState,
};

/// How long GitHub is given to work out a pull request's merge state before it is read again.
const MERGE_STATE_DELAY: Duration = Duration::from_millis(100);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WirePull {
    url: String,
    state: String,
    is_draft: bool,
    head_ref_oid: String,
    merge_state_status: String,
    review_decision: Option<String>,
    comments: Nodes<WireComment>,
    reviews: Option<Nodes<WireComment>>,
}

/// A comment in the conversation, or a review. Only a review has `state`, `commit` and `line_notes`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WireComment {
    id: String,
    body: String,
    /// Null for a review that is still being written.
    created_at: Option<Timestamp>,
    #[serde(flatten)]
    authorship: Authorship,
    state: Option<String>,
    commit: Option<Commit>,
    #[serde(rename = "comments")]
    line_notes: Option<Nodes<WireLineNote>>,
}

/// Who wrote a comment, and whether anyone has edited or hidden it since.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Authorship {
    author: Option<Actor>,
    editor: Option<Actor>,
    last_edited_at: Option<Timestamp>,
    is_minimized: bool,
}

#[derive(Deserialize)]
struct Commit {
    oid: String,
}

/// A review's comment on a line of the diff.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WireLineNote {
    path: String,
    original_line: Option<u64>,
    #[serde(flatten)]
    authorship: Authorship,
    body: String,
}

/// A check run or a commit status. The aliases are the names that a commit status has for the same things.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WireCheck {
    #[serde(alias = "context")]
    name: String,
    #[serde(alias = "state")]
    conclusion: Option<String>,
    #[serde(alias = "description")]
    summary: Option<String>,
    #[serde(alias = "targetUrl")]
    details_url: Option<String>,
    is_required: bool,
}

impl GitHubPulls<'_> {
    pub(super) fn fetch_with_reviews(&self, number: u64, last_change: LastChange) -> Result<WirePull> {
        let variables = pull_by_number::Variables {
            owner: self.repo.owner.clone(),
            name: self.repo.name.clone(),
            number: number.cast_signed(),
        };
        self.github.graphql_cached::<PullByNumber>(variables, last_change)
    }

    pub(super) fn read_with_merge_state(&self, number: u64) -> Result<Pull> {
        let mut pull = self.fetch_with_reviews(number, LastChange::Unknown)?;
        // After a change, the first read only makes GitHub start to work out whether the pull request can be merged.
        if pull.state == "OPEN" && pull.merge_state_status == "UNKNOWN" {
            std::thread::sleep(MERGE_STATE_DELAY);
            pull = self.fetch_with_reviews(number, LastChange::JustNow)?;
        }
        Ok(pull.into())
    }

    pub(super) fn read_checks(&self, number: u64) -> Result<Vec<Check>> {
        let variables = pull_checks::Variables {
            owner: self.repo.owner.clone(),
            name: self.repo.name.clone(),
            number: number.cast_signed(),
        };
        match self.github.graphql_cached::<PullChecks>(variables, LastChange::Unknown) {
            Ok(Some(checks)) => Ok(checks.into_items().map(Check::from).collect()),
            Ok(None) => Ok(Vec::new()),
            Err(error) if error.is_unavailable() => Err(error),
            Err(error) => {
                // Some tokens may not read checks. Branch protection still holds the merge back.
                debug!(%error, pull = number, "cannot read the checks; going on as if there were none");
                Ok(Vec::new())
            }
        }
    }
}

impl WirePull {
    fn merge_blocker(&self) -> Option<MergeBlocker> {
        if self.is_draft {
            return Some(MergeBlocker::Draft);
        }
        match (self.merge_state_status.as_str(), self.review_decision.as_deref()) {
            ("BEHIND", _) => Some(MergeBlocker::Behind),
            ("BLOCKED", Some("REVIEW_REQUIRED" | "CHANGES_REQUESTED")) => Some(MergeBlocker::NeedsReview),
            ("BLOCKED", _) => Some(MergeBlocker::Protection),
            _ => None,
        }
    }
}

impl From<WirePull> for Pull {
    fn from(pull: WirePull) -> Self {
        let state = match pull.state.as_str() {
            "MERGED" => PullState::Merged,
            "CLOSED" => PullState::Closed,
            _ => PullState::Open,
        };
        let merge_blocker = pull.merge_blocker();
        let is_clear = matches!(pull.merge_state_status.as_str(), "CLEAN" | "HAS_HOOKS" | "UNSTABLE");

        let reviews = pull.reviews.into_iter().flat_map(Nodes::into_items);
        let comments_and_reviews = pull.comments.into_items().chain(reviews);
        let mut all_comments: Vec<_> = comments_and_reviews.filter_map(to_pull_comment).collect();
        all_comments.sort_by_key(|comment| comment.at);

        Self {
            url: pull.url,
            state,
            head: pull.head_ref_oid,
            merge_blocker,
            is_mergeable: is_clear,
            comments: all_comments,
            checks: Vec::new(),
        }
    }
}

impl Authorship {
    /// Returns whether the comment is hidden, or was edited by someone other than its author.
    ///
    /// On GitHub, anyone with write access can do either to another person's comment.
    fn is_hidden_or_edited_by_another(&self) -> bool {
        let is_edited_by_another = self.last_edited_at.is_some()
            && wire::to_author(self.editor.as_ref()) != wire::to_author(self.author.as_ref());
        self.is_minimized || is_edited_by_another
    }
}

/// Returns `None` for a comment or review that does not count: hidden, edited by another, unsubmitted or dismissed.
fn to_pull_comment(comment: WireComment) -> Option<PullComment> {
    if comment.authorship.is_hidden_or_edited_by_another() {
        return None;
    }

    let review_state = match comment.state.as_deref() {
        None => None,
        Some("PENDING" | "DISMISSED") => return None,
        Some("APPROVED") => Some(ReviewState::Approves),
        Some("CHANGES_REQUESTED") => Some(ReviewState::RequestsChanges),
        Some(_) => Some(ReviewState::Comments),
    };
    let review = review_state.map(|review_state| Review {
        state: review_state,
        commit: comment.commit.map(|commit| commit.oid).unwrap_or_default(),
        line_comments: comment.line_notes.map(to_line_notes).unwrap_or_default(),
    });

    Some(PullComment {
        key: comment.id,
        author: wire::to_author(comment.authorship.author.as_ref()),
        at: comment.created_at?,
        body: comment.body,
        is_edited: comment.authorship.last_edited_at.is_some(),
        review,
    })
}

fn to_line_notes(notes: Nodes<WireLineNote>) -> Vec<LineComment> {
    notes
        .into_items()
        .filter(|note| !note.authorship.is_hidden_or_edited_by_another())
        .map(|note| LineComment {
            path: note.path,
            line: note.original_line,
            body: note.body,
        })
        .collect()
}

impl From<WireCheck> for Check {
    fn from(check: WireCheck) -> Self {
        let passed = match check.conclusion.as_deref() {
            // `ACTION_REQUIRED` means that the check waits for a person's approval. It has not failed.
            None | Some("PENDING" | "EXPECTED" | "ACTION_REQUIRED") => None,
            Some("SUCCESS" | "NEUTRAL" | "SKIPPED") => Some(true),
            Some(_) => Some(false),
        };
        Self {
            name: check.name,
            passed,
            is_required: check.is_required,
            summary: check.summary.unwrap_or_default(),
            url: check.details_url.unwrap_or_default(),
        }
    }
}
