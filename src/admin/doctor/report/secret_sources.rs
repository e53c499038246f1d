//! Collects the value of every secret that this machine holds, so that a report can hide them wherever they appear.
//!
//! A source that cannot be read is skipped, because a report must be possible on a broken machine. Files are read as
//! plain YAML and not through their usual loaders, which would refuse a whole file for one mistake.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::manifest_name;
use super::redact::{self, Scope};
use crate::agent;
use crate::engine::Machine;
use crate::guard::Secrets;
use crate::host::config::{dashboard, paths};
use crate::host::{ChatTokens, Home, LocalTeam};
use crate::team::files::{Files, Folder};
use crate::util::{file_store, known_secrets};

/// Files in a team's folder in which some keys hold secrets of the team's chat.
const CHAT_FILES: [&str; 2] = ["bridge-state.json", ".synapse/homeserver.yaml"];

/// Returns the secrets of every team on this machine, because `config.yml` and its logs may cover them all.
pub fn collect(home: Option<&Home>, local_team: Option<&LocalTeam>) -> Vec<String> {
    let mut secrets = agent::operator_secrets();
    for (name, value) in environment() {
        secrets.extend(redact::secrets_in_variable(&name, &value));
    }

    if let Some(home) = home {
        secrets.extend(in_file(&home.config_path(), Scope::SecretKeys));
        secrets.extend(in_credential_files(home));
        for dir in team_dirs(home) {
            secrets.extend(in_team_dir(&dir));
        }
    }
    if let Some(local_team) = local_team {
        secrets.extend(of_members_and_projects(local_team));
    }

    secrets.extend(known_secrets::all());
    secrets
}

/// Returns this process's variables, sorted by name.
pub fn environment() -> BTreeMap<String, String> {
    std::env::vars_os()
        .map(|(name, value)| {
            (
                name.to_string_lossy().into_owned(),
                value.to_string_lossy().into_owned(),
            )
        })
        .collect()
}

fn in_file(path: &Path, scope: Scope) -> Vec<String> {
    match file_store::read(path) {
        Ok(text) => redact::secrets_in_settings(&text.unwrap_or_default(), scope),
        Err(error) => {
            tracing::warn!(%error, "the secrets in this file are unknown to the report");
            Vec::new()
        }
    }
}

fn in_credential_files(home: &Home) -> Vec<String> {
    let dir = home.dir().join("credentials");
    let mut secrets = Vec::new();
    for entry in WalkDir::new(&dir).follow_links(true).into_iter().flatten() {
        if !entry.file_type().is_file() {
            continue;
        }
        // A file of chat tokens has account names for keys.
        let scope = if entry.path().starts_with(dir.join("bridges")) {
            Scope::AllValues
        } else {
            Scope::SecretKeys
        };
        secrets.extend(in_file(entry.path(), scope));
    }
    secrets
}

/// Returns the folders of the registered teams, and those in the default workzone in case `config.yml` is broken.
fn team_dirs(home: &Home) -> BTreeSet<PathBuf> {
    let mut dirs = BTreeSet::from_iter(paths_in(&home.dir().join("workspaces")));
    if let Ok(config) = home.config() {
        dirs.extend(config.teams.into_iter().map(|entry| entry.path));
    }
    dirs
}

fn in_team_dir(dir: &Path) -> Vec<String> {
    let mut secrets = Vec::new();

    let clone = dir.join("team");
    if let Ok(Some(manifest)) = Folder(&clone).text(manifest_name(&clone)) {
        secrets.extend(redact::secrets_in_settings(&manifest, Scope::SecretKeys));
    }
    if let Ok(Some(git_config)) = file_store::read(&clone.join(".git/config")) {
        secrets.extend(redact::secrets_in_text(&git_config));
    }

    for name in CHAT_FILES {
        secrets.extend(in_file(&dir.join(name), Scope::SecretKeys));
    }
    for path in paths_in(dir) {
        if path.to_string_lossy().ends_with("-passwords.json") {
            secrets.extend(in_file(&path, Scope::AllValues));
        }
    }
    if let Ok(Some(key)) = file_store::read(&paths::state_path(dir, dashboard::KEY_FILE)) {
        secrets.push(key);
    }
    secrets
}

/// Returns the secrets that only a loaded team can name: entries in the keyring, and files that projects copy.
fn of_members_and_projects(local_team: &LocalTeam) -> Vec<String> {
    let Ok(team) = local_team.team_in_clone() else {
        return Vec::new();
    };
    let mut secrets = Vec::new();

    if local_team.provider().github().is_some()
        && let Ok(store) = local_team.credential_store()
    {
        for member in &team.members {
            if let Ok(Some(app)) = store.find(&member.name) {
                secrets.push(app.key.expose_pem().to_owned());
            }
        }
    }

    let chat = &team.manifest.chat;
    if let Some(bridge) = &chat.bridge
        && let Ok(tokens) = ChatTokens::of(&local_team.home, local_team.name(), bridge)
    {
        let members = team.members.iter().map(|member| &member.name);
        for account in members.chain([&chat.operator]) {
            if let Ok(Some(token)) = tokens.find(account) {
                secrets.push(token);
            }
        }
    }

    let machine = local_team.offline_machine();
    for project in &team.manifest.projects {
        let copied = machine.copied_secrets(project).into_iter();
        secrets.extend(copied.filter(|value| Secrets::is_distinctive(value)));
    }
    secrets
}

fn paths_in(dir: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(dir).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).collect()
}
