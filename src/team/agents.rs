//! Reads the manifest's `coding_agents`, and fills in the defaults for the programs that `bm` knows.

use std::collections::BTreeMap;

use super::fields::{Field, Map};
use crate::agent::{Protocol, UsageTiming};
use crate::workflow::lint::check::suggestion;
use crate::workflow::model::problem::Level;

const REPORTS: [(&str, UsageReporting); 3] = [
    ("cost", UsageReporting::Cost),
    ("tokens", UsageReporting::Tokens),
    ("nothing", UsageReporting::Nothing),
];

const CLAUDE_CODE: KnownProgram = KnownProgram {
    id: "claude-code",
    binary: "claude",
    default_protocol: Protocol::ClaudeCode,
    native_protocol: Protocol::ClaudeCode,
    context_file: "CLAUDE.md",
    agent_dir: ".claude",
    reports: UsageReporting::Cost,
};
const KNOWN_PROGRAMS: [KnownProgram; 4] = [
    CLAUDE_CODE,
    KnownProgram {
        id: "codex",
        binary: "codex",
        default_protocol: Protocol::Codex,
        native_protocol: Protocol::Codex,
        context_file: "AGENTS.md",
        agent_dir: ".agents",
        reports: UsageReporting::Tokens,
    },
    KnownProgram {
        id: "gemini",
        binary: "gemini",
        default_protocol: Protocol::Acp,
        native_protocol: Protocol::GeminiStream,
        context_file: "GEMINI.md",
        agent_dir: ".agents",
        reports: UsageReporting::Tokens,
    },
    KnownProgram {
        id: "opencode",
        binary: "opencode",
        default_protocol: Protocol::Acp,
        native_protocol: Protocol::OpenCodeStream,
        context_file: "AGENTS.md",
        agent_dir: ".agents",
        reports: UsageReporting::Cost,
    },
];

const GITHUB_TOKEN_VARIABLES: [&str; 4] = [
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GH_ENTERPRISE_TOKEN",
    "GITHUB_ENTERPRISE_TOKEN",
];
const MAX_MODEL_NAME_BYTES: usize = 200;

/// An entry of `coding_agents`: a program that works steps, and how to run it.
#[derive(Debug, Clone)]
pub struct CodingAgent {
    pub id: String,
    pub protocol: Protocol,
    pub binary: String,
    pub args: Vec<String>,
    pub env: BTreeMap<String, String>,
    /// The names of the operator's environment variables that the agent gets.
    pub pass_env: Vec<String>,
    pub model: Option<String>,
    /// The id of the agent that works while this agent is paused.
    pub fallback: Option<String>,
    pub reports: UsageReporting,
    /// The name of the file, in the team's, member's and project's folders, that holds context for this agent.
    pub context_file: Option<String>,
    /// The folder of the workspace in which this agent looks for skills.
    pub agent_dir: Option<String>,
    /// The flag that gives this agent a file with the system prompt, when a person has a conversation with it.
    pub system_prompt_flag: Option<String>,
}

/// What an agent reports about its usage.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UsageReporting {
    Cost,
    Tokens,
    Nothing,
}

/// The agents of a manifest.
pub(super) struct Agents {
    pub all: Vec<CodingAgent>,
    pub default_id: String,
}

/// The defaults for a well-known program.
struct KnownProgram {
    /// The id under which `bm` adds the program to a manifest.
    id: &'static str,
    binary: &'static str,
    /// The protocol that is used when the manifest names none.
    default_protocol: Protocol,
    /// A protocol that only this program speaks. It identifies the program even if its binary has another name.
    native_protocol: Protocol,
    context_file: &'static str,
    agent_dir: &'static str,
    reports: UsageReporting,
}

/// Returns the id and the binary of each program that `bm` knows.
pub fn known_agents() -> impl Iterator<Item = (&'static str, &'static str)> {
    KNOWN_PROGRAMS.iter().map(|program| (program.id, program.binary))
}

/// Returns whether a model's name is safe to pass as a program's argument. The name may come from an issue's label.
pub(super) fn is_model_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.:/@[]".contains(c);
    name.len() <= MAX_MODEL_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(is_allowed)
}

/// Reads `coding_agents` and `default_coding_agent`. A manifest that lists no agents gets Claude Code.
pub(super) fn read_all(manifest: &mut Map) -> Agents {
    let fields = manifest.entries("coding_agents");
    // An agent that cannot be read keeps its id here, so that naming it elsewhere is not a second error.
    let mut ids: Vec<_> = fields.iter().map(|field| field.key).collect();
    let mut all: Vec<_> = fields.iter().filter_map(|field| read_agent(*field, &ids)).collect();
    if fields.is_empty() {
        ids.push(CLAUDE_CODE.id);
        all.push(claude_code());
    }

    let default_id = read_default_id(manifest, &ids);
    Agents { all, default_id }
}

/// Reads `default_coding_agent`, which may be left out if there is only one agent. `ids` is not empty.
fn read_default_id(manifest: &mut Map, ids: &[&str]) -> String {
    let field = if ids.len() == 1 {
        manifest.get("default_coding_agent")
    } else {
        manifest.required("default_coding_agent")
    };
    if let Some(field) = field
        && let Some(id) = field.text()
    {
        if !ids.contains(&id.as_str()) {
            let did_you_mean = suggestion(&id, ids.iter().copied());
            field.error(format!("`coding_agents` has no `{id}`{did_you_mean}"));
        }
        return id;
    }
    ids[0].to_owned()
}

