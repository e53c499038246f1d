//! Judges a Claude Code run by its `stream-json` output. Pure: bytes in, a report out.
//!
//! Neither the exit code nor the result's `subtype` tells: an interrupted run exits 0, and an API error is a "success".

use jiff::Timestamp;
use serde_json::Value;

use super::bounded::{Lines, end_of, headline};
use super::redact::Redactor;
use super::supervision::{Cut, Listener, Outcome};
use super::{Ending, LAST_WORDS_BYTES, Outage, REASON_BYTES, Report, Usage};

#[derive(Default)]
pub struct ClaudeStream {
    lines: Lines,
    seen: Seen,
}

impl Listener for ClaudeStream {
    fn hear(&mut self, chunk: &[u8]) {
        self.lines.push(chunk, |line| self.seen.read(line));
    }

    fn has_concluded(&self) -> bool {
        self.seen.result.is_some()
    }
}

impl ClaudeStream {
    pub fn report(mut self, outcome: &Outcome, redactor: &Redactor) -> Report {
        self.lines.flush(|line| self.seen.read(line));
        let brief = |reason: String| headline(&redactor.text(&reason), REASON_BYTES);
        let ending = match self.seen.ending(outcome) {
            Ending::Failed(reason) => Ending::Failed(brief(reason)),
            Ending::Unavailable(outage) => Ending::Unavailable(Outage { reason: brief(outage.reason), ..outage }),
            ending => ending,
        };
        // A refused command line shows only on stderr.
        let last_words =
            self.seen.last_text.map_or_else(|| without_events(&outcome.output), |text| redactor.text(&text));
        Report {
            ending,
            exit_code: outcome.exit.code(),
            last_words: end_of(&last_words, LAST_WORDS_BYTES),
            usage: self.seen.usage,
        }
    }
}

/// What matters of the events so far.
#[derive(Default)]
struct Seen {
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

impl Seen {
    fn read(&mut self, line: &str) {
        let Ok(event) = serde_json::from_str::<Value>(line) else { return };
        match event["type"].as_str() {
            Some("assistant") => self.read_message(&event),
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
                self.usage = total_usage(&event).or(self.usage);
                self.last_text = text(&event["result"]).map(String::from).or(self.last_text.take());
                self.result = Some(event);
            }
            _ => {}
        }
    }

    fn read_message(&mut self, event: &Value) {
        let message = &event["message"];
        // A background command that ends can wake the agent after a result.
        self.result = None;
        self.error_kind = text(&event["error"]).map(String::from);
        if self.error_kind.is_none() {
            self.retrying = None;
        }
        if let Some(said) = items(&message["content"]).filter_map(|block| text(&block["text"])).last() {
            self.last_text = Some(said.to_owned());
        }
        // In case no result comes. A message is repeated for each of its blocks, and its output is not yet counted.
        if message["usage"].is_object() && message["id"] != self.counted_message {
            self.counted_message = message["id"].clone();
            let input = Usage { output_tokens: 0, ..tokens(&message["usage"], API_KEYS) };
            self.usage = Some(sum(self.usage.unwrap_or_default(), input));
        }
    }

    fn ending(&self, outcome: &Outcome) -> Ending {
        match (outcome.cut, &self.result) {
            (Some(Cut::Stopped), _) => Ending::Stopped,
            // Any result here only describes the interruption.
            (Some(Cut::Missed(deadline)), _) => match &self.retrying {
                Some(cause) => Ending::Unavailable(Outage {
                    reason: format!("Claude Code {deadline} while retrying its model ({cause})"),
                    until: self.limit_resets,
                    needs_person: false,
                }),
                None => Ending::Failed(format!("Claude Code {deadline}")),
            },
            (_, Some(result)) => self.judge(result),
            (_, None) => Ending::Failed(format!("Claude Code {} without giving a result", outcome.exit)),
        }
    }

    fn judge(&self, result: &Value) -> Ending {
        let labelled_error = text(&result["subtype"]).is_some_and(|subtype| subtype.starts_with("error"));
        if result["is_error"] != true && !labelled_error {
            return Ending::Finished;
        }
        let explanations = [&result["result"], &result["errors"][0], &result["terminal_reason"], &result["subtype"]];
        let reason = format!("Claude Code: {}", explanations.into_iter().find_map(text).unwrap_or("an unnamed error"));
        let (kind, status) = (self.error_kind.as_deref(), result["api_error_status"].as_u64());
        if !is_unavailable(text(&result["terminal_reason"]), kind, status) {
            return Ending::Failed(reason);
        }
        let is_limit = kind == Some("rate_limit") || status == Some(429);
        let needs_person =
            matches!(kind, Some("authentication_failed" | "billing_error")) || matches!(status, Some(401..=404));
        Ending::Unavailable(Outage { reason, until: self.limit_resets.filter(|_| is_limit), needs_person })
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

const API_KEYS: [&str; 4] = ["input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens", "output_tokens"];
const MODEL_KEYS: [&str; 4] = ["inputTokens", "cacheReadInputTokens", "cacheCreationInputTokens", "outputTokens"];

/// `modelUsage` is what the cost is computed from; `usage` can lack the last reply and side requests.
fn total_usage(result: &Value) -> Option<Usage> {
    let models = result["modelUsage"].as_object().into_iter().flat_map(|models| models.values());
    let by_model = models.map(|model| tokens(model, MODEL_KEYS)).reduce(sum);
    let counted = by_model.or_else(|| result["usage"].is_object().then(|| tokens(&result["usage"], API_KEYS)));
    match result["total_cost_usd"].as_f64() {
        Some(cost) => Some(Usage { cost_usd: cost.max(0.0), ..counted.unwrap_or_default() }),
        None => counted,
    }
}

fn tokens(counts: &Value, keys: [&str; 4]) -> Usage {
    let [input_tokens, cache_read_tokens, cache_write_tokens, output_tokens] =
        keys.map(|key| counts[key].as_u64().unwrap_or(0));
    Usage { input_tokens, cache_read_tokens, cache_write_tokens, output_tokens, cost_usd: 0.0 }
}

fn sum(a: Usage, b: Usage) -> Usage {
    Usage {
        input_tokens: a.input_tokens.saturating_add(b.input_tokens),
        cache_read_tokens: a.cache_read_tokens.saturating_add(b.cache_read_tokens),
        cache_write_tokens: a.cache_write_tokens.saturating_add(b.cache_write_tokens),
        output_tokens: a.output_tokens.saturating_add(b.output_tokens),
        cost_usd: a.cost_usd + b.cost_usd,
    }
}

fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.trim().is_empty())
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn without_events(output: &str) -> String {
    output.lines().filter(|line| !line.starts_with('{') && !line.ends_with('}')).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests;
