//! An issue's record: the truth about where it is, who holds it, and what the board is still owed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::issue::{Card, Closure, CommentId, Issue, IssueNumber, Stamp};
use crate::util::text::same_name;
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::{Status, Workflow};

pub const FORMAT: u32 = 1;
/// An outage costs no attempt, but one step must not burn money for ever.
pub const MOST_LOST_RUNS: usize = 5;

/// A fingerprint of each thing under review, by path. A missing file has an empty one.
pub type ContentHashes = BTreeMap<String, String>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub format: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    /// Grows each time the issue enters a status.
    pub visit: u64,
    pub board: Seen,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<Lease>,
    /// In a parallel status, how far each lane is.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lanes: BTreeMap<String, Lane>,
    /// The lane that the holder of this copy is concerned with.
    #[serde(skip)]
    pub lane: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub owed: Vec<Effect>,
    /// How many comments were ever owed, which makes each one's key unique.
    pub serial: u64,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub own_comments: BTreeSet<CommentId>,
    /// The last comment of a person's that was committed.
    #[serde(rename = "heard_up_to", skip_serializing_if = "Option::is_none")]
    pub comments_read_up_to: Option<CommentId>,

    /// The last comment command that was dealt with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub obeyed_up_to: Option<CommentId>,
    #[serde(skip_serializing_if = "Pulls::is_empty")]
    pub pulls: Pulls,

    /// Failed attempts in this visit.
    pub attempts: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_at: Option<Timestamp>,
    /// Entries into each status since the last word from a person.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rounds: BTreeMap<String, u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parked: Option<Parked>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<Request>,
    /// Whether people allowed each tool call that they were asked about.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rulings: BTreeMap<String, bool>,
    /// The stop at a cap that people were told of, until the next run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget_notice: Option<String>,
    /// What each gate showed last, for the next round's diff.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub shown: BTreeMap<String, Shown>,

    /// What the delegate of this visit to a status needs to remember.
    #[serde(skip_serializing_if = "serde_json::Value::is_null")]
    pub delegated: serde_json::Value,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Start>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// The names of the artifacts that this issue has handed off.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub written: BTreeSet<String>,
    /// The path of the artifact that sent the issue back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent_back_by: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<Code>,
    /// Noted just before its code is first pushed, so that the branch is known as its own after a crash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_branch: Option<NewBranch>,
    /// The branch of the team repo that holds its documents.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epic_branch: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base_wait: Option<BaseWait>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocked_merge: Option<BlockedMerge>,
    /// The members who changed its code.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub authors: BTreeSet<String>,
    /// Someone's pull request, which this issue is there to review.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub incoming: Option<PullLink>,
    /// What its hats are given that no approver wrote.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untrusted: Option<Untrusted>,
    /// The requirements that its change to the living specs touches, as they were when it was written.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub specs_seen: ContentHashes,
    /// The status that archived that change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived_in: Option<String>,
    /// People were told that its earlier code was not all found. Moving the card on goes ahead without it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub was_told_of_code: bool,
    /// The code commit whose change to the team's own rules an approver accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rules_approved: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stories: Vec<Story>,
    /// Cancelled dependencies that a person was told about. Moving the card on goes ahead without them.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub waived: BTreeSet<IssueNumber>,
    /// Its work has merged, or it reached the end of the workflow: its dependents may start.
    pub delivered: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closed: Option<Closure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closed_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<Run>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stays: Vec<StatusPeriod>,
}

/// One visit to a status, which lasts until the next.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StatusPeriod {
    pub status: String,
    pub visit: u64,
    pub since: Timestamp,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lane {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<Lease>,
    pub outcome: Option<String>,
    /// The commit that the outcome is about.
    pub code: Option<String>,
    pub attempts: u32,
    pub retry_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Untrusted {
    Words,
    Code,
}

/// The newest state of the card that is accounted for.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Seen {
    pub stamp: Stamp,
    /// Every status met with that stamp, the latest last: two moves can share a second.
    pub statuses: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lease {
    pub member: String,
    pub machine: String,
    /// One life of the member's loop.
    pub session: String,
    /// Unique to this claim.
    pub run: String,
    pub expires: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "effect", rename_all = "kebab-case")]
