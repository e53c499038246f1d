//! Reads an exported file of credentials, and stores them as this machine joins the team.

use std::path::Path;

use crate::admin::github_apps::stored_if_readable;
use crate::host::credentials::{AppCredentials, ChatTokens, CredentialStore, Document};
use crate::host::{Home, LocalTeam, Progress};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::is_plain_name;

/// The checked contents of a file of credentials.
pub struct Import {
    /// The team's name on the machine that wrote the file, if the file gives a valid name.
    pub team: Option<String>,
    apps: Vec<MemberApp>,
    chat_tokens: Vec<MemberChatToken>,
}

struct MemberApp {
    member: String,
    credentials: AppCredentials,
}

struct MemberChatToken {
    member: String,
    token: String,
}

/// What was stored for a member before the import.
struct Backup<'a> {
    member: &'a str,
    credentials: Option<AppCredentials>,
}

impl Import {
    /// Reads and checks the file. It stores nothing.
    pub fn read(path: &Path) -> Result<Self> {
        let refusal =
            |problem: String| Error::new(problem).hint("Make the file with `bm credentials export -o <file>`.");
        let Some(text) = file_store::read(path)? else {
            return Err(refusal(format!("There is no file {}", path.display())));
        };
        let document = Document::parse(&text, path)?;

        let mut apps = Vec::new();
        let mut chat_tokens = Vec::new();
        for (member, entry) in document.members {
            if !is_plain_name(&member) {
                return Err(refusal(format!(
                    "A key under `members` in {} is not a member's name",
                    path.display()
                )));
            }
            if let Some(bridge) = entry.bridge {
                chat_tokens.push(MemberChatToken {
                    member: member.clone(),
                    token: bridge.token,
                });
            }
            if let Some(fields) = entry.github_app {
                let credentials = fields.parse(&format!("{member}'s App in {}", path.display()))?;
                apps.push(MemberApp { member, credentials });
            }
        }
        if apps.is_empty() && chat_tokens.is_empty() {
            return Err(refusal(format!(
                "{} holds no `github_app` and no `bridge`",
                path.display()
            )));
        }

        let team = if is_plain_name(&document.team) {
            Some(document.team)
        } else {
            None
        };
        Ok(Self {
            team,
            apps,
            chat_tokens,
        })
    }

    /// Stores the Apps, calls `join` to join the team, and then stores the chat tokens.
    ///
    /// The Apps come first, because `join` may have no other way to log in to GitHub. If `join` fails, the credentials
    /// that were stored before are put back.
    pub fn store_and_join(
        &self,
        home: &Home,
        team_name: &str,
        join: impl FnOnce() -> Result<LocalTeam>,
        progress: Progress,
    ) -> Result<LocalTeam> {
        // The name would become part of a path. `join` reports that it is invalid.
        if !is_plain_name(team_name) {
            return join();
        }

        let store = CredentialStore::of(home, team_name)?;
        let backups = self.back_up(&store);
        let key_locations = match self.store_apps(&store) {
            Ok(key_locations) => key_locations,
            Err(error) => {
                restore(&store, &backups);
                return Err(error);
            }
        };
        let local_team = match join() {
            Ok(local_team) => local_team,
            Err(error) => {
                restore(&store, &backups);
                return Err(error);
            }
        };

        let team = local_team.team_in_clone()?;
        for (app, key_location) in self.apps.iter().zip(key_locations) {
            let member = &app.member;
            progress(&format!("The App of {member} is in {key_location}."));
            if team.member(member).is_err() {
                progress(&format!(
                    "warning: The team has no member {member}. Push its hiring, or run `bm fire {member} --keep-app`."
                ));
            }
        }
        self.store_chat_tokens(home, team_name, team.manifest.chat.bridge.as_deref(), progress)?;
        Ok(local_team)
    }

    fn back_up(&self, store: &CredentialStore) -> Vec<Backup<'_>> {
        self.apps
            .iter()
            .map(|app| Backup {
                member: &app.member,
                credentials: stored_if_readable(store, &app.member),
            })
            .collect()
    }

    /// Returns where each App's key was stored, in the order of the Apps.
    fn store_apps(&self, store: &CredentialStore) -> Result<Vec<String>> {
        let mut key_locations = Vec::new();
        for app in &self.apps {
            key_locations.push(store.store(&app.member, &app.credentials)?);
        }
        Ok(key_locations)
    }

    fn store_chat_tokens(&self, home: &Home, team_name: &str, bridge: Option<&str>, progress: Progress) -> Result<()> {
        for MemberChatToken { member, token } in &self.chat_tokens {
            match bridge {
                Some(bridge) => {
                    let location = ChatTokens::of(home, team_name, bridge)?.store(member, token)?;
                    progress(&format!("The chat token of {member} is in {location}."));
                }
                None => progress(&format!(
                    "The chat token of {member} is not imported, since the team has no `bridge`."
                )),
            }
        }
        Ok(())
    }
}

/// Undoes a failed import. The user needs to see why the import failed, so a failure here is only logged.
fn restore(store: &CredentialStore, backups: &[Backup]) {
    for Backup { member, credentials } in backups {
        let failure = match credentials {
            Some(credentials) => store.store(member, credentials).err(),
            None => store.remove(member).err(),
        };
        if let Some(error) = failure {
            tracing::warn!(%member, %error, "could not undo the import of this member's App");
        }
    }
}
