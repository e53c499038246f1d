//! Teams, members, roles and projects as this machine's files have them, in the shapes that `--json` promises.

use std::path::PathBuf;

use serde::Serialize;

use super::knowledge;
use super::profiles::ProfileStore;
use crate::host::status::{self, MemberStatus};
use crate::host::{Home, LocalTeam};
use crate::legacy;
use crate::team::files::Folder;
use crate::team::library::Entry;
use crate::team::{self, Project, Team};
use crate::util::error::Result;
use crate::workflow::MergeMethod;

#[derive(Serialize)]
pub struct TeamDetail {
    pub name: String,
    pub profile: String,
    /// A folder, or `built in`. `None` when the profile is not on this machine.
    pub profile_source: Option<String>,
    pub github_repo: Option<String>,
    pub remote: Option<String>,
    pub path: PathBuf,
    pub default: bool,
    pub coding_agent: Option<String>,
    pub members: Vec<MemberRow>,
    pub projects: Vec<ProjectRow>,
    /// Why the team's files could not be read in full.
    pub problem: Option<String>,
}

#[derive(Serialize)]
pub struct MemberRow {
    pub name: String,
    pub role: String,
}

#[derive(Serialize)]
pub struct MemberDetail {
    #[serde(flatten)]
    pub state: MemberStatus,
    pub coding_agent: String,
    /// `app` or `shared-token` on this machine, or `unknown` when its key cannot be read. `None` on a local board.
    pub github_identity: Option<&'static str>,
    pub hats: Vec<HatRow>,
    pub files: Vec<Entry>,
}

#[derive(Serialize)]
pub struct HatRow {
    pub id: String,
    /// `read` or `write`.
    pub access: &'static str,
    /// With its model, if that is not the agent's own. An issue's labels can choose others.
    pub agent: Option<String>,
    pub permissions: Option<&'static str>,
    /// Those that it works.
    pub statuses: Vec<String>,
}

#[derive(Serialize)]
pub struct RoleRow {
    pub name: String,
    pub description: String,
    pub members: Vec<String>,
}

#[derive(Serialize)]
pub struct ProjectRow {
    pub name: String,
    pub fork_url: String,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    pub cleanup: Vec<String>,
    pub pass_env: Vec<String>,
    pub copy: Vec<String>,
    /// `None` follows the project's build files.
    pub keep: Option<Vec<String>>,
    pub merge_method: &'static str,
}

#[derive(Serialize)]
pub struct ProjectDetail {
    #[serde(flatten)]
    pub row: ProjectRow,
    pub files: Vec<Entry>,
}

pub fn team_names(home: &Home) -> Result<Vec<String>> {
    Ok(home.config()?.teams.into_iter().map(|team| team.name).collect())
}

pub fn teams(home: &Home) -> Result<Vec<TeamDetail>> {
    team_names(home)?
        .iter()
        .map(|name| team(&home.local_team(Some(name))?))
        .collect()
}

/// A team whose files are broken or gone is still shown, with its problem.
pub fn team(local_team: &LocalTeam) -> Result<TeamDetail> {
    let team = legacy::load(&Folder(&local_team.clone_dir()))
        .ok()
        .and_then(|loaded| loaded.team);
    let (store, profile) = (ProfileStore::find(), &local_team.entry.profile);
    let source = store
        .names()
        .get(profile)
        .and_then(|name| store.get(name).ok())
        .map(|found| found.path);
    let members = team.iter().flat_map(|team| &team.members);
    Ok(TeamDetail {
        name: local_team.name().to_owned(),
        profile: profile.clone(),
        profile_source: source.map(|path| path.map_or_else(|| "built in".to_owned(), |dir| dir.display().to_string())),
        github_repo: local_team.github_repo().map(str::to_owned),
        remote: local_team.working_clone().origin().ok(),
        path: local_team.entry.path.clone(),
        default: local_team
            .home
            .config()?
            .team(None)
            .is_ok_and(|default| default.name == local_team.name()),
        coding_agent: team
            .as_ref()
            .and_then(|team| Some(local_team.choose_agent(&team.manifest).ok()?.id.clone())),
        members: members
            .map(|member| MemberRow {
                name: member.name.clone(),
                role: member.role.clone(),
            })
            .collect(),
        projects: team.as_ref().map(projects).unwrap_or_default(),
        problem: local_team.team_in_clone().err().map(|error| error.to_string()),
    })
}

pub fn member(local_team: &LocalTeam, name: &str) -> Result<MemberDetail> {
    let team = local_team.team_in_clone()?;
    let (member, routes) = (team.member(name)?, team.routes());
    let usual = local_team.choose_agent(&team.manifest)?;
    let hat = |hat: &team::Hat| HatRow {
        agent: team
            .manifest
            .choose(usual, member, hat, None)
            .ok()
            .map(|choice| choice.name()),
        permissions: hat.permissions.map(team::Permissions::name),
        id: hat.id.clone(),
        access: if hat.access == team::Access::Write {
            "write"
        } else {
            "read"
        },
        statuses: (routes
            .iter()
            .filter(|route| route.member == name && route.hat == hat.id))
        .map(|route| route.status.clone())
        .collect(),
    };
    let mut state = status::member(local_team, name.to_owned(), Some(member.role.clone()));
    state.checkouts = Some(crate::host::checkouts::of(local_team, &team, name));
    Ok(MemberDetail {
        state,
        coding_agent: member.wish.agent.clone().unwrap_or_else(|| usual.id.clone()),
        github_identity: github_identity(local_team, name),
        hats: member.hats.iter().map(hat).collect(),
        files: knowledge::below(local_team, &format!("members/{name}"))?,
    })
}

/// Returns how the member logs in to GitHub from this machine, or `None` on a board that has no Apps.
fn github_identity(local_team: &LocalTeam, member: &str) -> Option<&'static str> {
    local_team.provider().github()?;
    match local_team.credential_store().and_then(|store| store.find(member)) {
        Ok(Some(_)) => Some("app"),
        Ok(None) => Some("shared-token"),
        // `bm doctor` reports the error.
        Err(_) => Some("unknown"),
    }
}

pub fn roles(team: &Team) -> Vec<RoleRow> {
    let row = |role: &team::Role| RoleRow {
        name: role.name.clone(),
        description: role.description.clone(),
        members: team
            .members
            .iter()
            .filter(|member| member.role == role.name)
            .map(|m| m.name.clone())
            .collect(),
    };
    team.manifest.roles.iter().map(row).collect()
}

pub fn projects(team: &Team) -> Vec<ProjectRow> {
    team.manifest.projects.iter().map(project_row).collect()
}

pub fn project(local_team: &LocalTeam, name: &str) -> Result<ProjectDetail> {
    let row = project_row(local_team.team_in_clone()?.project(name)?);
    Ok(ProjectDetail {
        files: knowledge::below(local_team, &format!("projects/{}", row.name))?,
        row,
    })
}

fn project_row(project: &Project) -> ProjectRow {
    let Project {
        name,
        fork_url,
        setup,
        verify,
        cleanup,
        pass_env,
        copy,
        keep,
        merge_method,
        ..
    } = project.clone();
    let named = MergeMethod::NAMED
        .into_iter()
        .find(|(_, method)| *method == merge_method);
    ProjectRow {
        name,
        fork_url,
        setup,
        verify,
        cleanup,
        pass_env,
        copy,
        keep,
        merge_method: named.unwrap_or_default().0,
    }
}
