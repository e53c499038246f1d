//! Reading a pull request's state, reviews, comments and checks.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;

use super::cache::Subject;
use super::operations::{PullByNumber, PullChecks, pull_by_number, pull_checks};
use super::pulls::GitHubPulls;
use super::wire::{self, Actor};
use crate::util::error::Result;
use crate::workflow::rules::pull::{Check, LineNote, MergeBlocker, Pull, PullComment, Review, ReviewState, State};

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

#[derive(Deserialize)]
pub struct Nodes<T> {
    nodes: Option<Vec<Option<T>>>,
}

/// The last three fields are a review's.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WireComment {
    id: String,
    body: String,
    /// Null for a review that is still being written.
    created_at: Option<Timestamp>,
    #[serde(flatten)]
    standing: WireMergeState,
    state: Option<String>,
    commit: Option<Commit>,
    comments: Option<Nodes<WireNote>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WireMergeState {
    author: Option<Actor>,
    editor: Option<Actor>,
    last_edited_at: Option<Timestamp>,
    is_minimized: bool,
}

#[derive(Deserialize)]
struct Commit {
    oid: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WireNote {
    path: String,
    original_line: Option<u64>,
    #[serde(flatten)]
    standing: WireMergeState,
    body: String,
}

/// A check run, or under the aliases a commit status.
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
    pub(super) fn read_discussion(&self, number: u64, subject: Subject) -> Result<WirePull> {
        let (owner, name, number) = (self.repo.owner.clone(), self.repo.name.clone(), number.cast_signed());
        Ok(self
            .github
            .look::<PullByNumber>(pull_by_number::Variables { owner, name, number }, subject)?
            .0)
    }

    pub(super) fn read_with_merge_state(&self, number: u64) -> Result<Pull> {
        let mut pull = self.read_discussion(number, Subject::Unknown)?;
        // The first read after a change only starts GitHub working out whether it can merge.
        if pull.state == "OPEN" && pull.merge_state_status == "UNKNOWN" {
            std::thread::sleep(Duration::from_millis(100));
            pull = self.read_discussion(number, Subject::Changed)?;
        }
        Ok(pull.into())
    }

    /// A token that may not read checks sees none. Branch protection still holds the merge back.
    pub(super) fn read_checks(&self, number: u64) -> Result<Vec<Check>> {
        let (owner, name) = (self.repo.owner.clone(), self.repo.name.clone());
        let variables = pull_checks::Variables {
            owner,
            name,
            number: number.cast_signed(),
        };
        match self
            .github
            .look::<PullChecks>(variables, Subject::Unknown)
            .map(|(checks, _)| checks)
        {
            Err(error) if error.is_unavailable() => Err(error),
            checks => Ok(checks
                .ok()
                .flatten()
                .into_iter()
                .flat_map(Nodes::items)
                .map(Check::from)
                .collect()),
        }
    }
}

impl<T> Nodes<T> {
    fn items(self) -> impl Iterator<Item = T> {
        self.nodes.into_iter().flatten().flatten()
    }
}

impl From<WirePull> for Pull {
    fn from(pull: WirePull) -> Self {
        let state = match pull.state.as_str() {
            "MERGED" => State::Merged,
            "CLOSED" => State::Closed,
            _ => State::Open,
        };
        let hindrance = match (pull.merge_state_status.as_str(), pull.review_decision.as_deref()) {
            _ if pull.is_draft => Some(MergeBlocker::Draft),
            ("BEHIND", _) => Some(MergeBlocker::Behind),
            ("BLOCKED", Some("REVIEW_REQUIRED" | "CHANGES_REQUESTED")) => Some(MergeBlocker::NeedsReview),
            ("BLOCKED", _) => Some(MergeBlocker::Protection),
            _ => None,
        };
        let voices = pull
            .comments
            .items()
            .chain(pull.reviews.into_iter().flat_map(Nodes::items));
        let mut voices: Vec<_> = voices.filter_map(voice).collect();
        voices.sort_by_key(|voice| voice.at);
        let is_clear = matches!(pull.merge_state_status.as_str(), "CLEAN" | "HAS_HOOKS" | "UNSTABLE");
        Self {
            url: pull.url,
            state,
            head: pull.head_ref_oid,
            hindrance,
            is_clear,
            voices,
            checks: Vec::new(),
        }
    }
}

impl WireMergeState {
    /// Anyone with write access can hide or edit what another wrote.
    fn is_the_authors(&self) -> bool {
        let is_own_edit = || wire::author(self.editor.as_ref()) == wire::author(self.author.as_ref());
        !self.is_minimized && (self.last_edited_at.is_none() || is_own_edit())
    }
}

fn voice(wire: WireComment) -> Option<PullComment> {
    let stance = match wire.state.as_deref() {
        _ if !wire.standing.is_the_authors() => return None,
        Some("PENDING" | "DISMISSED") => return None,
        Some("APPROVED") => Some(ReviewState::Approves),
        Some("CHANGES_REQUESTED") => Some(ReviewState::RequestsChanges),
        other => other.map(|_| ReviewState::Comments),
    };
    let notes = wire
        .comments
        .into_iter()
        .flat_map(Nodes::items)
        .filter(|note| note.standing.is_the_authors());
    let notes = notes
        .map(|note| LineNote {
            path: note.path,
            line: note.original_line,
            body: note.body,
        })
        .collect();
    let commit = wire.commit.map(|commit| commit.oid).unwrap_or_default();
    Some(PullComment {
        key: wire.id,
        author: wire::author(wire.standing.author.as_ref()),
        at: wire.created_at?,
        body: wire.body,
        is_edited: wire.standing.last_edited_at.is_some(),
        review: stance.map(|stance| Review { stance, commit, notes }),
    })
}

impl From<WireCheck> for Check {
    fn from(check: WireCheck) -> Self {
        let passed = match check.conclusion.as_deref() {
            // One that waits for a person's go-ahead has not failed.
            None | Some("PENDING" | "EXPECTED" | "ACTION_REQUIRED") => None,
            Some(conclusion) => Some(matches!(conclusion, "SUCCESS" | "NEUTRAL" | "SKIPPED")),
        };
        let (summary, url) = (check.summary.unwrap_or_default(), check.details_url.unwrap_or_default());
        Self {
            name: check.name,
            passed,
            is_required: check.is_required,
            summary,
            url,
        }
    }
}
