//! Where this machine keeps the tokens of a bridge's accounts: the environment, a private file, or the system keyring.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::system_keyring::Keyring;
use super::{CREDENTIALS_FOLDER, environment};
use crate::host::Home;
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::util::{file_store, known_secrets};

const VARIABLE_PREFIX: &str = "BM_BRIDGE_TOKEN_";

/// The tokens of one team's accounts on one bridge.
pub struct ChatTokens {
    keyring_service: String,
    keyring_collection: Option<String>,
    /// Holds the tokens that could not be stored in a keyring.
    file: PathBuf,
}

impl ChatTokens {
    pub fn of(home: &Home, team: &str, bridge: &str) -> Result<Self> {
        let folder = home.dir().join(CREDENTIALS_FOLDER).join("bridges").join(team);
        Ok(Self {
            keyring_service: format!("botminter.{team}.{bridge}"),
            keyring_collection: home.config()?.keyring_collection,
            file: folder.join(format!("{bridge}.yml")),
        })
    }

    /// Returns the name of the environment variable that may hold the account's token.
    pub fn variable(account: &str) -> String {
        format!("{VARIABLE_PREFIX}{}", environment::variable_suffix(account))
    }

    /// Returns the account's token if its variable is set and not blank.
    pub fn in_environment(account: &str) -> Option<String> {
        let value = std::env::var(Self::variable(account)).ok()?;
        let token = value.trim();
        if token.is_empty() {
            return None;
        }
        known_secrets::remember(token);
        Some(token.to_owned())
    }

    /// True if any account's variable is set.
    pub fn are_in_environment() -> bool {
        std::env::vars_os().any(|(name, _)| name.to_string_lossy().starts_with(VARIABLE_PREFIX))
    }

    /// Returns the account's token from the environment, or else the file, or else the keyring.
    pub fn find(&self, account: &str) -> Result<Option<String>> {
        let in_file = self.read_file()?.remove(account);
        let token = match Self::in_environment(account).or(in_file) {
            Some(token) => Some(token),
            None => self.in_keyring(account)?,
        };
        if let Some(token) = &token {
            known_secrets::remember(token);
        }
        Ok(token)
    }

    /// Stores the token, and returns where it went, as in "the system keyring".
    pub fn store(&self, account: &str, token: &str) -> Result<String> {
        known_secrets::remember(token);
        match self.open_keyring().and_then(|keyring| keyring.set(account, token)) {
            Ok(()) => {
                // An older token in the file would win over the keyring.
                self.update_file(account, None)?;
                Ok("the system keyring".to_owned())
            }
            Err(reason) => {
                tracing::debug!(%reason, "no keyring took the chat token, so it goes in a file");
                self.update_file(account, Some(token))?;
                Ok(self.file.display().to_string())
            }
        }
    }

    /// Removes the account's token from the file and from the keyring.
    pub fn remove(&self, account: &str) -> Result<()> {
        self.update_file(account, None)?;

        // A machine without a keyring keeps its tokens in the file.
        let Ok(keyring) = self.open_keyring() else {
            return Ok(());
        };
        keyring.delete(account).map_err(|reason| {
            Error::new(format!(
                "Could not remove the chat token of {account} from the system keyring: {reason}"
            ))
            .hint("Unlock the keyring, and run this again.")
        })
    }

    fn in_keyring(&self, account: &str) -> Result<Option<String>> {
        // A machine without a keyring keeps its tokens in the file.
        let Ok(keyring) = self.open_keyring() else {
            return Ok(None);
        };
        keyring.get(account).map_err(|reason| {
            Error::new(format!(
                "Could not reach the chat token of {account} in the system keyring: {reason}"
            ))
            .hint(format!("Unlock the keyring, or set {}.", Self::variable(account)))
        })
    }

    fn open_keyring(&self) -> Result<Keyring, String> {
        Keyring::open(self.keyring_service.clone(), self.keyring_collection.as_deref())
    }

    /// Returns the file's tokens by account.
    fn read_file(&self) -> Result<BTreeMap<String, String>> {
        let Some(text) = file_store::read(&self.file)? else {
            return Ok(BTreeMap::new());
        };
        // The parser's error is dropped, because it may quote a token.
        serde_yaml::from_str(&text).map_err(|_| {
            Error::new(format!("{} is not a file of chat tokens", self.file.display()))
                .hint("Delete it, and add the accounts again with `bm bridge identity add`.")
        })
    }

    /// Sets or removes the account's token in the file. The file is deleted with its last token.
    fn update_file(&self, account: &str, token: Option<&str>) -> Result<()> {
        let _lock = file_store::lock(&self.file)?;
        let mut tokens = self.read_file()?;
        match token {
            Some(token) => tokens.insert(account.to_owned(), token.to_owned()),
            None => tokens.remove(account),
        };

        if tokens.is_empty() {
            file_store::remove(&self.file)
        } else {
            file_store::write(&self.file, &yaml::write(&tokens)?)
        }
    }
}
