//! A team repo's files as typed values.

pub mod agent_blocks;
mod agents;
mod artifacts;
mod budget;
pub mod chat;
mod choice;
pub mod edit;
mod fields;
pub mod files;
mod guard;
mod intake;
mod invariant;
pub mod library;
mod lint;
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

pub use agents::{CodingAgent, Protocol, Reports, known_agents};
pub use choice::{AgentPreference, Choice};
pub use invariant::Invariant;
pub use lint::lint;
pub use manifest::{About, Label, Manifest, Project, Role};
pub use member::{Access, Hat, Member, Permissions};
pub use project_entry::add_project;

use crate::util::error::{Error, Result};
use crate::util::text::{code_list, count, same_name};
use crate::workflow::model::layout::{is_artifact, is_team_rule, scope_of};
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{Artifact, Status, Workflow};
use fields::Findings;
use files::Files;

/// Tells the workflow in words.
pub const PROCESS: &str = "PROCESS.md";
const TOKEN_LIFETIME: std::time::Duration = std::time::Duration::from_hours(1);

#[derive(Debug, Clone)]
pub struct Team {
    pub manifest: Manifest,
    pub members: Vec<Member>,
    /// What hiring each role would give.
    pub skeletons: Vec<Member>,
    pub invariants: Vec<Invariant>,
    pub warnings: Vec<Problem>,
}

/// As much of a team as could be read, and all that is wrong with it.
pub struct Loaded {
    pub team: Option<Team>,
    pub problems: Vec<Problem>,
}

#[derive(Debug, Serialize)]
pub struct Route {
    pub member: String,
    pub status: String,
    pub event: String,
    pub hat: String,
}

pub fn has_manifest(dir: &std::path::Path) -> bool {
    ["botminter.yml", "botminter.yaml"]
        .iter()
        .any(|manifest| dir.join(manifest).is_file())
}

pub fn load(files: &dyn Files) -> Result<Loaded> {
    load_with(files, |_, _| Ok(()))
}

/// `adjust` may change the team and its problems before its parts are checked against each other.
pub fn load_with(files: &dyn Files, adjust: impl FnOnce(&mut Team, &mut Vec<Problem>) -> Result<()>) -> Result<Loaded> {
    let findings = Findings::default();
    let Some(manifest) = manifest::load(files, &findings) else {
        return Ok(Loaded {
            team: None,
            problems: findings.into_problems(),
        });
    };
    let members = member::load_all(files, "members", &manifest, &findings)?;
    let skeletons = member::load_all(files, "roles", &manifest, &findings)?;
    let invariants = invariant::load_all(files, &manifest, &findings)?;
    let mut team = Team {
        manifest,
        members,
        skeletons,
        invariants,
        warnings: Vec::new(),
    };
    let (mut problems, findings) = (findings.into_problems(), Findings::default());
    adjust(&mut team, &mut problems)?;
    problems.into_iter().for_each(|problem| findings.add(problem));
    // A hat file that did not parse would make every step look unstaffed.
    if !findings.has(hides_hats) {
        team.report_loose_ends(&findings);
    }
    Ok(Loaded {
        team: Some(team),
        problems: findings.into_problems(),
    })
}

fn hides_hats(problem: &Problem) -> bool {
    problem.is_error()
        && ["invalid YAML", "`hats`", "`triggers`"]
            .iter()
            .any(|start| problem.message.starts_with(start))
}

impl Loaded {
    /// The team, unless something is wrong with it. `place` says where its files are.
    pub fn into_sound(self, place: &str) -> Result<Team> {
        let errors: Vec<_> = self.problems.iter().filter(|problem| problem.is_error()).collect();
        match (self.team, &errors[..]) {
            (Some(team), []) => Ok(Team {
                warnings: self.problems,
                ..team
            }),
            (_, errors) => {
                let first = errors
                    .first()
                    .map(|p| format!("{}:{}: {}", p.file, p.line, p.message))
                    .unwrap_or_default();
                let error = Error::new(format!(
                    "{place} has {}: {first}",
                    count(errors.len(), "error", "errors")
                ));
                Err(error.hint("Fix the file; `bm check` lists every problem."))
            }
        }
    }
}

impl Team {
    pub fn workflow(&self) -> &Workflow {
        &self.manifest.workflow
    }

    pub fn member(&self, name: &str) -> Result<&Member> {
        self.members.iter().find(|member| member.name == name).ok_or_else(|| {
            let members = code_list(self.members.iter().map(|member| &member.name));
            Error::new(format!("There is no member `{name}`. Members: {members}"))
                .hint("Name one of those, or hire one with `bm hire <role>`.")
        })
    }

    /// The first words of every prompt.
    pub fn introduce(&self, member: &Member) -> String {
        let about = self.manifest.role(&member.role).map_or("", |role| &role.description);
        format!("You are {}, with the role {}. {about}", member.name, member.role)
            .trim_end()
            .to_owned()
    }

    pub fn role(&self, name: &str) -> Result<&Role> {
        self.manifest.role(name).ok_or_else(|| {
            let roles = code_list(self.manifest.roles.iter().map(|role| &role.name));
            Error::new(format!("There is no role `{name}`. Roles: {roles}"))
                .hint("Run `bm hire <role>` with one of those.")
        })
    }

    pub fn status(&self, name: &str) -> Result<&Status> {
        self.workflow().status(name).ok_or_else(|| {
            let statuses = code_list(self.workflow().statuses.iter().map(|status| &status.name));
            Error::new(format!("There is no status `{name}`. Statuses: {statuses}"))
                .hint("Name one of those; `bm board` shows where each issue is.")
        })
    }

