//! Which team a command acts on when it names none: the default one, or the one that the current folder belongs to.

use std::path::Path;

use crate::git::LocalRepository;
use crate::host::{Home, LocalTeam};
use crate::legacy;
use crate::team::{Project, files};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shell_word};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Terminal,
    /// What a script does must not depend on the folder that it happens to run in.
    Script,
}

/// Where a command was run.
pub struct FolderTeams {
    caller: Caller,
    default_team: Option<String>,
    /// The teams that the current folder belongs to.
    folder_teams: Vec<String>,
}

impl FolderTeams {
    pub fn find(home: &Home, caller: Caller) -> Result<Self> {
        let local_teams = home.local_teams()?;
        let default_team = home
            .local_team(None)
            .ok()
            .map(|local_team| local_team.name().to_owned());
        let folder_teams = match std::env::current_dir() {
            Ok(dir) if local_teams.len() > 1 => teams_of(&dir, &local_teams),
            _ => Vec::new(),
        };
        Ok(Self {
            caller,
            default_team,
            folder_teams,
        })
    }

    /// The team for a command that names none. `None` stands for the default one.
    pub fn implied_team(&self) -> Result<Option<&str>> {
        if self.caller == Caller::Script || !self.is_in_another_teams_folder() {
            return Ok(None);
        }
        match &self.folder_teams[..] {
            [only] => Ok(Some(only)),
            several => Err(
                Error::new(format!("This folder belongs to several teams: {}", code_list(several)))
                    .hint("Name one with `-t <team>`."),
            ),
        }
    }

    /// What to tell someone whose command named no team, unless the folder and the default agree.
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

    /// Whether a command needs `-t` to reach `team` from here. What a script printed may be pasted at a terminal.
    pub fn needs_flag(&self, team: &str) -> bool {
        if self.is_in_another_teams_folder() {
            return self.caller == Caller::Script || self.folder_teams != [team];
        }
        self.default_team.as_deref() != Some(team)
    }

    fn is_in_another_teams_folder(&self) -> bool {
        let is_the_defaults = self
            .default_team
            .as_ref()
            .is_some_and(|default| self.folder_teams.contains(default));
        !self.folder_teams.is_empty() && !is_the_defaults
    }
}

fn teams_of(dir: &Path, local_teams: &[LocalTeam]) -> Vec<String> {
    let holds_dir = |local_team: &&LocalTeam| local_team.dir().canonicalize().is_ok_and(|top| dir.starts_with(top));
    if let Some(local_team) = local_teams.iter().find(holds_dir) {
        return vec![local_team.name().to_owned()];
    }
    // A submodule that no team works on counts as a folder of the checkout around it.
    for repository in LocalRepository::enclosing(dir) {
        let works_on_it = |local_team: &&LocalTeam| {
            repositories_of(local_team)
                .iter()
                .any(|url| repository.is_or_tracks(url))
        };
        let teams: Vec<_> = local_teams
            .iter()
            .filter(works_on_it)
            .map(|local_team| local_team.name().to_owned())
            .collect();
        if !teams.is_empty() {
            return teams;
        }
    }
    Vec::new()
}

/// The team repo and the projects. One team's broken files must not stop a command for another.
fn repositories_of(local_team: &LocalTeam) -> Vec<String> {
    let team = legacy::load(&files::Folder(&local_team.clone_dir()))
        .ok()
        .and_then(|loaded| loaded.team);
    let projects = team
        .into_iter()
        .flat_map(|team| team.manifest.projects)
        .map(|project| project.fork_url);
    projects
        .filter(|url| url != Project::TEAM_REPO)
        .chain(local_team.working_clone().origin())
        .collect()
}
