//! `config.yml`: the teams that this machine knows. Keys that `bm` does not use are kept as they are.

pub mod dashboard;
pub mod home;
pub mod init_guard;
pub mod local_team;
pub mod sandbox;
pub mod team_choice;

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_yaml::{Mapping, Value};

use crate::board::github::Host;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, yaml};

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Config {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workzone: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_team: Option<String>,
    /// The Secret Service collection that new secrets go to, if not the default one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keyring_collection: Option<String>,
    pub teams: Vec<Registration>,
    #[serde(flatten)]
    other: Mapping,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Registration {
    pub name: String,
    /// `<workzone>/<team>`.
    pub path: PathBuf,
    #[serde(default)]
    pub profile: String,
    /// Where to clone from again, should the clone be lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remote: Option<String>,
    /// `org/repo`, or empty for a local board.
    #[serde(default)]
    pub github_repo: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project_number: Option<u64>,
    /// As it was when the team was registered, so that a token goes to the same host in every shell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub github_host: Option<Host>,
    /// Used on this machine instead of the manifest's default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coding_agent: Option<String>,
    #[serde(flatten)]
    pub other: Mapping,
}

impl Registration {
    /// BotMinter's legacy key.
    pub fn token(&self) -> Option<&str> {
        self.other.get("credentials")?.get("gh_token")?.as_str()
    }

    /// Whether its folder was deleted. A command that was tried since may have left a lock in `.notes`.
    pub fn is_gone(&self) -> bool {
        let is_trace = |entry: std::fs::DirEntry| entry.file_name() == ".notes";
        matches!(self.path.try_exists(), Ok(false))
            || init_guard::is_unfinished(&self.path)
            || std::fs::read_dir(&self.path).is_ok_and(|entries| entries.flatten().all(is_trace))
    }
}

impl Config {
    /// The named team, or else the default one, or else the only one.
    pub fn team(&self, name: Option<&str>) -> Result<&Registration> {
        let names = || code_list(self.teams.iter().map(|team| &team.name));
        match (name.or(self.default_team.as_deref()), &self.teams[..]) {
            (_, []) => Err(Error::new("No team is registered on this machine")
                .hint("Make one with `bm init`, or watch one with `bm demo`.")),
            (None, [only]) => Ok(only),
            (None, _) => {
                Err(Error::new(format!("There is no default team. Teams: {}", names()))
                    .hint("Name one with `-t <team>`."))
            }
            (Some(name), teams) => teams.iter().find(|team| team.name == name).ok_or_else(|| {
                Error::new(format!("There is no team `{name}`. Teams: {}", names()))
                    .hint("Name one of those with `-t`, or make it with `bm init`.")
            }),
        }
    }

    /// The entry of this name, if its folder is gone, so that a new team may take its place.
    pub fn lost(&self, name: &str) -> Option<&Registration> {
        self.teams.iter().find(|team| team.name == name && team.is_gone())
    }

    pub fn check_free(&self, name: &str) -> Result<()> {
        let Some(team) = self.teams.iter().find(|team| team.name == name) else {
            return Ok(());
        };
        Err(
            Error::new(format!("The team `{name}` exists already, in {}", team.path.display())).hint(format!(
                "Choose another `--team-name`, or see that team with `bm status -t {name}`."
            )),
        )
    }

    /// The first team becomes the default.
    pub fn register(&mut self, team: Registration) -> Result<()> {
        self.check_free(&team.name)?;
        self.workzone = self.workzone.take().or_else(|| team.path.parent().map(PathBuf::from));
        self.default_team.get_or_insert_with(|| team.name.clone());
        self.teams.push(team);
        Ok(())
    }

    /// As YAML. If it differs from `former` only by its last team, that is added to the text, so comments stay.
    pub fn rewrite(&self, former: &str) -> Result<String> {
        let plain = yaml::write(self)?;
        let as_read = |text: &str| {
            yaml::read::<Self>(text, "")
                .and_then(|config| yaml::write(&config))
                .ok()
        };
        // YAML can be laid out in many ways, so the edit counts only if it reads back as intended.
        let edited = self.teams.last().and_then(|team| with_entry(former, team));
        Ok(edited
            .filter(|edited| as_read(edited).as_ref() == Some(&plain))
            .unwrap_or(plain))
    }
}

/// Reads the value of `key` in a team's entry. `place` says where that is written.
pub fn section<T: DeserializeOwned + Default>(value: &Value, key: &str, place: &str, example: &str) -> Result<T> {
    // Read from text, an error names its key. The line would be that text's, so it is dropped.
    let section: Option<T> = serde_yaml::from_str(&yaml::write(value)?).map_err(|cause| {
        let cause = cause.to_string();
        let cause = cause
            .rsplit_once(" at line ")
            .map_or(cause.as_str(), |(cause, _)| cause);
        // Text in the wrong place may be a secret.
        let quoted = cause.split_once("string \"").zip(cause.rsplit_once('"'));
        let cause = quoted.map_or_else(
            || cause.to_owned(),
            |((before, _), (_, after))| format!("{before}text{after}"),
        );
        Error::new(format!("Could not read `{key}` for {place}: {cause}"))
            .hint(format!("Write it like `{key}: {example}`."))
    })?;
    Ok(section.unwrap_or_default())
}

fn with_entry(text: &str, team: &Registration) -> Option<String> {
    let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
    let first = lines.iter().position(|line| line.starts_with("teams:"))? + 1;
    let list = lines[first..]
        .iter()
        .take_while(|line| line.is_empty() || line.starts_with([' ', '-', '#']));
    let has_content = |(_, line): &(usize, &String)| !line.trim().is_empty() && !line.trim().starts_with('#');
    let list: Vec<_> = list.enumerate().filter(has_content).collect();
    let (indent, end) = (list.first()?.1.split_once('-')?.0, first + list.last()?.0 + 1);
    let entry: Vec<_> = yaml::write(&[team])
        .ok()?
        .lines()
        .map(|line| format!("{indent}{line}"))
        .collect();
    lines.insert(end, entry.join("\n"));
    Some(lines.join("\n") + "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_of_other_tools_survive_a_rewrite() {
        let text = "keyring_collection: login\nteams:\n- {name: a, path: /w/a, daemon: {interval: 60}}\n";
        let mut config: Config = yaml::read(text, "config").unwrap();
        config
            .register(Registration {
                name: "b".into(),
                path: "/w/b".into(),
                ..Registration::default()
            })
            .unwrap();
        let written = yaml::write(&config).unwrap();
        assert!(
            written.contains("keyring_collection: login") && written.contains("interval: 60"),
            "{written}"
        );
    }
}
