//! `~/.botminter`, or `BM_HOME`: the operator's own files.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{Config, Registration};
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;

pub const VARIABLE: &str = "BM_HOME";

#[derive(Debug, Clone)]
pub struct Home {
    dir: PathBuf,
}

/// `~/.config/botminter`, for the files that the operator may edit.
pub fn config_dir() -> Result<PathBuf> {
    let given = std::env::var_os("XDG_CONFIG_HOME")
        .map(PathBuf::from)
        .filter(|dir| dir.is_absolute());
    let dir = given.or_else(|| Some(std::env::home_dir()?.join(".config")));
    Ok(dir
        .ok_or_else(|| Error::new("There is no home folder").hint("Set HOME."))?
        .join("botminter"))
}

impl Home {
    pub fn find() -> Result<Self> {
        let given = std::env::var_os(VARIABLE)
            .filter(|dir| !dir.is_empty())
            .map(PathBuf::from);
        let dir = given.or_else(|| Some(std::env::home_dir()?.join(".botminter")));
        Self::at(&dir.ok_or_else(|| Error::new("There is no home folder").hint("Set HOME or BM_HOME."))?)
    }

    pub fn at(dir: &Path) -> Result<Self> {
        Ok(Self {
            dir: std::path::absolute(dir).context(|| format!("Could not find {}", dir.display()))?,
        })
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn local_team(&self, team: Option<&str>) -> Result<LocalTeam> {
        Ok(LocalTeam::new(self.clone(), self.config()?.team(team)?.clone()))
    }

    pub fn local_teams(&self) -> Result<Vec<LocalTeam>> {
        Ok(self
            .config()?
            .teams
            .into_iter()
            .map(|entry| LocalTeam::new(self.clone(), entry))
            .collect())
    }

    pub fn log(&self, team: &str, member: &str) -> PathBuf {
        self.dir.join("logs").join(format!("member-{team}-{member}.log"))
    }

    pub fn config(&self) -> Result<Config> {
        let path = self.config_path();
        let text = file_store::read(&path)?.filter(|text| !text.trim().is_empty());
        let config = text.map(|text| yaml::read(&text, path.display())).transpose();
        Ok(config
            .map_err(|error| error.hint("Fix that file, then run this again."))?
            .unwrap_or_default())
    }

    pub fn workzone(&self) -> Result<PathBuf> {
        Ok(self.config()?.workzone.unwrap_or_else(|| self.dir.join("workspaces")))
    }

    /// `replaces` is for a name whose former team had lost its folder.
    pub fn register(&self, team: Registration, replaces: bool) -> Result<()> {
        let path = self.config_path();
        let _lock = file_store::lock(&path)?;
        let mut config = self.config()?;
        config.teams.retain(|former| !replaces || former.name != team.name);
        config.register(team)?;
        // It may be a link into the operator's dotfiles, whose target need not exist yet.
        let target = path
            .canonicalize()
            .or_else(|_| path.read_link().map(|target| self.dir.join(target)));
        let path = target.unwrap_or(path);
        file_store::write(&path, &config.rewrite(&file_store::read(&path)?.unwrap_or_default())?)
    }

    /// Keeps `state.json` current for scripts that read it. `bm` itself trusts only a loop's lock.
    pub fn list_loop(&self, team: &str, member: &str, entry: Option<Value>) -> Result<()> {
        let path = self.dir.join("state.json");
        let _lock = file_store::lock(&path)?;
        let stored = file_store::read(&path)?.and_then(|text| serde_json::from_str::<Value>(&text).ok());
        let mut state = stored
            .filter(|state| state["members"].is_object())
            .unwrap_or_else(|| json!({"members": {}}));
        if let Some(members) = state["members"].as_object_mut() {
            let key = format!("{team}/{member}");
            members.remove(&key);
            members.extend(entry.map(|entry| (key, entry)));
        }
        file_store::write(&path, &format!("{state:#}\n"))
    }

    pub fn config_path(&self) -> PathBuf {
        self.dir.join("config.yml")
    }
}
