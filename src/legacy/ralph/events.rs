//! Events: how a hat says what should happen next.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Root, push_line};
use crate::util::error::Result;
use crate::util::text::shorten;

pub const FILE_VARIABLE: &str = "RALPH_EVENTS_FILE";
/// A question for a person.
pub const QUESTION: &str = "human.interact";
/// What `ralph tools interact progress` sends.
pub const PROGRESS: &str = "human.progress";

const LONGEST_PAYLOAD: usize = 8_000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub topic: String,
    pub payload: String,
}

pub fn emit(root: &Root, topic: &str, payload: &Value) -> Result<()> {
    let file = std::env::var_os(FILE_VARIABLE).unwrap_or_else(|| ".ralph/events.jsonl".into());
    let line = json!({"topic": topic, "payload": payload, "ts": Timestamp::now()}).to_string();
    root.change(file, |text| {
        push_line(text, &line);
        Ok(())
    })
}

/// A line that is no event is passed over.
pub fn parse(lines: &str) -> Vec<Event> {
    let event = |line| {
        let line: Value = serde_json::from_str(line).ok()?;
        let payload = match &line["payload"] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        Some(Event {
            topic: shorten(line["topic"].as_str()?.trim(), 200),
            payload: shorten(&payload, LONGEST_PAYLOAD),
        })
    };
    lines.lines().filter_map(event).collect()
}