pub enum Effect {
    Comment {
        key: String,
        text: String,
    },
    Story {
        id: String,
        title: String,
        text: String,
        labels: Vec<String>,
        status: String,
    },
    PullRequest {
        project: String,
        branch: String,
    },
    /// Added to those that the issue has.
    Labels {
        labels: Vec<String>,
    },
    /// If it exists already, its number is above `after`.
    Issue {
        key: String,
        title: String,
        text: String,
        after: IssueNumber,
    },
    /// On the pull request under review.
    PullComment {
        key: String,
        text: String,
    },
    /// The pull request of the issue's own epic branch.
    DocumentsPullRequest,
    ClosePullRequests,
    /// A reaction to a command or, on a board that has none, a comment.
    Acknowledge {
        command: CommentId,
        key: String,
        text: String,
    },
    Close {
        closure: Closure,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pulls {
    pub documents: Option<PullLink>,
    /// The head at which a person merged an earlier pull request of the epic branch.
    pub documents_merged_at: Option<String>,
    pub code: Option<PullLink>,
    /// The keys of the reviews, comments and failed checks that were passed on.
    pub heard: BTreeSet<String>,
    /// The pull request that people were told this visit waits for.
    pub announced: Option<String>,
    /// Until new code is handed off.
    pub skips_optional_checks: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PullLink {
    /// Its git URL.
    pub repository: String,
    pub number: u64,
    pub url: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Parked {
    pub from: String,
    pub reason: String,
}

/// A question put to the approvers that is still open.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub about: Topic,
    /// The key of its comment, and that comment's id once it is posted.
    pub key: String,
    pub comment: Option<CommentId>,
    pub pins: ContentHashes,
    pub hinted: bool,
    /// The titles of the options that the approver may pick from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Gate,
    Questions,
    TeamRules,
    /// For a tool call, which is the request's one pin.
    Permission,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Shown {
    pub round: u32,
    pub commit: String,
    /// The commit of the round before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before: Option<String>,
}

/// The version of the request that is committed, and on whose branch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Start {
    pub epic: IssueNumber,
    pub fingerprint: String,
}

/// The code as it was last handed off.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Code {
    pub project: String,
    pub branch: String,
    pub commit: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NewBranch {
    pub project: String,
    pub name: String,
    /// A branch of that name is the issue's own only if it holds one of these.
    pub commits: Vec<String>,
}

/// A merge that waits for a person to clear the way in their own checkout.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct BlockedMerge {
    /// `None` for the team repo.
    pub project: Option<String>,
    /// The files that were in the way.
    pub paths: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Story {
    pub id: String,
    /// `None` until the board has created it.
    pub issue: Option<IssueNumber>,
    pub depends_on: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// The paths that its plan says it will touch.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub id: String,
    pub member: String,
    pub hat: String,
    pub status: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane: Option<String>,
    #[serde(default)]
    pub agent: String,
    #[serde(default)]
    pub model: Option<String>,
    /// Its cost counts against no cap.
    #[serde(default)]
    pub advisory: bool,
    /// It did some work before its model became unavailable, whatever it reported.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub had_begun: bool,
    pub started: Timestamp,
    pub seconds: u64,
    /// Whether its hand-off moved the issue along an edge.
    pub accepted: bool,
    /// The outcome handed off, or how the run fell short.
    pub result: String,
    pub exit_code: Option<i32>,
    /// `None` when the agent reports no usage.
    pub cost: Option<Cost>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Cost {
    pub input_tokens: u64,
    pub cache_read_tokens: u64,
    pub cache_write_tokens: u64,
    pub output_tokens: u64,
    pub usd: f64,
    /// Worked out from the tokens, for want of the agent's own figure.
    #[serde(default)]
    pub estimated: bool,
}

impl Cost {
    pub fn plus(self, other: Self) -> Self {
        Self {
            input_tokens: self.input_tokens.saturating_add(other.input_tokens),
            cache_read_tokens: self.cache_read_tokens.saturating_add(other.cache_read_tokens),
            cache_write_tokens: self.cache_write_tokens.saturating_add(other.cache_write_tokens),
            output_tokens: self.output_tokens.saturating_add(other.output_tokens),
            usd: self.usd + other.usd,
            estimated: self.estimated || other.estimated,
        }
    }
}

impl std::fmt::Display for Cost {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{}{}",
            if self.estimated { "~" } else { "" },
            crate::workflow::rules::budget::dollars(self.usd)
        )
    }
}

impl Record {
    /// The record of an issue that no member has touched: it is wherever its card is.
    pub fn first(issue: &Issue) -> Self {
        let mut record = Self {
            format: FORMAT,
            ..Self::default()
        };
        if let Some(card) = &issue.card {
            record.follow_card(card);
        }
        record
    }

    /// Or the lane of it that is in hand.
    pub fn status_in<'a>(&self, workflow: &'a Workflow) -> Option<&'a Status> {
        let status = workflow.status(self.status.as_deref()?)?;
        Some(
            status
                .lanes()
                .iter()
                .find(|lane| lane.lane == self.lane)
                .unwrap_or(status),
        )
    }

