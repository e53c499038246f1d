//! A team repo's files as typed values.
//!
//! [`load`] reads the manifest, the members, the roles and the invariants into a [`Team`]. It does not stop at a
//! mistake: it reads as much as it can, and returns every problem with its file and line. [`lint`] adds the slower
//! checks that only `bm check` runs. Both read through [`files::Files`], so they work alike on a folder, a commit and a
//! built-in profile.

pub mod agent_blocks;
mod agent_choice;
mod agents;
mod artifacts;
mod budget;
pub mod chat;
pub mod edit;
mod fields;
pub mod files;
mod guard;
mod intake;
mod invariant;
pub mod library;
mod lint;
mod loader;
mod manifest;
mod member;
pub mod profile;
mod project_entry;
pub mod scenarios;
pub mod schema;
pub mod scope;
mod staffing;
mod steps;
pub mod upgrade;
mod views;

use serde::Serialize;

pub use agent_choice::{AgentChoice, AgentPreference};
pub use agents::{CodingAgent, UsageReporting, known_agents};
pub use invariant::Invariant;
pub use lint::lint;
pub use loader::{LoadResult, has_manifest, load, load_with};
pub use manifest::{About, Label, Manifest, Project, Role};
pub use member::{Access, Hat, Member, Permissions};
pub use project_entry::add_project;

use crate::util::error::{Error, Result};
use crate::util::text::{code_list, fingerprint, same_name};
use crate::workflow::model::layout::{is_artifact, is_team_rule, scope_of};
use crate::workflow::model::problem::Problem;
use crate::workflow::{Artifact, Status, Workflow};

/// The file in a team repo that describes the workflow in prose.
pub const PROCESS_FILE: &str = "PROCESS.md";

/// The configuration of a team.
#[derive(Debug, Clone)]
pub struct Team {
    pub manifest: Manifest,
    pub members: Vec<Member>,
    /// The folders under `roles/`, each read as the member that hiring the role would give.
    pub role_templates: Vec<Member>,
    pub invariants: Vec<Invariant>,
    pub warnings: Vec<Problem>,
}

/// Says that a member works a status, and with which hat.
#[derive(Debug, Serialize)]
pub struct Route {
    pub member: String,
    pub status: String,
    pub event: String,
    pub hat: String,
}

impl Team {
    pub fn workflow(&self) -> &Workflow {
        &self.manifest.workflow
    }

    /// Finds a member by name. The error lists the members.
    pub fn member(&self, name: &str) -> Result<&Member> {
        self.members.iter().find(|member| member.name == name).ok_or_else(|| {
            let members = code_list(self.members.iter().map(|member| &member.name));
            Error::new(format!("There is no member `{name}`. Members: {members}"))
                .hint("Name one of those, or hire one with `bm hire <role>`.")
        })
    }

    /// Finds a role by name. The error lists the roles.
    pub fn role(&self, name: &str) -> Result<&Role> {
        self.manifest.role(name).ok_or_else(|| {
            let roles = code_list(self.manifest.roles.iter().map(|role| &role.name));
            Error::new(format!("There is no role `{name}`. Roles: {roles}"))
                .hint("Run `bm hire <role>` with one of those.")
        })
    }

    /// Finds a status by name. The error lists the statuses.
    pub fn status(&self, name: &str) -> Result<&Status> {
        self.workflow().status(name).ok_or_else(|| {
            let statuses = code_list(self.workflow().statuses.iter().map(|status| &status.name));
            Error::new(format!("There is no status `{name}`. Statuses: {statuses}"))
                .hint("Name one of those; `bm board` shows where each issue is.")
        })
    }

    /// Finds an artifact by name. The error lists the artifacts.
    pub fn artifact(&self, name: &str) -> Result<&Artifact> {
        self.workflow().artifact(name).ok_or_else(|| {
            let artifacts = code_list(self.workflow().artifacts.iter().map(|artifact| &artifact.name));
            Error::new(format!("There is no artifact `{name}`. Artifacts: {artifacts}"))
                .hint("Name one of those, or none.")
        })
    }

    /// Finds a project by name. The error lists the projects.
    pub fn project(&self, name: &str) -> Result<&Project> {
        let mut projects = self.manifest.projects.iter();
        projects.find(|project| same_name(&project.name, name)).ok_or_else(|| {
            let names = code_list(self.project_names());
            Error::new(format!("There is no project `{name}`. Projects: {names}"))
                .hint("Name one of those, or add one with `bm projects add <url>`.")
        })
    }

    pub fn project_names(&self) -> Vec<&str> {
        let projects = self.manifest.projects.iter();
        projects.map(|project| project.name.as_str()).collect()
    }

