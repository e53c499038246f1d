//! Writes members' credentials to a file, for `bm credentials export` and `bm hire --save-credentials`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::api::require_person;
use crate::host::config::local_team::running_agent;
use crate::host::credentials::{AppCredentials, ChatToken, ChatTokens, Document, Entry, Fields};
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::code_list;

/// The credentials of one member, as they are to be written.
struct MemberEntry {
    member: String,
    github_app: Option<Fields>,
    chat_token: Option<ChatToken>,
}

/// Writes every App and chat token that the team's members have on this machine. Returns the names of those members.
pub fn export(local_team: &LocalTeam, path: &Path, progress: Progress) -> Result<Vec<String>> {
    let path = check_destination(local_team, path, progress)?;
    let entries = collect_entries(local_team)?;
    if entries.is_empty() {
        return Err(Error::new(format!(
            "No member of `{}` has an App on this machine, or a chat token",
            local_team.name()
        ))
        .hint("A shared token is not exported. `bm hire <role> --name <name> --app` gives a member an App."));
    }

    let members = entries.iter().map(|entry| entry.member.clone()).collect();
    merge_into_file(local_team, entries, &path, progress)?;
    Ok(members)
}

/// Writes one member's App to a path that [`check_destination`] returned.
pub fn save_app(
    local_team: &LocalTeam,
    member: &str,
    credentials: &AppCredentials,
    path: &Path,
    progress: Progress,
) -> Result<()> {
    let entry = MemberEntry {
        member: member.to_owned(),
        github_app: Some(Fields::from(credentials)),
        chat_token: None,
    };
    merge_into_file(local_team, vec![entry], path, progress)
}

/// Checks that keys can safely be written to `given`, and returns its absolute path.
///
/// Call this before an App is made, so that a bad path cannot cost a key.
pub fn check_destination(local_team: &LocalTeam, given: &Path, progress: Progress) -> Result<PathBuf> {
    let refusal = |reason: &str| {
        Error::new(format!("Keys cannot be written to {}: {reason}", given.display()))
            .hint("Name a file outside any repository, as in ~/team-credentials.yml.")
    };
    require_person("copy keys", running_agent().as_deref())?;
    if given == Path::new("-") {
        return Err(refusal("they are never printed"));
    }

    let path = std::path::absolute(given).context(|| format!("Could not find {}", given.display()))?;
    let missing_folder = || refusal("its folder does not exist");
    let parent = path.parent().ok_or_else(missing_folder)?;
    let folder = parent
        .canonicalize()
        .map_err(|cause| missing_folder().caused_by(cause))?;
    let file_name = path.file_name().ok_or_else(missing_folder)?;

    if fs::symlink_metadata(&path).is_ok_and(|metadata| !metadata.is_file()) {
        return Err(refusal("it is not a plain file"));
    }
    if let Ok(team_dir) = local_team.entry.path.canonicalize()
        && folder.starts_with(team_dir)
    {
        return Err(refusal(
            "it is among the team's files, which are committed and which agents read",
        ));
    }
    read_existing(local_team, &path)?;
    // Making a file is the only sure test that the folder is writable.
    tempfile::tempfile_in(&folder).map_err(|cause| refusal(&cause.to_string()).caused_by(cause))?;

    if let Some(checkout) = folder.ancestors().find(|ancestor| ancestor.join(".git").exists()) {
        progress(&format!(
            "warning: {} is a git repository. Do not commit {}.",
            checkout.display(),
            file_name.display()
        ));
    }
    Ok(folder.join(file_name))
}

/// Returns an entry for each member that has an App or a chat token on this machine.
fn collect_entries(local_team: &LocalTeam) -> Result<Vec<MemberEntry>> {
    let store = local_team.credential_store()?;
    let team = local_team.team_in_clone()?;
    let chat_tokens = match &team.manifest.chat.bridge {
        Some(bridge) => Some(ChatTokens::of(&local_team.home, local_team.name(), bridge)?),
        None => None,
    };

    let mut entries = Vec::new();
    for member in team.members {
        let app = store.find(&member.name)?;
        let chat_token = match &chat_tokens {
            Some(chat_tokens) => chat_tokens.find(&member.name)?,
            None => None,
        };
        if app.is_some() || chat_token.is_some() {
            entries.push(MemberEntry {
                member: member.name,
                github_app: app.as_ref().map(Fields::from),
                chat_token: chat_token.map(|token| ChatToken { token }),
            });
        }
    }
    Ok(entries)
}

/// Returns what the file holds already. Fails if rewriting the file would destroy anything but this team's keys.
fn read_existing(local_team: &LocalTeam, path: &Path) -> Result<Document> {
    let text = file_store::read(path)?.unwrap_or_default();
    if text.trim().is_empty() {
        return Ok(Document::default());
    }

    let refusal = |reason: &str| {
        Error::new(format!("Keys cannot be written to {}: {reason}", path.display()))
            .hint("Name a new file, or move that one away.")
    };
    let not_credentials = || refusal("it exists, and is not a file of credentials");
    let document = Document::parse(&text, path).map_err(|cause| not_credentials().caused_by(cause))?;

    // Any YAML file with a `members` map parses, so the entries themselves must look like credentials.
    let has_secret = |entry: &Entry| entry.github_app.is_some() || entry.bridge.is_some();
    if document.members.is_empty() || !document.members.values().all(has_secret) {
        return Err(not_credentials());
    }
    if document.team != local_team.name() {
        return Err(refusal("it holds the credentials of another team"));
    }
    Ok(document)
}

/// Adds the entries to the file. Its other keys stay, because the file may be their only copy.
fn merge_into_file(local_team: &LocalTeam, entries: Vec<MemberEntry>, path: &Path, progress: Progress) -> Result<()> {
    let mut members = read_existing(local_team, path)?.members;
    let mut other_members: Vec<_> = members.keys().cloned().collect();
    for entry in entries {
        other_members.retain(|other| *other != entry.member);
        let stored = members.entry(entry.member).or_default();
        if entry.github_app.is_some() {
            stored.github_app = entry.github_app;
        }
        if entry.chat_token.is_some() {
            stored.bridge = entry.chat_token;
        }
    }

    let document = Document {
        team: local_team.name().to_owned(),
        members,
    };
    document.write(path)?;

    if !other_members.is_empty() {
        progress(&format!(
            "{} keeps the credentials of {} too.",
            path.display(),
            code_list(&other_members)
        ));
    }
    progress(&format!(
        "warning: {} holds private keys, with which anyone can write to your repositories. \
         Move it only over a safe channel, and delete it once it is imported.",
        path.display()
    ));
    Ok(())
}
