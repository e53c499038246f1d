//! The YAML that holds credentials, in an export and in this machine's own file. No error quotes it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::AppCredentials;
use crate::board::github::AppKey;
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::yaml;

#[derive(Default, Serialize, Deserialize)]
pub struct Document {
    #[serde(default)]
    pub team: String,
    pub members: BTreeMap<String, Entry>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub github_app: Option<Fields>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_keyring: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bridge: Option<ChatToken>,
}

#[derive(Serialize, Deserialize)]
pub struct ChatToken {
    pub token: String,
}

/// Credentials as text, not yet checked.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Fields {
    pub app_id: String,
    pub client_id: String,
    pub private_key: String,
    pub installation_id: String,
}

impl Document {
    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        serde_yaml::from_str(text).map_err(|cause: serde_yaml::Error| {
            let line = cause
                .location()
                .map(|at| format!(" (see line {})", at.line()))
                .unwrap_or_default();
            Error::new(format!("{} is not a file of credentials{line}", path.display()))
                .hint("It needs `members`, each with a `github_app`, as `bm credentials export` writes them.")
        })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        file_store::write(path, &yaml::write(self)?)
    }
}

impl Fields {
    pub fn parse(&self, what: &str) -> Result<AppCredentials> {
        let bad = |field: &str, wanted: &str| {
            Error::new(format!("The {field} of {what} is missing, or is not {wanted}"))
                .hint("The App's settings on GitHub show its id and make keys. The installation's URL ends in its id.")
        };
        let number = |text: &str, field| text.trim().parse::<u64>().map_err(|_| bad(field, "a number"));
        Ok(AppCredentials {
            app_id: number(&self.app_id, "id")?,
            client_id: self.client_id.trim().to_owned(),
            key: Arc::new(
                AppKey::parse(&self.private_key).ok_or_else(|| bad("private key", "an RSA key in PEM form"))?,
            ),
            installation_id: number(&self.installation_id, "installation id")?,
        })
    }
}

impl From<[String; 4]> for Fields {
    fn from([app_id, client_id, private_key, installation_id]: [String; 4]) -> Self {
        Self {
            app_id,
            client_id,
            private_key,
            installation_id,
        }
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
