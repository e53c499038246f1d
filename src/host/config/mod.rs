//! `config.yml`: the teams that this machine knows. Keys that `bm` does not use are kept as they are.

pub mod dashboard;
pub mod home;
pub mod init_guard;
mod kill_switch;
pub mod local_team;
pub mod paths;
pub mod sandbox;
pub mod team_choice;

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_yaml::{Mapping, Value};

use crate::board::github::Host;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, yaml};

/// The whole of `config.yml`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Config {
    /// The folder in which new teams get their folders.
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

/// One team's entry in `config.yml`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Registration {
    pub name: String,
    /// The team's folder, `<workzone>/<team>`.
    pub path: PathBuf,
    #[serde(default)]
    pub profile: String,
    /// The team repo's address, for cloning it again if the operator's clone is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remote: Option<String>,
    /// `org/repo`, or empty for a local board.
    #[serde(default)]
    pub github_repo: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project_number: Option<u64>,
    /// The host at the time of registration. It is stored so that a token goes to the same host in every shell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub github_host: Option<Host>,
    /// The agent to use on this machine instead of the manifest's default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coding_agent: Option<String>,
    /// Sections that their own modules read, such as `daemon`, and the keys of other tools.
    #[serde(flatten)]
    pub other: Mapping,
}

impl Registration {
    /// Returns the GitHub token that BotMinter stored in `credentials.gh_token`.
    pub fn legacy_token(&self) -> Option<&str> {
        self.other.get("credentials")?.get("gh_token")?.as_str()
    }

    /// True if the team's folder was deleted, or was never completed by `bm init`.
    pub fn is_folder_gone(&self) -> bool {
        if matches!(self.path.try_exists(), Ok(false)) || init_guard::is_unfinished(&self.path) {
            return true;
        }
        // A command that was tried after the deletion may have made the folder again, with only a lock file in it.
        let Ok(entries) = std::fs::read_dir(&self.path) else {
            return false;
        };
        entries.flatten().all(|entry| entry.file_name() == paths::STATE_FOLDER)
    }
}

impl Config {
    /// Returns the named team, or else the default team, or else the only team.
    pub fn team(&self, name: Option<&str>) -> Result<&Registration> {
        if self.teams.is_empty() {
            return Err(Error::new("No team is registered on this machine")
                .hint("Make one with `bm init`, or watch one with `bm demo`."));
        }

        let Some(name) = name.or(self.default_team.as_deref()) else {
            if let [only] = &self.teams[..] {
                return Ok(only);
            }
            let error = Error::new(format!("There is no default team. Teams: {}", self.team_names()));
            return Err(error.hint("Name one with `-t <team>`."));
        };

        self.find(name).ok_or_else(|| {
            Error::new(format!("There is no team `{name}`. Teams: {}", self.team_names()))
                .hint("Name one of those with `-t`, or make it with `bm init`.")
        })
    }

    /// Returns the entry of this name if its folder is gone, in which case a new team may take the name.
    pub fn find_with_folder_gone(&self, name: &str) -> Option<&Registration> {
        self.teams
            .iter()
            .find(|team| team.name == name && team.is_folder_gone())
    }

    /// Fails if a team of this name is registered.
    pub fn check_name_is_free(&self, name: &str) -> Result<()> {
        let Some(team) = self.find(name) else {
            return Ok(());
        };
        let error = Error::new(format!("The team `{name}` exists already, in {}", team.path.display()));
        Err(error.hint(format!(
            "Choose another `--team-name`, or see that team with `bm status -t {name}`."
        )))
    }

    /// Adds a team. If there is no default team or no workzone yet, this team sets them.
    fn register(&mut self, team: Registration) -> Result<()> {
        self.check_name_is_free(&team.name)?;
        if self.workzone.is_none() {
            self.workzone = team.path.parent().map(PathBuf::from);
        }
        if self.default_team.is_none() {
            self.default_team = Some(team.name.clone());
        }
        self.teams.push(team);
        Ok(())
    }

    /// Returns the new text of the file, given its present text.
    ///
    /// If the only change is a new last team, that team is inserted into `old_text`, so that the comments stay.
    fn to_yaml(&self, old_text: &str) -> Result<String> {
        let regenerated = yaml::write(self)?;

        // YAML can be laid out in many ways, so the edited text counts only if it reads back as intended.
        if let Some(last_team) = self.teams.last()
            && let Some(edited) = insert_team(old_text, last_team)
            && normalize(&edited).is_ok_and(|normalized| normalized == regenerated)
        {
            return Ok(edited);
        }
        Ok(regenerated)
    }

