//! Slack, through its Web API. It is polled, so it needs no address that Slack can reach.

use std::cell::Cell;
use std::time::Duration;

use http::Method;
use serde_json::{Value, json};

use super::{BotAccount, ChatClient, Cursors, ListenTarget, Message, OutgoingMessage, READER, field, items};
use crate::util::error::{Error, Result};
use crate::util::http_client::{Call, Reply, encoded};

const NAME: &str = "Slack";
/// With the pace, this stays below the 50 calls a minute that Slack allows for reading threads.
const THREADS_PER_LISTEN: usize = 3;
const MOST_PAGES: usize = 10;

pub struct Slack {
    url: String,
    /// How many threads were read so far. They take turns.
    turn: Cell<usize>,
}

impl Slack {
    pub fn at(url: &str) -> Self {
        Self {
            url: format!("{url}/api"),
            turn: Cell::new(0),
        }
    }

    fn call(&self, token: &str, method: &str, arguments: &Value) -> Result<Value> {
        self.send(token, method, arguments)?.accepted(NAME)
    }

    fn send(&self, token: &str, method: &str, arguments: &Value) -> Result<Reply> {
        let verb = if arguments.is_null() { Method::GET } else { Method::POST };
        Call::new(NAME, verb, &format!("{}/{method}", self.url))
            .bearer(token)
            .send(arguments)
    }

    /// The messages after `oldest`, in order.
    fn read(&self, token: &str, query: &str, oldest: &str) -> Result<Vec<Value>> {
        let (mut messages, mut page) = (Vec::new(), String::new());
        for _ in 0..MOST_PAGES {
            let reply = self.send(
                token,
                &format!("{query}&limit=200&oldest={}{page}", encoded(oldest)),
                &Value::Null,
            )?;
            // Someone deleted the announcement.
            if reply.body["error"] == "thread_not_found" {
                return Ok(Vec::new());
            }
            let reply = reply.accepted(NAME)?;
            // A thread's first message comes whatever `oldest` is.
            messages.extend(items(&reply["messages"]).iter().filter(|it| time(it) > oldest).cloned());
            match field(&reply, "/response_metadata/next_cursor") {
                Ok(next) if !next.is_empty() => page = format!("&cursor={}", encoded(&next)),
                _ => break,
            }
        }
        messages.sort_by(|a, b| time(a).cmp(time(b)));
        Ok(messages)
    }
}

impl ChatClient for Slack {
    fn whoami(&self, token: &str) -> Result<String> {
        field(&self.call(token, "auth.test", &json!({}))?, "/user_id")
    }

    fn post(&self, room: &str, voice: &BotAccount, post: &OutgoingMessage) -> Result<String> {
        // Escaped, nothing in an issue can mention a channel or a person.
        let text = post
            .text
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;")
            .replace("**", "*");
        let mut message = json!({"channel": room, "text": text, "unfurl_links": false, "unfurl_media": false});
        if voice.name != post.speaker {
            message["username"] = json!(post.speaker);
        }
        if let Some(thread) = &post.thread {
            message["thread_ts"] = json!(thread);
        }
        field(&self.call(&voice.token, "chat.postMessage", &message)?, "/ts")
    }

    fn listen(
        &self,
        ear: &ListenTarget,
        threads: &[&str],
        cursors: &mut Cursors,
        heard: &mut Vec<Message>,
    ) -> Result<()> {
        let (voice, channel) = (&ear.voices[0], format!("channel={}", encoded(ear.room)));
        let history = format!("conversations.history?{channel}");
        cursors.retain(|stream, _| stream == ear.room || threads.contains(&stream.as_str()));
        if !cursors.contains_key(ear.room) {
            let latest = self.call(&voice.token, &format!("{history}&limit=1"), &Value::Null)?;
            cursors.insert(
                ear.room.to_owned(),
                field(&latest, "/messages/0/ts").unwrap_or_else(|_| "0".to_owned()),
            );
            return Ok(());
        }
        let mut follow = |stream: &str, token: &str, query: &str| {
            let cursor = cursors.entry(stream.to_owned()).or_insert_with(|| stream.to_owned());
            for found in self.read(token, query, cursor)? {
                time(&found).clone_into(cursor);
                heard.extend(message(&found, &voice.name));
            }
            Result::<()>::Ok(())
        };
        follow(ear.room, &voice.token, &history)?;
        let reader = ear.voices.iter().find(|voice| voice.name == READER).unwrap_or(voice);
        for _ in 0..threads.len().min(THREADS_PER_LISTEN) {
            let thread = threads[self.turn.replace(self.turn.get() + 1) % threads.len()];
            match follow(
                thread,
                &reader.token,
                &format!("conversations.replies?{channel}&ts={}", encoded(thread)),
            ) {
                Err(error) if !error.is_unavailable() => {
                    return Err(error.hint(format!(
                        "If bots may not read threads, add a user token as the identity `{READER}`."
                    )));
                }
                read => read?,
            }
        }
        Ok(())
    }

    fn create_room(&self, token: &str, name: &str) -> Result<String> {
        field(
            &self.call(token, "conversations.create", &json!({"name": name.to_lowercase()}))?,
            "/channel/id",
        )
    }

    fn admit(&self, room: &str, host_token: &str, guest: &str, _: Option<&str>) -> Result<()> {
        let with_hint = |error: Error| error.hint(format!("Invite {guest} to the channel in Slack."));
        let arguments = json!({"channel": room, "users": guest});
        let reply = self
            .send(host_token, "conversations.invite", &arguments)
            .map_err(with_hint)?;
        if !matches!(
            reply.body["error"].as_str(),
            Some("already_in_channel" | "cant_invite_self")
        ) {
            reply.accepted(NAME).map_err(with_hint)?;
        }
        Ok(())
    }

    fn uses_reader_account(&self) -> bool {
        true
    }

    /// Slack advises at most 4,000 characters, and cuts at 40,000.
    fn longest_post(&self) -> usize {
        3_500
    }

    fn pace(&self) -> Duration {
        Duration::from_secs(4)
    }
}

/// It has a fixed width, so it sorts as text.
fn time(message: &Value) -> &str {
    message["ts"].as_str().unwrap_or_default()
}

fn message(found: &Value, heard_by: &str) -> Option<Message> {
    let is_plain = found.get("subtype").is_none_or(|subtype| subtype == "thread_broadcast");
    if !is_plain || found.get("bot_id").is_some() || found.get("edited").is_some() {
        return None;
    }
    let (id, root) = (time(found), found["thread_ts"].as_str());
    Some(Message {
        key: id.to_owned(),
        sender: found["user"].as_str()?.to_owned(),
        text: found["text"]
            .as_str()?
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&amp;", "&"),
        about: root.filter(|root| *root != id).map(str::to_owned),
        thread: root.unwrap_or(id).to_owned(),
        heard_by: heard_by.to_owned(),
    })
}
