//! Which of the things that a member could do comes first.

use crate::engine::state::scanner::IssueState;
use crate::team::Member;
use crate::workflow::model::record::Record;
use crate::workflow::rules::next::Work;
use crate::workflow::{Step, Workflow};

/// Work that a member could do on an issue.
pub(super) struct Candidate {
    pub state: IssueState,
    pub work: Work,
    pub rank: Rank,
}

/// The sort key of a candidate. The lowest goes first, and the fields are compared in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// The issue's last run may have caused an outage.
    pub is_suspect: bool,
    /// The work takes time, as a run of an agent does.
    pub is_long: bool,
    pub priority: Option<usize>,
    pub distance_to_end: usize,
    /// The issue's position on the board, or a random number if the member has just lost a race.
    pub position: u64,
}

impl Rank {
    pub fn of(work: &Work, record: &Record, member: &Member, workflow: &Workflow, place: u64) -> Self {
        let status = record.status_in(workflow);
        let (takes_time, distance_to_end) = work.rank(workflow, status);

        // Committing a request ranks like the hat's run that follows. Otherwise a backlog would get all its branches
        // at once.
        let begins_a_hat = *work == Work::CommitRequest
            && record.committed_request.is_none()
            && status.is_some_and(|status| matches!(status.step, Step::Hat(_)) && member.may_work(status, record));
        let priority = status.and_then(|status| member.priority_of(status));
        Self {
            is_suspect: false,
            is_long: takes_time || begins_a_hat,
            priority,
            distance_to_end,
            position: place,
        }
    }
}
