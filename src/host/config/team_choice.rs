//! Which team a command acts on when it names none: the default team, or the team that the current folder belongs to.

use std::path::Path;

use crate::git::LocalRepository;
use crate::host::{Home, LocalTeam};
use crate::legacy;
use crate::team::{Project, files};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shell_word};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// A person, who gets the team that the current folder belongs to.
    Terminal,
    /// A script, which always gets the default team. What it does must not depend on the folder that it runs in.
    Script,
}

/// The teams that the current folder belongs to, and what that means for a command without `-t`.
pub struct FolderTeams {
    caller: Caller,
    default_team: Option<String>,
    /// Empty if the folder belongs to no team, or if this machine has only one team.
    folder_teams: Vec<String>,
}

impl FolderTeams {
    pub fn find(home: &Home, caller: Caller) -> Result<Self> {
        let local_teams = home.local_teams()?;
        // Having no default team is no error here, because the folder may still decide.
        let default_team = home.local_team(None).ok();
        let folder_teams = match std::env::current_dir() {
            Ok(dir) if local_teams.len() > 1 => teams_of(&dir, &local_teams),
            _ => Vec::new(),
        };
        Ok(Self {
            caller,
            default_team: default_team.map(|local_team| local_team.name().to_owned()),
            folder_teams,
        })
    }

    /// Returns the team for a command that names none. `None` stands for the default team.
    pub fn implied_team(&self) -> Result<Option<&str>> {
        if self.caller == Caller::Script || !self.is_in_another_teams_folder() {
            return Ok(None);
        }
        if let [only] = &self.folder_teams[..] {
            return Ok(Some(only));
        }
        let teams = code_list(&self.folder_teams);
        Err(Error::new(format!("This folder belongs to several teams: {teams}")).hint("Name one with `-t <team>`."))
    }

    /// Returns a line for a command that named no team, if the folder belongs to another team than the default.
    pub fn notice(&self) -> Option<String> {
        if !self.is_in_another_teams_folder() {
            return None;
        }
        let owners = code_list(&self.folder_teams);
        if self.caller == Caller::Terminal {
            return Some(format!("Using the team {owners}, which this folder belongs to."));
        }

        let default = self.default_team.as_ref()?;
        let other = match &self.folder_teams[..] {
            [only] => shell_word(only),
            _ => "<team>".to_owned(),
        };
        Some(format!(
            "warning: Using the default team `{default}`, but this folder belongs to {owners}. \
             Add `-t {other}` if you meant that."
        ))
    }

    /// True if a command that `bm` suggests needs `-t` to reach `team` from this folder.
    pub fn needs_flag(&self, team: &str) -> bool {
        if self.is_in_another_teams_folder() {
            // A person may paste a script's output at a terminal, where the folder would decide instead.
            return self.caller == Caller::Script || self.folder_teams != [team];
        }
        self.default_team.as_deref() != Some(team)
    }

    /// True if the folder belongs to some team, but not to the default team.
    fn is_in_another_teams_folder(&self) -> bool {
        match &self.default_team {
            Some(default) if self.folder_teams.contains(default) => false,
            _ => !self.folder_teams.is_empty(),
        }
    }
}

/// Returns the team whose own folder contains `dir`, or else the teams that work on the repository around `dir`.
fn teams_of(dir: &Path, local_teams: &[LocalTeam]) -> Vec<String> {
    for local_team in local_teams {
        let team_dir = local_team.dir().canonicalize();
        if team_dir.is_ok_and(|team_dir| dir.starts_with(team_dir)) {
            return vec![local_team.name().to_owned()];
        }
    }

    // A submodule that no team works on counts as a folder of the checkout around it.
    for repository in LocalRepository::enclosing(dir) {
        let mut teams = Vec::new();
        for local_team in local_teams {
            let urls = repository_urls(local_team);
            if urls.iter().any(|url| repository.is_or_tracks(url)) {
                teams.push(local_team.name().to_owned());
            }
        }
        if !teams.is_empty() {
            return teams;
        }
    }
    Vec::new()
}

/// Returns the addresses of the team's projects and of its team repo.
///
/// Whatever cannot be read is left out, because one team's broken files must not stop a command for another team.
fn repository_urls(local_team: &LocalTeam) -> Vec<String> {
    let mut urls = Vec::new();
    if let Ok(loaded) = legacy::load(&files::Folder(&local_team.clone_dir()))
        && let Some(team) = loaded.team
    {
        for project in team.manifest.projects {
            if project.fork_url != Project::TEAM_REPO {
                urls.push(project.fork_url);
            }
        }
    }
    if let Ok(origin) = local_team.working_clone().origin() {
        urls.push(origin);
    }
    urls
}
