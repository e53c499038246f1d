//! Where this machine keeps its members' GitHub Apps: the environment, a private file, or the system keyring.
//!
//! A lookup tries them in that order. A new App goes to the keyring if there is one, and otherwise to the file.

mod chat_tokens;
mod document;
mod environment;
pub mod identity;
pub mod scoped_token;
mod system_keyring;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

pub use chat_tokens::ChatTokens;
pub use document::{ChatToken, Document, Entry, Fields};
use system_keyring::Keyring;

use super::Home;
use crate::board::github::{App, AppKey, Host};
use crate::util::error::{Error, Result};
use crate::util::file_store;

/// The folder in `bm`'s home that holds the files of credentials.
const CREDENTIALS_FOLDER: &str = "credentials";
const GROUP_AND_OTHER_PERMISSIONS: u32 = 0o077;

/// The checked credentials of a member's GitHub App.
#[derive(Clone)]
pub struct AppCredentials {
    pub app_id: u64,
    pub client_id: String,
    pub key: Arc<AppKey>,
    pub installation_id: u64,
}

impl AppCredentials {
    /// Returns the names and values of the environment variables that give this App to the member.
    pub fn as_variables(&self, member: &str) -> impl Iterator<Item = (String, String)> {
        let names = environment::variable_names(member);
        let values = Fields::from(self).values().map(str::to_owned);
        names.into_iter().zip(values)
    }

    /// Returns a client that calls GitHub as the App.
    pub fn connect(&self, host: &Host) -> Result<App> {
        App::connect(host, self.app_id, self.key.clone())
    }
}

/// The GitHub Apps of one team's members.
pub struct CredentialStore {
    team: String,
    /// Holds the Apps that could not be stored in a keyring, and names the members whose Apps are in the keyring.
    file: PathBuf,
    keyring_collection: Option<String>,
}

impl CredentialStore {
    /// Returns the store of a team, which need not be registered yet.
    pub fn of(home: &Home, team: &str) -> Result<Self> {
        Ok(Self {
            team: team.to_owned(),
            file: home.dir().join(CREDENTIALS_FOLDER).join(format!("{team}.yml")),
            keyring_collection: home.config()?.keyring_collection,
        })
    }

    /// Returns the member's App, or `None` for a member that uses the shared token.
    pub fn find(&self, member: &str) -> Result<Option<AppCredentials>> {
        match environment::find(member)? {
            Some(credentials) => Ok(Some(credentials)),
            None => self.stored(member),
        }
    }

    /// Returns the member's App from the file or the keyring, and ignores the environment.
    pub fn stored(&self, member: &str) -> Result<Option<AppCredentials>> {
        let entry = self.read_file()?.members.remove(member).unwrap_or_default();
        if let Some(fields) = entry.github_app {
            let credentials = fields.parse(&format!("{member}'s App in {}", self.file.display()))?;
            return Ok(Some(credentials));
        }

        // The keyring is searched even if the file does not name the member, because BotMinter may have put it there.
        let keyring = match self.open_keyring() {
            Ok(keyring) => keyring,
            Err(reason) if entry.in_keyring => return Err(self.keyring_error(member, &reason)),
            Err(_) => return Ok(None),
        };
        match keyring.read_app(member) {
            Ok(Some(fields)) => Ok(Some(fields.parse(&format!("{member}'s App in the system keyring"))?)),
            // Going on with the shared token would have the member write under the operator's name.
            Ok(None) if entry.in_keyring => Err(self.keyring_error(member, "it is no longer there")),
            Ok(None) => Ok(None),
            Err(reason) => Err(self.keyring_error(member, &reason)),
        }
    }

    /// Stores the member's App, and returns where it went, as in "the system keyring".
    pub fn store(&self, member: &str, credentials: &AppCredentials) -> Result<String> {
        let fields = Fields::from(credentials);
        match self
            .open_keyring()
            .and_then(|keyring| keyring.write_app(member, &fields))
        {
            Ok(()) => {
                let entry = Entry {
                    in_keyring: true,
                    ..Entry::default()
                };
                self.update_file(member, Some(entry))?;
                Ok("the system keyring".to_owned())
            }
            Err(reason) => {
                self.update_file(member, Some(Entry::from(fields)))?;
                Ok(format!("{}, since no keyring took it ({reason})", self.file.display()))
            }
        }
    }

    /// Removes the member's App from the keyring and from the file.
    pub fn remove(&self, member: &str) -> Result<()> {
        let entry = self.read_file()?.members.remove(member);
        let is_in_keyring = entry.as_ref().is_some_and(|entry| entry.in_keyring);

        let removed = match self.open_keyring() {
            Ok(keyring) => keyring.remove_app(member),
            Err(reason) if is_in_keyring => Err(reason),
            // This machine has no keyring, and the App is not expected in one.
            Err(_) => Ok(()),
        };
        removed.map_err(|reason| self.keyring_error(member, &reason))?;

        if entry.is_some() {
            self.update_file(member, None)?;
        }
        Ok(())
    }

    /// Returns the members that the file or the environment names. This needs no clone of the team repo.
    pub fn members(&self) -> Result<Vec<String>> {
        let mut members: Vec<String> = self.read_file()?.members.into_keys().collect();
        members.extend(environment::members());
        Ok(members)
    }

    /// Returns a warning for the operator if environment variables override whatever is stored for this member.
    pub fn override_warning(member: &str) -> Option<String> {
        if !environment::is_set(member) {
            return None;
        }
        let [variable, ..] = environment::variable_names(member);
        Some(format!(
            "{variable} and related variables still name an App for {member}. Unset them."
        ))
    }

    fn open_keyring(&self) -> Result<Keyring, String> {
        let service = format!("botminter.{}.github-app", self.team);
        Keyring::open(service, self.keyring_collection.as_deref())
    }

    fn keyring_error(&self, member: &str, reason: &str) -> Error {
        let error = Error::new(format!(
            "Could not reach {member}'s App in the system keyring: {reason}"
        ));
        error.hint(format!(
            "Unlock the keyring, or run this in your desktop session. Where there is none, give the App again with \
             `bm hire <role> --name <name> --reuse-app`, or take {member} out of {} to use the shared token.",
            self.file.display()
        ))
    }

    /// Reads the file, and refuses it if other users have access to it.
    fn read_file(&self) -> Result<Document> {
        let Some(text) = file_store::read(&self.file)? else {
            return Ok(Document::default());
        };

        if let Ok(metadata) = fs::metadata(&self.file)
            && metadata.permissions().mode() & GROUP_AND_OTHER_PERMISSIONS != 0
        {
            let path = self.file.display();
            let error = Error::new(format!("{path} is for private keys, but others may open it"));
            return Err(error.hint(format!("Run `chmod 600 {path}`.")));
        }
        Document::parse(&text, &self.file)
    }

    /// Sets or removes the member's entry in the file. The file is deleted with its last entry.
    fn update_file(&self, member: &str, entry: Option<Entry>) -> Result<()> {
        let _lock = file_store::lock(&self.file)?;
        let mut document = self.read_file()?;
        document.team.clone_from(&self.team);
        match entry {
            Some(entry) => document.members.insert(member.to_owned(), entry),
            None => document.members.remove(member),
        };

        if document.members.is_empty() {
            file_store::remove(&self.file)
        } else {
            document.write(&self.file)
        }
    }
}
