//! What a record knows about an issue's branches and pull requests.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// An issue's code, as it was last handed off.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Code {
    pub project: String,
    pub branch: String,
    pub commit: String,
}

/// A branch that `bm` is about to create, or may have created just before a crash.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NewBranch {
    pub project: String,
    pub name: String,
    /// The commits that `bm` tried to push. A branch with the name is the issue's own only if it holds one of them.
    pub commits: Vec<String>,
}

/// A merge that waits for a person to commit, stash or finish something in their own checkout.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BlockedMerge {
    /// `None` for the team repo.
    pub project: Option<String>,
    /// The files that were in the way.
    pub paths: Vec<String>,
}

/// An issue's own pull requests, and which events on them have been handled.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pulls {
    /// The pull request of the epic branch, in the team repo.
    pub documents: Option<PullLink>,
    /// The head commit at which a person merged an earlier pull request of the epic branch.
    pub documents_merged_at: Option<String>,
    /// The pull request of the code, in its project.
    pub code: Option<PullLink>,
    /// The keys of the reviews, comments and failed checks that were already passed on to a hat.
    #[serde(rename = "heard")]
    pub handled_keys: BTreeSet<String>,
    /// The URL of the pull request for which `bm` has posted "Waiting to merge" in this visit.
    #[serde(rename = "announced")]
    pub announced_url: Option<String>,
    /// Whether a merge ignores checks that are not required. `/bm continue` sets it, and new code clears it.
    pub skips_optional_checks: bool,
}

/// Identifies a pull request.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PullLink {
    /// The git URL of its repository.
    pub repository: String,
    pub number: u64,
    /// The address of its web page.
    pub url: String,
}

impl Pulls {
    pub(super) fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