fn claude_code() -> CodingAgent {
    CodingAgent {
        id: CLAUDE_CODE.id.to_owned(),
        protocol: CLAUDE_CODE.default_protocol,
        binary: CLAUDE_CODE.binary.to_owned(),
        args: Vec::new(),
        env: BTreeMap::new(),
        pass_env: Vec::new(),
        model: None,
        fallback: None,
        reports: CLAUDE_CODE.reports,
        context_file: Some(CLAUDE_CODE.context_file.to_owned()),
        agent_dir: Some(CLAUDE_CODE.agent_dir.to_owned()),
        system_prompt_flag: None,
    }
}

/// Reads one agent. `ids` are the ids of all the agents.
fn read_agent(field: Field, ids: &[&str]) -> Option<CodingAgent> {
    let id = field.key;
    let mut map = field.map();
    map.allow_descriptive_keys(&["name", "display_name"]);
    map.warn_about_ignored_keys(&["skip_permissions_flag"]);
    let system_prompt_flag = map.text("system_prompt_flag");
    let binary = map.required("binary").and_then(Field::text);
    let protocol = map.get("protocol");
    let args = map.list_of("args", Field::raw_text);
    let env = map.entries("env").into_iter().filter_map(read_variable).collect();
    let context_file = map.get("context_file").and_then(read_file_name);
    let agent_dir = map.get("agent_dir").and_then(read_file_name);
    let pass_env = map.list_of("pass_env", |item| reject_github_token(item, item.text()?));
    let model = map.get("model").and_then(Field::model_name);
    let reports = map.one_of("reports", &REPORTS);
    let fallback = map.get("fallback").and_then(|field| read_fallback(field, id, ids));
    map.finish(Level::Warning);

    let binary = binary?;
    let program_by_name = program_named(&binary);
    let protocol = match (protocol, program_by_name) {
        (Some(protocol), _) => protocol.one_of(&protocols_by_name())?,
        (None, Some(program)) => program.default_protocol,
        (None, None) => {
            field.error(format!(
                "`{id}` needs a `protocol`, such as `acp` or `command`: `{binary}` is not known"
            ));
            return None;
        }
    };
    let forbidden_flags = protocol.spec().flags_that_disable_hooks;
    if let Some(flag) = args.iter().find(|arg| forbidden_flags.contains(&arg.as_str())) {
        field.error(format!(
            "`{flag}` switches off the guard's hook, so `{id}` could change nothing"
        ));
    }

    let program = program_speaking(protocol).or(program_by_name);
    let default_reports = match program {
        // A known program that is run as a plain command is not asked for its usage.
        Some(program) if protocol.spec().usage_timing != UsageTiming::OptIn => program.reports,
        _ => UsageReporting::Nothing,
    };
    let default_context_file = program.map(|program| program.context_file.to_owned());
    let default_agent_dir = program.map(|program| program.agent_dir.to_owned());
    Some(CodingAgent {
        id: id.to_owned(),
        protocol,
        binary,
        args,
        env,
        pass_env,
        model,
        fallback,
        reports: reports.unwrap_or(default_reports),
        context_file: context_file.or(default_context_file),
        agent_dir: agent_dir.or(default_agent_dir),
        system_prompt_flag,
    })
}

/// Finds a known program by the file name of a binary.
fn program_named(binary: &str) -> Option<&'static KnownProgram> {
    let file_name = binary.rsplit('/').next()?;
    KNOWN_PROGRAMS.iter().find(|program| program.binary == file_name)
}

fn protocols_by_name() -> Vec<(&'static str, Protocol)> {
    Protocol::ALL
        .iter()
        .map(|&protocol| (protocol.spec().name, protocol))
        .collect()
}

/// Finds the known program whose native protocol this is.
fn program_speaking(protocol: Protocol) -> Option<&'static KnownProgram> {
    KNOWN_PROGRAMS
        .iter()
        .find(|program| program.native_protocol == protocol)
}

fn read_fallback(field: Field, own_id: &str, ids: &[&str]) -> Option<String> {
    let fallback = field.text()?;
    let other_ids: Vec<_> = ids.iter().copied().filter(|id| *id != own_id).collect();
    if !other_ids.contains(&fallback.as_str()) {
        let did_you_mean = suggestion(&fallback, other_ids);
        field.error(format!("`coding_agents` has no other `{fallback}`{did_you_mean}"));
    }
    Some(fallback)
}

/// Reads an entry of `env` as a name and a value.
fn read_variable(field: Field) -> Option<(String, String)> {
    let name = reject_github_token(field, field.key.to_owned())?;
    let value = field.raw_text()?;
    Some((name, value))
}

/// Returns the name of a variable for an agent, or reports it if it would hand over the operator's GitHub token.
pub(super) fn reject_github_token(field: Field, name: String) -> Option<String> {
    if GITHUB_TOKEN_VARIABLES.contains(&name.as_str()) {
        field.error(format!(
            "agents never get your GitHub token; remove `{name}`, and give the hat `permissions`"
        ));
        return None;
    }
    Some(name)
}

/// Reads the name of a file or folder at the top of a workspace. It may not be a name that `bm` uses there.
fn read_file_name(field: Field) -> Option<String> {
    let name = field.text()?;
    let is_reserved = matches!(name.as_str(), "" | "." | ".." | "team" | "projects" | ".ralph");
    if is_reserved || name.contains('/') {
        field.invalid_value("must be one plain file or folder name");
    }
    Some(name)
}
