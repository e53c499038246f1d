//! Where this machine keeps its members' GitHub Apps: the environment, a private file, or the system keyring.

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

#[derive(Clone)]
pub struct AppCredentials {
    pub app_id: u64,
    pub client_id: String,
    pub key: Arc<AppKey>,
    pub installation_id: u64,
}

impl AppCredentials {
    pub fn as_variables(&self, member: &str) -> impl Iterator<Item = (String, String)> {
        let Fields {
            app_id,
            client_id,
            private_key,
            installation_id,
        } = self.into();
        environment::names(member)
            .into_iter()
            .zip([app_id, client_id, private_key, installation_id])
    }

    pub fn connect(&self, host: &Host) -> Result<App> {
        App::connect(host, self.app_id, self.key.clone())
    }
}

pub struct CredentialStore {
    team: String,
    /// Holds the credentials that no keyring took, and names the members whose credentials one did take.
    file: PathBuf,
    collection: Option<String>,
}

impl CredentialStore {
    /// The team need not be registered yet.
    pub fn of(home: &Home, team: &str) -> Result<Self> {
        let file = home.dir().join("credentials").join(format!("{team}.yml"));
        Ok(Self {
            team: team.to_owned(),
            file,
            collection: home.config()?.keyring_collection,
        })
    }

    /// `None` for a member that uses the shared token.
    pub fn find(&self, member: &str) -> Result<Option<AppCredentials>> {
        environment::find(member).map_or_else(|| self.stored(member), |found| found.map(Some))
    }

    /// Like [`find`](Self::find), without the environment.
    pub fn stored(&self, member: &str) -> Result<Option<AppCredentials>> {
        let entry = self.read()?.members.remove(member).unwrap_or_default();
        if let Some(fields) = entry.github_app {
            return fields
                .parse(&format!("{member}'s App in {}", self.file.display()))
                .map(Some);
        }
        let found = match self.keyring() {
            Ok(keyring) => keyring.read(member),
            Err(why) if entry.in_keyring => Err(why),
            Err(_) => Ok(None),
        };
        match found {
            Ok(Some(fields)) => fields.parse(&format!("{member}'s App in the system keyring")).map(Some),
            // Going on with the shared token would have the member write under the operator's name.
            Ok(None) if entry.in_keyring => Err(self.out_of_reach(member, "it is no longer there")),
            Ok(None) => Ok(None),
            Err(why) => Err(self.out_of_reach(member, &why)),
        }
    }

    /// Says where they went, as in "the system keyring".
    pub fn store(&self, member: &str, credentials: &AppCredentials) -> Result<String> {
        let fields = Fields::from(credentials);
        let (entry, place) = match self.keyring().and_then(|keyring| keyring.write(member, &fields)) {
            Ok(()) => (
                Entry {
                    in_keyring: true,
                    ..Entry::default()
                },
                "the system keyring".to_owned(),
            ),
            Err(why) => (
                Entry::from(fields),
                format!("{}, since no keyring took it ({why})", self.file.display()),
            ),
        };
        self.change(member, Some(entry)).map(|()| place)
    }

    pub fn remove(&self, member: &str) -> Result<()> {
        let entry = self.read()?.members.remove(member);
        match self.keyring() {
            Ok(keyring) => keyring.remove(member),
            Err(why) if entry.as_ref().is_some_and(|entry| entry.in_keyring) => Err(why),
            Err(_) => Ok(()),
        }
        .map_err(|why| self.out_of_reach(member, &why))?;
        entry.map_or(Ok(()), |_| self.change(member, None))
    }

    /// Those that the file or the environment names, which needs no clone of the team repo.
    pub fn members(&self) -> Result<Vec<String>> {
        Ok(self.read()?.members.into_keys().chain(environment::members()).collect())
    }

    /// A sentence for the operator, if variables win over whatever is stored for this member.
    pub fn overridden(member: &str) -> Option<String> {
        let [variable, ..] = environment::names(member);
        environment::find(member).map(|_| format!("{variable} and its kin still name an App for {member}. Unset them."))
    }

    fn keyring(&self) -> Result<Keyring, String> {
        Keyring::open(
            format!("botminter.{}.github-app", self.team),
            self.collection.as_deref(),
        )
    }

    fn out_of_reach(&self, member: &str, why: &str) -> Error {
        Error::new(format!("Could not reach {member}'s App in the system keyring: {why}")).hint(format!(
            "Unlock the keyring, or run this in your desktop session. Where there is none, give the App again with \
             `bm hire <role> --name <name> --reuse-app`, or take {member} out of {} to use the shared token.",
            self.file.display()
        ))
    }

    fn read(&self) -> Result<Document> {
        let Some(text) = file_store::read(&self.file)? else {
            return Ok(Document::default());
        };
        if fs::metadata(&self.file).is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            return Err(Error::new(format!(
                "{} is for private keys, but others may open it",
                self.file.display()
            ))
            .hint(format!("Run `chmod 600 {}`.", self.file.display())));
        }
        Document::parse(&text, &self.file)
    }

    fn change(&self, member: &str, entry: Option<Entry>) -> Result<()> {
        let _lock = file_store::lock(&self.file)?;
        let mut document = Document {
            team: self.team.clone(),
            ..self.read()?
        };
        document.members.remove(member);
        document.members.extend(entry.map(|entry| (member.to_owned(), entry)));
        if document.members.is_empty() {
            file_store::remove(&self.file)
        } else {
            document.write(&self.file)
        }
    }
}
