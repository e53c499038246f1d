//! Events: how a hat says what should happen next.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Root, push_line};
use crate::util::error::Result;
use crate::util::text::shorten;

/// The environment variable that names the file for this run's events.
pub const FILE_VARIABLE: &str = "RALPH_EVENTS_FILE";
/// A question for a person.
pub const QUESTION: &str = "human.interact";
/// What `ralph tools interact progress` sends.
pub const PROGRESS: &str = "human.progress";

const MAX_TOPIC_LENGTH: usize = 200;
const MAX_PAYLOAD_LENGTH: usize = 8_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub topic: String,
    pub payload: String,
}

impl Event {
    pub fn without_payload(topic: &str) -> Self {
        Self {
            topic: topic.to_owned(),
            payload: String::new(),
        }
    }
}

/// Appends an event to this run's events file.
pub fn emit(root: &Root, topic: &str, payload: &Value) -> Result<()> {
    let file = std::env::var_os(FILE_VARIABLE).unwrap_or_else(|| ".ralph/events.jsonl".into());
    let line = json!({"topic": topic, "payload": payload, "ts": Timestamp::now()}).to_string();
    root.edit(file, |text| {
        push_line(text, &line);
        Ok(())
    })
}

/// Returns the events in an events file. The agent can write anything there, so a line that is not an event is skipped.
pub fn parse(lines: &str) -> Vec<Event> {
    lines.lines().filter_map(parse_line).collect()
}

fn parse_line(line: &str) -> Option<Event> {
    let event: Value = serde_json::from_str(line).ok()?;
    let topic = event["topic"].as_str()?.trim();
    let payload = match &event["payload"] {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    Some(Event {
        topic: shorten(topic, MAX_TOPIC_LENGTH),
        payload: shorten(&payload, MAX_PAYLOAD_LENGTH),
    })
}
