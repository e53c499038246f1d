//! The client for Matrix, through its client-server API. It cannot read encrypted rooms.
//!
//! There is one cursor: a pagination token, stored under the room's id.

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::{
    BotAccount, ChatClient, Cursors, IncomingMessage, Invitee, ListenTarget, OutgoingMessage, array_items,
    optional_field, required_field,
};
use crate::chat::driver::Account;
use crate::chat::state::Room;
use crate::util::error::{Error, Result};
use crate::util::http_client::{HttpRequest, HttpResponse, percent_encode};
use crate::util::text::{fingerprint, html};

const SERVICE_NAME: &str = "Matrix";
/// An event may have 65,536 bytes. It holds the text twice, and one copy grows by being escaped as HTML.
const MAX_MESSAGE_BYTES: usize = 6_000;
const EVENTS_PER_READ: usize = 100;

pub struct Matrix {
    server_url: String,
}

pub fn connect(url: Option<&str>) -> Result<Box<dyn ChatClient>> {
    let Some(url) = url else {
        return Err(Error::new("The Matrix server's address is not known")
            .hint("Set `chat.url` in botminter.yml, or run `bm bridge start` for a local server."));
    };
    Ok(Box::new(Matrix::new(url)))
}

impl Matrix {
    pub fn new(server_url: &str) -> Self {
        Self {
            server_url: server_url.to_owned(),
        }
    }

    /// Logs in with a password. The account that is returned has a new token.
    pub fn log_in(&self, username: &str, password: &str) -> Result<Account> {
        let body = json!({
            "type": "m.login.password",
            "identifier": {"type": "m.id.user", "user": username},
            "password": password,
        });
        let reply = HttpRequest::new(SERVICE_NAME, Method::POST, &self.url("login")).send(&body)?;
        Self::account_in_session(&reply.into_success_body(SERVICE_NAME)?)
    }

    /// Reads the account from the reply to a login or a registration.
    pub fn account_in_session(session: &Value) -> Result<Account> {
        Ok(Account {
            user_id: required_field(session, "/user_id")?,
            token: required_field(session, "/access_token")?,
        })
    }

    /// Invalidates a token. A refusal is ignored, since the token may be invalid already.
    pub fn log_out(&self, token: &str) -> Result<()> {
        self.send(token, Method::POST, "logout", &json!({}))?;
        Ok(())
    }

    fn url(&self, path: &str) -> String {
        format!("{}/_matrix/client/v3/{path}", self.server_url)
    }

    fn send(&self, token: &str, method: Method, path: &str, body: &Value) -> Result<HttpResponse> {
        let url = self.url(path);
        HttpRequest::new(SERVICE_NAME, method, &url).bearer(token).send(body)
    }

    fn get(&self, token: &str, path: &str) -> Result<Value> {
        let reply = self.send(token, Method::GET, path, &Value::Null)?;
        reply.into_success_body(SERVICE_NAME)
    }

    /// Joins a room, given its id or its alias, and returns its id.
    fn join(&self, token: &str, room: &str) -> Result<String> {
        let reply = self.send(
            token,
            Method::POST,
            &format!("join/{}", percent_encode(room)),
            &json!({}),
        )?;
        let joined = reply
            .into_success_body(SERVICE_NAME)
            .map_err(|error| error.hint(format!("Invite each member's account to {room}.")))?;
        required_field(&joined, "/room_id")
    }

    /// Calls one of a room's endpoints, and joins the room first if that turns out to be needed.
    ///
    /// An account that has only been invited gets 403 until it joins. A room's endpoints do not take an alias such as
    /// `#team:example.org`, and joining is also a way to learn the id.
    fn call_in_room(&self, token: &str, room: &str, method: &Method, path: &str, body: &Value) -> Result<Value> {
        let send = |room_id: &str| {
            let room_path = format!("rooms/{}/{path}", percent_encode(room_id));
            self.send(token, method.clone(), &room_path, body)
        };

        let is_alias = room.starts_with('#');
        if !is_alias {
            let reply = send(room)?;
            if reply.status != StatusCode::FORBIDDEN.as_u16() {
                return reply.into_success_body(SERVICE_NAME);
            }
        }
        let room_id = self.join(token, room)?;
        send(&room_id)?.into_success_body(SERVICE_NAME)
    }

    fn read_events(&self, token: &str, room: &str, query: &str) -> Result<Value> {
        self.call_in_room(token, room, &Method::GET, &format!("messages?{query}"), &Value::Null)
    }

    /// Returns the cursor just after the room's last event.
    ///
    /// The `start` of a backward page cannot be used, because it may mean "the end of time". So this steps back over
    /// the last event, and then reads that event forwards.
    fn cursor_at_end(&self, token: &str, room: &str) -> Result<String> {
        let backward = self.read_events(token, room, "dir=b&limit=1")?;
        let before_last = match optional_field(&backward, "/end") {
            Some(cursor) => cursor,
            None => required_field(&backward, "/start")?,
        };
        let forward = self.read_events(
            token,
            room,
            &format!("dir=f&limit=1&from={}", percent_encode(&before_last)),
        )?;
        Ok(optional_field(&forward, "/end").unwrap_or(before_last))
    }

