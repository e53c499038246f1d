//! `protocol: claude-code`: how Claude Code is started, and which account pays.

mod stream;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::{fs, io};

use serde_json::{Value, json};

pub use self::stream::ClaudeReader;
use super::invocation::{Invocation, ScratchDir, format_budget};
use super::vendor::{FolderOverride, Vendor};
use super::{InteractiveSpec, ProtocolSpec, UsageTiming, hooks};
use crate::agent::environment::Environment;
use crate::agent::{Job, OnTick, Program, Report, Task};
use crate::util::error::{Context, Result};

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "claude-code",
    run,
    billing: Some(|environment| Some(paying_account(environment).to_owned())),
    interactive: InteractiveSpec {
        system_prompt_flag: Some("--append-system-prompt-file"),
        read_access_args,
    },
    vendor: Some(&VENDOR),
    implies_vendor: true,
    asks_the_guard: true,
    flags_that_disable_hooks: &["--bare", "--safe-mode"],
    has_inbox_hooks: true,
    enforces_budget: true,
    reads_context_file: true,
    usage_timing: UsageTiming::DuringRun,
};

const VENDOR: Vendor = Vendor {
    binary: "claude",
    npm_package: Some("@anthropic-ai/claude-code"),
    variable_prefixes: &[
        "ANTHROPIC_",
        "CLAUDE_CODE_",
        "DISABLE_",
        "CLAUDE_CONFIG_DIR",
        "MAX_THINKING_TOKENS",
        "API_TIMEOUT_MS",
    ],
    env: &[
        // Its memory would carry one hat's context into the next, past the committed hand-off.
        ("CLAUDE_CODE_DISABLE_AUTO_MEMORY", "1"),
        ("CLAUDE_CODE_DISABLE_BUNDLED_SKILLS", "1"),
    ],
    login_folder: ".claude",
    login_folder_override: Some(FolderOverride {
        variable: "CLAUDE_CONFIG_DIR",
        subfolder: "",
    }),
    login_files: &[".credentials.json"],
    settings_files: &[],
    hosts: &["api.anthropic.com", "console.anthropic.com", "platform.claude.com"],
    acp_args: &[],
    acp_env: &[],
};

const HEADLESS_ARGS: &[&str] = &[
    "--print",
    "--output-format",
    "stream-json",
    "--verbose",
    "--no-session-persistence",
    // No tool is allowed here. Only the guard's hook allows a call, so a call that the hook never sees is refused.
    "--permission-mode",
    "dontAsk",
];
/// Makes the prompt the whole context: no hooks, MCP servers or notes from the operator or from a checkout.
const ISOLATED_ARGS: &[&str] = &[
    "--tools",
    "Bash,Read,Edit,Write,Glob,Grep,Skill",
    "--setting-sources",
    "",
    "--strict-mcp-config",
];
/// Leaves Claude Code all its tools, and lets it load the settings of its working folder.
const NATIVE_CONFIG_ARGS: &[&str] = &["--setting-sources", "project,local"];

/// What follows `CLAUDE_CODE_` in the variables that tie a process to the Claude Code session that started it.
const SESSION_MARKERS: &[&str] = &[
    "ENTRYPOINT",
    "EXECPATH",
    "SSE_PORT",
    "SESSION_",
    "CHILD_",
    "MESSAGING_",
    "STARTER_",
    "PERSONS_",
];

/// Each variable that chooses who pays, with a description of that account. The first variable that is set wins.
const PAYING_ACCOUNTS: &[(&str, &str)] = &[
    ("CLAUDE_CODE_USE_BEDROCK", "Amazon Bedrock (CLAUDE_CODE_USE_BEDROCK)"),
    ("CLAUDE_CODE_USE_VERTEX", "Google Vertex AI (CLAUDE_CODE_USE_VERTEX)"),
    ("CLAUDE_CODE_USE_FOUNDRY", "Microsoft Foundry (CLAUDE_CODE_USE_FOUNDRY)"),
    ("ANTHROPIC_AUTH_TOKEN", "the API token in ANTHROPIC_AUTH_TOKEN"),
    ("ANTHROPIC_API_KEY", "the API key in ANTHROPIC_API_KEY"),
    (
        "CLAUDE_CODE_OAUTH_TOKEN",
        "the subscription token in CLAUDE_CODE_OAUTH_TOKEN",
    ),
];

fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    let mut invocation = Invocation::new(program);
    let scratch = ScratchDir::create(job)?;

    let plugin_dir = scratch.path();
    write_plugin(plugin_dir, task.skills).context(|| format!("Could not write {}", plugin_dir.display()))?;
    invocation.needs.readable.push(plugin_dir.to_owned());

    invocation.set_args(HEADLESS_ARGS);
    if task.uses_native_config {
        invocation.add_args(NATIVE_CONFIG_ARGS);
    } else {
        invocation.add_args(ISOLATED_ARGS);
    }
    invocation.add_args(&["--plugin-dir", &plugin_dir.to_string_lossy()]);
    if let Some(budget_usd) = task.budget_usd {
        invocation.add_args(&["--max-budget-usd", &format_budget(budget_usd)]);
    }
    invocation.add_args(&program.args);
    invocation.add_model_flag(task);

    invocation.run(ClaudeReader::default(), task, job, on_tick)
}

/// Writes a plugin that holds `bm`'s hooks and the skills.
///
/// They cannot be given with `--settings`: Claude Code reads only the last such flag, which is left to the operator.
fn write_plugin(plugin_dir: &Path, skills: Option<&Path>) -> io::Result<()> {
    let hooks = hook_settings(&hooks::bm_agent_shell_command()?);
    write_json(
        &plugin_dir.join(".claude-plugin"),
        "plugin.json",
        &json!({"name": "bm"}),
    )?;
    write_json(&plugin_dir.join("hooks"), "hooks.json", &hooks)?;

    if let Some(skills) = skills
        && skills.exists()
    {
        std::os::unix::fs::symlink(skills, plugin_dir.join("skills"))?;
    }
    Ok(())
}

/// Returns the hooks that ask the guard before each tool call, and deliver messages after a call and at the end.
fn hook_settings(bm_agent_command: &str) -> Value {
    let hook = |arguments: &str| {
        let command = format!("{bm_agent_command} {arguments}");
        json!([{"hooks": [{"type": "command", "command": command}]}])
    };
    let allow = json!({"hookSpecificOutput": {"hookEventName": "PreToolUse", "permissionDecision": "allow"}});
    json!({"hooks": {
        // Exit code 2 refuses the call, so a hook that cannot run refuses it too.
        "PreToolUse": hook(&format!("guard && echo '{allow}' || exit 2")),
        "PostToolUse": hook("claude hook post-tool-use"),
        "PostToolUseFailure": hook("claude hook post-tool-use-failure"),
        "Stop": hook("claude hook stop"),
    }})
}

fn write_json(new_folder: &Path, file_name: &str, content: &Value) -> io::Result<()> {
    fs::create_dir(new_folder)?;
    fs::write(new_folder.join(file_name), content.to_string())
}

/// `--add-dir` would grant more than reading, and so would open every conversation with a question about trust.
fn read_access_args(folder: &Path) -> Vec<String> {
    // In a rule, an absolute path starts with two slashes.
    vec!["--allowedTools".to_owned(), format!("Read(/{}/**)", folder.display())]
}

/// Returns whether a variable ties a process to an enclosing Claude Code session. No agent may inherit such a variable.
pub fn is_session_marker(name: &str) -> bool {
    match name.strip_prefix("CLAUDE_CODE_") {
        Some(rest) => SESSION_MARKERS.iter().any(|marker| rest.starts_with(marker)),
        None => name == "CLAUDECODE",
    }
}

fn paying_account(environment: &Environment) -> &'static str {
    for (variable, account) in PAYING_ACCOUNTS {
        let is_set = environment
            .get(variable)
            .is_some_and(|value| value != "0" && value != "false");
        if is_set {
            return account;
        }
    }
    "the subscription login"
}