    pub fn artifact(&self, name: &str) -> Result<&Artifact> {
        self.workflow().artifact(name).ok_or_else(|| {
            let artifacts = code_list(self.workflow().artifacts.iter().map(|artifact| &artifact.name));
            Error::new(format!("There is no artifact `{name}`. Artifacts: {artifacts}"))
                .hint("Name one of those, or none.")
        })
    }

    pub fn project(&self, name: &str) -> Result<&Project> {
        self.manifest
            .projects
            .iter()
            .find(|project| same_name(&project.name, name))
            .ok_or_else(|| {
                Error::new(format!(
                    "There is no project `{name}`. Projects: {}",
                    code_list(self.project_names())
                ))
                .hint("Name one of those, or add one with `bm projects add <url>`.")
            })
    }

    /// Whether this path of the team repo decides how the team works. A context file goes into every prompt,
    /// and a bridge's recipes run as the operator.
    pub fn is_rule(&self, path: &str) -> bool {
        let is_in_plugin = |bridge: &String| {
            format!("{}/", path.to_lowercase()).starts_with(&format!("{}/", chat::folder(bridge).to_lowercase()))
        };
        is_team_rule(path)
            || self.manifest.chat.bridge.as_ref().is_some_and(is_in_plugin)
            || self
                .manifest
                .agents
                .iter()
                .any(|agent| agent.context_file.as_deref() == Some(path))
    }

    /// Whether this path holds only what hats and `bm` write about their work, which no rule is read from.
    pub fn is_document(&self, path: &str) -> bool {
        let is_knowledge = matches!(scope_of(path), Some((_, "knowledge")));
        (path.starts_with("handoffs/") || is_knowledge || is_artifact(self.workflow(), path)) && !self.is_rule(path)
    }

    /// The agent's own first. Another's is better than none, since a member's file is named when it is hired.
    pub fn context_files<'a>(&'a self, agent: &'a CodingAgent) -> Vec<&'a str> {
        let all = std::iter::once(agent).chain(self.manifest.agents.iter().filter(|_| agent.context_file.is_some()));
        all.filter_map(|agent| agent.context_file.as_deref()).collect()
    }

    /// Any file in a new folder under `members/` or `roles/` makes one.
    pub fn would_add_a_member(&self, path: &str) -> bool {
        let mut parts = path.split('/');
        match (parts.next(), parts.next()) {
            (Some("members"), Some(name)) => self.member(name).is_err(),
            (Some("roles"), Some(name)) => self.skeletons.iter().all(|skeleton| skeleton.name != name),
            _ => false,
        }
    }

    /// A fingerprint of all in the team's files that decides how a project's checks go.
    pub fn check_settings(&self, project: &Project) -> String {
        let Project {
            setup,
            verify,
            pass_env,
            copy,
            keep,
            ..
        } = project;
        let guard = &self.manifest.guard;
        let sandbox = format!(
            "{:?}",
            (
                guard.sandbox,
                &guard.wrapper,
                &guard.hosts,
                &guard.readable,
                &guard.caches,
                &guard.hidden
            )
        );
        let invariants: Vec<_> = self
            .invariants
            .iter()
            .filter_map(|invariant| invariant.check.as_ref())
            .collect();
        crate::util::text::fingerprint(&format!(
            "{:?}",
            (setup, verify, pass_env, copy, keep, sandbox, invariants)
        ))
    }

    pub fn project_names(&self) -> Vec<&str> {
        self.manifest
            .projects
            .iter()
            .map(|project| project.name.as_str())
            .collect()
    }

    /// Which hat of which member works each status. Delegated ones come last, in their order of priority.
    pub fn routes(&self) -> Vec<Route> {
        let mut routes = Vec::new();
        for member in &self.members {
            let mut statuses: Vec<_> = self.workflow().steps().collect();
            statuses.sort_by_key(|status| member.priority_of(status));
            for status in statuses {
                if let Some((event, hat)) = member.event_for(status).zip(member.hat_for(status)) {
                    let (member, status) = (member.name.clone(), status.name.clone());
                    routes.push(Route {
                        member,
                        status,
                        event: event.to_owned(),
                        hat: hat.id.clone(),
                    });
                }
            }
        }
        routes
    }

    fn report_loose_ends(&self, findings: &Findings) {
        let everyone = || self.everyone();
        self.hat_errors().into_iter().for_each(|problem| findings.add(problem));
        for (member, hat) in everyone().flat_map(|member| member.hats.iter().map(move |hat| (member, hat))) {
            let Manifest {
                budget, default_agent, ..
            } = &self.manifest;
            let choice = self
                .manifest
                .agent(default_agent)
                .and_then(|usual| self.manifest.choose(usual, member, hat, None).ok());
            if let Some(fault) = choice.and_then(|choice| choice.agent.escapes(budget, choice.model.as_deref())) {
                findings.error(&member.hat_file, hat.line, fault);
            }
            if hat.permissions.is_some() && self.workflow().limits.run > TOKEN_LIFETIME {
                let message = "its GitHub token lasts one hour, and `limits.run` is longer";
                findings.add(Problem::new(Level::Warning, &member.hat_file, hat.line, message));
            }
        }
        for invariant in &self.invariants {
            let is_worn = |id: &&String| {
                everyone()
                    .flat_map(|member| &member.hats)
                    .any(|hat| same_name(&hat.id, id))
            };
            for unknown in invariant.hats.iter().filter(|id| !is_worn(id)) {
                let message = format!("`hats` names `{unknown}`, which is no role's or member's hat");
                findings.add(Problem::new(Level::Warning, &invariant.path, 1, message));
            }
        }
    }
}
