//! Starts Minty, the operator's assistant, with its editable files and a description of this machine.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::conversation;
use super::profiles::ProfileStore;
use super::quick_issue::TEAM_VARIABLE;
use crate::agent::{Conversation, Interactive};
use crate::host::config::home::config_dir;
use crate::host::config::local_team::program_in;
use crate::host::{Home, LocalTeam};
use crate::legacy;
use crate::team::files::{Files, Folder};
use crate::team::{CodingAgent, Manifest, profile, scope};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{self, code_list, fingerprint, markdown, one_line, yaml};

/// Holds the fingerprint that each file had when it was extracted. That tells an edited file from an older version.
const FINGERPRINTS_FILE: &str = ".extracted.json";
const KNOWLEDGE_SKILL: &str = "knowledge-manager/SKILL.md";

/// What extracting does to a file that the operator has edited.
#[derive(Clone, Copy)]
pub enum Edits {
    Keep,
    /// The edited text is saved under `.replaced/` first.
    Overwrite,
}

/// Minty's `config.yml`. Its paths are relative to Minty's folder.
#[derive(Deserialize)]
struct Settings {
    prompt: PathBuf,
    skills_dir: PathBuf,
}

/// Replaces this process with Minty, in the current folder.
pub fn start(home: &Home, team_name: Option<&str>) -> Result<Infallible> {
    let local_team = match team_name {
        Some(name) => Some(home.local_team(Some(name))?),
        None => None,
    };
    let agent = match &local_team {
        Some(local_team) => {
            let manifest = load_manifest_despite_errors(&local_team.clone_dir())?;
            conversation::interactive_agent(local_team, &manifest)?
        }
        None => agent_without_a_team()?,
    };

    let minty_dir = extract(Edits::Keep)?;
    let prompt = system_prompt(&minty_dir, home, local_team.as_ref())?;
    let prompt_file = minty_dir.join(format!(".prompts/{}.md", team_name.unwrap_or(".no-team")));
    file_store::write(&prompt_file, &prompt)?;

    let current_dir = std::env::current_dir().context(|| "Could not find the current folder")?;
    let mut readable = vec![minty_dir];
    if let Some(local_team) = &local_team {
        readable.push(local_team.clone_dir());
    }
    let mut env = Vec::new();
    if let Some(name) = team_name {
        env.push((TEAM_VARIABLE, name));
    }
    agent.exec(&Conversation {
        dir: &current_dir,
        system_prompt: &prompt_file,
        readable: &readable,
        env: &env,
    })
}

/// Updates Minty's folder to the files that are built into this version of `bm`, and returns the folder's path.
pub fn extract(edits: Edits) -> Result<PathBuf> {
    let dir = config_dir()?.join("minty");
    let fingerprints_path = dir.join(FINGERPRINTS_FILE);
    let _lock = file_store::lock(&fingerprints_path)?;
    let mut fingerprints = read_fingerprints(&fingerprints_path)?;

    for (path, content) in profile::minty().0 {
        let built_in_text = text::decode(&content);
        if let Some(current_text) = file_store::read(&dir.join(&path))? {
            let is_as_extracted = fingerprints.get(&path) == Some(&fingerprint(&current_text));
            if current_text != built_in_text && !is_as_extracted {
                match edits {
                    Edits::Keep => continue,
                    Edits::Overwrite => file_store::write(&dir.join(".replaced").join(&path), &current_text)?,
                }
            }
        }
        file_store::write(&dir.join(&path), &built_in_text)?;
        fingerprints.insert(path, fingerprint(&built_in_text));
    }

    let json = serde_json::to_string_pretty(&fingerprints).context(|| "Could not write JSON")?;
    file_store::write(&fingerprints_path, &json)?;
    Ok(dir)
}

/// Returns the fingerprint of each extracted file, by its path.
fn read_fingerprints(path: &Path) -> Result<BTreeMap<String, String>> {
    let Some(json) = file_store::read(path)? else {
        return Ok(BTreeMap::new());
    };
    match serde_json::from_str(&json) {
        Ok(fingerprints) => Ok(fingerprints),
        // Without fingerprints, every file that differs from the built-in file counts as edited, so nothing is lost.
        Err(error) => {
            tracing::warn!(path = %path.display(), %error, "ignoring damaged fingerprints");
            Ok(BTreeMap::new())
        }
    }
}

/// Returns the operator's copy of the skill for editing knowledge, without its front matter.
pub fn knowledge_skill() -> Result<String> {
    let minty_dir = extract(Edits::Keep)?;
    let skills_dir = minty_dir.join(read_settings(&minty_dir)?.skills_dir);
    let skill = read_required(&skills_dir.join(KNOWLEDGE_SKILL))?;
    Ok(markdown::split(&skill).body.trim().to_owned())
}

