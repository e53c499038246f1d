//! Asks for a new team's profile, and for the coding agent, bridge and roles that the profile offers.

use super::expand_tilde;
use crate::admin::profiles::ProfileStore;
use crate::admin::{detect_project, init};
use crate::cli::init::Args;
use crate::cli::ui::ask::{self, Choice};
use crate::legacy;
use crate::team::{CodingAgent, Team, known_agents, profile};
use crate::util::error::Result;

/// Fills in `--profile`, and returns the team that the profile describes.
pub fn choose(args: &mut Args) -> Result<Team> {
    let store = ProfileStore::find();
    let name_or_dir = match &args.profile {
        Some(name_or_dir) => name_or_dir.clone(),
        None => ask_for_profile(&store)?,
    };

    let team = load(&store, &name_or_dir)?;
    args.profile = Some(name_or_dir);
    Ok(team)
}

/// Returns the name or the folder of a profile.
fn ask_for_profile(store: &ProfileStore) -> Result<String> {
    let mut names = Vec::from_iter(store.names());
    // False sorts before true, so the default profile moves to the front.
    names.sort_by_key(|name| name != profile::DEFAULT);

    let mut choices = Vec::new();
    for name in names {
        choices.push(Choice::new(name.clone(), Some(name)));
    }
    choices.push(Choice::new("One in a folder of mine", None));

    if let Some(name) = ask::select("Profile", choices)? {
        return Ok(name);
    }
    ask::text("Folder of the profile", None, |answer| {
        let dir = expand_tilde(answer);
        load(store, &dir)?;
        Ok(dir)
    })
}

fn load(store: &ProfileStore, name_or_dir: &str) -> Result<Team> {
    let files = store.get(name_or_dir)?.into_team_files()?;
    legacy::load(&files)?.into_valid_team(&format!("The profile `{name_or_dir}`"))
}

/// Returns the id of the coding agent that `--agent` names, or else asks for an agent.
pub fn choose_agent(args: &Args, team: &Team) -> Result<String> {
    let Some(name) = &args.agent else {
        return ask::select("Coding agent", agent_choices(team));
    };
    if unlisted_agents(team).iter().any(|agent| agent.id == name) {
        return Ok(name.clone());
    }
    init::find_agent(team, name)
}

/// Lists the profile's installed agents with its default first, then other installed agents, then its missing agents.
fn agent_choices(team: &Team) -> Vec<Choice<String>> {
    let mut listed_agents: Vec<_> = team.manifest.agents.iter().collect();
    listed_agents.sort_by_key(|agent| agent.id != team.manifest.default_agent);

    let mut installed = Vec::new();
    let mut missing = Vec::new();
    for agent in listed_agents {
        if is_missing(agent) {
            let label = format!("{}: `{}` is not installed", agent.id, agent.binary);
            missing.push(Choice::new(label, agent.id.clone()));
        } else {
            installed.push(Choice::new(&agent.id, agent.id.clone()));
        }
    }
    for agent in unlisted_agents(team) {
        if detect_project::is_installed(agent.binary) {
            installed.push(Choice::new(agent.id, agent.id.to_owned()));
        }
    }
    installed.into_iter().chain(missing).collect()
}

/// A coding agent that `bm` knows and the profile does not list. If it is chosen, it is added to the team's manifest.
struct UnlistedAgent {
    id: &'static str,
    binary: &'static str,
}

fn unlisted_agents(team: &Team) -> Vec<UnlistedAgent> {
    let listed_agents = &team.manifest.agents;
    let mut unlisted = Vec::new();
    for (id, binary) in known_agents() {
        let is_listed = listed_agents
            .iter()
            .any(|agent| agent.id == id || agent.binary == binary);
        if !is_listed {
            unlisted.push(UnlistedAgent { id, binary });
        }
    }
    unlisted
}

fn is_missing(agent: &CodingAgent) -> bool {
    // A relative path starts at the team repo, which does not exist yet, so it cannot be checked.
    let is_in_team_repo = agent.binary.contains('/') && !agent.binary.starts_with('/');
    !is_in_team_repo && !detect_project::is_installed(&agent.binary)
}

/// Asks for a chat bridge, if the profile offers any.
pub fn choose_bridge(team: &Team) -> Result<Option<String>> {
    let offered = &team.manifest.chat.offered_bridges;
    if offered.is_empty() {
        return Ok(None);
    }

    let mut choices = Vec::new();
    for (name, description) in offered {
        choices.push(Choice::new(label(name, description), Some(name.clone())));
    }
    choices.push(Choice::new("No bridge", None));
    ask::select("Chat bridge", choices)
}

/// Asks which roles to hire a member for, if the profile has any.
pub fn choose_roles(team: &Team) -> Result<Vec<String>> {
    let roles = &team.manifest.roles;
    if roles.is_empty() {
        return Ok(Vec::new());
    }

    let mut choices = Vec::new();
    for role in roles {
        choices.push(Choice::new(label(&role.name, &role.description), role.name.clone()));
    }
    ask::multi_select("Hire one of each (space to change, enter to accept)", choices)
}

fn label(name: &str, description: &str) -> String {
    if description.is_empty() {
        name.to_owned()
    } else {
        format!("{name}: {description}")
    }
}
