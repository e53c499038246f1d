//! Judges a Codex run by the events that `codex exec --json` prints.

use std::path::PathBuf;

use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::session_log::SessionLog;
use crate::agent::process::supervisor::Exit;
use crate::agent::protocol::classify_error::ending_for_error;
use crate::agent::protocol::json::{UNNAMED_ERROR, text, token_count};
use crate::agent::protocol::stream::{EventReader, Reaction};
use crate::agent::{Ending, Outage, Usage};

#[derive(Default)]
pub struct CodexReader {
    result: Option<PromptResult>,
    /// The error after which Codex is retrying, if the model has not answered since.
    retry_reason: Option<String>,
    last_text: Option<String>,
    usage: Option<Usage>,
    session_log: Option<SessionLog>,
}

enum PromptResult {
    Completed,
    Failed { message: String },
}

impl CodexReader {
    /// Returns a reader that also takes the usage from the log that Codex writes below `sessions_folder`.
    pub fn with_session_log(sessions_folder: PathBuf) -> Self {
        Self {
            session_log: Some(SessionLog::in_folder(sessions_folder)),
            ..Self::default()
        }
    }
}

impl EventReader for CodexReader {
    fn name(&self) -> &str {
        "Codex"
    }

    fn read(&mut self, event: &Value) -> Reaction {
        let item = &event["item"];
        match event["type"].as_str() {
            Some("error") => self.retry_reason = text(&event["message"]).map(String::from),
            Some("item.started" | "item.completed") if item["type"] != "error" => {
                self.retry_reason = None;
                if item["type"] == "agent_message" {
                    self.last_text = text(&item["text"]).map(String::from);
                }
            }
            Some("turn.completed") => {
                self.result = Some(PromptResult::Completed);
                // This event has the final usage, which the log must not overwrite.
                self.session_log = None;
                self.usage = parse_usage(&event["usage"]).or(self.usage);
            }
            Some("turn.failed") => {
                let message = text(&event["error"]["message"]).unwrap_or(UNNAMED_ERROR).to_owned();
                self.result = Some(PromptResult::Failed { message });
            }
            _ => {}
        }
        Reaction::None
    }

    fn tick(&mut self) {
        if let Some(session_log) = &mut self.session_log
            && let Some(usage) = session_log.read_new_usage()
        {
            self.usage = Some(usage);
        }
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        let message = match self.result.as_ref()? {
            PromptResult::Completed => return Some(Ending::Finished),
            PromptResult::Failed { message } => message,
        };

        let mut ending = ending_for_error(self.name(), message, None);
        if let Ending::Unavailable(outage) = &mut ending {
            outage.until = limit_reset_time(message, Timestamp::now(), &TimeZone::system());
        }
        Some(ending)
    }

    fn retrying(&self) -> Option<Outage> {
        Some(Outage {
            reason: self.retry_reason.clone()?,
            until: None,
            needs_person: false,
        })
    }

    fn usage(&self) -> Option<Usage> {
        self.usage
    }

    fn last_text(&self) -> Option<&str> {
        self.last_text.as_deref()
    }
}

pub(super) fn parse_usage(counts: &Value) -> Option<Usage> {
    if !counts.is_object() {
        return None;
    }
    let usage = Usage {
        input_tokens: token_count(&counts["input_tokens"]),
        cache_read_tokens: token_count(&counts["cached_input_tokens"]),
        cache_write_tokens: token_count(&counts["cache_write_input_tokens"]),
        output_tokens: token_count(&counts["output_tokens"]),
        cost_usd: None,
    };
    Some(usage.without_cached_input())
}

/// Reads the end of a usage limit from a message such as "Try again at 2:43 AM."
///
/// Codex gives only a time of day, without its seconds. So this returns the next time that the stated minute ends.
fn limit_reset_time(message: &str, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
    let (_, time_of_day) = message.split_once("gain at ")?;
    let time = Time::strptime("%I:%M %p", time_of_day.trim_end_matches('.')).ok()?;
    let end_of_minute_on = |date: Date| {
        let start_of_minute = zone.to_timestamp(date.to_datetime(time)).ok()?;
        start_of_minute.checked_add(SignedDuration::from_mins(1)).ok()
    };

    let today = zone.to_datetime(now).date();
    match end_of_minute_on(today) {
        Some(reset) if reset > now => Some(reset),
        _ => end_of_minute_on(today.tomorrow().ok()?),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_limit_resets_at_the_next_such_time_of_day() {
        let reset_after = |now: &str| {
            let reset = limit_reset_time("Try again at 2:43 AM.", now.parse().unwrap(), &TimeZone::UTC);
            reset.unwrap().to_string()
        };
        assert_eq!(reset_after("2030-01-01T02:43:30Z"), "2030-01-01T02:44:00Z");
        assert_eq!(reset_after("2030-01-01T22:00:00Z"), "2030-01-02T02:44:00Z");
    }

    #[test]
    fn the_usage_of_a_run_under_way_comes_from_its_session_log() {
        let dir = tempfile::tempdir().unwrap();
        let mut reader = CodexReader::with_session_log(dir.path().to_owned());
        reader.tick();

        let total = json!({"input_tokens": 110, "cached_input_tokens": 100, "output_tokens": 5});
        let record = json!({"payload": {"type": "token_count", "info": {"total_token_usage": total}}});
        std::fs::write(dir.path().join("rollout.jsonl"), format!("{record}\n")).unwrap();
        reader.tick();

        let expected = Usage {
            input_tokens: 10,
            cache_read_tokens: 100,
            output_tokens: 5,
            ..Usage::default()
        };
        assert_eq!(reader.usage(), Some(expected));
    }
}
