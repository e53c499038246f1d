//! `bridge-state.json`: the service, accounts and rooms that this machine has set up. Keys that `bm` does not use stay.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub bridge_name: Option<String>,
    pub bridge_type: Option<String>,
    pub service_url: Option<String>,
    pub container_ids: Vec<String>,
    pub status: Option<String>,
    pub started_at: Option<String>,
    pub last_health_check: Option<String>,
    pub admin_user_id: Option<String>,
    pub identities: BTreeMap<String, Identity>,
    pub rooms: Vec<Room>,
    #[serde(flatten)]
    other: Map<String, Value>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Identity {
    pub username: String,
    pub user_id: String,
    pub created_at: String,
    pub is_operator: bool,
    /// Only early versions of BotMinter kept it here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Room {
    pub name: String,
    pub room_id: Option<String>,
    pub created_at: Option<String>,
    /// Set for one member's private room.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
}

impl Room {
    pub fn new(name: &str, room_id: Option<String>) -> Self {
        Self {
            name: name.to_owned(),
            room_id,
            ..Self::default()
        }
    }
}

impl State {
    pub fn path(local_team: &LocalTeam) -> PathBuf {
        local_team.dir().join("bridge-state.json")
    }

    /// What another bridge left does not apply to this one.
    pub fn read(local_team: &LocalTeam, bridge: &str) -> Result<Self> {
        let path = Self::path(local_team);
        let state = file_store::read(&path)?
            .map(|text| serde_json::from_str::<Self>(&text))
            .transpose()
            .map_err(|cause| {
                Error::new(format!(
                    "Could not read {}: it is wrong at line {}",
                    path.display(),
                    cause.line()
                ))
                .hint("Correct it, or delete it and run `bm teams sync --bridge`.")
            })?;
        Ok(state
            .filter(|state| state.bridge_name.as_deref().is_none_or(|name| name == bridge))
            .unwrap_or_default())
    }

    pub fn change(local_team: &LocalTeam, bridge: &str, kind: &str, change: impl FnOnce(&mut Self)) -> Result<()> {
        let path = Self::path(local_team);
        let _lock = file_store::lock(&path)?;
        let mut state = Self::read(local_team, bridge)?;
        (state.bridge_name, state.bridge_type) = (Some(bridge.to_owned()), Some(kind.to_owned()));
        state.status.get_or_insert_with(|| "unknown".to_owned());
        change(&mut state);
        file_store::write(
            &path,
            &serde_json::to_string_pretty(&state).context(|| "Could not write JSON")?,
        )
    }

    pub fn is_running(&self) -> bool {
        self.status.as_deref() == Some("running")
    }
}

pub fn now() -> String {
    format!("{:.0}", Timestamp::now())
}
