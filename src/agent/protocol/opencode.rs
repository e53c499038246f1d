//! `protocol: opencode-stream`: reads what `opencode run --format json` prints. OpenCode's facts here also serve ACP.

use serde_json::Value;

use super::classify_error::ending_for_error;
use super::invocation::Invocation;
use super::json::{UNNAMED_ERROR, dollars, text, token_count};
use super::stream::{EventReader, Reaction};
use super::vendor::{FolderOverride, Vendor};
use super::{InteractiveSpec, ProtocolSpec, UsageTiming};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Job, OnTick, Program, Report, Task, Usage};
use crate::util::error::Result;

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "opencode-stream",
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
    usage_timing: UsageTiming::DuringRun,
};

const VENDOR: Vendor = Vendor {
    binary: "opencode",
    npm_package: Some("opencode-ai"),
    variable_prefixes: &["OPENCODE_"],
    env: &[("OPENCODE_DISABLE_AUTOUPDATE", "1")],
    login_folder: ".local/share/opencode",
    login_folder_override: Some(FolderOverride {
        variable: "XDG_DATA_HOME",
        subfolder: "opencode",
    }),
    login_files: &["auth.json"],
    settings_files: &[".config/opencode/opencode.json", ".config/opencode/opencode.jsonc"],
    hosts: &[],
    acp_args: &["acp", "--pure"],
    acp_env: &[(
        "OPENCODE_PERMISSION",
        r#"{"*": "ask", "question": "deny", "task": "deny"}"#,
    )],
};

fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    let mut invocation = Invocation::new(program);
    invocation.add_model_flag(task);
    invocation.run(OpenCodeReader::default(), task, job, on_tick)
}

#[derive(Default)]
pub struct OpenCodeReader {
    /// OpenCode prints no result, so its last step or error stands for the result.
    ending: Option<Ending>,
    usage: Option<Usage>,
    last_text: Option<String>,
}

impl OpenCodeReader {
    fn finish_step(&mut self, step: &Value) {
        let tokens = &step["tokens"];
        let step_usage = Usage {
            input_tokens: token_count(&tokens["input"]),
            cache_read_tokens: token_count(&tokens["cache"]["read"]),
            cache_write_tokens: token_count(&tokens["cache"]["write"]),
            output_tokens: token_count(&tokens["output"]).saturating_add(token_count(&tokens["reasoning"])),
            cost_usd: dollars(&step["cost"]),
        };
        self.usage = Some(self.usage.unwrap_or_default().plus(step_usage));

        self.ending = match step["reason"].as_str() {
            Some("stop") => Some(Ending::Finished),
            _ => None,
        };
    }

    fn fail(&mut self, error: &Value) {
        let details = &error["data"];
        let message = text(&details["message"])
            .or(text(&error["name"]))
            .unwrap_or(UNNAMED_ERROR);
        self.ending = Some(ending_for_error(self.name(), message, details["statusCode"].as_u64()));
    }
}

impl EventReader for OpenCodeReader {
    fn name(&self) -> &str {
        "OpenCode"
    }

    fn read(&mut self, event: &Value) -> Reaction {
        match event["type"].as_str() {
            Some("step_start") => self.ending = None,
            Some("text") => self.last_text = text(&event["part"]["text"]).map(String::from),
            Some("step_finish") => self.finish_step(&event["part"]),
            Some("error") => self.fail(&event["error"]),
            _ => {}
        }
        Reaction::None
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
