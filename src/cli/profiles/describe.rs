//! `bm profiles describe`: shows a profile's roles, labels and coding agents.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::copies;
use crate::admin::profiles::{ProfileStore, ProfileSummary};
use crate::cli::ui::{self, Format, or_dash};
use crate::legacy;
use crate::team::{CodingAgent, Label, Role, agent_blocks};
use crate::util::error::Result;

/// Whether to list the files that have sections for one specific coding agent.
#[derive(Clone, Copy)]
pub enum AgentTags {
    Show,
    Omit,
}

/// The coding agents that each file has sections for, by the file's path.
type AgentsByFile = BTreeMap<String, BTreeSet<String>>;

#[derive(Serialize)]
struct Description<'a> {
    #[serde(flatten)]
    listed: ProfileSummary,
    roles: &'a [Role],
    labels: &'a [Label],
    coding_agents: Vec<AgentRow<'a>>,
    default_coding_agent: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    tags: Option<AgentsByFile>,
}

#[derive(Serialize)]
struct AgentRow<'a> {
    id: &'a str,
    binary: &'a str,
    context_file: Option<&'a str>,
    agent_dir: Option<&'a str>,
}

pub fn run(store: &ProfileStore, name_or_dir: &str, agent_tags: AgentTags, format: &Format) -> Result<()> {
    copies::warn_of_drift(store, name_or_dir)?;

    let profile = store.get(name_or_dir)?;
    let listed = profile.summary();
    let tags = match agent_tags {
        AgentTags::Show => Some(agent_blocks::tags(&profile.files)),
        AgentTags::Omit => None,
    };
    let team_files = profile.into_team_files()?;
    let manifest = legacy::load(&team_files)?.into_valid_team(name_or_dir)?.manifest;

    let description = Description {
        listed,
        roles: &manifest.roles,
        labels: &manifest.labels,
        coding_agents: manifest.agents.iter().map(agent_row).collect(),
        default_coding_agent: &manifest.default_agent,
        tags,
    };
    format.report(&description, describe)
}

fn agent_row(agent: &CodingAgent) -> AgentRow<'_> {
    AgentRow {
        id: &agent.id,
        binary: &agent.binary,
        context_file: agent.context_file.as_deref(),
        agent_dir: agent.agent_dir.as_deref(),
    }
}

fn describe(profile: &Description) -> String {
    let mut paragraphs = vec![header(&profile.listed)];
    if !profile.roles.is_empty() {
        let rows = profile
            .roles
            .iter()
            .map(|role| [role.name.clone(), role.description.clone()]);
        paragraphs.push(ui::table(["Role", "Description"], rows));
    }
    if !profile.labels.is_empty() {
        let rows = profile
            .labels
            .iter()
            .map(|label| [label.name.clone(), label.description.clone()]);
        paragraphs.push(ui::table(["Label", "Description"], rows));
    }
    paragraphs.push(agents_table(profile));
    if let Some(tags) = &profile.tags {
        paragraphs.push(tags_table(tags));
    }
    paragraphs.join("\n\n")
}

fn header(profile: &ProfileSummary) -> String {
    let about = &profile.about;
    let source = match &profile.path {
        Some(path) => path.display().to_string(),
        None => "built in".to_owned(),
    };
    ui::fields([
        ("Profile", Some(profile.name.clone())),
        ("Name", Some(about.display_name.clone())),
        ("Version", Some(about.version.clone())),
        ("Schema", Some(about.schema_version.clone())),
        ("Source", Some(source)),
        ("Description", Some(about.description.clone())),
    ])
}

fn agents_table(profile: &Description) -> String {
    let mut rows = Vec::new();
    for agent in &profile.coding_agents {
        let mut name = agent.id.to_owned();
        if agent.id == profile.default_coding_agent {
            name.push_str(" (default)");
        }
        rows.push([
            name,
            agent.binary.to_owned(),
            or_dash(agent.context_file),
            or_dash(agent.agent_dir),
        ]);
    }
    ui::table(["Coding agent", "Binary", "Context file", "Agent dir"], rows)
}

fn tags_table(tags: &AgentsByFile) -> String {
    if tags.is_empty() {
        return "No file has agent tags.".to_owned();
    }
    let rows = tags.iter().map(|(path, agents)| [path.clone(), ui::list(agents)]);
    ui::table(["Tagged file", "Agents"], rows)
}
