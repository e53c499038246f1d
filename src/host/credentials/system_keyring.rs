//! Secrets in the system keyring, under BotMinter's names. An error here is the reason, as a clause.

use std::collections::HashMap;

use keyring_core::{Entry, Error};

use super::Fields;

const SWITCH: &str = "BM_KEYRING";
const NAMES: [&str; 4] = [
    "github-app-id",
    "github-app-client-id",
    "github-app-private-key",
    "github-installation-id",
];

pub struct Keyring {
    service: String,
    collection: Option<String>,
}

impl Keyring {
    pub fn open(service: String, collection: Option<&str>) -> Result<Self, String> {
        if std::env::var(SWITCH).is_ok_and(|value| value == "off") {
            return Err(format!("{SWITCH} is `off`"));
        }
        // The library would guess the bus from the user id, and so reach into a session that this process is not in.
        let is_in_session = ["DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR"]
            .iter()
            .any(|v| std::env::var_os(v).is_some());
        if !is_in_session && !cfg!(target_os = "macos") {
            return Err("there is no session bus".to_owned());
        }
        keyring::Entry::store_status().as_ref().map_err(ToString::to_string)?;
        let collection = collection.filter(|_| !cfg!(target_os = "macos")).map(str::to_owned);
        Ok(Self { service, collection })
    }

    pub fn get(&self, name: &str) -> Result<Option<String>, String> {
        match Entry::new(&self.service, name).and_then(|entry| entry.get_password()) {
            Err(Error::NoEntry) => Ok(None),
            found => found.map(Some).map_err(|error| error.to_string()),
        }
    }

    pub fn set(&self, name: &str, value: &str) -> Result<(), String> {
        // An older entry may be in another collection, where it would make the name ambiguous.
        self.delete(name)?;
        let target: HashMap<_, _> = self.collection.iter().map(|name| ("target", name.as_str())).collect();
        let written =
            Entry::new_with_modifiers(&self.service, name, &target).and_then(|entry| entry.set_password(value));
        written.map_err(|error| error.to_string())
    }

    /// From whichever collection it is in.
    pub fn delete(&self, name: &str) -> Result<(), String> {
        match Entry::new(&self.service, name).and_then(|entry| entry.delete_credential()) {
            Ok(()) | Err(Error::NoEntry) => Ok(()),
            Err(error) => Err(error.to_string()),
        }
    }
}

/// A member's App is four entries.
impl Keyring {
    pub fn read(&self, member: &str) -> Result<Option<Fields>, String> {
        let mut values = <[String; 4]>::default();
        for (name, value) in NAMES.iter().zip(&mut values) {
            *value = self.get(&format!("{member}/{name}"))?.unwrap_or_default();
        }
        Ok(values.iter().any(|value| !value.is_empty()).then(|| values.into()))
    }

    /// All four, or none.
    pub fn write(&self, member: &str, fields: &Fields) -> Result<(), String> {
        let values = [
            &fields.app_id,
            &fields.client_id,
            &fields.private_key,
            &fields.installation_id,
        ];
        let written = NAMES
            .iter()
            .zip(values)
            .try_for_each(|(name, value)| self.set(&format!("{member}/{name}"), value));
        written.inspect_err(|_| drop(self.remove(member)))
    }

    pub fn remove(&self, member: &str) -> Result<(), String> {
        NAMES
            .iter()
            .try_for_each(|name| self.delete(&format!("{member}/{name}")))
    }
}
