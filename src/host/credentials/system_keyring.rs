//! Secrets in the system keyring, under the names that BotMinter uses.
//!
//! An error here is only the reason, as a clause. The caller puts it in a sentence and adds the hint.

use std::collections::HashMap;

use keyring_core::{Entry, Error};

use super::Fields;

/// Setting this variable to `off` keeps `bm` away from the keyring.
const KEYRING_VARIABLE: &str = "BM_KEYRING";
/// Either of these variables shows that this process is in a session with a D-Bus bus.
const SESSION_VARIABLES: [&str; 2] = ["DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR"];
/// A member's App is four entries, named `<member>/<field>`. They are in the order of [`Fields::values`].
const APP_FIELDS: [&str; 4] = [
    "github-app-id",
    "github-app-client-id",
    "github-app-private-key",
    "github-installation-id",
];

/// The keyring's entries for one service name.
pub struct Keyring {
    service: String,
    /// The Secret Service collection for new entries, if not the default collection.
    collection: Option<String>,
}

impl Keyring {
    /// Fails if the keyring is switched off or this process cannot reach it.
    pub fn open(service: String, collection: Option<&str>) -> Result<Self, String> {
        if std::env::var(KEYRING_VARIABLE).is_ok_and(|value| value == "off") {
            return Err(format!("{KEYRING_VARIABLE} is `off`"));
        }

        // macOS has its keychain instead of the Secret Service, and so needs no bus and has no collections.
        let uses_secret_service = !cfg!(target_os = "macos");
        // The library would guess the bus from the user id, and so reach into a session that this process is not in.
        let is_in_session = SESSION_VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
        if uses_secret_service && !is_in_session {
            return Err("there is no session bus".to_owned());
        }
        keyring::Entry::store_status().as_ref().map_err(ToString::to_string)?;

        let collection = if uses_secret_service {
            collection.map(str::to_owned)
        } else {
            None
        };
        Ok(Self { service, collection })
    }

    pub fn get(&self, name: &str) -> Result<Option<String>, String> {
        match Entry::new(&self.service, name).and_then(|entry| entry.get_password()) {
            Ok(secret) => Ok(Some(secret)),
            Err(Error::NoEntry) => Ok(None),
            Err(error) => Err(error.to_string()),
        }
    }

    pub fn set(&self, name: &str, secret: &str) -> Result<(), String> {
        // An older entry may be in another collection, where it would make the name ambiguous.
        self.delete(name)?;

        let mut modifiers = HashMap::new();
        if let Some(collection) = &self.collection {
            modifiers.insert("target", collection.as_str());
        }
        Entry::new_with_modifiers(&self.service, name, &modifiers)
            .and_then(|entry| entry.set_password(secret))
            .map_err(|error| error.to_string())
    }

    /// Deletes the entry from whichever collection it is in. A missing entry is no error.
    pub fn delete(&self, name: &str) -> Result<(), String> {
        match Entry::new(&self.service, name).and_then(|entry| entry.delete_credential()) {
            Ok(()) | Err(Error::NoEntry) => Ok(()),
            Err(error) => Err(error.to_string()),
        }
    }

    /// Returns the member's App, or `None` if none of its entries exists.
    pub fn read_app(&self, member: &str) -> Result<Option<Fields>, String> {
        let mut values = <[String; 4]>::default();
        for (name, value) in app_entry_names(member).iter().zip(&mut values) {
            *value = self.get(name)?.unwrap_or_default();
        }
        Ok(Fields::from_values(values))
    }

    /// Writes all four entries of the member's App. If one write fails, it removes the others.
    pub fn write_app(&self, member: &str, fields: &Fields) -> Result<(), String> {
        for (name, value) in app_entry_names(member).iter().zip(fields.values()) {
            if let Err(reason) = self.set(name, value) {
                // The failed write is the error to report, whether or not the removal works.
                if let Err(reason) = self.remove_app(member) {
                    tracing::debug!(%reason, "could not remove a partly written App from the keyring");
                }
                return Err(reason);
            }
        }
        Ok(())
    }

    pub fn remove_app(&self, member: &str) -> Result<(), String> {
        for name in app_entry_names(member) {
            self.delete(&name)?;
        }
        Ok(())
    }
}

fn app_entry_names(member: &str) -> [String; 4] {
    APP_FIELDS.map(|field| format!("{member}/{field}"))
}
