//! Carrying members' Apps and chat tokens to another machine in a file.

use std::fs;
use std::path::{Path, PathBuf};

use crate::api::only_a_person;
use crate::host::config::local_team::running_agent;
use crate::host::credentials::{AppCredentials, ChatToken, ChatTokens, CredentialStore, Document, Entry, Fields};
use crate::host::{Home, LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, is_plain_name};

/// Returns the members whose credentials were written.
pub fn export(local_team: &LocalTeam, path: &Path, say: Progress) -> Result<Vec<String>> {
    let (path, store, team) = (
        destination(local_team, path, say)?,
        local_team.credential_store()?,
        local_team.team_in_clone()?,
    );
    let tokens = team
        .manifest
        .chat
        .bridge
        .map(|bridge| ChatTokens::of(&local_team.home, local_team.name(), &bridge))
        .transpose()?;
    let mut entries = Vec::new();
    for member in team.members {
        let github_app = store.find(&member.name)?.as_ref().map(Fields::from);
        let token = tokens
            .as_ref()
            .map(|tokens| tokens.find(&member.name))
            .transpose()?
            .flatten();
        if github_app.is_some() || token.is_some() {
            entries.push((
                member.name,
                Entry {
                    github_app,
                    bridge: token.map(|token| ChatToken { token }),
                    in_keyring: false,
                },
            ));
        }
    }
    if entries.is_empty() {
        return Err(Error::new(format!(
            "No member of `{}` has an App on this machine, or a chat token",
            local_team.name()
        ))
        .hint("A shared token is not exported. `bm hire <role> --name <name> --app` gives a member an App."));
    }
    let members = entries.iter().map(|(member, _)| member.clone()).collect();
    write(local_team, entries, &path, say).map(|()| members)
}

/// Checks where keys are to be written, before there are any to lose.
pub(super) fn destination(local_team: &LocalTeam, given: &Path, say: Progress) -> Result<PathBuf> {
    let refusal = |why: &str| {
        Error::new(format!("Keys cannot be written to {}: {why}", given.display()))
            .hint("Name a file outside any repository, as in ~/team-credentials.yml.")
    };
    only_a_person("copy keys", running_agent().as_deref())?;
    if given == Path::new("-") {
        return Err(refusal("they are never printed"));
    }
    let path = std::path::absolute(given).context(|| format!("Could not find {}", given.display()))?;
    let (Some(folder), Some(name)) = (
        path.parent().and_then(|folder| folder.canonicalize().ok()),
        path.file_name(),
    ) else {
        return Err(refusal("its folder does not exist"));
    };
    if fs::symlink_metadata(&path).is_ok_and(|found| !found.is_file()) {
        return Err(refusal("it is not a plain file"));
    }
    if local_team
        .entry
        .path
        .canonicalize()
        .is_ok_and(|team| folder.starts_with(team))
    {
        return Err(refusal(
            "it is among the team's files, which are committed and which agents read",
        ));
    }
    existing(local_team, &path)?;
    tempfile::tempfile_in(&folder).map_err(|cause| refusal(&cause.to_string()))?;
    if let Some(checkout) = folder.ancestors().find(|above| above.join(".git").exists()) {
        say(&format!(
            "warning: {} is a git repository. Do not commit {}.",
            checkout.display(),
            name.display()
        ));
    }
    Ok(folder.join(name))
}

/// What the file holds already, provided that adding to it destroys nothing else.
fn existing(local_team: &LocalTeam, path: &Path) -> Result<Document> {
    let Some(text) = file_store::read(path)?.filter(|text| !text.trim().is_empty()) else {
        return Ok(Document::default());
    };
    let refusal = |why: &str| {
        Error::new(format!("Keys cannot be written to {}: {why}", path.display()))
            .hint("Name a new file, or move that one away.")
    };
    let has_secret = |entry: &Entry| entry.github_app.is_some() || entry.bridge.is_some();
    let found = Document::parse(&text, path).ok();
    match found.filter(|found| !found.members.is_empty() && found.members.values().all(has_secret)) {
        None => Err(refusal("it exists, and is not a file of credentials")),
        Some(found) if found.team != local_team.name() => Err(refusal("it holds the credentials of another team")),
        Some(found) => Ok(found),
    }
}

