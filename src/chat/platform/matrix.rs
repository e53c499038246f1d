//! Matrix, through its client-server API. Encrypted rooms cannot be read.

use http::Method;
use serde_json::{Value, json};

use super::{BotAccount, ChatClient, Cursors, ListenTarget, Message, OutgoingMessage, field, items};
use crate::chat::state::Room;
use crate::util::error::Result;
use crate::util::http_client::{Call, Reply, encoded};
use crate::util::text::{fingerprint, html};

const NAME: &str = "Matrix";

/// The server's address.
pub struct Matrix(pub String);

impl Matrix {
    /// Gives the account's id, and a new token.
    pub fn log_in(&self, user: &str, password: &str) -> Result<(String, String)> {
        let login = json!({"type": "m.login.password", "identifier": {"type": "m.id.user", "user": user}, "password": password});
        let session = Call::new(NAME, Method::POST, &self.url("login"))
            .send(&login)?
            .accepted(NAME)?;
        Ok((field(&session, "/user_id")?, field(&session, "/access_token")?))
    }

    /// A token that is void already is no error.
    pub fn log_out(&self, token: &str) -> Result<()> {
        self.call(token, Method::POST, "logout", &json!({})).map(drop)
    }

    fn url(&self, path: &str) -> String {
        format!("{}/_matrix/client/v3/{path}", self.0)
    }

    fn call(&self, token: &str, method: Method, path: &str, body: &Value) -> Result<Reply> {
        Call::new(NAME, method, &self.url(path)).bearer(token).send(body)
    }

    fn get(&self, token: &str, path: &str) -> Result<Value> {
        self.call(token, Method::GET, path, &Value::Null)?.accepted(NAME)
    }

    /// Gives the room's id, which is news if it was named by an alias.
    fn join(&self, token: &str, room: &str) -> Result<String> {
        let joined = self
            .call(token, Method::POST, &format!("join/{}", encoded(room)), &json!({}))?
            .accepted(NAME);
        field(
            &joined.map_err(|error| error.hint(format!("Invite each member's account to {room}.")))?,
            "/room_id",
        )
    }

    /// An account that is only invited so far joins first.
    fn in_room(&self, token: &str, room: &str, method: &Method, path: &str, body: &Value) -> Result<Value> {
        let call = |id: &str| self.call(token, method.clone(), &format!("rooms/{}/{path}", encoded(id)), body);
        match (!room.starts_with('#')).then(|| call(room)).transpose()? {
            Some(reply) if reply.status != 403 => reply.accepted(NAME),
            _ => call(&self.join(token, room)?)?.accepted(NAME),
        }
    }
}

impl ChatClient for Matrix {
    fn whoami(&self, token: &str) -> Result<String> {
        field(&self.get(token, "account/whoami")?, "/user_id")
    }

    fn post(&self, room: &str, voice: &BotAccount, post: &OutgoingMessage) -> Result<String> {
        let text = post.signed(voice);
        // Without `m.mentions`, an "@room" in an issue would ring everyone.
        let mut event = json!({
            "msgtype": "m.text", "body": text, "m.mentions": {},
            "format": "org.matrix.custom.html", "formatted_body": html::from_markdown(&text),
        });
        if let Some(root) = &post.thread {
            let fallback = json!({"event_id": root});
            event["m.relates_to"] =
                json!({"rel_type": "m.thread", "event_id": root, "is_falling_back": true, "m.in_reply_to": fallback});
        }
        let path = format!("send/m.room.message/{}", fingerprint(&post.key));
        field(
            &self.in_room(&voice.token, room, &Method::PUT, &path, &event)?,
            "/event_id",
        )
    }

    fn listen(&self, ear: &ListenTarget, _: &[&str], cursors: &mut Cursors, heard: &mut Vec<Message>) -> Result<()> {
        let voice = &ear.voices[0];
        let page = |query: &str| {
            self.in_room(
                &voice.token,
                ear.room,
                &Method::GET,
                &format!("messages?{query}"),
                &Value::Null,
            )
        };
        let Some(cursor) = cursors.get_mut(ear.room) else {
            // A backward page's `start` may be "the end of time", so the place after the last event is found by reading it.
            let last = page("dir=b&limit=1")?;
            let before = field(&last, "/end").or_else(|_| field(&last, "/start"))?;
            let after = field(&page(&format!("dir=f&limit=1&from={}", encoded(&before)))?, "/end");
            cursors.insert(ear.room.to_owned(), after.unwrap_or(before));
            return Ok(());
        };
        let page = page(&format!("dir=f&limit=100&from={}", encoded(cursor)))?;
        heard.extend(
            items(&page["chunk"])
                .iter()
                .filter_map(|event| message(event, &voice.name)),
        );
        page["end"].as_str().into_iter().for_each(|end| end.clone_into(cursor));
        Ok(())
    }

    fn create_room(&self, token: &str, name: &str) -> Result<String> {
        let room = json!({"name": name, "preset": "private_chat"});
        field(
            &self.call(token, Method::POST, "createRoom", &room)?.accepted(NAME)?,
            "/room_id",
        )
    }

    fn admit(&self, room: &str, host_token: &str, guest: &str, guest_token: Option<&str>) -> Result<()> {
        let members = self.in_room(host_token, room, &Method::GET, "joined_members", &Value::Null)?;
        if members["joined"].get(guest).is_some() {
            return Ok(());
        }
        self.in_room(host_token, room, &Method::POST, "invite", &json!({"user_id": guest}))?;
        guest_token.map_or(Ok(()), |token| self.join(token, room).map(drop))
    }

    fn rooms(&self, token: &str) -> Result<Option<Vec<Room>>> {
        let joined = self.get(token, "joined_rooms")?;
        let room = |id: &str| {
            let name = self.get(token, &format!("rooms/{}/state/m.room.name", encoded(id)));
            Room::new(
                &name.and_then(|name| field(&name, "/name")).unwrap_or_default(),
                Some(id.to_owned()),
            )
        };
        Ok(Some(
            items(&joined["joined_rooms"])
                .iter()
                .filter_map(Value::as_str)
                .map(room)
                .collect(),
        ))
    }

    /// An event may have 65,536 bytes, and holds the text twice, once escaped.
    fn longest_post(&self) -> usize {
        6_000
    }
}

/// An edit is no message, as an edited comment is no reply.
fn message(event: &Value, heard_by: &str) -> Option<Message> {
    let (content, id) = (&event["content"], event["event_id"].as_str()?);
    let (relation, body) = (&content["m.relates_to"], content["body"].as_str()?);
    if event["type"] != "m.room.message" || content["msgtype"] != "m.text" || relation["rel_type"] == "m.replace" {
        return None;
    }
    let root = relation["event_id"]
        .as_str()
        .filter(|_| relation["rel_type"] == "m.thread");
    let about = root.or(relation["m.in_reply_to"]["event_id"].as_str());
    // Older clients start a reply by quoting the message that it answers.
    let text = if about.is_some() && body.starts_with("> <@") {
        body.split_once("\n\n")?.1
    } else {
        body
    };
    Some(Message {
        key: id.to_owned(),
        sender: event["sender"].as_str()?.to_owned(),
        text: text.to_owned(),
        about: about.map(str::to_owned),
        // The server refuses a thread on an event that is related to another.
        thread: about.unwrap_or(id).to_owned(),
        heard_by: heard_by.to_owned(),
    })
}
