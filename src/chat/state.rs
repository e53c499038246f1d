//! `bridge-state.json`, which records the service, accounts and rooms that this machine has set up.
//!
//! BotMinter writes this file too, so top-level keys that `bm` does not use are kept.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const RUNNING: &str = "running";
const STOPPED: &str = "stopped";
const UNKNOWN: &str = "unknown";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BridgeState {
    pub bridge_name: Option<String>,
    /// `local` or `external`.
    pub bridge_type: Option<String>,
    pub service_url: Option<String>,
    pub container_ids: Vec<String>,
    /// Whether a local service was last started or stopped. The service may have crashed since.
    pub status: Option<String>,
    pub started_at: Option<String>,
    pub last_health_check: Option<String>,
    pub admin_user_id: Option<String>,
    /// Keyed by username.
    pub identities: BTreeMap<String, Identity>,
    pub rooms: Vec<Room>,
    #[serde(flatten)]
    unknown_keys: Map<String, Value>,
}

/// An account on the bridge.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Identity {
    pub username: String,
    pub user_id: String,
    pub created_at: String,
    pub is_operator: bool,
    /// Only early versions of BotMinter stored the token here. `bm` reads it, and stores new tokens elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Room {
    pub name: String,
    /// `None` if a plugin did not report it.
    pub room_id: Option<String>,
    pub created_at: Option<String>,
    /// Set if the room is this member's private room.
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

impl BridgeState {
    pub fn path(local_team: &LocalTeam) -> PathBuf {
        local_team.dir().join("bridge-state.json")
    }

    /// Reads the state of `bridge`. The state is empty if there is no file, or if another bridge wrote the file.
    pub fn read(local_team: &LocalTeam, bridge: &str) -> Result<Self> {
        let path = Self::path(local_team);
        let Some(text) = file_store::read(&path)? else {
            return Ok(Self::default());
        };

        // serde's error is not kept, because it may quote a token from the file.
        let state: Self = serde_json::from_str(&text).map_err(|cause| {
            let line = cause.line();
            Error::new(format!("Could not read {}: it is wrong at line {line}", path.display()))
                .hint("Correct it, or delete it and run `bm teams sync --bridge`.")
        })?;
        match &state.bridge_name {
            Some(name) if name != bridge => Ok(Self::default()),
            _ => Ok(state),
        }
    }

    /// Reads, changes and writes the state under a lock.
    pub fn update(local_team: &LocalTeam, bridge: &str, kind: &str, update: impl FnOnce(&mut Self)) -> Result<()> {
        let path = Self::path(local_team);
        let _lock = file_store::lock(&path)?;

        let mut state = Self::read(local_team, bridge)?;
        state.bridge_name = Some(bridge.to_owned());
        state.bridge_type = Some(kind.to_owned());
        state.status.get_or_insert_with(|| UNKNOWN.to_owned());
        update(&mut state);

        let text = serde_json::to_string_pretty(&state).context(|| "Could not write JSON")?;
        file_store::write(&path, &text)
    }

    pub fn is_running(&self) -> bool {
        self.status.as_deref() == Some(RUNNING)
    }

    pub(super) fn mark_running(&mut self) {
        self.status = Some(RUNNING.to_owned());
        self.started_at = Some(now());
    }

    pub(super) fn mark_stopped(&mut self) {
        self.status = Some(STOPPED.to_owned());
    }

    pub(super) fn room_named(&self, name: &str) -> Option<&Room> {
        self.rooms.iter().find(|room| room.name == name)
    }

    /// Returns the ids of the rooms that are not private to a member.
    pub(super) fn shared_room_ids(&self) -> impl Iterator<Item = &String> {
        let shared = self.rooms.iter().filter(|room| room.member.is_none());
        shared.filter_map(|room| room.room_id.as_ref())
    }
}

/// Returns the time in the form that the file uses: RFC 3339, in whole seconds.
pub fn now() -> String {
    format!("{:.0}", Timestamp::now())
}
