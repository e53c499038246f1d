//! The chat platforms whose messages `bm` carries.

mod matrix;
mod slack;
mod telegram;

use std::collections::BTreeMap;
use std::time::Duration;

pub use matrix::Matrix;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::state::Room;
use crate::team::chat::Platform;
use crate::util::error::{Error, Result};

/// An account that is only read with, and never speaks.
pub const READER: &str = "reader";

/// How far each stream of messages has been read.
pub type Cursors = BTreeMap<String, String>;

pub trait ChatClient {
    /// The id of the token's account.
    fn whoami(&self, token: &str) -> Result<String>;

    /// Gives the id by which replies will name it.
    fn post(&self, room: &str, voice: &BotAccount, post: &OutgoingMessage) -> Result<String>;

    /// Adds what people wrote since the cursors, and moves those as far as it gets. A new stream starts at its end.
    /// `threads` are the messages that await a reply.
    fn listen(
        &self,
        ear: &ListenTarget,
        threads: &[&str],
        cursors: &mut Cursors,
        heard: &mut Vec<Message>,
    ) -> Result<()>;

    /// Gives the room's id.
    fn create_room(&self, token: &str, name: &str) -> Result<String>;

    /// Brings someone into a room. Without their own token, that is as far as an invitation.
    fn admit(&self, room: &str, host_token: &str, guest: &str, guest_token: Option<&str>) -> Result<()>;

    /// Those that the account is in, where the platform tells.
    fn rooms(&self, _token: &str) -> Result<Option<Vec<Room>>> {
        Ok(None)
    }

    /// Returns whether the platform may need the [`READER`] account.
    fn uses_reader_account(&self) -> bool {
        false
    }

    /// In bytes.
    fn longest_post(&self) -> usize;

    /// The time between two listens.
    fn pace(&self) -> Duration {
        Duration::from_secs(2)
    }
}

#[derive(Clone)]
pub struct BotAccount {
    pub name: String,
    pub token: String,
}

pub struct ListenTarget<'a> {
    pub room: &'a str,
    /// Never empty.
    pub voices: &'a [BotAccount],
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OutgoingMessage {
    /// The same for every try.
    pub key: String,
    /// Markdown.
    pub text: String,
    /// The member whose words they are. It may have to borrow another's account.
    pub speaker: String,
    pub thread: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Message {
    /// The same, whichever account hears it.
    pub key: String,
    pub sender: String,
    pub text: String,
    /// The message that it replies to.
    pub about: Option<String>,
    /// The thread for an answer to it, and the account that must give that.
    pub thread: String,
    pub heard_by: String,
}

impl OutgoingMessage {
    /// For a platform on which an account has only its own name.
    fn signed(&self, voice: &BotAccount) -> String {
        if voice.name == self.speaker {
            self.text.clone()
        } else {
            format!("{}: {}", self.speaker, self.text)
        }
    }
}

pub fn connect(platform: Platform, url: Option<&str>) -> Result<Box<dyn ChatClient>> {
    Ok(match (platform, url) {
        (Platform::Matrix, Some(url)) => Box::new(Matrix(url.to_owned())),
        (Platform::Matrix, None) => {
            return Err(Error::new("The Matrix server's address is not known")
                .hint("Set `chat.url` in botminter.yml, or run `bm bridge start` for a local server."));
        }
        (Platform::Telegram, url) => Box::new(telegram::Telegram(url.unwrap_or("https://api.telegram.org").to_owned())),
        (Platform::Slack, url) => Box::new(slack::Slack::at(url.unwrap_or("https://slack.com"))),
    })
}

/// Text or a number that a reply must hold.
pub fn field(reply: &Value, pointer: &str) -> Result<String> {
    match reply.pointer(pointer) {
        Some(Value::String(text)) => Ok(text.clone()),
        Some(Value::Number(number)) => Ok(number.to_string()),
        _ => Err(
            Error::new(format!("The chat server's reply has no `{}`", &pointer[1..]))
                .hint("Check `chat.url` in botminter.yml."),
        ),
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
