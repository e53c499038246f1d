//! Judges a Claude Code run by its `stream-json` output.
//!
//! Neither the exit code nor the result's `subtype` is enough: an interrupted run exits with 0, and an API error has
//! the subtype `success`.

use jiff::Timestamp;
use serde_json::Value;

use crate::agent::process::supervisor::Exit;
use crate::agent::protocol::json::{UNNAMED_ERROR, dollars, items, text, token_count};
use crate::agent::protocol::stream::{EventReader, Reaction};
use crate::agent::{Ending, Outage, Usage};

#[derive(Default)]
pub struct ClaudeReader {
    result: Option<Value>,
    last_text: Option<String>,
    /// The kind of API error that the latest message stands for, such as `rate_limit`.
    error_kind: Option<String>,
    /// Why a request is being retried, if the model has not answered since.
    retry_reason: Option<String>,
    /// When the usage limit that refused the latest request ends.
    limit_resets_at: Option<Timestamp>,
    usage: Option<Usage>,
    /// The id of the last message whose tokens were added to `usage`.
    counted_message_id: Value,
}

impl EventReader for ClaudeReader {
    fn name(&self) -> &str {
        "Claude Code"
    }

    fn read(&mut self, event: &Value) -> Reaction {
        match event["type"].as_str() {
            Some("assistant") => self.read_message(event),
            Some("system") if event["subtype"] == "api_retry" => self.retry_reason = Some(retry_reason(event)),
            Some("rate_limit_event") => self.limit_resets_at = limit_reset_time(&event["rate_limit_info"]),
            Some("result") => self.read_result(event),
            _ => {}
        }
        Reaction::None
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        self.result.as_ref().map(|result| self.ending_for_result(result))
    }

    fn retrying(&self) -> Option<Outage> {
        Some(Outage {
            reason: self.retry_reason.clone()?,
            until: self.limit_resets_at,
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

impl ClaudeReader {
    fn read_message(&mut self, event: &Value) {
        // A background command that ends can wake the agent after it has given a result.
        self.result = None;

        self.error_kind = text(&event["error"]).map(String::from);
        if self.error_kind.is_none() {
            self.retry_reason = None;
        }

        let message = &event["message"];
        let texts = items(&message["content"]).filter_map(|block| text(&block["text"]));
        if let Some(last_text) = texts.last() {
            self.last_text = Some(last_text.to_owned());
        }
        self.count_input_tokens(message);
    }

    /// Keeps a running total, in case no result comes.
    ///
    /// A message is repeated for each of its blocks, and its output tokens are not yet counted when it is printed.
    fn count_input_tokens(&mut self, message: &Value) {
        if !message["usage"].is_object() || message["id"] == self.counted_message_id {
            return;
        }
        self.counted_message_id = message["id"].clone();

        let input = Usage {
            output_tokens: 0,
            ..api_usage(&message["usage"])
        };
        self.usage = Some(self.usage.unwrap_or_default().plus(input));
    }

    fn read_result(&mut self, result: &Value) {
        if let Some(usage) = total_usage(result) {
            self.usage = Some(usage);
        }
        if let Some(final_text) = text(&result["result"]) {
            self.last_text = Some(final_text.to_owned());
        }
        self.result = Some(result.clone());
    }

    fn ending_for_result(&self, result: &Value) -> Ending {
        let has_error_subtype = text(&result["subtype"]).is_some_and(|subtype| subtype.starts_with("error"));
        if result["is_error"] != true && !has_error_subtype {
            return Ending::Finished;
        }

        let explanations = [
            &result["result"],
            &result["errors"][0],
            &result["terminal_reason"],
            &result["subtype"],
        ];
        let explanation = explanations.into_iter().find_map(text).unwrap_or(UNNAMED_ERROR);
        let reason = format!("Claude Code: {explanation}");

        let error = RunError {
            terminal_reason: text(&result["terminal_reason"]),
            kind: self.error_kind.as_deref(),
            http_status: result["api_error_status"].as_u64(),
        };
        if !error.is_outage() {
            return Ending::Failed(reason);
        }
        Ending::Unavailable(Outage {
            reason,
            until: if error.is_rate_limit() {
                self.limit_resets_at
            } else {
                None
            },
            needs_person: error.needs_person(),
        })
    }
}

/// What Claude Code says about the error that ended a run.
struct RunError<'a> {
    /// Why the run ended, such as `api_error` or `max_turns`.
    terminal_reason: Option<&'a str>,
    kind: Option<&'a str>,
    http_status: Option<u64>,
}

impl RunError<'_> {
    /// Returns whether any other task would have met the same error.
    fn is_outage(&self) -> bool {
        if self.terminal_reason.is_some_and(|reason| reason != "api_error") {
            return false;
        }
        if self.needs_person() || self.is_rate_limit() || matches!(self.kind, Some("overloaded" | "server_error")) {
            return true;
        }
        match self.http_status {
            Some(status) => matches!(status, 408 | 500..),
            // An API error with neither a status nor a known kind means that no answer came.
            None => self.terminal_reason.is_some() && matches!(self.kind, None | Some("unknown")),
        }
    }

    fn needs_person(&self) -> bool {
        // 404 is a model that does not exist, or that this account may not use.
        matches!(self.kind, Some("authentication_failed" | "billing_error"))
            || matches!(self.http_status, Some(401..=404))
    }

    fn is_rate_limit(&self) -> bool {
        self.kind == Some("rate_limit") || self.http_status == Some(429)
    }
}

fn retry_reason(event: &Value) -> String {
    match event["error_status"].as_u64() {
        Some(status) => format!("HTTP {status}"),
        None => "no answer".to_owned(),
    }
}

/// Claude Code also reports limits that have not been reached. Their reset times do not count.
fn limit_reset_time(limit: &Value) -> Option<Timestamp> {
    if limit["status"] != "rejected" {
        return None;
    }
    Timestamp::from_second(limit["resetsAt"].as_i64()?).ok()
}

fn total_usage(result: &Value) -> Option<Usage> {
    Usage::from_parts(total_tokens(result), dollars(&result["total_cost_usd"]))
}

/// Prefers `modelUsage`, which the cost is computed from. `usage` can lack the last reply and side requests.
fn total_tokens(result: &Value) -> Option<Usage> {
    if let Some(models) = result["modelUsage"].as_object()
        && !models.is_empty()
    {
        return models.values().map(model_usage).reduce(Usage::plus);
    }
    if result["usage"].is_object() {
        return Some(api_usage(&result["usage"]));
    }
    None
}

/// Reads counts that have the names of Anthropic's API.
fn api_usage(counts: &Value) -> Usage {
    Usage {
        input_tokens: token_count(&counts["input_tokens"]),
        cache_read_tokens: token_count(&counts["cache_read_input_tokens"]),
        cache_write_tokens: token_count(&counts["cache_creation_input_tokens"]),
        output_tokens: token_count(&counts["output_tokens"]),
        cost_usd: None,
    }
}

/// Reads one entry of `modelUsage`.
fn model_usage(counts: &Value) -> Usage {
    Usage {
        input_tokens: token_count(&counts["inputTokens"]),
        cache_read_tokens: token_count(&counts["cacheReadInputTokens"]),
        cache_write_tokens: token_count(&counts["cacheCreationInputTokens"]),
        output_tokens: token_count(&counts["outputTokens"]),
        cost_usd: None,
    }
}
