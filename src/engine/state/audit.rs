//! An entry of the audit log.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::engine::context::StepContext;
use crate::workflow::model::issue::IssueNumber;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    pub at: Timestamp,
    pub event: String,
    /// A member or a person.
    pub actor: String,
    pub issue: Option<IssueNumber>,
    pub run: Option<String>,
    pub summary: String,
    #[serde(flatten)]
    pub details: Map<String, Value>,
}

impl Entry {
    pub const EVENTS: [&str; 9] = [
        "run-started",
        "run-ended",
        "transition",
        "decision",
        "command",
        "guard",
        "budget",
        "pause",
        "resume",
    ];

    pub fn new(at: Timestamp, event: &str, actor: &str, summary: &str) -> Self {
        let (event, actor, summary) = (event.to_owned(), actor.to_owned(), summary.to_owned());
        Self {
            at,
            event,
            actor,
            issue: None,
            run: None,
            summary,
            details: Map::new(),
        }
    }

    /// Whether the guard refused something, or would have.
    pub fn is_refusal(&self) -> bool {
        self.details.get("verdict").is_some_and(|verdict| verdict != "allow")
    }
}

impl StepContext<'_> {
    pub fn audit(&self, event: &str, summary: &str, details: impl Serialize) {
        let entry = Entry {
            issue: Some(self.issue.number),
            run: Some(self.claim.lease.run.clone()),
            details: serde_json::to_value(details)
                .ok()
                .and_then(|it| it.as_object().cloned())
                .unwrap_or_default(),
            ..Entry::new(self.now(), event, &self.member.name, summary)
        };
        // Work that is paid for is not thrown away for want of a log.
        if let Err(error) = self.backend.machine.audit(&entry) {
            self.log(&format!("is missing from the audit log: {error}"));
        }
    }
}
