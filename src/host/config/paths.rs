//! Where things are in a team's folder, `<workzone>/<team>`.
//!
//! | Path | Holds |
//! |---|---|
//! | `team/` | The operator's clone of the team repo |
//! | `<member>/` | The member's home, which is usually also its workspace |
//! | `.workspaces/<member>/` | The workspace for declared hats, when prose hats use the member's home |
//! | `.members/<member>/` | The member's process lock and private state |
//! | `.clones/` | Bare mirrors of the team repo and the projects |
//! | `.checks/` | Workspaces in which only a project's checks run |
//! | `.audit/` | The audit log |
//! | `.notes/` | Local state: small files that all of this team's processes share |
//!
//! These folders exist on users' machines, so their names must not change.

use std::path::{Path, PathBuf};

use crate::engine::Workspace;
use crate::host::LocalTeam;
use crate::legacy;

pub const STATE_FOLDER: &str = ".notes";
pub const MEMBERS_FOLDER: &str = ".members";
pub const MIRRORS_FOLDER: &str = ".clones";
pub const CHECKS_FOLDER: &str = ".checks";
pub const AUDIT_FOLDER: &str = ".audit";
const CLONE_FOLDER: &str = "team";
const SECOND_WORKSPACES_FOLDER: &str = ".workspaces";

/// Returns the path of a file or folder in the local state of the team at `team_dir`.
pub fn state_path(team_dir: &Path, name: &str) -> PathBuf {
    team_dir.join(STATE_FOLDER).join(name)
}

/// Returns the sorted names of the entries in `dir`. A folder that is missing or cannot be read has none.
pub fn entry_names(dir: &Path) -> Vec<String> {
    let Ok(entries) = std::fs::read_dir(dir) else {
        return Vec::new();
    };
    let mut names: Vec<String> = entries
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort();
    names
}

impl LocalTeam {
    /// Returns the team's folder, `<workzone>/<team>`.
    pub fn dir(&self) -> &Path {
        &self.entry.path
    }

    /// Returns the folder of the operator's clone of the team repo.
    pub fn clone_dir(&self) -> PathBuf {
        self.dir().join(CLONE_FOLDER)
    }

    /// Returns the path of a file or folder in this team's local state.
    pub fn state_path(&self, name: &str) -> PathBuf {
        state_path(self.dir(), name)
    }

    /// Returns the member's folders. They need not exist yet.
    pub fn workspace(&self, member: &str) -> Workspace {
        let home = self.dir().join(member);
        let dir = if legacy::home::is_kept(&home) {
            self.second_workspace(member)
        } else {
            home.clone()
        };
        Workspace {
            home,
            dir,
            state: self.member_lock(member).dir,
        }
    }

    /// Returns the folder where the member's declared hats work while its prose hats use its home.
    pub fn second_workspace(&self, member: &str) -> PathBuf {
        self.dir().join(SECOND_WORKSPACES_FOLDER).join(member)
    }

    /// Returns every member that has state on this machine, whether or not the team still lists it.
    pub fn known_members(&self) -> Vec<String> {
        entry_names(&self.dir().join(MEMBERS_FOLDER))
    }

    /// Returns the path of the member's log, which is in `bm`'s home folder.
    pub fn log_path(&self, member: &str) -> PathBuf {
        self.home.log_path(self.name(), member)
    }

    /// Returns the folders that belong to `bm` itself, for every team on this machine.
    pub fn private_folders(&self) -> Vec<PathBuf> {
        let mut folders = Vec::new();
        match self.home.config() {
            Ok(config) => folders.extend(config.teams.into_iter().map(|team| team.path)),
            // This team's own folders are still known. The error is not logged, because it may quote a secret.
            Err(_) => tracing::warn!("config.yml cannot be read, so other teams' folders are not known as private"),
        }

        folders.push(self.dir().to_owned());
        folders.push(self.home.dir().to_owned());
        if let Ok(config_dir) = super::home::config_dir() {
            folders.push(config_dir);
        }
        folders
    }
}
