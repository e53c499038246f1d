//! Works out what people should be notified of.
//!
//! Events are read from the records as they are now. Nothing is queued, so no event goes stale.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::api::TeamClient;
use crate::engine::TeamBackend;
use crate::host::LocalTeam;
use crate::util::error::Result;
use crate::workflow::model::issue::{Closure, IssueNumber};
use crate::workflow::model::record::Record;
use crate::workflow::rules::budget::day_of;
use crate::workflow::rules::relay::AwaitedInput;

/// How long after an issue was completed a channel may still be told of it.
const DONE_EVENT_LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24);

/// The kinds of event. A channel's `events` in `config.yml` chooses among them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    Gate,
    Question,
    Error,
    Budget,
    Paused,
    Done,
    /// Sent only by `bm notifications --test`.
    #[serde(skip_deserializing)]
    Test,
}

/// The kinds of event that hold up work. They are announced in chat, and are the default for a channel.
pub const BLOCKING_EVENTS: [EventKind; 5] = [
    EventKind::Gate,
    EventKind::Question,
    EventKind::Error,
    EventKind::Budget,
    EventKind::Paused,
];

/// Something that people should know about now.
pub struct ActiveEvent {
    /// Identifies the event from one round to the next. It is stored for each channel that has been sent the event.
    pub key: String,
    pub kind: EventKind,
    /// Set if the event reports something that is over. It is `None` for something that still waits.
    pub finished_at: Option<Timestamp>,
    pub details: EventDetails,
}

pub enum EventDetails {
    IssueWaits {
        issue: IssueNumber,
        /// The version that a response must name. It is `None` if the response can be made only on the board.
        version: Option<String>,
        /// The member that last ran on the issue.
        member: Option<String>,
    },
    IssueDone(IssueNumber),
    /// Concerns the whole team, and no single issue.
    Team {
        headline: String,
        summary: String,
    },
}

impl EventKind {
    /// Returns the name that `config.yml` and webhooks use.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// Lists the events that are active now. It does not read the board.
pub fn active_events(local_team: &LocalTeam, client: &TeamClient) -> Result<Vec<ActiveEvent>> {
    let now = Timestamp::now();
    let mut events = Vec::new();
    for (issue, stored) in client.backend.records.unarchived()? {
        match stored {
            Ok(stored) => events.extend(issue_event(&client.backend, issue, &stored.record, now)),
            // One bad record must not keep people from hearing about the other issues.
            Err(error) => tracing::debug!(%issue, %error, "cannot read this record, so it causes no notification"),
        }
    }
    events.extend(team_events(local_team, &client.backend, now)?);
    Ok(events)
}

fn issue_event(backend: &TeamBackend, issue: IssueNumber, record: &Record, now: Timestamp) -> Option<ActiveEvent> {
    if let Some(closed_at) = record.closed_at
        && record.closed == Some(Closure::Completed)
        && now.duration_since(closed_at) < DONE_EVENT_LIFETIME
    {
        return Some(ActiveEvent {
            key: format!("{issue}.done.{}", record.visit),
            kind: EventKind::Done,
            finished_at: Some(closed_at),
            details: EventDetails::IssueDone(issue),
        });
    }

    // While a member holds the issue, or has yet to update the board, the issue is not ready for a person.
    if record.has_pending_effects() || record.lease.is_some() {
        return None;
    }
    let (awaited, request_key) = record
        .awaited_input()
        .or_else(|| backend.adapter.awaited_input(record))?;
    let kind = match awaited {
        AwaitedInput::Gate => EventKind::Gate,
        AwaitedInput::Question => EventKind::Question,
        AwaitedInput::Error => EventKind::Error,
        AwaitedInput::Budget => EventKind::Budget,
    };
    Some(ActiveEvent {
        key: format!("{issue}.{request_key}"),
        kind,
        finished_at: None,
        details: EventDetails::IssueWaits {
            issue,
            version: record.awaited_input().map(|(_, version)| version),
            member: record.runs.last().map(|run| run.member.clone()),
        },
    })
}

/// Lists a pause of the team, a spent daily budget, and each agent that cannot run until a person acts.
fn team_events(local_team: &LocalTeam, backend: &TeamBackend, now: Timestamp) -> Result<Vec<ActiveEvent>> {
    let controls = backend.records.controls()?;
    let today = day_of(now);
    let mut events = Vec::new();

    if let Some(paused) = controls.paused {
        let key = format!("paused.{}", paused.at);
        let summary = paused.describe_with_hint();
        events.push(team_event(key, EventKind::Paused, "The team is paused", &summary));
    }

    if let Some(cap) = controls.day_notice
        && cap.ends_with(&today.to_string())
    {
        let key = format!("budget.{cap}");
        let summary = "Work waits until midnight UTC, unless you raise the cap with `bm budget`.";
        events.push(team_event(key, EventKind::Budget, "Today's budget is spent", summary));
    }

    for pause in local_team.agent_pauses() {
        if pause.needs_person {
            let key = format!("paused.{}.{today}", pause.agent);
            let headline = format!("{} cannot be used", pause.agent);
            events.push(team_event(key, EventKind::Paused, &headline, &pause.reason));
        }
    }
    Ok(events)
}

fn team_event(key: String, kind: EventKind, headline: &str, summary: &str) -> ActiveEvent {
    ActiveEvent {
        key,
        kind,
        finished_at: None,
        details: EventDetails::Team {
            headline: headline.to_owned(),
            summary: summary.to_owned(),
        },
    }
}