    fn find(&self, name: &str) -> Option<&Registration> {
        self.teams.iter().find(|team| team.name == name)
    }

    fn team_names(&self) -> String {
        code_list(self.teams.iter().map(|team| &team.name))
    }
}

/// Parses `value`, the section `key` of a team's entry. A missing section gives the defaults.
///
/// `location` names the team and the file for an error, and `example` shows a correct section in the hint.
pub fn parse_section<T: DeserializeOwned + Default>(
    value: &Value,
    key: &str,
    location: &str,
    example: &str,
) -> Result<T> {
    // serde_yaml names the faulty key only when it parses text, so the value is turned back into text first.
    let text = yaml::write(value)?;
    match serde_yaml::from_str::<Option<T>>(&text) {
        Ok(section) => Ok(section.unwrap_or_default()),
        Err(cause) => {
            // The cause is not kept as the error's source, because it may quote a secret.
            let reason = describe_without_value(&cause);
            let error = Error::new(format!("Could not read `{key}` for {location}: {reason}"));
            Err(error.hint(format!("Write it like `{key}: {example}`.")))
        }
    }
}

/// Returns serde_yaml's message without the line number and without the string that it quotes.
///
/// The line is counted in the section alone, so it would mislead. A string in the wrong place may be a secret.
fn describe_without_value(cause: &serde_yaml::Error) -> String {
    let full_message = cause.to_string();
    let message = match full_message.rsplit_once(" at line ") {
        Some((message, _)) => message,
        None => full_message.as_str(),
    };

    if let Some((before, _)) = message.split_once("string \"")
        && let Some((_, after)) = message.rsplit_once('"')
    {
        return format!("{before}text{after}");
    }
    message.to_owned()
}

/// Parses a config and writes it out again, so that two texts can be compared by what they mean.
fn normalize(text: &str) -> Result<String> {
    let config: Config = yaml::read(text, "")?;
    yaml::write(&config)
}

/// Returns `text` with the team added at the end of the `teams:` list. Returns `None` if that is not a block list.
fn insert_team(text: &str, team: &Registration) -> Option<String> {
    let mut lines: Vec<&str> = text.lines().collect();
    let list_start = lines.iter().position(|line| line.starts_with("teams:"))? + 1;

    let mut content_lines = Vec::new();
    for (index, line) in lines.iter().enumerate().skip(list_start) {
        let is_in_list = line.is_empty() || line.starts_with([' ', '-', '#']);
        if !is_in_list {
            break;
        }
        let content = line.trim();
        if !content.is_empty() && !content.starts_with('#') {
            content_lines.push(index);
        }
    }
    let (indent, _) = lines[*content_lines.first()?].split_once('-')?;
    let list_end = content_lines.last()? + 1;

    let entry = yaml::write(&[team]).ok()?;
    let indented: Vec<String> = entry.lines().map(|line| format!("{indent}{line}")).collect();
    let indented = indented.join("\n");
    lines.insert(list_end, &indented);
    Some(lines.join("\n") + "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn team_b() -> Registration {
        Registration {
            name: "b".into(),
            path: "/w/b".into(),
            ..Registration::default()
        }
    }

    #[test]
    fn keys_of_other_tools_survive_a_rewrite() {
        let text = "keyring_collection: login\nteams:\n- {name: a, path: /w/a, daemon: {interval: 60}}\n";
        let mut config: Config = yaml::read(text, "config").unwrap();
        config.register(team_b()).unwrap();

        let written = yaml::write(&config).unwrap();
        assert!(written.contains("keyring_collection: login"), "{written}");
        assert!(written.contains("interval: 60"), "{written}");
    }

    #[test]
    fn registering_a_team_keeps_the_comments() {
        let text = "workzone: /w\nteams:\n  # Mine.\n  - {name: a, path: /w/a}\n\n# The usual.\ndefault_team: a\n";
        let mut config: Config = yaml::read(text, "config").unwrap();
        config.register(team_b()).unwrap();

        let written = config.to_yaml(text).unwrap();
        assert!(
            written.contains("  # Mine.\n  - {name: a, path: /w/a}\n  - name: b\n"),
            "{written}"
        );
        assert!(written.ends_with("\n\n# The usual.\ndefault_team: a\n"), "{written}");
    }

    #[test]
    fn an_error_in_a_section_does_not_quote_the_value() {
        let value = Value::from("hunter2");
        let error = parse_section::<u16>(&value, "port", "the team", "8484").unwrap_err();
        assert_eq!(
            error.to_string(),
            "Could not read `port` for the team: invalid type: text, expected u16"
        );
        assert!(error.sources().is_empty());
    }
}
