//! An entry of the audit log, and the events that it can record.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::workflow::model::issue::IssueNumber;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuditEvent {
    RunStarted,
    RunEnded,
    /// An issue entered a status.
    Transition,
    /// A person approved, rejected, answered, moved or closed an issue.
    Decision,
    /// An approver wrote a `/bm` command.
    Command,
    Guard,
    Budget,
    Pause,
    Resume,
}

impl AuditEvent {
    /// Returns the name that the log stores, and that `bm audit --event` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::RunStarted => "run-started",
            Self::RunEnded => "run-ended",
            Self::Transition => "transition",
            Self::Decision => "decision",
            Self::Command => "command",
            Self::Guard => "guard",
            Self::Budget => "budget",
            Self::Pause => "pause",
            Self::Resume => "resume",
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuditEntry {
    pub at: Timestamp,
    /// The name of an [`AuditEvent`]. It is text, so that an entry from a newer `bm` can still be read.
    pub event: String,
    /// A member or a person.
    pub actor: String,
    pub issue: Option<IssueNumber>,
    pub run: Option<String>,
    pub summary: String,
    #[serde(flatten)]
    pub details: Map<String, Value>,
}

impl AuditEntry {
    /// The name of every event.
    pub const EVENTS: [&str; 9] = [
        AuditEvent::RunStarted.name(),
        AuditEvent::RunEnded.name(),
        AuditEvent::Transition.name(),
        AuditEvent::Decision.name(),
        AuditEvent::Command.name(),
        AuditEvent::Guard.name(),
        AuditEvent::Budget.name(),
        AuditEvent::Pause.name(),
        AuditEvent::Resume.name(),
    ];

    pub fn new(at: Timestamp, event: AuditEvent, actor: &str, summary: &str) -> Self {
        Self {
            at,
            event: event.name().to_owned(),
            actor: actor.to_owned(),
            issue: None,
            run: None,
            summary: summary.to_owned(),
            details: Map::new(),
        }
    }

    /// Returns whether the guard refused something, or would have.
    pub fn is_refusal(&self) -> bool {
        self.details.get("verdict").is_some_and(|verdict| verdict != "allow")
    }
}
