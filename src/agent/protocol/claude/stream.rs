//! Judges a Claude Code run by its `stream-json` output.
//!
//! Neither the exit code nor the result's `subtype` tells: an interrupted run exits 0, and an API error is a "success".

use jiff::Timestamp;
use serde_json::Value;

use crate::agent::process::supervisor::Exit;
use crate::agent::protocol::stream::{Reader, Reading, dollars, items, text, tokens};
use crate::agent::{Ending, Outage, Usage};

/// What matters of the events so far.
#[derive(Default)]
pub struct Events {
    result: Option<Value>,
    last_text: Option<String>,
    /// The kind of API error that the latest message stands for, such as `rate_limit`.
    error_kind: Option<String>,
    /// Why a request is being retried, if the model has not answered since.
    retrying: Option<String>,
    limit_resets: Option<Timestamp>,
    usage: Option<Usage>,
    counted_message: Value,
}

impl Reader for Events {
    fn name(&self) -> &str {
        "Claude Code"
    }

    fn read(&mut self, event: &Value) -> Reading {
        match event["type"].as_str() {
            Some("assistant") => self.read_message(event),
            Some("system") if event["subtype"] == "api_retry" => {
                self.retrying = Some(match event["error_status"].as_u64() {
                    Some(status) => format!("HTTP {status}"),
                    None => "no answer".to_owned(),
                });
            }
            Some("rate_limit_event") => {
                let limit = &event["rate_limit_info"];
                let resets = limit["resetsAt"].as_i64().filter(|_| limit["status"] == "rejected");
                self.limit_resets = resets.and_then(|second| Timestamp::from_second(second).ok());
            }
            Some("result") => {
                self.usage = total_usage(event).or(self.usage);
                self.last_text = text(&event["result"]).map(String::from).or(self.last_text.take());
                self.result = Some(event.clone());
            }
            _ => {}
        }
        Reading::default()
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        self.result.as_ref().map(|result| self.judge(result))
    }

    fn retrying(&self) -> Option<Outage> {
        self.retrying.clone().map(|reason| Outage {
            reason,
            until: self.limit_resets,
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

impl Events {
    fn read_message(&mut self, event: &Value) {
        let message = &event["message"];
        // A background command that ends can wake the agent after a result.
        self.result = None;
        self.error_kind = text(&event["error"]).map(String::from);
        if self.error_kind.is_none() {
            self.retrying = None;
        }
        if let Some(said) = items(&message["content"])
            .filter_map(|block| text(&block["text"]))
            .last()
        {
            self.last_text = Some(said.to_owned());
        }
        // In case no result comes. A message is repeated for each of its blocks, and its output is not yet counted.
        if message["usage"].is_object() && message["id"] != self.counted_message {
            self.counted_message = message["id"].clone();
            let input = Usage {
                output_tokens: 0,
                ..tokens(&message["usage"], API_KEYS)
            };
            self.usage = Some(self.usage.unwrap_or_default().plus(input));
        }
    }

    fn judge(&self, result: &Value) -> Ending {
        let labelled_error = text(&result["subtype"]).is_some_and(|subtype| subtype.starts_with("error"));
        if result["is_error"] != true && !labelled_error {
            return Ending::Finished;
        }
        let explanations = [
            &result["result"],
            &result["errors"][0],
            &result["terminal_reason"],
            &result["subtype"],
        ];
        let reason = format!(
            "Claude Code: {}",
            explanations.into_iter().find_map(text).unwrap_or("an unnamed error")
        );
        let (kind, status) = (self.error_kind.as_deref(), result["api_error_status"].as_u64());
        if !is_unavailable(text(&result["terminal_reason"]), kind, status) {
            return Ending::Failed(reason);
        }
        let is_limit = kind == Some("rate_limit") || status == Some(429);
        let needs_person =
            matches!(kind, Some("authentication_failed" | "billing_error")) || matches!(status, Some(401..=404));
        Ending::Unavailable(Outage {
            reason,
            until: self.limit_resets.filter(|_| is_limit),
            needs_person,
        })
    }
}

/// Whether any other task would have met the same error.
fn is_unavailable(terminal_reason: Option<&str>, error_kind: Option<&str>, status: Option<u64>) -> bool {
    match (terminal_reason, error_kind, status) {
        (Some(reason), _, _) if reason != "api_error" => false,
        (_, Some("authentication_failed" | "billing_error" | "rate_limit" | "overloaded" | "server_error"), _) => true,
        // 404 is a model that does not exist, or that this account may not use.
        (_, _, Some(status)) => matches!(status, 401..=404 | 408 | 429 | 500..),
        (Some(_), None | Some("unknown"), None) => true,
        _ => false,
    }
}

const API_KEYS: [&str; 4] = [
    "input_tokens",
    "cache_read_input_tokens",
    "cache_creation_input_tokens",
    "output_tokens",
];
const MODEL_KEYS: [&str; 4] = [
    "inputTokens",
    "cacheReadInputTokens",
    "cacheCreationInputTokens",
    "outputTokens",
];

/// `modelUsage` is what the cost is computed from; `usage` can lack the last reply and side requests.
fn total_usage(result: &Value) -> Option<Usage> {
    let models = result["modelUsage"]
        .as_object()
        .into_iter()
        .flat_map(|models| models.values());
    let by_model = models.map(|model| tokens(model, MODEL_KEYS)).reduce(Usage::plus);
    let counted = by_model.or_else(|| result["usage"].is_object().then(|| tokens(&result["usage"], API_KEYS)));
    let cost_usd = dollars(&result["total_cost_usd"]);
    counted
        .or(cost_usd.map(|_| Usage::default()))
        .map(|usage| Usage { cost_usd, ..usage })
}