    /// Returns the sentences that open each of a member's prompts.
    pub fn introduction(&self, member: &Member) -> String {
        let description = self.manifest.role(&member.role).map_or("", |role| &role.description);
        let introduction = format!("You are {}, with the role {}. {description}", member.name, member.role);
        introduction.trim_end().to_owned()
    }

    /// Returns whether a path of the team repo decides how the team works.
    ///
    /// That includes a context file, which goes into every prompt, and the bridge's plugin, which runs as the operator.
    pub fn is_config_path(&self, path: &str) -> bool {
        is_team_rule(path) || self.is_in_bridge_plugin(path) || self.is_context_file(path)
    }

    fn is_in_bridge_plugin(&self, path: &str) -> bool {
        let Some(bridge) = &self.manifest.chat.bridge else {
            return false;
        };
        // With a slash after both, the folder itself matches, and a folder with a longer name does not.
        let plugin = format!("{}/", chat::folder(bridge).to_lowercase());
        format!("{}/", path.to_lowercase()).starts_with(&plugin)
    }

    fn is_context_file(&self, path: &str) -> bool {
        let mut agents = self.manifest.agents.iter();
        agents.any(|agent| agent.context_file.as_deref() == Some(path))
    }

    /// Returns whether a path holds only what hats and `bm` write about their work, and no configuration.
    pub fn is_document(&self, path: &str) -> bool {
        let is_knowledge = matches!(scope_of(path), Some((_, "knowledge")));
        let is_output = path.starts_with("handoffs/") || is_knowledge || is_artifact(self.workflow(), path);
        is_output && !self.is_config_path(path)
    }

    /// Returns the names to try for an agent's context file, starting with the agent's own name for it.
    ///
    /// The other agents' names follow, because a member's file is named for the agent that it was hired with. An agent
    /// that reads no context file gets no names.
    pub fn context_files<'a>(&'a self, agent: &'a CodingAgent) -> Vec<&'a str> {
        let Some(own_name) = agent.context_file.as_deref() else {
            return Vec::new();
        };
        let mut names = vec![own_name];
        for other in &self.manifest.agents {
            names.extend(other.context_file.as_deref());
        }
        names
    }

    /// Returns whether a file at this path would add a member or a role, as any file in a new folder of theirs does.
    pub fn would_add_a_member(&self, path: &str) -> bool {
        let parts: Vec<_> = path.split('/').collect();
        match parts[..] {
            ["members", name, ..] => self.members.iter().all(|member| member.name != name),
            ["roles", name, ..] => self.role_templates.iter().all(|role| role.name != name),
            _ => false,
        }
    }

    /// Returns a fingerprint of every setting that can change the result of a project's checks.
    ///
    /// The fingerprint is stored with such a result, and is made from `Debug` output. So a change to the order or the
    /// types of these values makes every stored result look out of date.
    pub fn check_settings_fingerprint(&self, project: &Project) -> String {
        let guard = &self.manifest.guard;
        let sandbox_settings = (
            guard.sandbox,
            &guard.wrapper,
            &guard.hosts,
            &guard.readable,
            &guard.caches,
            &guard.hidden,
        );
        let invariant_checks: Vec<_> = self
            .invariants
            .iter()
            .filter_map(|invariant| invariant.check.as_ref())
            .collect();
        let settings = (
            &project.setup,
            &project.verify,
            &project.pass_env,
            &project.copy,
            &project.keep,
            format!("{sandbox_settings:?}"),
            invariant_checks,
        );
        fingerprint(&format!("{settings:?}"))
    }

    /// Lists which hat of which member works each status. A member's delegated statuses come last, most urgent first.
    pub fn routes(&self) -> Vec<Route> {
        let mut routes = Vec::new();
        for member in &self.members {
            let mut statuses: Vec<_> = self.workflow().steps().collect();
            statuses.sort_by_key(|status| member.priority_of(status));
            for status in statuses {
                if let Some(event) = member.event_for(status)
                    && let Some(hat) = member.hat_for_event(event)
                {
                    routes.push(Route {
                        member: member.name.clone(),
                        status: status.name.clone(),
                        event: event.to_owned(),
                        hat: hat.id.clone(),
                    });
                }
            }
        }
        routes
    }

    /// Returns the hired members, and then the member that each role would give.
    fn members_and_roles(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().chain(&self.role_templates)
    }

    /// Returns the hats of every member and every role.
    fn all_hats(&self) -> impl Iterator<Item = &Hat> {
        self.members_and_roles().flat_map(|member| &member.hats)
    }
}
