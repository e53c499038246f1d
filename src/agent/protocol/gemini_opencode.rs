//! The JSON that Gemini CLI and OpenCode print when they run headless, without ACP.

use serde_json::Value;

use super::classify_error;
use super::stream::{AgentText, Reader, Reading, dollars, text, tokens};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Usage};

/// `gemini -o stream-json`
#[derive(Default)]
pub struct Gemini {
    result: Option<Value>,
    speech: AgentText,
}

/// `opencode run --format json`
#[derive(Default)]
pub struct OpenCode {
    /// It gives no result, so its last step or error stands for one.
    ending: Option<Ending>,
    usage: Option<Usage>,
    last_text: Option<String>,
}

impl Reader for Gemini {
    const HAS_FRAGMENTS: bool = true;

    fn name(&self) -> &str {
        "Gemini CLI"
    }

    fn read(&mut self, event: &Value) -> Reading {
        match event["type"].as_str() {
            Some("message") if event["role"] == "assistant" => {
                return self.speech.add(event["content"].as_str().unwrap_or_default());
            }
            Some("tool_use") => self.speech.end(),
            Some("result") => self.result = Some(event.clone()),
            _ => {}
        }
        Reading::default()
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, exit: &Exit) -> Option<Ending> {
        let result = self.result.as_ref()?;
        if result["status"] == "success" {
            return Some(Ending::Finished);
        }
        // It exits with the HTTP status, modulo 256.
        let status = [401, 403, 404, 429, 500, 502, 503, 504]
            .into_iter()
            .find(|status| exit.code() == Some(status % 256));
        let message = text(&result["error"]["message"]).unwrap_or("an unnamed error");
        Some(classify_error::judge(
            self.name(),
            message,
            status.and_then(|status| status.try_into().ok()),
        ))
    }

    fn usage(&self) -> Option<Usage> {
        let stats = self.result.as_ref()?.get("stats")?;
        Some(tokens(stats, ["input_tokens", "cached", "", "output_tokens"]).without_cached_input())
    }

    fn last_text(&self) -> Option<&str> {
        self.speech.text()
    }
}

impl Reader for OpenCode {
    fn name(&self) -> &str {
        "OpenCode"
    }

    fn read(&mut self, event: &Value) -> Reading {
        let (part, error) = (&event["part"], &event["error"]["data"]);
        match event["type"].as_str() {
            Some("step_start") => self.ending = None,
            Some("text") => self.last_text = text(&part["text"]).map(String::from),
            Some("step_finish") => {
                let own = tokens(&part["tokens"], ["input", "", "", "output"])
                    .plus(tokens(&part["tokens"], ["", "", "", "reasoning"]));
                let step = own.plus(tokens(&part["tokens"]["cache"], ["", "read", "write", ""]));
                self.usage = Some(self.usage.unwrap_or_default().plus(Usage {
                    cost_usd: dollars(&part["cost"]),
                    ..step
                }));
                self.ending = (part["reason"] == "stop").then_some(Ending::Finished);
            }
            Some("error") => {
                let message = text(&error["message"])
                    .or(text(&event["error"]["name"]))
                    .unwrap_or("an unnamed error");
                self.ending = Some(classify_error::judge(
                    self.name(),
                    message,
                    error["statusCode"].as_u64(),
                ));
            }
            _ => {}
        }
        Reading::default()
    }

    fn ending(&self, _: &Exit) -> Option<Ending> {
        self.ending.clone()
    }

    fn usage(&self) -> Option<Usage> {
        self.usage
    }

    fn last_text(&self) -> Option<&str> {
        self.last_text.as_deref()
    }
}
