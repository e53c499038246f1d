//! The answer to "what happens to this issue next?": work for a member, or a reason to wait.

use jiff::Timestamp;

use super::comment_command::CommentCommand;
use super::failing_base::FailingBase;
use super::gate::Decision;
use super::pull::PullEvent;
use crate::util::text::same_name;
use crate::workflow::model::issue::{Card, Closure, Comment, IssueNumber};
use crate::workflow::model::record::{Lease, RequestTopic};
use crate::workflow::{Action, Status, Workflow};

#[derive(Debug, Clone, PartialEq)]
pub enum Next {
    Do(Work),
    Wait(Wait),
}

/// One piece of work. A member claims the issue, does the work, and then asks the rules again.
#[derive(Debug, Clone, PartialEq)]
pub enum Work {
    /// The issue is closed on the board, and its record must say so.
    RecordClosed,
    /// A person moved the card, and the record must follow it to this status.
    AcceptCardMove(Card),
    /// The board lags behind the record. Apply the pending effects, and move the card.
    FlushEffects,
    /// The issue is new. Put it on the board, in the status with this name.
    AddToBoard(String),
    /// An approver gave a command such as `/bm retry`. Carry it out, or decline it.
    ApplyCommand(CommentCommand),
    /// Something happened on one of the issue's pull requests that the record must take in.
    HandlePullEvent(PullEvent),
    /// Commit the issue's title and body to the epic branch, where hats read them.
    ///
    /// This is due before the first step, after an approver edits the issue, and when the issue gets another parent.
    CommitRequest,
    /// These dependencies were closed without being merged. Park the story, so that a person decides how it goes on.
    ReportCancelled(Vec<IssueNumber>),
    /// Post a gate's request for review. This is due again if the content under review changes.
    RequestReview,
    /// An approver approved or rejected the open request. Commit the decision, and act on it.
    ApplyDecision(Decision),
    /// Approvers answered a hat's questions in these comments. Commit the answers, so that the hat can run again.
    ApplyAnswers(Vec<Comment>),
    /// An approver's reply did not count. Post a comment that says how to reply.
    PostHint,
    /// Run an agent with the hat that the status or the current lane calls for.
    RunHat,
    /// Every lane has its outcome. Join them into one outcome, and take its edge.
    JoinLanes,
    /// Run the shell commands of the status.
    RunCommand,
    /// Take the built-in step of the status.
    RunAction(Action),
    /// The issue has reached a closing status. Close it on the board.
    Close(Closure),
}

/// The reason why no member can do anything for an issue now. `bm explain` puts each reason into words.
#[derive(Debug, Clone, PartialEq)]
pub enum Wait {
    /// Another member has claimed the issue, with this lease.
    Claimed(Lease),
    /// The issue is ready to merge, but another member holds the project's merge lock, with this lease.
    MergeLock(Lease),
    /// Other members are running the unfinished lanes, with these leases.
    Lanes(Vec<Lease>),
    /// The team created the issue for a schedule or a pull request, and has yet to store its record.
    BeingFiled,
    /// Another story goes first, because both stories will touch this path.
    Overlap(IssueNumber, String),
    /// The issue is closed.
    Closed,
    /// A person reopened the issue in a closing status. `bm` does not close it again.
    Reopened,
    /// The issue is not on the board, and neither `entry` nor `intake` takes in an issue like it.
    Untyped,
    /// The issue is not on the board, and was filed before the team was set up.
    OlderThanTeam,
    /// The issue is not on the board, and would be taken in only if an approver had written it.
    NotByApprover,
    /// The issue had a card, but a person removed it, archived it or cleared its status.
    RemovedFromBoard,
    /// The issue is in a status that the workflow does not have.
    UnknownStatus,
    /// The status has no step, so a person must move the issue on. A parked issue waits like this.
    ManualMove,
    /// The issue is a story, and this epic is not in an `await-stories` step.
    Epic(IssueNumber),
    /// The issue is a story, and the work of these stories must merge first.
    Dependencies(Vec<IssueNumber>),
    /// The issue is in an `await-stories` step, and these sub-issues are still open.
    Stories(Vec<IssueNumber>),
    /// An approver must reply to the open request.
    Reply(RequestTopic),
    /// An attempt failed, and the next attempt is due at this time.
    Retry(Timestamp),
    /// The issue is ready to merge, but its pull request is not. People have been told.
    Pull {
        url: String,
        /// What the pull request waits for, as words that can follow "waits for".
        reason: String,
    },
    /// The project's base fails its own checks, so the issue's code could not pass them.
    FailingBase { project: String, base: FailingBase },
    /// The issue is ready to merge, but something in a person's checkout is in the way. The text says what.
    Checkout(String),
    /// The status is delegated, and the legacy adapter gives the two sentences for `bm explain`.
    Delegated { why: String, next: String },
}