pub(super) fn save(
    local_team: &LocalTeam,
    apps: impl IntoIterator<Item = (String, AppCredentials)>,
    path: &Path,
    say: Progress,
) -> Result<()> {
    write(
        local_team,
        apps.into_iter()
            .map(|(member, app)| (member, Fields::from(&app).into()))
            .collect(),
        path,
        say,
    )
}

/// What the file has already stays in it, since it may be the only copy of those keys.
fn write(local_team: &LocalTeam, entries: Vec<(String, Entry)>, path: &Path, say: Progress) -> Result<()> {
    let mut members = existing(local_team, path)?.members;
    let mut kept: Vec<_> = members.keys().cloned().collect();
    for (member, Entry { github_app, bridge, .. }) in entries {
        kept.retain(|other| *other != member);
        let entry = members.entry(member).or_default();
        (entry.github_app, entry.bridge) = (github_app.or(entry.github_app.take()), bridge.or(entry.bridge.take()));
    }
    Document {
        team: local_team.name().to_owned(),
        members,
    }
    .write(path)?;
    if !kept.is_empty() {
        say(&format!(
            "{} keeps the credentials of {} too.",
            path.display(),
            code_list(&kept)
        ));
    }
    say(&format!(
        "warning: {} holds private keys, with which anyone can write to your repositories. \
         Move it only over a safe channel, and delete it once it is imported.",
        path.display()
    ));
    Ok(())
}

/// A file of credentials, read and found sound.
pub struct Import {
    /// Its name on the machine that wrote the file.
    pub team: Option<String>,
    apps: Vec<(String, AppCredentials)>,
    chat_tokens: Vec<(String, String)>,
}

impl Import {
    pub fn read(path: &Path) -> Result<Self> {
        let refusal =
            |problem: String| Error::new(problem).hint("Make the file with `bm credentials export -o <file>`.");
        let text = file_store::read(path)?.ok_or_else(|| refusal(format!("There is no file {}", path.display())))?;
        let (Document { team, members }, mut apps, mut chat_tokens) =
            (Document::parse(&text, path)?, Vec::new(), Vec::new());
        for (member, entry) in members {
            if !is_plain_name(&member) {
                return Err(refusal(format!(
                    "A key under `members` in {} is not a member's name",
                    path.display()
                )));
            }
            chat_tokens.extend(entry.bridge.map(|bridge| (member.clone(), bridge.token)));
            if let Some(fields) = entry.github_app {
                let credentials = fields.parse(&format!("{member}'s App in {}", path.display()))?;
                apps.push((member, credentials));
            }
        }
        if apps.is_empty() && chat_tokens.is_empty() {
            return Err(refusal(format!(
                "{} holds no `github_app` and no `bridge`",
                path.display()
            )));
        }
        Ok(Self {
            team: Some(team).filter(|team| is_plain_name(team)),
            apps,
            chat_tokens,
        })
    }

    /// Stores the Apps first, since `join` may have no other way into GitHub, and takes them back if it fails.
    pub fn around(
        &self,
        home: &Home,
        team: &str,
        join: impl FnOnce() -> Result<LocalTeam>,
        say: Progress,
    ) -> Result<LocalTeam> {
        if !is_plain_name(team) {
            return join();
        }
        let store = CredentialStore::of(home, team)?;
        let before: Vec<_> = self
            .apps
            .iter()
            .map(|(member, _)| (member, store.stored(member).ok().flatten()))
            .collect();
        let stored: Result<Vec<_>> = self.apps.iter().map(|(member, app)| store.store(member, app)).collect();
        let (places, local_team) = stored.and_then(|places| Ok((places, join()?))).inspect_err(|_| {
            for (member, former) in &before {
                let _ = former
                    .as_ref()
                    .map_or_else(|| store.remove(member), |app| store.store(member, app).map(drop));
            }
        })?;
        let hired = local_team.team_in_clone()?;
        for ((member, _), place) in self.apps.iter().zip(places) {
            say(&format!("The App of {member} is in {place}."));
            if hired.member(member).is_err() {
                say(&format!(
                    "warning: The team has no member {member}. Push its hiring, or run `bm fire {member} --keep-app`."
                ));
            }
        }
        for (member, token) in &self.chat_tokens {
            say(&match &hired.manifest.chat.bridge {
                Some(bridge) => format!(
                    "The chat token of {member} is in {}.",
                    ChatTokens::of(home, team, bridge)?.store(member, token)?
                ),
                None => format!("The chat token of {member} is not imported, since the team has no `bridge`."),
            });
        }
        Ok(local_team)
    }
}
