//! Lists teams, members, roles and projects from this machine's files. The structs here are the `--json` output.

use std::path::PathBuf;

use serde::Serialize;

use super::knowledge;
use super::profiles::ProfileStore;
use crate::host::status::{self, MemberStatus};
use crate::host::{Home, LocalTeam, checkouts};
use crate::legacy;
use crate::team::files::Folder;
use crate::team::library::Entry;
use crate::team::{Access, CodingAgent, Member, Permissions, Project, Role, Team};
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
    /// Whether commands use this team when no team is named.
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
    /// The member's own knowledge and invariants.
    pub files: Vec<Entry>,
}

#[derive(Serialize)]
pub struct HatRow {
    pub id: String,
    /// `read` or `write`.
    pub access: &'static str,
    /// The hat's agent, and its model unless that is the agent's default. An issue's labels can override both.
    pub agent: Option<String>,
    pub permissions: Option<&'static str>,
    /// The statuses that the hat works on.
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
    /// `None` means that the project's build files decide what is kept.
    pub keep: Option<Vec<String>>,
    pub merge_method: &'static str,
}

#[derive(Serialize)]
pub struct ProjectDetail {
    #[serde(flatten)]
    pub row: ProjectRow,
    /// The project's own knowledge and invariants.
    pub files: Vec<Entry>,
}

/// Returns the names of the teams that are registered on this machine.
pub fn team_names(home: &Home) -> Result<Vec<String>> {
    Ok(home.config()?.teams.into_iter().map(|team| team.name).collect())
}

/// Describes every team that is registered on this machine.
pub fn teams(home: &Home) -> Result<Vec<TeamDetail>> {
    let mut details = Vec::new();
    for name in team_names(home)? {
        let local_team = home.local_team(Some(&name))?;
        details.push(team(&local_team)?);
    }
    Ok(details)
}

/// Describes one team. If its files are broken or gone, the result has what could be read, and `problem` says why.
pub fn team(local_team: &LocalTeam) -> Result<TeamDetail> {
    let config = local_team.home.config()?;
    let is_default = config.team(None).is_ok_and(|default| default.name == local_team.name());
    let profile = &local_team.entry.profile;

    let mut detail = TeamDetail {
        name: local_team.name().to_owned(),
        profile: profile.clone(),
        profile_source: profile_source(profile),
        github_repo: local_team.github_repo().map(str::to_owned),
        remote: ok_or_log("the team's remote", local_team.working_clone().origin()),
        path: local_team.entry.path.clone(),
        default: is_default,
        coding_agent: None,
        members: Vec::new(),
        projects: Vec::new(),
        problem: local_team.team_in_clone().err().map(|error| error.to_string()),
    };

    let loaded = ok_or_log("the team's files", legacy::load(&Folder(&local_team.clone_dir())));
    if let Some(team) = loaded.and_then(|loaded| loaded.team) {
        let agent = ok_or_log("the team's agent", local_team.default_agent(&team.manifest));
        detail.coding_agent = agent.map(|agent| agent.id.clone());
        detail.members = team.members.iter().map(member_row).collect();
        detail.projects = projects(&team);
    }
    Ok(detail)
}

/// Turns an error into an empty field, so that one broken part does not hide the rest of a listing.
fn ok_or_log<T>(part: &str, result: Result<T, impl std::fmt::Display>) -> Option<T> {
    match result {
        Ok(value) => Some(value),
        Err(error) => {
            tracing::debug!(%part, %error, "left out of the listing");
            None
        }
    }
}

fn profile_source(name: &str) -> Option<String> {
    let store = ProfileStore::find();
    if !store.names().contains(name) {
        return None;
    }
    let profile = ok_or_log("the team's profile", store.get(name))?;
    match profile.path {
        Some(dir) => Some(dir.display().to_string()),
        None => Some("built in".to_owned()),
    }
}