impl Work {
    /// Names the kind of work for the debug log, without the comments or other text that it carries.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::RecordClosed => "note-closed",
            Self::AcceptCardMove(_) => "follow-move",
            Self::FlushEffects => "flush-effects",
            Self::AddToBoard(_) => "admit",
            Self::ApplyCommand(_) => "apply-command",
            Self::HandlePullEvent(_) => "follow-pull-request",
            Self::CommitRequest => "commit-request",
            Self::ReportCancelled(_) => "report-cancelled",
            Self::RequestReview => "ask-at-gate",
            Self::ApplyDecision(_) => "decide",
            Self::ApplyAnswers(_) => "take-answers",
            Self::PostHint => "hint",
            Self::RunHat => "run-hat",
            Self::JoinLanes => "join-lanes",
            Self::RunCommand => "run-command",
            Self::RunAction(_) => "action",
            Self::Close(_) => "close",
        }
    }

    /// Returns whether a member with this role may do the work. For a hat step, the member also needs the hat.
    pub fn is_allowed_for_role(&self, role: &str, status: Option<&Status>) -> bool {
        // This work is no part of the status's step, so the status's `role` does not restrict it.
        let is_bookkeeping = matches!(
            self,
            Self::RecordClosed
                | Self::AcceptCardMove(_)
                | Self::FlushEffects
                | Self::AddToBoard(_)
                | Self::ApplyCommand(_)
                | Self::HandlePullEvent(_)
        );
        let required_role = status.and_then(|status| status.role.as_deref());
        is_bookkeeping || required_role.is_none_or(|required| same_name(required, role))
    }

    /// Returns a sort key: whether the work takes time, and the distance from the status to completion.
    ///
    /// The lowest key goes first. So quick work comes first, and then the issue that is nearest to its end.
    pub fn rank(&self, workflow: &Workflow, status: Option<&Status>) -> (bool, usize) {
        let distance_to_end = match status {
            Some(status) => workflow.distance_to_end(status),
            None => usize::MAX,
        };
        (self.takes_time(), distance_to_end)
    }

    /// Returns whether the work runs an agent, commands or checks, which can take minutes.
    pub fn takes_time(&self) -> bool {
        match self {
            Self::RunHat | Self::RunCommand => true,
            Self::RunAction(action) => action.spec().takes_time,
            Self::RecordClosed
            | Self::AcceptCardMove(_)
            | Self::FlushEffects
            | Self::AddToBoard(_)
            | Self::ApplyCommand(_)
            | Self::HandlePullEvent(_)
            | Self::CommitRequest
            | Self::ReportCancelled(_)
            | Self::RequestReview
            | Self::ApplyDecision(_)
            | Self::ApplyAnswers(_)
            | Self::PostHint
            | Self::JoinLanes
            | Self::Close(_) => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::workflow;

    fn rank(work: &Work, status: &str) -> (bool, usize) {
        let workflow = workflow();
        work.rank(&workflow, workflow.status(status))
    }

    #[test]
    fn work_nearest_its_end_goes_first() {
        assert!(rank(&Work::RunHat, "review") < rank(&Work::RunHat, "implement"));
        assert!(rank(&Work::RunHat, "implement") < rank(&Work::RunHat, "design"));
    }

    #[test]
    fn quick_work_goes_before_a_hat_that_is_nearer_its_end() {
        assert!(rank(&Work::RequestReview, "gate") < rank(&Work::RunHat, "review"));
    }
}
