//! The manifest's `coding_agents`.

use std::collections::BTreeMap;

use super::fields::{Field, Map};
use crate::workflow::check::suggestion;
use crate::workflow::problem::Level;

const PROTOCOLS: [(&str, Protocol); 2] = [("claude-code", Protocol::ClaudeCode), ("command", Protocol::Command)];
const FORGE_TOKENS: [&str; 4] = ["GH_TOKEN", "GITHUB_TOKEN", "GH_ENTERPRISE_TOKEN", "GITHUB_ENTERPRISE_TOKEN"];

#[derive(Debug, Clone)]
pub struct CodingAgent {
    pub id: String,
    pub protocol: Protocol,
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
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
    Command,
}

/// The agents and the default's id. A manifest that lists none gets Claude Code.
pub(super) fn read(manifest: &mut Map) -> (Vec<CodingAgent>, String) {
    let fields = manifest.entries("coding_agents");
    let mut ids: Vec<_> = fields.iter().map(|field| field.key).collect();
    let mut agents: Vec<_> = fields.iter().filter_map(|field| agent(*field)).collect();
    if fields.is_empty() {
        ids.push("claude-code");
        agents.push(claude_code());
    }
    let chosen =
        if ids.len() == 1 { manifest.get("default_coding_agent") } else { manifest.required("default_coding_agent") };
    let default = chosen.and_then(Field::text).unwrap_or_else(|| ids[0].to_owned());
    if let Some(field) = chosen.filter(|_| !ids.contains(&default.as_str())) {
        field.error(format!("`coding_agents` has no `{default}`{}", suggestion(&default, ids)));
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
        context_file: Some("CLAUDE.md".to_owned()),
        agent_dir: Some(".claude".to_owned()),
        system_prompt_flag: None,
    }
}

fn agent(field: Field) -> Option<CodingAgent> {
    let mut map = field.map();
    map.descriptive(&["name", "display_name"]);
    map.without_effect(&["skip_permissions_flag"]);
    let system_prompt_flag = map.text("system_prompt_flag");
    let (binary, protocol) = (map.required("binary").and_then(Field::text), map.get("protocol"));
    let args = map.items("args").into_iter().filter_map(Field::raw_text).collect();
    let env = map.entries("env").into_iter().filter_map(variable).collect();
    let (context_file, agent_dir) =
        (map.get("context_file").and_then(file_name), map.get("agent_dir").and_then(file_name));
    map.finish(Level::Warning);

    let binary = binary?;
    let protocol = match protocol {
        Some(protocol) => protocol.choice(&PROTOCOLS)?,
        None if binary.rsplit('/').next() == Some("claude") => Protocol::ClaudeCode,
        None => {
            field.error(format!(
                "`{}` needs a `protocol`, `claude-code` or `command`: `{binary}` is not known",
                field.key
            ));
            return None;
        }
    };
    Some(CodingAgent {
        id: field.key.to_owned(),
        protocol,
        binary,
        args,
        env,
        context_file,
        agent_dir,
        system_prompt_flag,
    })
}

fn variable(field: Field) -> Option<(String, String)> {
    if FORGE_TOKENS.contains(&field.key) {
        field.error(format!("agents are given no forge credentials; remove `{}`", field.key));
    }
    Some((field.key.to_owned(), field.raw_text()?))
}

fn file_name(field: Field) -> Option<String> {
    let name = field.text()?;
    if matches!(name.as_str(), "" | "." | ".." | "team" | "projects") || name.contains('/') {
        field.error(format!("`{}` must be one plain file or folder name", field.key));
    }
    Some(name)
}
