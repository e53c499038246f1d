//! Minty, the operator's assistant: its editable files, and what it is told about this machine.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt::Write;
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
use crate::team::{Manifest, profile, scope};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{self, code_list, fingerprint, markdown, one_line, yaml};

/// The fingerprint of each file as it was extracted, by which an edit is told from an older version.
const EXTRACTED: &str = ".extracted.json";
const KNOWLEDGE_SKILL: &str = "knowledge-manager/SKILL.md";

#[derive(Clone, Copy)]
pub enum Edits {
    Keep,
    Overwrite,
}

/// `config.yml`. Its paths start at Minty's folder.
#[derive(Deserialize)]
struct Settings {
    prompt: PathBuf,
    skills_dir: PathBuf,
}

/// Starts Minty in the current folder.
pub fn begin(home: &Home, team: Option<&str>) -> Result<Infallible> {
    let local_team = team.map(|team| home.local_team(Some(team))).transpose()?;
    let agent = match &local_team {
        // Minty is most needed when a team's files have errors.
        Some(local_team) => conversation::interactive(local_team, &readable_manifest(&local_team.clone_dir())?)?,
        None => agent_without_a_team()?,
    };
    let dir = extract(Edits::Keep)?;
    let Settings { prompt, skills_dir } = settings(&dir)?;
    let prompt = format!(
        "{}\n\n# Skills\n\nRead a skill before doing what it describes.\n\n{}\n# This machine\n\n{}",
        required(&dir.join(prompt))?.trim(),
        skill_index(&dir.join(skills_dir))?,
        surroundings(home, local_team.as_ref())?
    );
    let file = dir.join(format!(".prompts/{}.md", team.unwrap_or(".no-team")));
    file_store::write(&file, &prompt)?;
    let here = std::env::current_dir().context(|| "Could not find the current folder")?;
    let readable: Vec<_> = [dir]
        .into_iter()
        .chain(local_team.as_ref().map(LocalTeam::clone_dir))
        .collect();
    let env: Vec<_> = team.map(|team| (TEAM_VARIABLE, team)).into_iter().collect();
    agent.begin(&Conversation {
        dir: &here,
        system_prompt: &file,
        readable: &readable,
        env: &env,
    })
}

/// Brings Minty's folder up to this version of `bm`, and gives its path.
pub fn extract(edits: Edits) -> Result<PathBuf> {
    let dir = config_dir()?.join("minty");
    let note = dir.join(EXTRACTED);
    let _one_at_a_time = file_store::lock(&note)?;
    let mut extracted: BTreeMap<String, String> = file_store::read(&note)?
        .and_then(|text| serde_json::from_str(&text).ok())
        .unwrap_or_default();
    for (path, content) in profile::minty().0 {
        let (text, found) = (text::decode(&content), file_store::read(&dir.join(&path))?);
        let is_edited = |found: &String| *found != text && extracted.get(&path) != Some(&fingerprint(found));
        match (found.filter(is_edited), edits) {
            (Some(_), Edits::Keep) => continue,
            (Some(edited), Edits::Overwrite) => file_store::write(&dir.join(".replaced").join(&path), &edited)?,
            (None, _) => {}
        }
        file_store::write(&dir.join(&path), &text)?;
        extracted.insert(path, fingerprint(&text));
    }
    file_store::write(
        &note,
        &serde_json::to_string_pretty(&extracted).context(|| "Could not write JSON")?,
    )?;
    Ok(dir)
}

/// The skill as the operator has it, without its front matter.
pub fn knowledge_skill() -> Result<String> {
    let dir = extract(Edits::Keep)?;
    let text = required(&dir.join(settings(&dir)?.skills_dir).join(KNOWLEDGE_SKILL))?;
    Ok(markdown::split(&text).body.trim().to_owned())
}

fn settings(dir: &Path) -> Result<Settings> {
    let path = dir.join("config.yml");
    yaml::read(&required(&path)?, path.display())
        .map_err(|error| error.hint("Fix that file, or delete it to get the built-in one."))
}

fn required(path: &Path) -> Result<String> {
    file_store::read(path)?.ok_or_else(|| {
        Error::new(format!("There is no {}", path.display())).hint("Correct the path in Minty's config.yml.")
    })
}

fn readable_manifest(dir: &Path) -> Result<Manifest> {
    let loaded = legacy::load(&Folder(dir))?;
    match &loaded.team {
        Some(team) => Ok(team.manifest.clone()),
        None => (loaded.into_sound(&dir.display().to_string()).map(|team| team.manifest))
            .map_err(|error| error.hint("Run `bm minty` without `-t`, and ask it to mend that.")),
    }
}

/// The default agent of the first extracted profile, or else of the built-in one.
fn agent_without_a_team() -> Result<Interactive> {
    let store = ProfileStore::find();
    let mut copies = store.names().into_iter().filter_map(|name| store.copy_of(&name));
    let (agent, dir) = copies
        .find_map(|dir| Some((profile::default_agent(&Folder(&dir))?, dir)))
        .or_else(|| {
            Some((
                profile::default_agent(&profile::built_in(profile::DEFAULT)?)?,
                PathBuf::new(),
            ))
        })
        .ok_or_else(|| Error::new("No profile names a coding agent").hint("Name a team with `-t <team>`."))?;
    Interactive::find(program_in(&dir, &agent), agent.system_prompt_flag.as_deref())
}

fn skill_index(dir: &Path) -> Result<String> {
    let (files, mut index) = (Folder(dir), String::new());
    for path in files.list("")? {
        let Some(folder) = path.strip_suffix("/SKILL.md") else {
            continue;
        };
        let skill = scope::skill(folder, &files.text(&path)?.unwrap_or_default());
        let _ = writeln!(
            index,
            "- `{}`: {}",
            dir.join(&path).display(),
            one_line(&skill.description)
        );
    }
    Ok(index)
}

fn surroundings(home: &Home, local_team: Option<&LocalTeam>) -> Result<String> {
    let (version, profiles) = (env!("CARGO_PKG_VERSION"), config_dir()?.join("profiles"));
    let teams = match home.config() {
        Err(error) => format!("The list of teams cannot be read, so commands on a team fail: {error}."),
        Ok(config) if config.teams.is_empty() => {
            "No team is set up here, so commands on a team fail. You can show the profiles, answer questions, \
             and help to make a first team."
                .to_owned()
        }
        Ok(config) => {
            let default = config
                .team(None)
                .map(|team| format!(" The default is `{}`.", team.name));
            format!(
                "Teams: {}.{}",
                code_list(config.teams.iter().map(|team| &team.name)),
                default.unwrap_or_default()
            )
        }
    };
    let chosen = local_team.map(|local_team| {
        let name = local_team.name();
        let clone = local_team.clone_dir();
        let board = local_team.provider().location();
        format!(
            "\nThis conversation is about `{name}`, so give `bm` commands `-t {name}`. Its board is {board}. \
             The person's clone of its team repo is `{}`.\n",
            clone.display()
        )
    });
    Ok(format!(
        "`bm` is version {version}. Its files go in `{}`, and editable profiles in `{}`.\n\n{teams}\n{}",
        home.dir().display(),
        profiles.display(),
        chosen.unwrap_or_default()
    ))
}