fn member_row(member: &Member) -> MemberRow {
    MemberRow {
        name: member.name.clone(),
        role: member.role.clone(),
    }
}

/// Describes one member: its state on this machine, its hats and its files.
pub fn member(local_team: &LocalTeam, name: &str) -> Result<MemberDetail> {
    let team = local_team.team_in_clone()?;
    let member = team.member(name)?;
    let default_agent = local_team.default_agent(&team.manifest)?;

    let mut state = status::member_status(local_team, name.to_owned(), Some(member.role.clone()));
    state.checkouts = Some(checkouts::list(local_team, &team, name));
    let coding_agent = member.preference.agent.as_ref().unwrap_or(&default_agent.id);
    Ok(MemberDetail {
        state,
        coding_agent: coding_agent.clone(),
        github_identity: github_identity(local_team, name),
        hats: hat_rows(&team, member, default_agent),
        files: knowledge::list_under(local_team, &format!("members/{name}"))?,
    })
}

fn hat_rows(team: &Team, member: &Member, default_agent: &CodingAgent) -> Vec<HatRow> {
    let routes = team.routes();
    let mut rows = Vec::new();
    for hat in &member.hats {
        let access = if hat.access == Access::Write { "write" } else { "read" };
        let choice = ok_or_log(
            "a hat's agent",
            team.manifest.choose_agent(default_agent, member, hat, None),
        );
        let statuses = routes
            .iter()
            .filter(|route| route.member == member.name && route.hat == hat.id)
            .map(|route| route.status.clone())
            .collect();
        rows.push(HatRow {
            id: hat.id.clone(),
            access,
            agent: choice.map(|choice| choice.name()),
            permissions: hat.permissions.map(Permissions::name),
            statuses,
        });
    }
    rows
}

/// Returns how the member logs in to GitHub from this machine, or `None` on a board that has no Apps.
fn github_identity(local_team: &LocalTeam, member: &str) -> Option<&'static str> {
    local_team.provider().github()?;
    match local_team.credential_store().and_then(|store| store.find(member)) {
        Ok(Some(_)) => Some("app"),
        Ok(None) => Some("shared-token"),
        // `bm doctor` reports the error.
        Err(error) => {
            tracing::debug!(%member, %error, "the member's App cannot be read");
            Some("unknown")
        }
    }
}

/// Lists the team's roles, each with its members.
pub fn roles(team: &Team) -> Vec<RoleRow> {
    team.manifest.roles.iter().map(|role| role_row(team, role)).collect()
}

fn role_row(team: &Team, role: &Role) -> RoleRow {
    let members = team
        .members
        .iter()
        .filter(|member| member.role == role.name)
        .map(|member| member.name.clone())
        .collect();
    RoleRow {
        name: role.name.clone(),
        description: role.description.clone(),
        members,
    }
}

/// Lists the team's projects.
pub fn projects(team: &Team) -> Vec<ProjectRow> {
    team.manifest.projects.iter().map(project_row).collect()
}

/// Describes one project: its settings and its files.
pub fn project(local_team: &LocalTeam, name: &str) -> Result<ProjectDetail> {
    let team = local_team.team_in_clone()?;
    let row = project_row(team.project(name)?);
    let files = knowledge::list_under(local_team, &format!("projects/{}", row.name))?;
    Ok(ProjectDetail { row, files })
}

fn project_row(project: &Project) -> ProjectRow {
    let (merge_method, _) = MergeMethod::NAMED
        .into_iter()
        .find(|(_, method)| *method == project.merge_method)
        .unwrap_or_default();
    ProjectRow {
        name: project.name.clone(),
        fork_url: project.fork_url.clone(),
        setup: project.setup.clone(),
        verify: project.verify.clone(),
        cleanup: project.cleanup.clone(),
        pass_env: project.pass_env.clone(),
        copy: project.copy.clone(),
        keep: project.keep.clone(),
        merge_method,
    }
}
