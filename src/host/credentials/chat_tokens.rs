//! Where this machine keeps the tokens of a bridge's accounts: the environment, a private file, or the system keyring.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::system_keyring::Keyring;
use crate::host::Home;
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::util::{file_store, known_secrets};

const PREFIX: &str = "BM_BRIDGE_TOKEN_";

pub struct ChatTokens {
    service: String,
    file: PathBuf,
    collection: Option<String>,
}

impl ChatTokens {
    pub fn of(home: &Home, team: &str, bridge: &str) -> Result<Self> {
        let file = home
            .dir()
            .join("credentials")
            .join("bridges")
            .join(team)
            .join(format!("{bridge}.yml"));
        Ok(Self {
            service: format!("botminter.{team}.{bridge}"),
            file,
            collection: home.config()?.keyring_collection,
        })
    }

    pub fn variable(name: &str) -> String {
        format!("{PREFIX}{}", name.to_uppercase().replace(['-', '.'], "_"))
    }

    /// Returns the account's token if its variable is set and not blank.
    pub fn in_environment(name: &str) -> Option<String> {
        let value = std::env::var(Self::variable(name)).ok()?;
        let token = value.trim();
        if token.is_empty() {
            return None;
        }
        known_secrets::remember(token);
        Some(token.to_owned())
    }

    pub fn are_in_environment() -> bool {
        std::env::vars_os().any(|(name, _)| name.to_string_lossy().starts_with(PREFIX))
    }

    /// Returns the account's token from the environment, or else the file, or else the keyring.
    pub fn find(&self, name: &str) -> Result<Option<String>> {
        let in_file = self.read()?.remove(name);
        let token = match Self::in_environment(name).or(in_file) {
            Some(token) => Some(token),
            None => self.in_keyring(name)?,
        };
        if let Some(token) = &token {
            known_secrets::remember(token);
        }
        Ok(token)
    }

    fn in_keyring(&self, name: &str) -> Result<Option<String>> {
        // A machine without a keyring keeps its tokens in the file.
        let Ok(keyring) = self.keyring() else { return Ok(None) };
        keyring.get(name).map_err(|why| {
            Error::new(format!(
                "Could not reach the chat token of {name} in the system keyring: {why}"
            ))
            .hint(format!("Unlock the keyring, or set {}.", Self::variable(name)))
        })
    }

    /// Stores the token, and returns where it went, as in "the system keyring".
    pub fn store(&self, name: &str, token: &str) -> Result<String> {
        known_secrets::remember(token);
        match self.keyring().and_then(|keyring| keyring.set(name, token)) {
            Ok(()) => self.change(name, None).map(|()| "the system keyring".to_owned()),
            Err(_) => self.change(name, Some(token)).map(|()| self.file.display().to_string()),
        }
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.change(name, None)?;
        self.keyring()
            .map_or(Ok(()), |keyring| keyring.delete(name))
            .map_err(|why| {
                Error::new(format!(
                    "Could not remove the chat token of {name} from the system keyring: {why}"
                ))
                .hint("Unlock the keyring, and run this again.")
            })
    }

    fn keyring(&self) -> Result<Keyring, String> {
        Keyring::open(self.service.clone(), self.collection.as_deref())
    }

    /// No error quotes the file.
    fn read(&self) -> Result<BTreeMap<String, String>> {
        file_store::read(&self.file)?
            .map_or(Ok(BTreeMap::new()), |text| serde_yaml::from_str(&text))
            .map_err(|_| {
                Error::new(format!("{} is not a file of chat tokens", self.file.display()))
                    .hint("Delete it, and add the accounts again with `bm bridge identity add`.")
            })
    }

    fn change(&self, name: &str, token: Option<&str>) -> Result<()> {
        let _lock = file_store::lock(&self.file)?;
        let mut tokens = self.read()?;
        tokens.remove(name);
        tokens.extend(token.map(|token| (name.to_owned(), token.to_owned())));
        if tokens.is_empty() {
            file_store::remove(&self.file)
        } else {
            file_store::write(&self.file, &yaml::write(&tokens)?)
        }
    }
}
