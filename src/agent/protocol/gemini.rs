//! `protocol: gemini-stream`: reads what `gemini -o stream-json` prints. Gemini CLI's facts here also serve ACP.

use serde_json::Value;

use super::classify_error::ending_for_error;
use super::invocation::Invocation;
use super::json::{UNNAMED_ERROR, text, token_count};
use super::stream::{EventReader, MessageBuffer, Reaction};
use super::vendor::Vendor;
use super::{InteractiveSpec, ProtocolSpec, UsageTiming};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Job, OnTick, Program, Report, Task, Usage};
use crate::util::error::Result;

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "gemini-stream",
    run,
    billing: None,
    interactive: InteractiveSpec::UNKNOWN,
    vendor: Some(&VENDOR),
    implies_vendor: false,
    asks_the_guard: false,
    flags_that_disable_hooks: &[],
    has_inbox_hooks: false,
    enforces_budget: false,
    reads_context_file: false,
    usage_timing: UsageTiming::PossiblyAtEnd,
};

const VENDOR: Vendor = Vendor {
    binary: "gemini",
    npm_package: Some("@google/gemini-cli"),
    variable_prefixes: &[
        "GEMINI_API_KEY",
        "GEMINI_MODEL",
        "GOOGLE_API_KEY",
        "GOOGLE_GEMINI_",
        "GOOGLE_GENAI_",
        "GOOGLE_CLOUD_",
    ],
    env: &[],
    login_folder: ".gemini",
    login_folder_override: None,
    login_files: &["oauth_creds.json", "google_accounts.json"],
    settings_files: &[".gemini/settings.json"],
    hosts: &[
        "generativelanguage.googleapis.com",
        "cloudcode-pa.googleapis.com",
        "oauth2.googleapis.com",
    ],
    acp_args: &["--acp", "--skip-trust"],
    acp_env: &[],
};

/// The HTTP statuses that are recognised in an exit code.
const OUTAGE_STATUSES: [u16; 8] = [401, 403, 404, 429, 500, 502, 503, 504];

fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    let mut invocation = Invocation::new(program);
    invocation.add_model_flag(task);
    invocation.run(GeminiReader::default(), task, job, on_tick)
}

#[derive(Default)]
pub struct GeminiReader {
    result: Option<Value>,
    message: MessageBuffer,
}

impl EventReader for GeminiReader {
    const HAS_FRAGMENTS: bool = true;

    fn name(&self) -> &str {
        "Gemini CLI"
    }

    fn read(&mut self, event: &Value) -> Reaction {
        match event["type"].as_str() {
            Some("message") if event["role"] == "assistant" => {
                let fragment = event["content"].as_str().unwrap_or_default();
                self.message.push(fragment);
                return Reaction::Fragment(fragment.to_owned());
            }
            Some("tool_use") => self.message.end_message(),
            Some("result") => self.result = Some(event.clone()),
            _ => {}
        }
        Reaction::None
    }

    fn has_concluded(&self) -> bool {
        self.result.is_some()
    }

    fn ending(&self, exit: &Exit) -> Option<Ending> {
        let result = self.result.as_ref()?;
        if result["status"] == "success" {
            return Some(Ending::Finished);
        }
        let message = text(&result["error"]["message"]).unwrap_or(UNNAMED_ERROR);
        Some(ending_for_error(self.name(), message, http_status(exit)))
    }

    fn usage(&self) -> Option<Usage> {
        let stats = self.result.as_ref()?.get("stats")?;
        let usage = Usage {
            input_tokens: token_count(&stats["input_tokens"]),
            cache_read_tokens: token_count(&stats["cached"]),
            output_tokens: token_count(&stats["output_tokens"]),
            ..Usage::default()
        };
        Some(usage.without_cached_input())
    }

    fn last_text(&self) -> Option<&str> {
        self.message.text()
    }
}

/// Gemini CLI exits with the HTTP status of the request that failed, which the system cuts down to one byte.
fn http_status(exit: &Exit) -> Option<u64> {
    let exit_code = exit.code()?;
    let status = OUTAGE_STATUSES
        .into_iter()
        .find(|status| i32::from(status % 256) == exit_code)?;
    Some(status.into())
}
