//! Telegram, through its Bot API. Each bot has its own updates, and in a basic group its own numbers for messages.

use http::Method;
use serde_json::{Value, json};

use super::{BotAccount, ChatClient, Cursors, ListenTarget, Message, OutgoingMessage, field, items};
use crate::util::error::{Error, Result};
use crate::util::http_client::Call;
use crate::util::text::fingerprint;

const NAME: &str = "Telegram";

/// The API's address.
pub struct Telegram(pub String);

impl Telegram {
    fn call(&self, token: &str, method: &str, parameters: &Value) -> Result<Value> {
        Call::new(NAME, Method::POST, &format!("{}/bot{token}/{method}", self.0))
            .send(parameters)?
            .accepted(NAME)
    }
}

impl ChatClient for Telegram {
    fn whoami(&self, token: &str) -> Result<String> {
        field(&self.call(token, "getMe", &json!({}))?, "/result/id")
    }

    /// As plain text, so that no issue's words can fail to parse.
    fn post(&self, room: &str, voice: &BotAccount, post: &OutgoingMessage) -> Result<String> {
        let text = post.signed(voice).replace("**", "");
        let mut message = json!({"chat_id": room, "text": text, "link_preview_options": {"is_disabled": true}});
        if let Some(number) = post
            .thread
            .as_ref()
            .and_then(|id| id.split_once(':')?.1.parse::<i64>().ok())
        {
            message["reply_parameters"] = json!({"message_id": number, "allow_sending_without_reply": true});
        }
        let number = field(&self.call(&voice.token, "sendMessage", &message)?, "/result/message_id")?;
        Ok(format!("{}:{number}", bot(voice)))
    }

    fn listen(&self, ear: &ListenTarget, _: &[&str], cursors: &mut Cursors, heard: &mut Vec<Message>) -> Result<()> {
        let mut listen = |voice: &BotAccount| {
            let known = cursors.get(bot(voice)).and_then(|offset| offset.parse::<i64>().ok());
            // An offset of -1 gives only the latest update, and forgets the rest.
            let wanted = json!({"offset": known.unwrap_or(-1), "allowed_updates": ["message"]});
            let reply = self.call(&voice.token, "getUpdates", &wanted)?;
            let updates = items(&reply["result"]);
            let fresh = updates.iter().filter(|_| known.is_some());
            heard.extend(fresh.filter_map(|update| message(&update["message"], ear.room, voice)));
            // Once all are confirmed it asks from 0, since ids start anew at random after a quiet week.
            let next = updates
                .last()
                .and_then(|update| update["update_id"].as_i64()?.checked_add(1));
            cursors.insert(bot(voice).to_owned(), next.unwrap_or(0).to_string());
            Ok(())
        };
        // One bot's revoked token must not deafen the others.
        ear.voices
            .iter()
            .map(&mut listen)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    fn create_room(&self, _: &str, _: &str) -> Result<String> {
        Err(Error::new("A Telegram bot cannot make a group")
            .hint("Make one, add the bots to it, and put its id in `chat.room` in botminter.yml."))
    }

    /// People add bots by hand, so this only checks that they have.
    fn admit(&self, room: &str, _: &str, guest: &str, guest_token: Option<&str>) -> Result<()> {
        let seen = guest_token
            .map(|token| self.call(token, "getChat", &json!({"chat_id": room})))
            .transpose();
        seen.map(drop)
            .map_err(|error| error.hint(format!("Add the bot {guest} to the group {room}.")))
    }

    /// The limit is 4,096 characters, and a borrowed account adds a name.
    fn longest_post(&self) -> usize {
        3_900
    }
}

/// A token starts with its bot's id.
fn bot(voice: &BotAccount) -> &str {
    voice.token.split_once(':').map_or(&voice.name, |(id, _)| id)
}

/// Forwarded words are someone else's.
fn message(message: &Value, room: &str, voice: &BotAccount) -> Option<Message> {
    let at = |pointer| field(message, pointer).ok();
    if at("/chat/id")? != room || message.get("forward_origin").is_some() {
        return None;
    }
    let (sender, text, id) = (at("/from/id")?, at("/text")?, |number| {
        format!("{}:{number}", bot(voice))
    });
    let answered = at("/reply_to_message/text").unwrap_or_default();
    Some(Message {
        key: format!(
            "{sender}.{}.{}",
            at("/date")?,
            fingerprint(&format!("{text}\n{answered}"))
        ),
        about: at("/reply_to_message/message_id").map(id),
        thread: id(at("/message_id")?),
        heard_by: voice.name.clone(),
        sender,
        text,
    })
}
