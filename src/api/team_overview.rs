//! The team at a glance: what waits for a person, where every issue is, and who is doing what.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use super::{Row, TeamClient};
use crate::engine::TeamBackend;
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::util::error::Result;
use crate::workflow::ERROR_STATUS;
use crate::workflow::model::issue::{Comment, IssueNumber};
use crate::workflow::model::record::{Lease, Record};
use crate::workflow::render::notice;
use crate::workflow::rules::next::{Next, Wait, Work};
use crate::workflow::rules::relay::AwaitedInput;

pub struct TeamOverview {
    /// The longest wait first.
    pub waiting: Vec<Waiting>,
    pub rows: Vec<Row>,
}

/// An issue that waits for a person.
#[derive(Serialize)]
pub struct Waiting {
    #[serde(flatten)]
    pub row: Row,
    pub need: AwaitedInput,
    /// The version that a response must name. It is `None` if a person can only respond on the board itself.
    pub version: Option<String>,
    /// What the team asked or reported, in markdown.
    pub summary: String,
    pub options: Vec<String>,
    pub since: Option<Timestamp>,
}

/// A live lease, on any machine.
pub struct ActiveLease {
    pub lease: Lease,
    pub issue: IssueNumber,
    pub status: String,
    pub hat: Option<String>,
}

impl TeamClient {
    /// Scans the board for the open issues, and for those that wait for a person.
    pub fn overview(&self) -> Result<TeamOverview> {
        let states = Scanner::new(&self.backend, self.team()).all()?;
        let mut rows = Vec::new();
        let mut waiting_states = Vec::new();
        for (number, state) in states {
            // An issue whose state cannot be read stays on the board, where its own page says why.
            let issue = match &state {
                Ok(state) => state.issue.clone(),
                Err(_) => self.issue(number)?,
            };
            if issue.closed.is_none() {
                rows.push(self.row(&issue));
            }
            if let Ok(state) = state
                && awaited_input_of(&self.backend, &state).is_some()
            {
                waiting_states.push(state);
            }
        }

        let numbers: Vec<_> = waiting_states.iter().map(|state| state.issue.number).collect();
        let mut threads = if numbers.is_empty() {
            BTreeMap::new()
        } else {
            self.backend.board.comments(&numbers)?
        };
        let mut waiting = Vec::new();
        for state in &waiting_states {
            let thread = threads.remove(&state.issue.number).unwrap_or_default();
            waiting.extend(self.waiting(state, &thread));
        }
        waiting.sort_by_key(|waiting| waiting.since);
        Ok(TeamOverview { waiting, rows })
    }

    /// Returns what the issue needs from a person, if anything.
    pub fn waiting_at(&self, number: IssueNumber) -> Result<Option<Waiting>> {
        let state = self.issue_state(number)?;
        let thread = self.comments(number)?;
        Ok(self.waiting(&state, &thread))
    }

    pub(super) fn waiting(&self, state: &IssueState, thread: &[Comment]) -> Option<Waiting> {
        let record = &state.record;
        let (need, version) = awaited_input_of(&self.backend, state)?;

        let comment = if version.is_some() {
            request_comment(record, thread)
        } else {
            None
        };
        let framed = comment.and_then(|comment| notice::unframe(&comment.body));
        let summary = match &framed {
            Some(framed) => notice::without_instructions(framed.text),
            None => reason_for_waiting(state),
        };
        let options = match &record.open_request {
            Some(request) => request.options.clone(),
            None => Vec::new(),
        };
        let asked_at = framed.and_then(|framed| framed.at);
        let entered_status_at = record.status_periods.last().map(|period| period.since);

        Some(Waiting {
            row: self.row(&state.issue),
            need,
            version,
            summary,
            options,
            since: asked_at.or(entered_status_at),
        })
    }

    /// Returns the live leases in the records as last fetched. It asks the board nothing.
    pub fn active_leases(&self) -> Result<Vec<ActiveLease>> {
        let mut all = Vec::new();
        for (issue, stored) in self.backend.records.unarchived()? {
            // `bm explain` reports a record that cannot be read.
            let Ok(stored) = stored else { continue };
            let record = &stored.record;
            let lane_leases = record
                .lanes
                .iter()
                .map(|(name, lane)| (Some(name.clone()), &lane.lease));
            for (lane, lease) in lane_leases.chain([(None, &record.lease)]) {
                if let Some(lease) = lease
                    && self.backend.is_live(lease)
                {
                    all.push(ActiveLease {
                        lease: lease.clone(),
                        issue,
                        status: record.status.clone().unwrap_or_default(),
                        hat: self.hat_name(&lease.member, record, lane),
                    });
                }
            }
        }
        Ok(all)
    }

    /// Returns the hat that the member wears in the record's status, or in one lane of that status.
    fn hat_name(&self, member: &str, record: &Record, lane: Option<String>) -> Option<String> {
        // The member may have been fired since it took its lease.
        let member = self.team().member(member).ok()?;
        let position = Record {
            status: record.status.clone(),
            current_lane: lane,
            ..Record::default()
        };
        let status = position.status_in(self.team().workflow())?;
        Some(member.hat_for(status)?.name.clone())
    }
}

/// Returns the comment of the open request or, if no request is open, the team's last comment.
fn request_comment<'a>(record: &Record, thread: &'a [Comment]) -> Option<&'a Comment> {
    let id = match &record.open_request {
        Some(request) => request.comment?,
        None => *record.own_comments.last()?,
    };
    thread.iter().find(|comment| comment.id == id)
}

/// Says why the issue waits, for when no comment of the team's does.
fn reason_for_waiting(state: &IssueState) -> String {
    if let Next::Wait(Wait::Delegated { why, .. }) = &state.next {
        return format!("**Waiting on the board**\n\n{why} Respond in a comment there.");
    }
    match &state.record.parked {
        Some(parked) => parked.reason.clone(),
        None => String::new(),
    }
}

/// Returns what the issue needs from a person, and the version that a response must name.
///
/// Returns `None` once a person has responded, even if the team has yet to act on the response.
fn awaited_input_of(backend: &TeamBackend, state: &IssueState) -> Option<(AwaitedInput, Option<String>)> {
    let IssueState { record, next, .. } = state;
    match (record.awaited_input(), next) {
        (Some((need, version)), Next::Wait(Wait::Reply(_) | Wait::ManualMove) | Next::Do(Work::PostHint))
        | (Some((need @ AwaitedInput::Budget, version)), Next::Do(Work::RunHat)) => Some((need, Some(version))),
        (None, Next::Wait(Wait::ManualMove)) if record.is_in(ERROR_STATUS) => Some((AwaitedInput::Error, None)),
        (None, Next::Wait(Wait::Delegated { .. })) => {
            backend.adapter.awaited_input(record).map(|(need, _)| (need, None))
        }
        _ => None,
    }
}
