//! The `[DIR]` argument of commands that work on a team repo or a profile, whether or not it is a registered team.

use std::path::{Path, PathBuf};

use super::{TeamArg, team_arg};
use crate::host::{Home, LocalTeam};
use crate::team;
use crate::util::error::Result;

#[derive(clap::Args)]
pub(super) struct FolderArg {
    /// The team repo or profile [default: this folder if it has a botminter.yml, or else your clone of the team repo]
    #[arg(conflicts_with = "team")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    team: TeamArg,
}

/// The folder that the arguments name.
pub(super) struct TeamFolder {
    pub dir: PathBuf,
    /// The registered team, if the folder is the operator's clone of its team repo.
    pub local_team: Option<LocalTeam>,
}

impl FolderArg {
    /// Finds the folder to work on. A file stands for the folder that it is in.
    pub(super) fn find(&self) -> Result<TeamFolder> {
        let current_dir = Path::new(".");
        let dir = match &self.dir {
            Some(file) if file.is_file() => parent_folder(file),
            Some(dir) => dir.clone(),
            None if self.team.team.is_none() && team::has_manifest(current_dir) => current_dir.to_owned(),
            None => {
                let local_team = self.team.local_team()?;
                return Ok(TeamFolder {
                    dir: local_team.clone_dir(),
                    local_team: Some(local_team),
                });
            }
        };

        let local_team = team_cloned_at(&dir);
        if let Some(local_team) = &local_team {
            team_arg::act_on(local_team)?;
        }
        Ok(TeamFolder { dir, local_team })
    }
}

fn parent_folder(file: &Path) -> PathBuf {
    match std::path::absolute(file) {
        Ok(file) => file.parent().map(PathBuf::from).unwrap_or_default(),
        Err(error) => {
            // An empty path means the current folder. Loading the team then reports what is missing there.
            tracing::debug!(%error, file = %file.display(), "cannot find this file's folder");
            PathBuf::new()
        }
    }
}

/// Returns the registered team whose clone is `dir`.
fn team_cloned_at(dir: &Path) -> Option<LocalTeam> {
    let local_teams = match Home::find().and_then(|home| home.local_teams()) {
        Ok(local_teams) => local_teams,
        Err(error) => {
            // A folder can be checked on a machine with no teams, or with a broken `config.yml`.
            tracing::debug!(%error, "cannot list this machine's teams, so the folder is used on its own");
            return None;
        }
    };
    local_teams
        .into_iter()
        .find(|local_team| is_same_folder(&local_team.clone_dir(), dir))
}

/// Returns true if both paths exist and lead to one folder.
fn is_same_folder(first: &Path, second: &Path) -> bool {
    match (first.canonicalize(), second.canonicalize()) {
        (Ok(first), Ok(second)) => first == second,
        _ => false,
    }
}
