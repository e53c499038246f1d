//! The rooms on a bridge, and the line to the one in which the team talks.

use super::Bridge;
use super::external::no_token;
use super::platform::{self, BotAccount, ChatClient, OutgoingMessage, READER};
use super::state::{self, Room};
use crate::host::Progress;
use crate::team::chat::Platform;
use crate::util::error::{Error, Result};
use crate::util::text::is_plain_name;

pub struct ChatConnection {
    pub platform: Platform,
    pub messenger: Box<dyn ChatClient>,
    /// Changes with the server.
    pub address: String,
    pub room: String,
    /// The first is always a member's.
    pub voices: Vec<BotAccount>,
}

impl ChatConnection {
    /// A member whose account is missing or refused borrows another.
    pub fn say(&self, post: &OutgoingMessage) -> Result<String> {
        let mut voices: Vec<_> = self.voices.iter().filter(|voice| voice.name != READER).collect();
        voices.sort_by_key(|voice| voice.name != post.speaker);
        match (self.messenger.post(&self.room, voices[0], post), voices.get(1)) {
            (Err(error), Some(other)) if !error.is_unavailable() && post.thread.is_none() => {
                self.messenger.post(&self.room, other, post)
            }
            (said, _) => said,
        }
    }
}

impl Bridge<'_> {
    pub fn connection(&self) -> Result<ChatConnection> {
        let (platform, messenger) = self.messenger()?;
        let voices = self.voices(&*messenger)?;
        if voices.iter().all(|voice| voice.name == READER) {
            return Err(no_token(self.members.first().map_or("<member>", String::as_str)));
        }
        let room = self.room()?.ok_or_else(|| {
            Error::new("The team has no room to talk in")
                .hint("Run `bm teams sync --bridge`, or put a room's id in `chat.room` in botminter.yml.")
        })?;
        Ok(ChatConnection {
            platform,
            messenger,
            address: format!("{platform:?} {:?}", self.url()?),
            room,
            voices,
        })
    }

    pub fn create_room(&self, name: &str, say: Progress) -> Result<Room> {
        if !is_plain_name(name) {
            return Err(Error::new(format!("`{name}` cannot be a room's name")).hint("Use letters, digits and `-`."));
        }
        if let Some(existing) = self.state()?.rooms.into_iter().find(|room| room.name == name) {
            return Ok(existing);
        }
        self.require_running()?;
        let room = match self.driver.rooms() {
            Some(rooms) => rooms.create(name)?,
            None => {
                let (_, messenger) = self.messenger()?;
                Room::new(name, Some(messenger.create_room(&self.host_token(&*messenger)?, name)?))
            }
        };
        self.change(|state| {
            state.rooms.push(Room {
                created_at: Some(state::now()),
                ..room.clone()
            })
        })?;
        self.fill_rooms(say).map(|()| room)
    }

    /// A local service that is running is asked. Otherwise they are those that this machine made.
    pub fn rooms(&self) -> Result<Vec<Room>> {
        let state = self.state()?;
        let live = match self.driver.rooms() {
            _ if !(self.is_local() && state.is_running()) => None,
            Some(rooms) => rooms.list()?,
            None if self.chat.platform.is_none() => None,
            None => {
                let (_, messenger) = self.messenger()?;
                messenger.rooms(&self.host_token(&*messenger)?)?
            }
        };
        let known = |room: Room| {
            state
                .rooms
                .iter()
                .find(|it| it.room_id == room.room_id)
                .cloned()
                .unwrap_or(room)
        };
        Ok(live.map_or_else(|| state.rooms.clone(), |live| live.into_iter().map(known).collect()))
    }

    pub(super) fn ensure_room(&self, say: Progress) -> Result<()> {
        let can_make_one = self.driver.rooms().is_some() || self.chat.platform.is_some();
        if self.room()?.is_some() || !can_make_one {
            return self.fill_rooms(say);
        }
        let room = self.create_room(&self.general(), say)?;
        say(&format!("The team talks in the room {}.", room.name));
        Ok(())
    }

    /// Brings every account and mapped person into every shared room. A plugin that makes rooms does that itself.
    pub(super) fn fill_rooms(&self, say: Progress) -> Result<()> {
        let state = self.state()?;
        let Ok((_, messenger)) = self.messenger() else {
            return Ok(());
        };
        let Ok(host) = self.host_token(&*messenger) else {
            return Ok(());
        };
        let made = state
            .rooms
            .iter()
            .filter(|room| room.member.is_none())
            .filter_map(|room| room.room_id.as_ref());
        let mut guests: Vec<_> = self.chat.people.keys().map(|id| (id, None)).collect();
        for (name, identity) in &state.identities {
            guests.retain(|(id, _)| **id != identity.user_id);
            guests.push((&identity.user_id, self.token(name)?));
        }
        for room in made.chain(&self.chat.room).filter(|_| self.driver.rooms().is_none()) {
            for (guest, token) in &guests {
                if let Err(error) = messenger.admit(room, &host, guest, token.as_deref()) {
                    say(&format!("warning: {guest} is not in {room}. {}", error.with_hint()));
                }
            }
        }
        Ok(())
    }

    fn general(&self) -> String {
        format!("{}-general", self.local_team.name())
    }

    fn room(&self) -> Result<Option<String>> {
        let general = self.state()?.rooms.into_iter().find(|room| room.name == self.general());
        Ok(self.chat.room.clone().or(general.and_then(|room| room.room_id)))
    }

    fn messenger(&self) -> Result<(Platform, Box<dyn ChatClient>)> {
        let platform = self.chat.platform.ok_or_else(|| {
            Error::new(format!(
                "bm makes accounts on the bridge {}, but cannot talk there",
                self.name
            ))
            .hint("If it speaks Matrix, Telegram or Slack, say which in `chat.platform` in botminter.yml.")
        })?;
        Ok((platform, platform::connect(platform, self.url()?.as_deref())?))
    }

    fn url(&self) -> Result<Option<String>> {
        Ok(self
            .state()?
            .service_url
            .filter(|_| self.is_local())
            .or_else(|| self.chat.url.clone()))
    }

    /// The operator's account is a person's, so the team never speaks through it.
    fn voices(&self, messenger: &dyn ChatClient) -> Result<Vec<BotAccount>> {
        let has_reader = self.state()?.identities.contains_key(READER) || messenger.uses_reader_account();
        let mut voices: Vec<BotAccount> = Vec::new();
        for name in self
            .members
            .iter()
            .map(String::as_str)
            .chain(has_reader.then_some(READER))
        {
            let token = self
                .token(name)?
                .filter(|token| voices.iter().all(|voice| voice.token != *token));
            voices.extend(token.map(|token| BotAccount {
                name: name.to_owned(),
                token,
            }));
        }
        Ok(voices)
    }

    /// The account that makes rooms: the operator's, or else the first member's.
    fn host_token(&self, messenger: &dyn ChatClient) -> Result<String> {
        let first = || {
            self.voices(messenger)
                .map(|voices| voices.into_iter().next().map(|voice| voice.token))
        };
        let token = self
            .token(&self.chat.operator)?
            .map_or_else(first, |token| Ok(Some(token)))?;
        token.ok_or_else(|| no_token(self.members.first().map_or("<member>", String::as_str)))
    }
}
