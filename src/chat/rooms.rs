//! Creates and lists the rooms on a bridge, and invites the team to them.

use tracing::debug;

use super::Bridge;
use super::platform::{ChatClient, Invitee};
use super::state::{self, BridgeState, Room};
use crate::host::Progress;
use crate::util::error::{Error, Result};
use crate::util::text::is_plain_name;

impl Bridge<'_> {
    /// Creates a room and invites the team to it. If this machine has already made that room, it only returns the room.
    pub fn create_room(&self, name: &str, progress: Progress) -> Result<Room> {
        if !is_plain_name(name) {
            return Err(Error::new(format!("`{name}` cannot be a room's name")).hint("Use letters, digits and `-`."));
        }
        if let Some(existing) = self.state()?.room_named(name) {
            return Ok(existing.clone());
        }
        self.require_running()?;

        let room = match self.driver.room_manager() {
            Some(manager) => manager.create(name)?,
            None => {
                let client = self.client()?;
                let room_id = client.create_room(&self.room_admin_token(&*client)?, name)?;
                Room::new(name, Some(room_id))
            }
        };
        self.update_state(|state| {
            state.rooms.push(Room {
                created_at: Some(state::now()),
                ..room.clone()
            });
        })?;
        self.invite_everyone(progress)?;
        Ok(room)
    }

    /// Lists the rooms. It asks a local service that is running, and otherwise lists the rooms that this machine made.
    pub fn rooms(&self) -> Result<Vec<Room>> {
        let state = self.state()?;
        if !(self.is_local() && state.is_running()) {
            return Ok(state.rooms);
        }
        let Some(listed_rooms) = self.fetch_rooms()? else {
            return Ok(state.rooms);
        };

        // The state file knows more about a room than the service's list does.
        let mut rooms = Vec::new();
        for listed in listed_rooms {
            let stored = state.rooms.iter().find(|stored| stored.room_id == listed.room_id);
            rooms.push(stored.cloned().unwrap_or(listed));
        }
        Ok(rooms)
    }

    /// Asks the service for its rooms. Returns `None` if there is no way to ask.
    fn fetch_rooms(&self) -> Result<Option<Vec<Room>>> {
        if let Some(manager) = self.driver.room_manager() {
            return manager.list();
        }
        if self.chat.platform.is_none() {
            return Ok(None);
        }
        let client = self.client()?;
        client.joined_rooms(&self.room_admin_token(&*client)?)
    }

    /// Creates the room in which the team talks, if it is missing and can be created. Invites the team either way.
    pub(super) fn ensure_team_room(&self, progress: Progress) -> Result<()> {
        let can_create_rooms = self.driver.room_manager().is_some() || self.chat.platform.is_some();
        if self.team_room_id()?.is_some() || !can_create_rooms {
            return self.invite_everyone(progress);
        }
        let room = self.create_room(&self.default_room_name(), progress)?;
        progress(&format!("The team talks in the room {}.", room.name));
        Ok(())
    }

    /// Invites every account, and every person in `chat.people`, to every shared room.
    ///
    /// An invitation that fails is only a warning.
    pub(super) fn invite_everyone(&self, progress: Progress) -> Result<()> {
        let state = self.state()?;
        // A bridge that is only partly set up has nobody to invite yet. `bm bridge status` says what is missing.
        let client = match self.client() {
            Ok(client) => client,
            Err(error) => {
                debug!(%error, "there is no chat client, so nobody is invited");
                return Ok(());
            }
        };
        let admin_token = match self.room_admin_token(&*client) {
            Ok(token) => token,
            Err(error) => {
                debug!(%error, "there is no account to invite with, so nobody is invited");
                return Ok(());
            }
        };

        let invitees = self.invitees(&state)?;
        if self.driver.room_manager().is_some() {
            // A plugin that makes the rooms also invites to them.
            return Ok(());
        }
        for room_id in state.shared_room_ids().chain(&self.chat.room) {
            for invitee in &invitees {
                if let Err(error) = client.invite(room_id, &admin_token, invitee) {
                    let user_id = &invitee.user_id;
                    progress(&format!(
                        "warning: {user_id} is not in {room_id}. {}",
                        error.with_hint()
                    ));
                }
            }
        }
        Ok(())
    }

    fn invitees(&self, state: &BridgeState) -> Result<Vec<Invitee>> {
        let mut invitees = Vec::new();
        for user_id in self.chat.people.keys() {
            invitees.push(Invitee {
                user_id: user_id.clone(),
                token: None,
            });
        }
        for (name, identity) in &state.identities {
            // A person who also has an identity is listed once, with the token.
            invitees.retain(|invitee| invitee.user_id != identity.user_id);
            invitees.push(Invitee {
                user_id: identity.user_id.clone(),
                token: self.token(name)?,
            });
        }
        Ok(invitees)
    }

    fn default_room_name(&self) -> String {
        format!("{}-general", self.local_team.name())
    }

    /// Returns the id of the room in which the team talks: `chat.room`, or else the default room if it has been made.
    pub(super) fn team_room_id(&self) -> Result<Option<String>> {
        let state = self.state()?;
        let default_room = state.room_named(&self.default_room_name());
        let default_room_id = default_room.and_then(|room| room.room_id.clone());
        Ok(self.chat.room.clone().or(default_room_id))
    }

    /// Returns the token that creates rooms and invites to them: the operator's, or else the first member's.
    fn room_admin_token(&self, client: &dyn ChatClient) -> Result<String> {
        if let Some(token) = self.token(&self.chat.operator)? {
            return Ok(token);
        }
        match self.bot_accounts(client)?.into_iter().next() {
            Some(account) => Ok(account.token),
            None => Err(self.no_member_token_error()),
        }
    }
}
