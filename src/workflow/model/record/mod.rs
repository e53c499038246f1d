//! An issue's record: the truth about where the issue is, who is working on it, and what has yet to reach the board.
//!
//! A board has no compare-and-swap and its reads lag, so `bm` keeps each issue's state in the team repo, as YAML. A
//! member claims an issue by pushing the record with its [`Lease`]. It finishes a step by pushing the record with the
//! new status and a list of [`Effect`]s, and only then changes the board. After a crash, any member can apply the
//! effects that are still listed.
//!
//! Released versions have stored these types, so their keys never change. Where a field has another name in the code,
//! `#[serde(rename)]` gives its stored key. Most methods that change a record are in `rules/transition.rs`,
//! `rules/outbox.rs` and `rules/lanes.rs`.

mod code;
mod effect;
mod lease;
mod request;
mod run;
mod seen;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use code::{BlockedMerge, Code, NewBranch, PullLink, Pulls};
pub use effect::Effect;
pub use lease::{Lane, Lease};
pub use request::{ContentHashes, OpenRequest, RequestTopic, ReviewRound};
pub use run::{Cost, Run};
pub use seen::SeenCard;

use super::issue::{Card, Closure, CommentId, Issue, IssueNumber};
use crate::util::text::same_name;
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::{Status, Workflow};

/// The version of the stored format of records, controls and filings. `bm` refuses to read a newer version.
pub const FORMAT_VERSION: u32 = 1;
/// The number of runs in a row, each lost to an outage, at which the issue is parked.
///
/// An outage costs no attempt, so without this limit one step could spend money for ever.
pub const MAX_LOST_RUNS: usize = 5;