    /// Its status or, while it is stopped for a person, the one that it would go on at.
    pub fn place_in<'a>(&self, workflow: &'a Workflow) -> Option<&'a Status> {
        self.parked
            .as_ref()
            .map_or_else(|| self.status_in(workflow), |parked| workflow.status(&parked.from))
    }

    pub fn is_in(&self, status: &str) -> bool {
        self.status.as_deref().is_some_and(|current| same_name(current, status))
    }

    /// Whether someone else put the card here. A pair that was seen before is a stale read, not a move.
    pub fn was_moved_to(&self, card: &Card) -> bool {
        self.board.is_news(card) && !self.is_in(&card.status)
    }

    /// The status that the board has yet to show.
    pub fn pending_status(&self) -> Option<&str> {
        let status = self.status.as_deref()?;
        self.board
            .statuses
            .last()
            .is_none_or(|shown| !same_name(shown, status))
            .then_some(status)
    }

    pub fn has_pending_effects(&self) -> bool {
        !self.owed.is_empty() || self.pending_status().is_some()
    }

    /// The issue's own, and those of its lanes.
    pub fn leases(&self) -> impl Iterator<Item = &Lease> {
        self.lease
            .iter()
            .chain(self.lanes.values().filter_map(|lane| lane.lease.as_ref()))
    }

    /// The stories that the story with this number waits for.
    pub fn dependencies_of(&self, story: IssueNumber) -> Vec<IssueNumber> {
        let ids = self
            .stories
            .iter()
            .filter(|known| known.issue == Some(story))
            .flat_map(|known| &known.depends_on);
        ids.filter_map(|id| self.stories.iter().find(|known| known.id == *id)?.issue)
            .collect()
    }

    /// Whether this run completes a series that each cost something and ended in an outage.
    pub fn is_losing_runs_to_outages(&self, run: &str) -> bool {
        let lost: Vec<_> = self
            .runs
            .iter()
            .rev()
            .take_while(|run| run.was_cut_short())
            .filter(|run| run.result == Run::UNAVAILABLE)
            .collect();
        lost.first().is_some_and(|last| last.id == run) && lost.len() % MOST_LOST_RUNS == 0
    }

    pub fn total_cost(&self) -> Option<Cost> {
        self.runs.iter().filter_map(|run| run.cost).reduce(Cost::plus)
    }
}

impl Pulls {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Run {
    pub const FAILED: &str = "failed";
    pub const STOPPED: &str = "stopped";
    pub const UNAVAILABLE: &str = "unavailable";
    pub const DISK_FULL: &str = "disk full";
    pub const OVER_BUDGET: &str = "over budget";
    pub const ASKED: &str = "asked permission";
    /// Its work is finished, and is checked again when the base is repaired.
    pub const HELD: &str = "held";
    /// Still going, or lost in a crash.
    pub const UNFINISHED: &str = "unfinished";

    pub fn agent_and_model(&self) -> String {
        self.model
            .as_ref()
            .map_or_else(|| self.agent.clone(), |model| format!("{} ({model})", self.agent))
    }

    /// Whether it ended with no verdict on its work.
    pub fn was_cut_short(&self) -> bool {
        let short = [
            Self::STOPPED,
            Self::UNAVAILABLE,
            Self::DISK_FULL,
            Self::OVER_BUDGET,
            Self::ASKED,
            Self::HELD,
            Self::UNFINISHED,
        ];
        !self.accepted && short.contains(&self.result.as_str())
    }
}

impl Seen {
    pub fn is_news(&self, card: &Card) -> bool {
        let is_known = self.statuses.iter().any(|status| same_name(status, &card.status));
        self.statuses.is_empty() || card.stamp > self.stamp || (card.stamp == self.stamp && !is_known)
    }

    pub fn note(&mut self, card: &Card) {
        if card.stamp > self.stamp || self.statuses.is_empty() {
            *self = Self {
                stamp: card.stamp,
                statuses: Vec::new(),
            };
        }
        self.statuses.retain(|status| !same_name(status, &card.status));
        self.statuses.push(card.status.clone());
    }
}

/// `now` plus a limit from the manifest.
pub fn after(now: Timestamp, delay: Duration) -> Timestamp {
    now.checked_add(delay).unwrap_or(Timestamp::MAX)
}
