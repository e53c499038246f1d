//! The chat platforms on which `bm` can post and read messages.
//!
//! To add a platform, implement [`ChatClient`] in a module here, and add an arm to [`connect`]. The manifest's name for
//! the platform, and the form of its user ids, go with the `Platform` enum in `team`.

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

/// The name of an account that only reads, for a platform that does not let a bot read everything.
pub const READER: &str = "reader";

/// The hint for a plugin whose platform is not known.
pub const CHOOSE_PLATFORM_HINT: &str =
    "If it speaks Matrix, Telegram or Slack, say which in `chat.platform` in botminter.yml.";

const DEFAULT_POLL_INTERVAL: Duration = Duration::from_secs(2);

/// Makes the client for a platform. `url` is the server's address, if one is set. It sends no request.
pub fn connect(platform: Platform, url: Option<&str>) -> Result<Box<dyn ChatClient>> {
    match platform {
        Platform::Matrix => matrix::connect(url),
        Platform::Telegram => telegram::connect(url),
        Platform::Slack => slack::connect(url),
    }
}

/// How far each stream of messages has been read. It is stored between runs.
///
/// Each platform decides what a stream is, such as a room, a thread or a bot, and what a cursor looks like.
pub type Cursors = BTreeMap<String, String>;

/// Speaks one chat platform's API. The methods that have a default body are optional.
pub trait ChatClient {
    /// Returns the id of the account that the token belongs to.
    fn user_id(&self, token: &str) -> Result<String>;

    /// Returns whether the platform accepts the token. An outage is an error, since it says nothing about the token.
    fn accepts_token(&self, token: &str) -> Result<bool> {
        match self.user_id(token) {
            Ok(_) => Ok(true),
            Err(error) if error.is_unavailable() => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// Posts a message. Returns the id that a reply to the message will have as its `in_reply_to`.
    fn post(&self, room_id: &str, account: &BotAccount, message: &OutgoingMessage) -> Result<String>;

    /// Adds to `received` what people have written since `cursors`, and advances the cursors past it.
    ///
    /// Both stay valid after an error, and show how far the reading got. The first call must set a cursor at the end
    /// of the room's history, and return no messages. Nothing is announced in a room until it has a cursor.
    fn read_new_messages(
        &self,
        target: &ListenTarget,
        cursors: &mut Cursors,
        received: &mut Vec<IncomingMessage>,
    ) -> Result<()>;

    /// Creates a room, and returns its id.
    fn create_room(&self, token: &str, name: &str) -> Result<String>;

    /// Invites someone to a room, and accepts the invitation if their token is known. It is harmless to repeat.
    fn invite(&self, room_id: &str, inviter_token: &str, invitee: &Invitee) -> Result<()>;

    /// Lists the rooms that the account is in, or returns `None` if this client cannot list them.
    fn joined_rooms(&self, _token: &str) -> Result<Option<Vec<Room>>> {
        Ok(None)
    }

    /// Returns whether the platform may need the [`READER`] account.
    fn uses_reader_account(&self) -> bool {
        false
    }

    /// Returns the size of the longest text that `post` should be given.
    fn max_message_bytes(&self) -> usize;

    /// Returns the time to leave between two reads of new messages.
    fn poll_interval(&self) -> Duration {
        DEFAULT_POLL_INTERVAL
    }
}

/// An account through which the team posts or reads.
#[derive(Clone)]
pub struct BotAccount {
    /// A member's name, or [`READER`].
    pub name: String,
    pub token: String,
}

/// Someone to invite to a room.
pub struct Invitee {
    pub user_id: String,
    /// `None` for a person whose token `bm` does not have.
    pub token: Option<String>,
}

/// Where to read new messages.
pub struct ListenTarget<'a> {
    pub room_id: &'a str,
    /// Never empty. The first account is a member's.
    pub accounts: &'a [BotAccount],
    /// The ids of the team's messages that await a reply, for a platform on which each thread must be read separately.
    pub threads: &'a [&'a str],
}

/// A message to post. It is stored until it has been posted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OutgoingMessage {
    /// Stays the same for every attempt to post this message, so that a platform can drop a duplicate.
    pub key: String,
    /// Markdown.
    pub text: String,
    /// The member that the message is from. It may have to be posted through another member's account.
    #[serde(rename = "speaker")]
    pub author: String,
    /// The thread to post in, which is the `thread` of the message that is being answered.
    pub thread: Option<String>,
}

/// A message that someone wrote in the room. It is stored until it has been acted on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct IncomingMessage {
    /// Identifies the message. It is the same whichever account receives the message.
    pub key: String,
    /// The sender's user id on the platform.
    pub sender: String,
    pub text: String,
    /// The id of the message that this message replies to.
    #[serde(rename = "about")]
    pub in_reply_to: Option<String>,
    /// The thread in which to answer.
    pub thread: String,
    /// The name of the account that received the message, which must also post the answer.
    #[serde(rename = "heard_by")]
    pub received_by: String,
}

impl OutgoingMessage {
    /// Returns the text, with the author's name in front if `account` is another member's.
    ///
    /// This is for a platform on which an account can post only under its own name.
    fn text_with_author(&self, account: &BotAccount) -> String {
        if account.name == self.author {
            self.text.clone()
        } else {
            format!("{}: {}", self.author, self.text)
        }
    }
}

/// Returns the string or the number at a JSON pointer, as text. Fails if the reply has neither there.
pub fn required_field(reply: &Value, pointer: &str) -> Result<String> {
    optional_field(reply, pointer).ok_or_else(|| {
        let name = pointer.trim_start_matches('/');
        Error::new(format!("The chat server's reply has no `{name}`")).hint("Check `chat.url` in botminter.yml.")
    })
}

/// Returns the string or the number at a JSON pointer, as text.
pub fn optional_field(reply: &Value, pointer: &str) -> Option<String> {
    match reply.pointer(pointer)? {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// Returns the items of a JSON array. Any other value has none.
fn array_items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
