//! The manifest's `coding_agents`.

use std::collections::BTreeMap;

use super::fields::{Field, Map};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::Level;

const PROTOCOLS: [(&str, Protocol); 6] = [
    ("claude-code", Protocol::ClaudeCode),
    ("codex", Protocol::Codex),
    ("acp", Protocol::Acp),
    ("command", Protocol::Command),
    ("gemini-stream", Protocol::GeminiStream),
    ("opencode-stream", Protocol::OpenCodeStream),
];
const REPORTS: [(&str, Reports); 3] = [
    ("cost", Reports::Cost),
    ("tokens", Reports::Tokens),
    ("nothing", Reports::Nothing),
];
const KNOWN: [Known; 4] = [
    Known {
        binary: "claude",
        usual: Protocol::ClaudeCode,
        own: Protocol::ClaudeCode,
        context_file: "CLAUDE.md",
        agent_dir: ".claude",
        reports: Reports::Cost,
    },
    Known {
        binary: "codex",
        usual: Protocol::Codex,
        own: Protocol::Codex,
        context_file: "AGENTS.md",
        agent_dir: ".agents",
        reports: Reports::Tokens,
    },
    Known {
        binary: "gemini",
        usual: Protocol::Acp,
        own: Protocol::GeminiStream,
        context_file: "GEMINI.md",
        agent_dir: ".agents",
        reports: Reports::Tokens,
    },
    Known {
        binary: "opencode",
        usual: Protocol::Acp,
        own: Protocol::OpenCodeStream,
        context_file: "AGENTS.md",
        agent_dir: ".agents",
        reports: Reports::Cost,
    },
];
/// With these Claude Code runs no hooks.
const WITHOUT_HOOKS: [&str; 2] = ["--bare", "--safe-mode"];
const FORGE_TOKENS: [&str; 4] = [
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GH_ENTERPRISE_TOKEN",
    "GITHUB_ENTERPRISE_TOKEN",
];

#[derive(Debug, Clone)]
pub struct CodingAgent {
    pub id: String,
    pub protocol: Protocol,
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
    pub pass_env: Vec<String>,
    pub model: Option<String>,
    /// The agent that works while this one is paused.
    pub fallback: Option<String>,
    pub reports: Reports,
    /// The file, in the team, member and project folders, that holds standing context for this agent.
    pub context_file: Option<String>,
    /// The workspace folder where this agent looks for skills.
    pub agent_dir: Option<String>,
    /// In a conversation with a person, the flag that takes a file with the system prompt.
    pub system_prompt_flag: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    ClaudeCode,
    Codex,
    Acp,
    Command,
    GeminiStream,
    OpenCodeStream,
}

/// What an agent says of its usage.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reports {
    Cost,
    Tokens,
    Nothing,
}

/// The defaults for a well-known program.
struct Known {
    binary: &'static str,
    usual: Protocol,
    /// A protocol that gives it away under any name.
    own: Protocol,
    context_file: &'static str,
    agent_dir: &'static str,
    reports: Reports,
}

impl Protocol {
    /// Whether the agent asks the guard before a tool call.
    pub fn asks_the_guard(self) -> bool {
        matches!(self, Self::ClaudeCode | Self::Codex | Self::Acp)
    }
}

/// It becomes a program's argument, and may come from a label.
pub(super) fn is_model_name(name: &str) -> bool {
    let fits = |c: char| c.is_ascii_alphanumeric() || "-_.:/@[]".contains(c);
    name.len() <= 200 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(fits)
}

/// The agents and the default's id. A manifest that lists none gets Claude Code.
pub(super) fn read(manifest: &mut Map) -> (Vec<CodingAgent>, String) {
    let fields = manifest.entries("coding_agents");
    let mut ids: Vec<_> = fields.iter().map(|field| field.key).collect();
    let mut agents: Vec<_> = fields.iter().filter_map(|field| agent(*field, &ids)).collect();
    if fields.is_empty() {
        ids.push("claude-code");
        agents.push(claude_code());
    }
    let chosen = if ids.len() == 1 {
        manifest.get("default_coding_agent")
    } else {
        manifest.required("default_coding_agent")
    };
    let default = chosen.and_then(Field::text).unwrap_or_else(|| ids[0].to_owned());
    if let Some(field) = chosen.filter(|_| !ids.contains(&default.as_str())) {
        field.error(format!(
            "`coding_agents` has no `{default}`{}",
            suggestion(&default, ids)
        ));
    }
    (agents, default)
}

