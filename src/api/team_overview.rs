//! The team at a glance: what waits for a person, where every issue is, and who is doing what.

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

#[derive(Serialize)]
pub struct Waiting {
    #[serde(flatten)]
    pub row: Row,
    pub need: AwaitedInput,
    /// What a response must name. There is none where only the board itself takes one.
    pub version: Option<String>,
    /// What the team asked or reported, in markdown.
    pub summary: String,
    pub options: Vec<String>,
    pub since: Option<Timestamp>,
}

/// A live lease, on any machine.
pub struct AtWork {
    pub lease: Lease,
    pub issue: IssueNumber,
    pub status: String,
    pub hat: Option<String>,
}

impl TeamClient {
    pub fn overview(&self) -> Result<TeamOverview> {
        let states = Scanner::new(&self.backend, self.team()).all()?;
        let (mut rows, mut needy) = (Vec::new(), Vec::new());
        for (number, state) in states {
            // One issue that cannot be read stays on the board, where its own page says why.
            let issue = state
                .as_ref()
                .map_or_else(|_| self.issue(number), |state| Ok(state.issue.clone()))?;
            rows.extend(issue.closed.is_none().then(|| self.row(&issue)));
            needy.extend(state.ok().filter(|state| need_of(&self.backend, state).is_some()));
        }
        let numbers: Vec<_> = needy.iter().map(|state| state.issue.number).collect();
        let mut threads = if numbers.is_empty() {
            Default::default()
        } else {
            self.backend.board.comments(&numbers)?
        };
        let waits = |state: &IssueState| self.waiting(state, &threads.remove(&state.issue.number).unwrap_or_default());
        let mut waiting: Vec<_> = needy.iter().filter_map(waits).collect();
        waiting.sort_by_key(|waiting| waiting.since);
        Ok(TeamOverview { waiting, rows })
    }

    pub fn waiting_at(&self, number: IssueNumber) -> Result<Option<Waiting>> {
        let state = self.issue_state(number)?;
        Ok(self.waiting(
            &state,
            &self
                .backend
                .board
                .comments(&[number])?
                .remove(&number)
                .unwrap_or_default(),
        ))
    }

    pub(super) fn waiting(&self, state: &IssueState, thread: &[Comment]) -> Option<Waiting> {
        let (record, (need, version)) = (&state.record, need_of(&self.backend, state)?);
        let asked = record
            .request
            .as_ref()
            .map_or(record.own_comments.last().copied(), |request| request.comment);
        let asked = thread
            .iter()
            .find(|comment| Some(comment.id) == asked && version.is_some());
        let framed = asked.and_then(|comment| notice::unframe(&comment.body));
        let reason = || match &state.next {
            Next::Wait(Wait::Delegated { why, .. }) => {
                format!("**Waiting on the board**\n\n{why} Respond in a comment there.")
            }
            _ => record
                .parked
                .as_ref()
                .map(|parked| parked.reason.clone())
                .unwrap_or_default(),
        };
        Some(Waiting {
            row: self.row(&state.issue),
            need,
            version,
            summary: framed
                .as_ref()
                .map_or_else(reason, |framed| notice::substance(framed.text)),
            options: record
                .request
                .as_ref()
                .map(|request| request.options.clone())
                .unwrap_or_default(),
            since: framed
                .and_then(|framed| framed.at)
                .or(record.stays.last().map(|stay| stay.since)),
        })
    }

    /// From the records as last fetched. It asks the board nothing.
    pub fn at_work(&self) -> Result<Vec<AtWork>> {
        let mut all = Vec::new();
        for (issue, stored) in self.backend.records.recent()? {
            let Ok(stored) = stored else { continue };
            let lanes = stored
                .record
                .lanes
                .iter()
                .map(|(name, lane)| (Some(name.clone()), &lane.lease));
            for (lane, lease) in lanes.chain([(None, &stored.record.lease)]) {
                let Some(lease) = lease.clone().filter(|lease| self.backend.is_live(lease)) else {
                    continue;
                };
                let place = Record {
                    status: stored.record.status.clone(),
                    lane,
                    ..Record::default()
                };
                let step = self
                    .team()
                    .member(&lease.member)
                    .ok()
                    .zip(place.status_in(self.team().workflow()));
                let hat = step
                    .and_then(|(member, status)| member.hat_for(status))
                    .map(|hat| hat.name.clone());
                all.push(AtWork {
                    lease,
                    issue,
                    status: place.status.unwrap_or_default(),
                    hat,
                });
            }
        }
        Ok(all)
    }
}

/// Nothing once a person has responded, even if the team has yet to take that in.
fn need_of(
    backend: &TeamBackend,
    IssueState { record, next, .. }: &IssueState,
) -> Option<(AwaitedInput, Option<String>)> {
    match (record.awaited_input(), next) {
        (Some((need, version)), Next::Wait(Wait::Reply(_) | Wait::Resting) | Next::Do(Work::Hint))
        | (Some((need @ AwaitedInput::Budget, version)), Next::Do(Work::RunHat)) => Some((need, Some(version))),
        (None, Next::Wait(Wait::Resting)) if record.is_in(ERROR_STATUS) => Some((AwaitedInput::Error, None)),
        (None, Next::Wait(Wait::Delegated { .. })) => backend.adapter.need(record).map(|(need, _)| (need, None)),
        _ => None,
    }
}