/// All that `bm` remembers about one issue.
///
/// A *visit* is one stay in a status. The fields that belong to a visit are reset by [`Record::enter`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// The version of the stored format.
    pub format: u32,

    // Where the issue is, and who has it.
    /// The status that the issue is in, whatever its card shows. `None` until the issue is put on the board.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    /// The number of the current visit. It grows by one each time the issue enters any status.
    pub visit: u64,
    /// The newest state of the card that `bm` has accounted for. It tells a person's move from a stale read.
    pub board: SeenCard,
    /// The lease of the member that has claimed the issue. It may have expired.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<Lease>,
    /// The progress of each lane of a parallel status, by the lane's name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lanes: BTreeMap<String, Lane>,
    /// The lane that the holder of this copy of the record works on. It is not stored.
    ///
    /// While it is set, `status_in` returns that lane, and a failed attempt counts against the lane.
    #[serde(skip)]
    pub current_lane: Option<String>,

    // What `bm` writes on the board, and what it has read there.
    /// The outbox: changes to the board that are decided and not yet known to be made, oldest first.
    #[serde(rename = "owed", skip_serializing_if = "Vec::is_empty")]
    pub pending_effects: Vec<Effect>,
    /// How many effect keys have been given out. Each key ends in this number, which makes it unique.
    pub serial: u64,
    /// The comments that `bm` posted on the issue. They never count as replies, even if a person's token posted them.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub own_comments: BTreeSet<CommentId>,
    /// The newest comment by a person that was committed to the epic branch for the hats to read.
    #[serde(rename = "heard_up_to", skip_serializing_if = "Option::is_none")]
    pub comments_read_up_to: Option<CommentId>,
    /// The newest comment command, such as `/bm retry`, that was carried out or declined.
    #[serde(rename = "obeyed_up_to", skip_serializing_if = "Option::is_none")]
    pub commands_handled_up_to: Option<CommentId>,
    /// The issue's own pull requests, and which events on them have been handled.
    #[serde(skip_serializing_if = "Pulls::is_empty")]
    pub pulls: Pulls,

    // Retries, and waiting for people.
    /// How many attempts have failed in this visit. A lane counts its own attempts.
    pub attempts: u32,
    /// The earliest time for the next attempt, after an attempt has failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_at: Option<Timestamp>,
    /// How often the issue has entered each status since the last input from a person. The keys are in lower case.
    ///
    /// The limit on these counts stops two hats from sending work back and forth for ever.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rounds: BTreeMap<String, u32>,
    /// Set while `bm` has stopped the issue in `error`. It is not set if a person moved the card there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parked: Option<Parked>,
    /// The request for a decision or for answers that still waits for an approver's reply.
    #[serde(rename = "request", skip_serializing_if = "Option::is_none")]
    pub open_request: Option<OpenRequest>,
    /// For each tool call that the guard asked about, whether an approver allowed it.
    #[serde(rename = "rulings", skip_serializing_if = "BTreeMap::is_empty")]
    pub tool_permissions: BTreeMap<String, bool>,
    /// The key of the stop at a cap that was reported, so that it is reported once. The next run clears it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget_notice: Option<String>,
    /// The latest round of review at each gate, by status. The next round shows what has changed since.
    #[serde(rename = "shown", skip_serializing_if = "BTreeMap::is_empty")]
    pub review_rounds: BTreeMap<String, ReviewRound>,
    /// What the legacy adapter remembers during this visit to a delegated status. These rules never look inside it.
    #[serde(rename = "delegated", skip_serializing_if = "serde_json::Value::is_null")]
    pub adapter_state: serde_json::Value,

    // The work so far.
    /// The version of the issue's title and body that the hats work from. `None` until work has started.
    #[serde(rename = "start", skip_serializing_if = "Option::is_none")]
    pub committed_request: Option<CommittedRequest>,
    /// The project that the issue was found to be for. It applies when no `project/` label names a project.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// The names of the artifacts that this issue has handed off.
    #[serde(rename = "written", skip_serializing_if = "BTreeSet::is_empty")]
    pub written_artifacts: BTreeSet<String>,
    /// The path of the file that says why the work was sent back, such as a review. The next hat is given that file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent_back_by: Option<String>,
    /// The issue's code as it was last handed off. A merge fails if the branch is no longer at this commit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<Code>,
    /// The branch that is about to be created for the issue's code.
    ///
    /// It is stored before the first push, so that the branch is recognised as the issue's own after a crash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_branch: Option<NewBranch>,
    /// The name of the team repo's branch that holds the issue's documents.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epic_branch: Option<String>,
    /// Whether, in this visit, the issue waits for its project's failing base or was told to go on regardless.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base_wait: Option<BaseWait>,
    /// Set if, in this visit, a person's checkout was in the way of the merge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocked_merge: Option<BlockedMerge>,
    /// The members who changed the issue's code. They may not take a step that is marked `independent`.
    #[serde(rename = "authors", skip_serializing_if = "BTreeSet::is_empty")]
    pub code_authors: BTreeSet<String>,
    /// Someone else's pull request, if this issue was filed in order to review it.
    #[serde(rename = "incoming", skip_serializing_if = "Option::is_none")]
    pub pull_under_review: Option<PullLink>,
    /// Set if the hats are given text or code from an untrusted author. Their runs then get no GitHub token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untrusted: Option<Untrusted>,
    /// The hash of each requirement that the issue's spec change touches, as it was when the change was written.
    ///
    /// The `archive` action refuses to overwrite a requirement that has changed since.
    #[serde(rename = "specs_seen", skip_serializing_if = "BTreeMap::is_empty")]
    pub spec_hashes: ContentHashes,
    /// The status that archived the spec change. The issue goes back there if the specs conflict at the merge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived_in: Option<String>,
    /// Whether people were told that some code from before the issue's first declared step was not found.
    ///
    /// This happens only in a legacy team. Once it is set, resuming the issue goes ahead without that code.
    #[serde(rename = "was_told_of_code", skip_serializing_if = "std::ops::Not::not")]
    pub is_missing_code_reported: bool,
    /// The code commit whose change to the team's own rules an approver accepted. Another commit needs a new approval.
    #[serde(rename = "rules_approved", skip_serializing_if = "Option::is_none")]
    pub approved_rules_commit: Option<String>,

    // Stories and dependencies.
    /// For an epic, the stories of its plan that have been created or are queued to be.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stories: Vec<Story>,
    /// For a story, the cancelled dependencies that people were told about. Resuming goes ahead without them.
    #[serde(rename = "waived", skip_serializing_if = "BTreeSet::is_empty")]
    pub waived_dependencies: BTreeSet<IssueNumber>,

    // The end, and the history.
    /// Whether the work has merged or the issue was completed, so that the stories that depend on it may start.
    ///
    /// A hand-off of new code clears it.
    pub delivered: bool,
    /// How the issue was closed, once `bm` has closed it or has seen that a person did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closed: Option<Closure>,
    /// When `closed` was first stored. The time for which merged branches are kept starts then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closed_at: Option<Timestamp>,
    /// The agent runs on this issue, oldest first. Spending is added up from this list.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<Run>,
    /// When each visit began, oldest first. Reports and metrics use this list.
    #[serde(rename = "stays", skip_serializing_if = "Vec::is_empty")]
    pub status_periods: Vec<StatusPeriod>,
}

/// One visit to a status. It lasts until the next period begins.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StatusPeriod {
    pub status: String,
    pub visit: u64,
    pub since: Timestamp,
}

/// What an issue holds from an untrusted author. The variants are ordered by risk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Untrusted {
    /// Text, which may try to instruct the agent.
    #[serde(rename = "words")]
    Text,
    /// The code of a pull request, which the project's checks would run.
    Code,
}

