//! What the engine must find out about an issue before the rules can decide on it.

use jiff::Timestamp;

use super::comment_command::CommentCommand;
use super::pull::Pull;
use super::work::Wait;
use crate::workflow::model::issue::{Comment, IssueNumber};
use crate::workflow::model::record::{ContentHashes, Lease};

/// What is known beyond the issue and its record.
///
/// Some facts cost a request, so the engine leaves a fact at its default when it cannot affect the decision.
#[derive(Debug, Clone, Default)]
pub struct Facts {
    pub now: Timestamp,
    /// Whether the issue has a stored record. An issue that no member has touched has none.
    pub is_recorded: bool,
    /// Another member's unexpired lease on the issue.
    pub other_lease: Option<Lease>,
    /// The unexpired lease of another member that is merging into the issue's project.
    pub merge_lock: Option<Lease>,
    /// What keeps a hat step or a merge from starting: a failing base, or a person's checkout.
    pub blocker: Option<Wait>,
    /// Whether the issue was filed before the team was set up.
    pub older_than_team: bool,
    /// Whether an approver wrote the title and body as they now stand.
    pub written_by_approver: bool,
    /// The issue's parent, if the parent is not in an `await-stories` step.
    pub epic_not_ready: Option<IssueNumber>,
    /// The dependencies whose work has yet to merge.
    pub unmerged_dependencies: Vec<IssueNumber>,
    /// The dependencies that were closed without being merged.
    pub cancelled_dependencies: Vec<IssueNumber>,
    /// The sub-issues that are still open.
    pub open_children: Vec<IssueNumber>,
    /// A story that goes before this story, and a path that both will touch.
    pub overlap: Option<(IssueNumber, String)>,
    /// Other members' unexpired leases on the issue's lanes.
    pub lane_leases: Vec<Lease>,
    /// The approvers' comments that follow the open request, oldest first.
    pub replies: Vec<Comment>,
    /// The hashes of the gate's artifacts as they are now.
    pub content_hashes: ContentHashes,
    /// The oldest comment command from an approver that has not been handled.
    pub command: Option<CommentCommand>,
    /// The pull request of the issue's code, with only the approvers' reviews and comments.
    pub code_pull: Option<Pull>,
    /// The pull request of the issue's epic branch, with only the approvers' reviews and comments.
    pub documents_pull: Option<Pull>,
}
