//! The YAML format for credentials, which both an export and this machine's own file use.
//!
//! No error made here quotes the text or keeps a parser's error as its source, because either could show a key.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::AppCredentials;
use crate::board::github::AppKey;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;

/// The credentials of one team's members.
#[derive(Default, Serialize, Deserialize)]
pub struct Document {
    #[serde(default)]
    pub team: String,
    pub members: BTreeMap<String, Entry>,
}

/// One member's credentials.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub github_app: Option<Fields>,
    /// Says that the App is in the system keyring, so that an unreachable keyring is not taken for "no App".
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_keyring: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bridge: Option<ChatToken>,
}

#[derive(Serialize, Deserialize)]
pub struct ChatToken {
    pub token: String,
}

/// A GitHub App's credentials as text, not yet checked.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Fields {
    pub app_id: String,
    pub client_id: String,
    pub private_key: String,
    pub installation_id: String,
}

impl Document {
    /// Parses `text`. `path` only names the file in an error.
    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        serde_yaml::from_str(text).map_err(|cause: serde_yaml::Error| {
            let line = match cause.location() {
                Some(location) => format!(" (see line {})", location.line()),
                None => String::new(),
            };
            Error::new(format!("{} is not a file of credentials{line}", path.display()))
                .hint("It needs `members`, each with a `github_app`, as `bm credentials export` writes them.")
        })
    }

    /// Writes a file that only its owner can read.
    pub fn write(&self, path: &Path) -> Result<()> {
        file_store::write(path, &yaml::write(self)?)
    }
}

impl Fields {
    /// Checks the fields. `source` names them in an error, as in "ada's App in the environment".
    pub fn parse(&self, source: &str) -> Result<AppCredentials> {
        let invalid = |field: &str, expected: &str| {
            Error::new(format!("The {field} of {source} is missing, or is not {expected}"))
                .hint("The App's settings on GitHub show its id and make keys. The installation's URL ends in its id.")
        };
        let parse_number = |text: &str, field| text.trim().parse::<u64>().map_err(|_| invalid(field, "a number"));

        let app_id = parse_number(&self.app_id, "id")?;
        let key = AppKey::parse(&self.private_key).ok_or_else(|| invalid("private key", "an RSA key in PEM form"))?;
        let installation_id = parse_number(&self.installation_id, "installation id")?;
        Ok(AppCredentials {
            app_id,
            client_id: self.client_id.trim().to_owned(),
            key: Arc::new(key),
            installation_id,
        })
    }

    /// Takes the values in the order of the fields. Returns `None` if all are empty, which means that there is no App.
    pub(super) fn from_values(values: [String; 4]) -> Option<Self> {
        if values.iter().all(String::is_empty) {
            return None;
        }
        let [app_id, client_id, private_key, installation_id] = values;
        Some(Self {
            app_id,
            client_id,
            private_key,
            installation_id,
        })
    }

    /// Returns the values in the order of the fields.
    pub(super) fn values(&self) -> [&str; 4] {
        [&self.app_id, &self.client_id, &self.private_key, &self.installation_id]
    }
}

impl From<&AppCredentials> for Fields {
    fn from(credentials: &AppCredentials) -> Self {
        Self {
            app_id: credentials.app_id.to_string(),
            client_id: credentials.client_id.clone(),
            private_key: credentials.key.expose_pem().to_owned(),
            installation_id: credentials.installation_id.to_string(),
        }
    }
}

impl From<Fields> for Entry {
    fn from(fields: Fields) -> Self {
        Self {
            github_app: Some(fields),
            ..Self::default()
        }
    }
}