fn read_settings(minty_dir: &Path) -> Result<Settings> {
    let path = minty_dir.join("config.yml");
    let text = read_required(&path)?;
    yaml::read(&text, path.display())
        .map_err(|error| error.hint("Fix that file, or delete it to get the built-in one."))
}

fn read_required(path: &Path) -> Result<String> {
    file_store::read(path)?.ok_or_else(|| {
        Error::new(format!("There is no {}", path.display())).hint("Correct the path in Minty's config.yml.")
    })
}

/// Returns the team's manifest if it can be read at all. Minty is needed most when a team's files have errors.
fn load_manifest_despite_errors(clone_dir: &Path) -> Result<Manifest> {
    let loaded = legacy::load(&Folder(clone_dir))?;
    if let Some(team) = &loaded.team {
        return Ok(team.manifest.clone());
    }
    match loaded.into_valid_team(&clone_dir.display().to_string()) {
        Ok(team) => Ok(team.manifest),
        Err(error) => Err(error.hint("Run `bm minty` without `-t`, and ask it to fix that.")),
    }
}

/// Returns the default agent of the first extracted profile that has a default, or else of the default profile.
fn agent_without_a_team() -> Result<Interactive> {
    let start_with = |agent: &CodingAgent, profile_dir: &Path| {
        Interactive::find(program_in(profile_dir, agent), agent.system_prompt_flag.as_deref())
    };

    let store = ProfileStore::find();
    for name in store.names() {
        if let Some(copy_dir) = store.copy_dir(&name)
            && let Some(agent) = profile::default_agent(&Folder(&copy_dir))
        {
            return start_with(&agent, &copy_dir);
        }
    }

    if let Some(files) = profile::built_in(profile::DEFAULT)
        && let Some(agent) = profile::default_agent(&files)
    {
        return start_with(&agent, Path::new(""));
    }
    Err(Error::new("No profile names a coding agent").hint("Name a team with `-t <team>`."))
}

fn system_prompt(minty_dir: &Path, home: &Home, local_team: Option<&LocalTeam>) -> Result<String> {
    let settings = read_settings(minty_dir)?;
    let persona = read_required(&minty_dir.join(settings.prompt))?;
    let skills = list_skills(&minty_dir.join(settings.skills_dir))?;
    let machine = describe_machine(home, local_team)?;
    Ok(format!(
        "{}\n\n# Skills\n\nRead a skill before doing what it describes.\n\n{skills}\n# This machine\n\n{machine}",
        persona.trim()
    ))
}

/// Returns a markdown list with the path and description of each skill.
fn list_skills(skills_dir: &Path) -> Result<String> {
    let files = Folder(skills_dir);
    let mut list = String::new();
    for path in files.list("")? {
        let Some(folder) = path.strip_suffix("/SKILL.md") else {
            continue;
        };
        let skill = scope::parse_skill(folder, &files.text(&path)?.unwrap_or_default());
        let description = one_line(&skill.description);
        list.push_str(&format!("- `{}`: {description}\n", skills_dir.join(&path).display()));
    }
    Ok(list)
}

fn describe_machine(home: &Home, local_team: Option<&LocalTeam>) -> Result<String> {
    let version = env!("CARGO_PKG_VERSION");
    let profiles_dir = config_dir()?.join("profiles");
    let mut description = format!(
        "`bm` is version {version}. Its files go in `{}`, and editable profiles in `{}`.\n\n{}\n",
        home.dir().display(),
        profiles_dir.display(),
        describe_teams(home)
    );

    if let Some(local_team) = local_team {
        let name = local_team.name();
        let board = local_team.provider().location();
        description.push_str(&format!(
            "\nThis conversation is about `{name}`, so give `bm` commands `-t {name}`. Its board is {board}. \
             The person's clone of its team repo is `{}`.\n",
            local_team.clone_dir().display()
        ));
    }
    Ok(description)
}

fn describe_teams(home: &Home) -> String {
    let config = match home.config() {
        Ok(config) => config,
        Err(error) => return format!("The list of teams cannot be read, so commands on a team fail: {error}."),
    };
    if config.teams.is_empty() {
        return "No team is set up here, so commands on a team fail. You can show the profiles, answer questions, \
                and help to make a first team."
            .to_owned();
    }

    let names = code_list(config.teams.iter().map(|team| &team.name));
    match config.team(None) {
        Ok(default) => format!("Teams: {names}. The default is `{}`.", default.name),
        // No team is the default.
        Err(_) => format!("Teams: {names}."),
    }
}
