//! `protocol: claude-code`: how Claude Code is started headless, and which account pays.

mod stream;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::Path;

use serde_json::json;

use super::hooks;
use super::invocation::{Invocation, ScratchDir, as_limit};
use crate::agent::environment::Environment;
use crate::agent::{Agent, Job, OnTick, Program, Report, Task};
use crate::util::error::{Context, Result};
pub use stream::Events;

const HEADLESS: &[&str] = &[
    "--print",
    "--output-format",
    "stream-json",
    "--verbose",
    "--no-session-persistence",
    // No tool is allowed here. Only the guard's hook allows a call, so one that it never sees is refused.
    "--permission-mode",
    "dontAsk",
];
/// The prompt is the whole context: no hooks, servers or notes from the operator or from a checkout.
const SEALED: &[&str] = &[
    "--tools",
    "Bash,Read,Edit,Write,Glob,Grep,Skill",
    "--setting-sources",
    "",
    "--strict-mcp-config",
];
const AT_HOME: &[&str] = &["--setting-sources", "project,local"];

/// What follows `CLAUDE_CODE_` in the variables that tie a process to the Claude Code session that started it.
const SESSION_MARKS: &[&str] = &[
    "ENTRYPOINT",
    "EXECPATH",
    "SSE_PORT",
    "SESSION_",
    "CHILD_",
    "MESSAGING_",
    "STARTER_",
    "PERSONS_",
];

pub struct ClaudeCode(pub Program);

impl Agent for ClaudeCode {
    fn probe(&self) -> Result<()> {
        Invocation::of(&self.0).find().map(drop)
    }

    fn billing(&self) -> Option<String> {
        Some(payer(&Invocation::of(&self.0).environment).to_owned())
    }

    fn run(&self, task: &Task, job: &Job, watch: &mut OnTick) -> Result<Report> {
        let (mut start, plugin) = (Invocation::of(&self.0), ScratchDir::new(job)?);
        write_plugin(&plugin.0, task.skills).context(|| format!("Could not write {}", plugin.0.display()))?;
        start.needs.readable.push(plugin.0.clone());
        start.args = [HEADLESS, if task.is_at_home { AT_HOME } else { SEALED }]
            .concat()
            .into_iter()
            .map(String::from)
            .collect();
        start
            .args
            .extend(["--plugin-dir".to_owned(), plugin.0.to_string_lossy().into_owned()]);
        start.args.extend(
            task.allowance
                .into_iter()
                .flat_map(|usd| ["--max-budget-usd".to_owned(), as_limit(usd)]),
        );
        start.args.extend_from_slice(&self.0.args);
        start.args.extend(
            task.model
                .into_iter()
                .flat_map(|model| ["--model".to_owned(), model.to_owned()]),
        );
        start.follow(Events::default(), Invocation::prompt(task), task, job, watch)
    }
}

/// Hooks and skills come as a plugin, since Claude Code reads only the last `--settings` and that one is the operator's.
fn write_plugin(dir: &Path, skills: Option<&Path>) -> std::io::Result<()> {
    let bm_agent = hooks::bm_agent()?;
    let hook =
        |arguments: &str| json!([{"hooks": [{"type": "command", "command": format!("{bm_agent} {arguments}")}]}]);
    let allow = json!({"hookSpecificOutput": {"hookEventName": "PreToolUse", "permissionDecision": "allow"}});
    let hooks = json!({"hooks": {
        "PreToolUse": hook(&format!("guard && echo '{allow}' || exit 2")),
        "PostToolUse": hook("claude hook post-tool-use"),
        "PostToolUseFailure": hook("claude hook post-tool-use-failure"),
        "Stop": hook("claude hook stop"),
    }});
    for (folder, file, content) in [
        (".claude-plugin", "plugin.json", json!({"name": "bm"})),
        ("hooks", "hooks.json", hooks),
    ] {
        fs::create_dir(dir.join(folder))?;
        fs::write(dir.join(folder).join(file), content.to_string())?;
    }
    skills
        .filter(|skills| skills.exists())
        .map_or(Ok(()), |skills| std::os::unix::fs::symlink(skills, dir.join("skills")))
}

pub fn is_session_marker(name: &str) -> bool {
    let is_mark = |rest: &str| SESSION_MARKS.iter().any(|mark| rest.starts_with(mark));
    name == "CLAUDECODE" || name.strip_prefix("CLAUDE_CODE_").is_some_and(is_mark)
}

fn payer(environment: &Environment) -> &'static str {
    const IN_ORDER_OF_PRECEDENCE: &[(&str, &str)] = &[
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
    let is_set = |name| {
        environment
            .get(name)
            .is_some_and(|value| value != "0" && value != "false")
    };
    IN_ORDER_OF_PRECEDENCE
        .iter()
        .find(|(name, _)| is_set(name))
        .map_or("the subscription login", |(_, payer)| payer)
}