fn claude_code() -> CodingAgent {
    CodingAgent {
        id: "claude-code".to_owned(),
        protocol: Protocol::ClaudeCode,
        binary: "claude".to_owned(),
        args: Vec::new(),
        env: BTreeMap::new(),
        pass_env: Vec::new(),
        model: None,
        fallback: None,
        reports: Reports::Cost,
        context_file: Some("CLAUDE.md".to_owned()),
        agent_dir: Some(".claude".to_owned()),
        system_prompt_flag: None,
    }
}

fn agent(field: Field, ids: &[&str]) -> Option<CodingAgent> {
    let mut map = field.map();
    map.descriptive(&["name", "display_name"]);
    map.without_effect(&["skip_permissions_flag"]);
    let system_prompt_flag = map.text("system_prompt_flag");
    let (binary, protocol) = (map.required("binary").and_then(Field::text), map.get("protocol"));
    let args: Vec<_> = map.items("args").into_iter().filter_map(Field::raw_text).collect();
    let env = map.entries("env").into_iter().filter_map(variable).collect();
    let (context_file, agent_dir) = (
        map.get("context_file").and_then(file_name),
        map.get("agent_dir").and_then(file_name),
    );
    let pass_env = map
        .items("pass_env")
        .into_iter()
        .filter_map(|field| name_of_variable(field, field.text()?))
        .collect();
    let (model, reports) = (
        map.get("model").and_then(Field::model),
        map.get("reports").and_then(|it| it.choice(&REPORTS)),
    );
    let fallback = map.get("fallback").and_then(|fallback| {
        let id = fallback.text()?;
        if !ids.contains(&id.as_str()) || id == field.key {
            let others = ids.iter().copied().filter(|other| *other != field.key);
            fallback.error(format!(
                "`coding_agents` has no other `{id}`{}",
                suggestion(&id, others)
            ));
        }
        Some(id)
    });
    map.finish(Level::Warning);

    let binary = binary?;
    let named = KNOWN
        .iter()
        .find(|known| binary.rsplit('/').next() == Some(known.binary));
    let protocol = match (protocol, named) {
        (Some(protocol), _) => protocol.choice(&PROTOCOLS)?,
        (None, Some(known)) => known.usual,
        (None, None) => {
            field.error(format!(
                "`{}` needs a `protocol`, such as `acp` or `command`: `{binary}` is not known",
                field.key
            ));
            return None;
        }
    };
    if let Some(flag) = args
        .iter()
        .find(|arg| protocol == Protocol::ClaudeCode && WITHOUT_HOOKS.contains(&arg.as_str()))
    {
        field.error(format!(
            "`{flag}` switches off the guard's hook, so `{}` could change nothing",
            field.key
        ));
    }
    let known = KNOWN.iter().find(|known| known.own == protocol).or(named);
    let usual_reports = known
        .filter(|_| protocol != Protocol::Command)
        .map_or(Reports::Nothing, |known| known.reports);
    Some(CodingAgent {
        id: field.key.to_owned(),
        protocol,
        binary,
        args,
        env,
        pass_env,
        model,
        fallback,
        reports: reports.unwrap_or(usual_reports),
        context_file: context_file.or(known.map(|known| known.context_file.to_owned())),
        agent_dir: agent_dir.or(known.map(|known| known.agent_dir.to_owned())),
        system_prompt_flag,
    })
}

/// The programs that `bm` knows, as the id to list each under and its binary.
pub fn known_agents() -> impl Iterator<Item = (&'static str, &'static str)> {
    KNOWN.iter().map(|known| {
        (
            if known.binary == "claude" {
                "claude-code"
            } else {
                known.binary
            },
            known.binary,
        )
    })
}

fn variable(field: Field) -> Option<(String, String)> {
    Some((name_of_variable(field, field.key.to_owned())?, field.raw_text()?))
}

pub(super) fn name_of_variable(field: Field, name: String) -> Option<String> {
    if FORGE_TOKENS.contains(&name.as_str()) {
        field.error(format!(
            "agents get no forge token of yours; remove `{name}`, and give the hat `permissions`"
        ));
        return None;
    }
    Some(name)
}

fn file_name(field: Field) -> Option<String> {
    let name = field.text()?;
    if matches!(name.as_str(), "" | "." | ".." | "team" | "projects" | ".ralph") || name.contains('/') {
        field.error(format!("`{}` must be one plain file or folder name", field.key));
    }
    Some(name)
}
