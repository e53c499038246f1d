//! Which of the things that a member could do comes first.

use crate::engine::state::scanner::IssueState;
use crate::team::Member;
use crate::workflow::model::record::Record;
use crate::workflow::rules::next::Work;
use crate::workflow::{Step, Workflow};

pub(super) struct Candidate {
    pub state: IssueState,
    pub work: Work,
    pub rank: Rank,
}

/// The lowest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// Its last run may be what brought an outage about.
    pub is_suspect: bool,
    pub is_long: bool,
    pub priority: Option<usize>,
    pub distance_to_end: usize,
    /// On the board, unless the member has just lost a race for the first.
    pub place: u64,
}

impl Rank {
    pub fn of(work: &Work, record: &Record, member: &Member, workflow: &Workflow, place: u64) -> Self {
        let status = record.status_in(workflow);
        let (takes_time, distance_to_end) = work.rank(workflow, status);
        // A backlog is not given all its branches at once: a request is committed by whoever will then wear the hat.
        let begins_a_hat = *work == Work::CommitRequest
            && record.start.is_none()
            && status.is_some_and(|status| matches!(status.step, Step::Hat(_)) && member.may_work(status, record));
        let priority = status.and_then(|status| member.priority_of(status));
        Self {
            is_suspect: false,
            is_long: takes_time || begins_a_hat,
            priority,
            distance_to_end,
            place,
        }
    }
}