    /// Returns a room's name, or an empty string if it cannot be read. Matrix answers 404 for a room with no name.
    fn room_name(&self, token: &str, room_id: &str) -> String {
        match self.get(token, &format!("rooms/{}/state/m.room.name", percent_encode(room_id))) {
            Ok(state) => optional_field(&state, "/name").unwrap_or_default(),
            Err(error) => {
                tracing::debug!(%error, room_id, "listing this room without a name");
                String::new()
            }
        }
    }
}

impl ChatClient for Matrix {
    fn user_id(&self, token: &str) -> Result<String> {
        required_field(&self.get(token, "account/whoami")?, "/user_id")
    }

    fn post(&self, room_id: &str, account: &BotAccount, message: &OutgoingMessage) -> Result<String> {
        let text = message.text_with_author(account);
        let mut event = json!({
            "msgtype": "m.text",
            "body": text,
            // Without an empty `m.mentions`, an "@room" in an issue would notify everyone.
            "m.mentions": {},
            "format": "org.matrix.custom.html",
            "formatted_body": html::from_markdown(&text),
        });
        if let Some(root) = &message.thread {
            // A chat client that does not know threads shows the message as a reply.
            event["m.relates_to"] = json!({
                "rel_type": "m.thread",
                "event_id": root,
                "is_falling_back": true,
                "m.in_reply_to": {"event_id": root},
            });
        }

        // The last segment is a transaction id. The server drops a second message with the same id.
        let path = format!("send/m.room.message/{}", fingerprint(&message.key));
        let sent = self.call_in_room(&account.token, room_id, &Method::PUT, &path, &event)?;
        required_field(&sent, "/event_id")
    }

    fn read_new_messages(
        &self,
        target: &ListenTarget,
        cursors: &mut Cursors,
        received: &mut Vec<IncomingMessage>,
    ) -> Result<()> {
        let account = &target.accounts[0];
        let Some(cursor) = cursors.get_mut(target.room_id) else {
            let end = self.cursor_at_end(&account.token, target.room_id)?;
            cursors.insert(target.room_id.to_owned(), end);
            return Ok(());
        };

        let query = format!("dir=f&limit={EVENTS_PER_READ}&from={}", percent_encode(cursor));
        let page = self.read_events(&account.token, target.room_id, &query)?;
        let events = array_items(&page["chunk"]);
        received.extend(events.iter().filter_map(|event| parse_message(event, account)));

        // There is no `end` if there was nothing new.
        if let Some(end) = page["end"].as_str() {
            end.clone_into(cursor);
        }
        Ok(())
    }

    fn create_room(&self, token: &str, name: &str) -> Result<String> {
        let body = json!({"name": name, "preset": "private_chat"});
        let reply = self.send(token, Method::POST, "createRoom", &body)?;
        required_field(&reply.into_success_body(SERVICE_NAME)?, "/room_id")
    }

    fn invite(&self, room_id: &str, inviter_token: &str, invitee: &Invitee) -> Result<()> {
        let members = self.call_in_room(inviter_token, room_id, &Method::GET, "joined_members", &Value::Null)?;
        if members["joined"].get(&invitee.user_id).is_some() {
            return Ok(());
        }

        let body = json!({"user_id": invitee.user_id});
        self.call_in_room(inviter_token, room_id, &Method::POST, "invite", &body)?;
        if let Some(token) = &invitee.token {
            self.join(token, room_id)?;
        }
        Ok(())
    }

    fn joined_rooms(&self, token: &str) -> Result<Option<Vec<Room>>> {
        let joined = self.get(token, "joined_rooms")?;
        let mut rooms = Vec::new();
        for room_id in array_items(&joined["joined_rooms"]).iter().filter_map(Value::as_str) {
            let name = self.room_name(token, room_id);
            rooms.push(Room::new(&name, Some(room_id.to_owned())));
        }
        Ok(Some(rooms))
    }

    fn max_message_bytes(&self) -> usize {
        MAX_MESSAGE_BYTES
    }
}

/// Returns `None` for an event that is not a text message. An edit is ignored, as an edited comment on an issue is.
fn parse_message(event: &Value, received_by: &BotAccount) -> Option<IncomingMessage> {
    let content = &event["content"];
    let relation = &content["m.relates_to"];
    let is_text = event["type"] == "m.room.message" && content["msgtype"] == "m.text";
    let is_edit = relation["rel_type"] == "m.replace";
    if !is_text || is_edit {
        return None;
    }

    let thread_root = if relation["rel_type"] == "m.thread" {
        relation["event_id"].as_str()
    } else {
        None
    };
    let in_reply_to = thread_root.or(relation["m.in_reply_to"]["event_id"].as_str());

    // Older chat clients start a reply with a quote of the message that it answers, and then a blank line.
    let mut text = content["body"].as_str()?;
    if in_reply_to.is_some() && text.starts_with("> <@") {
        let (_quote, reply) = text.split_once("\n\n")?;
        text = reply;
    }

    let id = event["event_id"].as_str()?;
    Some(IncomingMessage {
        key: id.to_owned(),
        sender: event["sender"].as_str()?.to_owned(),
        text: text.to_owned(),
        in_reply_to: in_reply_to.map(str::to_owned),
        // The server refuses to start a thread on an event that is itself related to another event.
        thread: in_reply_to.unwrap_or(id).to_owned(),
        received_by: received_by.name.clone(),
    })
}