/// Why `bm` stopped an issue in `error`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Parked {
    /// The status in which the issue resumes.
    pub from: String,
    pub reason: String,
}

/// The version of an issue's title and body that is committed as `request.md`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CommittedRequest {
    /// The issue on whose epic branch the file was committed.
    pub epic: IssueNumber,
    /// A fingerprint of the file, which shows whether the issue has been edited since.
    pub fingerprint: String,
}

/// A story, as its epic's record knows it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Story {
    /// Its id in the plan, such as `S1`.
    pub id: String,
    /// `None` until the board has created the story's issue.
    pub issue: Option<IssueNumber>,
    /// The ids of the stories that must be delivered first.
    pub depends_on: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// The paths that the plan says the story will touch.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<String>,
}

impl Record {
    /// Returns the record of an issue that no member has touched. Such an issue is wherever its card is.
    pub fn for_untouched_issue(issue: &Issue) -> Self {
        let mut record = Self {
            format: FORMAT_VERSION,
            ..Self::default()
        };
        if let Some(card) = &issue.card {
            record.accept_card_move(card);
        }
        record
    }

    /// Returns the issue's status or, in a parallel status, the current lane if there is one.
    pub fn status_in<'a>(&self, workflow: &'a Workflow) -> Option<&'a Status> {
        let status = workflow.status(self.status.as_deref()?)?;
        let current = status.lanes().iter().find(|lane| lane.lane == self.current_lane);
        Some(current.unwrap_or(status))
    }

    /// Returns the issue's status or, while the issue is parked, the status in which it would resume.
    pub fn status_to_resume_in<'a>(&self, workflow: &'a Workflow) -> Option<&'a Status> {
        match &self.parked {
            Some(parked) => workflow.status(&parked.from),
            None => self.status_in(workflow),
        }
    }

    /// Returns whether the issue is in the status with this name.
    pub fn is_in(&self, status: &str) -> bool {
        self.status.as_deref().is_some_and(|current| same_name(current, status))
    }

    /// Returns whether a person moved the card. A status and stamp that were seen before are a stale read, not a move.
    pub fn was_moved_to(&self, card: &Card) -> bool {
        self.board.is_unseen(card) && !self.is_in(&card.status)
    }

    /// Returns the issue's status if its card has yet to be moved there.
    pub fn pending_status(&self) -> Option<&str> {
        let status = self.status.as_deref()?;
        match self.board.statuses.last() {
            Some(on_card) if same_name(on_card, status) => None,
            _ => Some(status),
        }
    }

    /// Returns whether the board lags behind the record: an effect is queued, or the card has yet to be moved.
    pub fn has_pending_effects(&self) -> bool {
        !self.pending_effects.is_empty() || self.pending_status().is_some()
    }

    /// Returns the lease on the issue and the leases on its lanes, whether or not they have expired.
    pub fn leases(&self) -> impl Iterator<Item = &Lease> {
        let lane_leases = self.lanes.values().filter_map(|lane| lane.lease.as_ref());
        self.lease.iter().chain(lane_leases)
    }

    /// Returns the issues of the stories that one of this epic's stories depends on.
    pub fn dependencies_of(&self, story: IssueNumber) -> Vec<IssueNumber> {
        let issue_with_id = |id: &String| self.stories.iter().find(|known| known.id == *id)?.issue;
        self.stories
            .iter()
            .filter(|known| known.issue == Some(story))
            .flat_map(|known| &known.depends_on)
            .filter_map(issue_with_id)
            .collect()
    }

    /// Returns whether the run with this id brings a series of runs that were lost to outages to its limit.
    ///
    /// The series goes back to the last run whose work was judged. It reaches the limit again at each multiple of the
    /// limit, so an issue that a person resumes gets the full number of runs.
    pub fn is_losing_runs_to_outages(&self, run_id: &str) -> bool {
        let newest_first = self.runs.iter().rev();
        let lost: Vec<_> = newest_first
            .take_while(|run| run.was_cut_short())
            .filter(|run| run.result == Run::UNAVAILABLE)
            .collect();

        let is_newest_loss = lost.first().is_some_and(|newest| newest.id == run_id);
        is_newest_loss && lost.len() % MAX_LOST_RUNS == 0
    }

    /// Returns the cost of all runs, or `None` if no run reported a cost.
    pub fn total_cost(&self) -> Option<Cost> {
        self.runs.iter().filter_map(|run| run.cost).reduce(Cost::plus)
    }
}

/// Returns the time `delay` after `now`. A delay from the manifest can be huge, so the sum stops at the latest time.
pub fn time_after(now: Timestamp, delay: Duration) -> Timestamp {
    now.checked_add(delay).unwrap_or(Timestamp::MAX)
}
