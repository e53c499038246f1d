//! `config.yml`: the teams that this machine knows. Keys that `bm` does not use are kept as they are.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_yaml::Mapping;

use crate::board::github::Host;
use crate::error::{Error, Result};
use crate::text::code_list;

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

impl Config {
    /// The named team, or else the default one, or else the only one.
    pub fn team(&self, name: Option<&str>) -> Result<&Registration> {
        let names = || code_list(self.teams.iter().map(|team| &team.name));
        match (name.or(self.default_team.as_deref()), &self.teams[..]) {
            (_, []) => Err(Error::new("No team is registered on this machine")
                .hint("Make one with `bm init --non-interactive --team-name <name>`, or watch one with `bm demo`.")),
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

    pub fn check_free(&self, name: &str) -> Result<()> {
        let Some(team) = self.teams.iter().find(|team| team.name == name) else { return Ok(()) };
        Err(Error::new(format!("The team `{name}` exists already, in {}", team.path.display()))
            .hint(format!("Choose another `--team-name`, or see that team with `bm status -t {name}`.")))
    }

    /// The first team becomes the default.
    pub fn register(&mut self, team: Registration) -> Result<()> {
        self.check_free(&team.name)?;
        self.workzone = self.workzone.take().or_else(|| team.path.parent().map(PathBuf::from));
        self.default_team.get_or_insert_with(|| team.name.clone());
        self.teams.push(team);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::yaml;

    #[test]
    fn keys_of_other_tools_survive_a_rewrite() {
        let text = "keyring_collection: login\nteams:\n- {name: a, path: /w/a, daemon: {interval: 60}}\n";
        let mut config: Config = yaml::read(text, "config").unwrap();
        config.register(Registration { name: "b".into(), path: "/w/b".into(), ..Registration::default() }).unwrap();
        let written = yaml::write(&config).unwrap();
        assert!(written.contains("keyring_collection: login") && written.contains("interval: 60"), "{written}");
    }
}
