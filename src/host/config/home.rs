//! `bm`'s home folder, `~/.botminter` or `BM_HOME`, which holds `config.yml`, credentials and logs.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{Config, Registration};
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;

/// The environment variable that names another home folder.
pub const VARIABLE: &str = "BM_HOME";

#[derive(Debug, Clone)]
pub struct Home {
    dir: PathBuf,
}

/// Returns `~/.config/botminter`, the folder for the files that the operator may edit.
pub fn config_dir() -> Result<PathBuf> {
    let from_environment = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from);
    let base = match from_environment {
        Some(dir) if dir.is_absolute() => dir,
        _ => user_home("Set HOME.")?.join(".config"),
    };
    Ok(base.join("botminter"))
}

fn user_home(hint: &str) -> Result<PathBuf> {
    std::env::home_dir().ok_or_else(|| Error::new("There is no home folder").hint(hint))
}

impl Home {
    /// Returns the folder that `BM_HOME` names, or else `~/.botminter`. The folder need not exist.
    pub fn find() -> Result<Self> {
        let dir = match std::env::var_os(VARIABLE) {
            Some(dir) if !dir.is_empty() => PathBuf::from(dir),
            _ => user_home("Set HOME or BM_HOME.")?.join(".botminter"),
        };
        Self::at(&dir)
    }

    pub fn at(dir: &Path) -> Result<Self> {
        let dir = std::path::absolute(dir).context(|| format!("Could not find {}", dir.display()))?;
        Ok(Self { dir })
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Returns the named team, or else the default team, or else the only team.
    pub fn local_team(&self, team: Option<&str>) -> Result<LocalTeam> {
        let entry = self.config()?.team(team)?.clone();
        Ok(LocalTeam::new(self.clone(), entry))
    }

    /// Returns every team that is registered on this machine.
    pub fn local_teams(&self) -> Result<Vec<LocalTeam>> {
        let entries = self.config()?.teams.into_iter();
        Ok(entries.map(|entry| LocalTeam::new(self.clone(), entry)).collect())
    }

    pub fn logs_dir(&self) -> PathBuf {
        self.dir.join("logs")
    }

    /// Returns the path of a member's log.
    pub fn log_path(&self, team: &str, member: &str) -> PathBuf {
        self.logs_dir().join(format!("member-{team}-{member}.log"))
    }

    pub fn config_path(&self) -> PathBuf {
        self.dir.join("config.yml")
    }

    /// Reads `config.yml`. A missing or blank file is a config without teams.
    pub fn config(&self) -> Result<Config> {
        let path = self.config_path();
        let text = file_store::read(&path)?.unwrap_or_default();
        if text.trim().is_empty() {
            return Ok(Config::default());
        }
        yaml::read(&text, path.display()).map_err(|error| error.hint("Fix that file, then run this again."))
    }

    /// Returns the folder in which new teams get their folders.
    pub fn workzone(&self) -> Result<PathBuf> {
        Ok(self.config()?.workzone.unwrap_or_else(|| self.dir.join("workspaces")))
    }

    /// Adds a team to `config.yml`. Fails if its name is taken, unless `replace_existing` is set.
    ///
    /// `bm init` replaces an entry whose folder is gone.
    pub fn register(&self, team: Registration, replace_existing: bool) -> Result<()> {
        let _lock = file_store::lock(&self.config_path())?;
        let mut config = self.config()?;
        if replace_existing {
            config.teams.retain(|existing| existing.name != team.name);
        }
        config.register(team)?;

        let path = self.resolved_config_path();
        let old_text = file_store::read(&path)?.unwrap_or_default();
        file_store::write(&path, &config.to_yaml(&old_text)?)
    }

    /// Returns the file to write. `config.yml` may be a link into the operator's dotfiles, which a write would replace.
    fn resolved_config_path(&self) -> PathBuf {
        let path = self.config_path();
        if let Ok(target) = path.canonicalize() {
            return target;
        }
        // `canonicalize` fails for a link whose target does not exist yet.
        match path.read_link() {
            Ok(target) => self.dir.join(target),
            Err(_) => path,
        }
    }

    /// Sets or removes a member's entry in `state.json`, which lists the running members.
    ///
    /// The file is only for users' scripts. `bm` itself trusts only a member's process lock.
    pub fn update_state_json(&self, team: &str, member: &str, entry: Option<Value>) -> Result<()> {
        let path = self.dir.join("state.json");
        let _lock = file_store::lock(&path)?;

        // A missing or damaged file is started afresh, because nothing in `bm` depends on it.
        let text = file_store::read(&path)?.unwrap_or_default();
        let mut state = match serde_json::from_str::<Value>(&text) {
            Ok(state) if state["members"].is_object() => state,
            _ => json!({"members": {}}),
        };

        if let Some(members) = state["members"].as_object_mut() {
            let key = format!("{team}/{member}");
            members.remove(&key);
            if let Some(entry) = entry {
                members.insert(key, entry);
            }
        }
        file_store::write(&path, &format!("{state:#}\n"))
    }
}
