//! The client for Telegram, through its Bot API.
//!
//! Each bot has its own stream of updates, so there is a cursor for each bot. In a basic group each bot also has its
//! own numbers for the messages, so a message's id here is `<bot id>:<number>`.

use http::Method;
use serde_json::{Value, json};

use super::{
    BotAccount, ChatClient, Cursors, IncomingMessage, Invitee, ListenTarget, OutgoingMessage, array_items,
    optional_field, required_field,
};
use crate::util::error::{Error, Result};
use crate::util::http_client::HttpRequest;
use crate::util::text::fingerprint;

const SERVICE_NAME: &str = "Telegram";
const DEFAULT_URL: &str = "https://api.telegram.org";
/// Telegram's limit is 4,096 characters. This leaves room for the author's name, if another member's bot posts.
const MAX_MESSAGE_BYTES: usize = 3_900;

/// With this offset Telegram sends only the latest update, and forgets the earlier updates.
const LATEST_UPDATE_ONLY: i64 = -1;
/// With this offset Telegram sends every update that has not been confirmed.
const ALL_UNCONFIRMED_UPDATES: i64 = 0;

struct Telegram {
    api_url: String,
}

pub fn connect(url: Option<&str>) -> Result<Box<dyn ChatClient>> {
    let api_url = url.unwrap_or(DEFAULT_URL).to_owned();
    Ok(Box::new(Telegram { api_url }))
}

impl Telegram {
    fn call(&self, token: &str, api_method: &str, parameters: &Value) -> Result<Value> {
        let url = format!("{}/bot{token}/{api_method}", self.api_url);
        let reply = HttpRequest::new(SERVICE_NAME, Method::POST, &url).send(parameters)?;
        reply.into_success_body(SERVICE_NAME)
    }

    /// Reads one bot's new messages in the group, and advances that bot's cursor.
    fn read_updates(&self, room_id: &str, bot: &BotAccount, cursors: &mut Cursors) -> Result<Vec<IncomingMessage>> {
        // A cursor that is not a number counts as missing, and the stream starts again at its end.
        let offset = cursors.get(bot_id(bot)).and_then(|cursor| cursor.parse::<i64>().ok());
        let parameters = json!({"offset": offset.unwrap_or(LATEST_UPDATE_ONLY), "allowed_updates": ["message"]});
        let reply = self.call(&bot.token, "getUpdates", &parameters)?;
        let updates = array_items(&reply["result"]);

        // An offset confirms all earlier updates. Once all are confirmed the offset is dropped, because Telegram starts
        // its ids again at random after a quiet week.
        let after_last = updates
            .last()
            .and_then(|update| update["update_id"].as_i64()?.checked_add(1));
        let next_offset = after_last.unwrap_or(ALL_UNCONFIRMED_UPDATES);
        cursors.insert(bot_id(bot).to_owned(), next_offset.to_string());

        if offset.is_none() {
            // The first read only finds the end of the stream.
            return Ok(Vec::new());
        }
        let messages = updates
            .iter()
            .filter_map(|update| parse_message(&update["message"], room_id, bot));
        Ok(messages.collect())
    }
}

impl ChatClient for Telegram {
    fn user_id(&self, token: &str) -> Result<String> {
        required_field(&self.call(token, "getMe", &json!({}))?, "/result/id")
    }

    /// Posts plain text. Telegram refuses markdown that it cannot parse, and an issue's text may be anything.
    fn post(&self, room_id: &str, account: &BotAccount, message: &OutgoingMessage) -> Result<String> {
        let text = message.text_with_author(account).replace("**", "");
        let mut parameters = json!({"chat_id": room_id, "text": text, "link_preview_options": {"is_disabled": true}});
        if let Some(number) = message.thread.as_deref().and_then(message_number) {
            parameters["reply_parameters"] = json!({"message_id": number, "allow_sending_without_reply": true});
        }

        let reply = self.call(&account.token, "sendMessage", &parameters)?;
        Ok(message_id(account, &required_field(&reply, "/result/message_id")?))
    }

    fn read_new_messages(
        &self,
        target: &ListenTarget,
        cursors: &mut Cursors,
        received: &mut Vec<IncomingMessage>,
    ) -> Result<()> {
        // One bot's revoked token must not keep the other bots from being read.
        let mut first_error = None;
        for bot in target.accounts {
            match self.read_updates(target.room_id, bot, cursors) {
                Ok(messages) => received.extend(messages),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        match first_error {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    fn create_room(&self, _token: &str, _name: &str) -> Result<String> {
        Err(Error::new("A Telegram bot cannot make a group")
            .hint("Make one, add the bots to it, and put its id in `chat.room` in botminter.yml."))
    }

    /// Only checks that a bot is in the group, because a person has to add bots by hand.
    fn invite(&self, room_id: &str, _inviter_token: &str, invitee: &Invitee) -> Result<()> {
        let Some(token) = &invitee.token else {
            return Ok(());
        };
        self.call(token, "getChat", &json!({"chat_id": room_id}))
            .map_err(|error| error.hint(format!("Add the bot {} to the group {room_id}.", invitee.user_id)))?;
        Ok(())
    }

    fn max_message_bytes(&self) -> usize {
        MAX_MESSAGE_BYTES
    }
}

/// Returns a bot's id, which is the part of its token before the colon.
fn bot_id(bot: &BotAccount) -> &str {
    match bot.token.split_once(':') {
        Some((id, _secret)) => id,
        None => &bot.name,
    }
}

fn message_id(bot: &BotAccount, number: &str) -> String {
    format!("{}:{number}", bot_id(bot))
}

fn message_number(message_id: &str) -> Option<i64> {
    let (_bot_id, number) = message_id.split_once(':')?;
    number.parse().ok()
}

/// Returns `None` for a message in another chat, a message without text, or a forwarded message, whose words are not
/// the sender's.
fn parse_message(message: &Value, room_id: &str, bot: &BotAccount) -> Option<IncomingMessage> {
    let field = |pointer| optional_field(message, pointer);
    if field("/chat/id")? != room_id || message.get("forward_origin").is_some() {
        return None;
    }

    let sender = field("/from/id")?;
    let text = field("/text")?;
    let date = field("/date")?;
    let replied_to_text = field("/reply_to_message/text").unwrap_or_default();
    // Two bots may have different numbers for this message, so its key is made from what both see.
    let key = format!("{sender}.{date}.{}", fingerprint(&format!("{text}\n{replied_to_text}")));

    Some(IncomingMessage {
        key,
        sender,
        text,
        in_reply_to: field("/reply_to_message/message_id").map(|number| message_id(bot, &number)),
        thread: message_id(bot, &field("/message_id")?),
        received_by: bot.name.clone(),
    })
}
