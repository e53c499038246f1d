//! The client for Slack, through its Web API. It polls, so it needs no address that Slack can reach.
//!
//! A message's id is its `ts`, a timestamp of fixed width, so ids sort as text. A channel's history leaves out the
//! replies in threads. So the channel and each thread have their own cursor: the `ts` of the last message read.

use std::cell::Cell;
use std::time::Duration;

use http::Method;
use serde_json::{Value, json};

use super::{
    BotAccount, ChatClient, Cursors, IncomingMessage, Invitee, ListenTarget, OutgoingMessage, READER, array_items,
    optional_field, required_field,
};
use crate::util::error::{Error, Result};
use crate::util::http_client::{HttpRequest, HttpResponse, percent_encode};

const SERVICE_NAME: &str = "Slack";
const DEFAULT_URL: &str = "https://slack.com";
/// Slack advises at most 4,000 characters, and cuts a message at 40,000.
const MAX_MESSAGE_BYTES: usize = 3_500;

// Together these stay below the 50 calls a minute that Slack allows for reading threads.
const POLL_INTERVAL: Duration = Duration::from_secs(4);
const THREADS_PER_POLL: usize = 3;

const PAGE_SIZE: usize = 200;
const MAX_PAGES: usize = 10;

struct Slack {
    api_url: String,
    /// How many times a thread has been read. It picks the next thread, so that the threads are read in rotation.
    thread_reads: Cell<usize>,
}

pub fn connect(url: Option<&str>) -> Result<Box<dyn ChatClient>> {
    Ok(Box::new(Slack {
        api_url: format!("{}/api", url.unwrap_or(DEFAULT_URL)),
        thread_reads: Cell::new(0),
    }))
}

impl Slack {
    /// Calls an API method, and returns the reply even if it is a refusal. With null `arguments` the call is a GET.
    fn send(&self, token: &str, api_method: &str, arguments: &Value) -> Result<HttpResponse> {
        let http_method = if arguments.is_null() { Method::GET } else { Method::POST };
        let url = format!("{}/{api_method}", self.api_url);
        HttpRequest::new(SERVICE_NAME, http_method, &url)
            .bearer(token)
            .send(arguments)
    }

    /// Calls an API method that must succeed.
    fn call(&self, token: &str, api_method: &str, arguments: &Value) -> Result<Value> {
        self.send(token, api_method, arguments)?.into_success_body(SERVICE_NAME)
    }

    /// Reads the messages after `cursor`, oldest first, and moves the cursor to the last of them.
    ///
    /// `query` is the API method with the arguments that pick a channel or a thread.
    fn read_after(&self, token: &str, query: &str, cursor: &mut String) -> Result<Vec<Value>> {
        let mut messages = Vec::new();
        let mut page_argument = String::new();
        for _ in 0..MAX_PAGES {
            let page_query = format!(
                "{query}&limit={PAGE_SIZE}&oldest={}{page_argument}",
                percent_encode(cursor)
            );
            let reply = self.send(token, &page_query, &Value::Null)?;
            if error_code(&reply) == Some("thread_not_found") {
                // Someone deleted the message that started the thread.
                return Ok(Vec::new());
            }
            let page = reply.into_success_body(SERVICE_NAME)?;

            // Slack sends a thread's first message whatever `oldest` is.
            for message in array_items(&page["messages"]) {
                if timestamp(message) > cursor.as_str() {
                    messages.push(message.clone());
                }
            }
            match optional_field(&page, "/response_metadata/next_cursor") {
                Some(next) if !next.is_empty() => page_argument = format!("&cursor={}", percent_encode(&next)),
                _ => break,
            }
        }

        messages.sort_by(|first, second| timestamp(first).cmp(timestamp(second)));
        if let Some(last) = messages.last() {
            timestamp(last).clone_into(cursor);
        }
        Ok(messages)
    }

    /// Reads the new replies in a thread.
    fn read_thread(&self, target: &ListenTarget, thread: &str, cursors: &mut Cursors) -> Result<Vec<Value>> {
        // Slack's documentation says that a bot may not read a channel's threads, so the reader's token comes first.
        let reader = target.accounts.iter().find(|account| account.name == READER);
        let account = reader.unwrap_or(&target.accounts[0]);

        let channel = percent_encode(target.room_id);
        let query = format!("conversations.replies?channel={channel}&ts={}", percent_encode(thread));
        let cursor = cursors.entry(thread.to_owned()).or_insert_with(|| thread.to_owned());
        match self.read_after(&account.token, &query, cursor) {
            Err(error) if !error.is_unavailable() => {
                let hint = format!("If bots may not read threads, add a user token as the identity `{READER}`.");
                Err(error.hint(hint))
            }
            result => result,
        }
    }

    fn next_thread<'a>(&self, threads: &[&'a str]) -> &'a str {
        let reads = self.thread_reads.get();
        self.thread_reads.set(reads + 1);
        threads[reads % threads.len()]
    }
}

impl ChatClient for Slack {
    fn user_id(&self, token: &str) -> Result<String> {
        required_field(&self.call(token, "auth.test", &json!({}))?, "/user_id")
    }

    fn post(&self, room_id: &str, account: &BotAccount, message: &OutgoingMessage) -> Result<String> {
        // Slack marks bold text with single asterisks.
        let text = escape(&message.text).replace("**", "*");
        let mut arguments = json!({"channel": room_id, "text": text, "unfurl_links": false, "unfurl_media": false});
        if account.name != message.author {
            arguments["username"] = json!(message.author);
        }
        if let Some(thread) = &message.thread {
            arguments["thread_ts"] = json!(thread);
        }
        required_field(&self.call(&account.token, "chat.postMessage", &arguments)?, "/ts")
    }

    fn read_new_messages(
        &self,
        target: &ListenTarget,
        cursors: &mut Cursors,
        received: &mut Vec<IncomingMessage>,
    ) -> Result<()> {
        let account = &target.accounts[0];
        let history_query = format!("conversations.history?channel={}", percent_encode(target.room_id));
        cursors.retain(|stream, _| stream == target.room_id || target.threads.contains(&stream.as_str()));

        let Some(channel_cursor) = cursors.get_mut(target.room_id) else {
            let newest = self.call(&account.token, &format!("{history_query}&limit=1"), &Value::Null)?;
            let end = optional_field(&newest, "/messages/0/ts").unwrap_or_else(|| "0".to_owned());
            cursors.insert(target.room_id.to_owned(), end);
            return Ok(());
        };
        let messages = self.read_after(&account.token, &history_query, channel_cursor)?;
        received.extend(messages.iter().filter_map(|message| parse_message(message, account)));

        for _ in 0..target.threads.len().min(THREADS_PER_POLL) {
            let replies = self.read_thread(target, self.next_thread(target.threads), cursors)?;
            received.extend(replies.iter().filter_map(|reply| parse_message(reply, account)));
        }
        Ok(())
    }

    fn create_room(&self, token: &str, name: &str) -> Result<String> {
        let created = self.call(token, "conversations.create", &json!({"name": name.to_lowercase()}))?;
        required_field(&created, "/channel/id")
    }

    fn invite(&self, room_id: &str, inviter_token: &str, invitee: &Invitee) -> Result<()> {
        let user_id = &invitee.user_id;
        let add_hint = |error: Error| error.hint(format!("Invite {user_id} to the channel in Slack."));

        let arguments = json!({"channel": room_id, "users": user_id});
        let reply = self
            .send(inviter_token, "conversations.invite", &arguments)
            .map_err(add_hint)?;
        if matches!(error_code(&reply), Some("already_in_channel" | "cant_invite_self")) {
            return Ok(());
        }
        reply.into_success_body(SERVICE_NAME).map_err(add_hint)?;
        Ok(())
    }

    fn uses_reader_account(&self) -> bool {
        true
    }

    fn max_message_bytes(&self) -> usize {
        MAX_MESSAGE_BYTES
    }

    fn poll_interval(&self) -> Duration {
        POLL_INTERVAL
    }
}

/// Returns the code of a refusal. Slack refuses with HTTP status 200 and `{"ok": false, "error": "<code>"}`.
fn error_code(reply: &HttpResponse) -> Option<&str> {
    reply.body["error"].as_str()
}

fn timestamp(message: &Value) -> &str {
    message["ts"].as_str().unwrap_or_default()
}

/// Escapes Slack's control characters, so that no text from an issue can mention a channel or a person.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn unescape(text: &str) -> String {
    text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
}

/// Returns `None` for a bot's message, an edited message, or an event such as someone joining the channel.
fn parse_message(message: &Value, received_by: &BotAccount) -> Option<IncomingMessage> {
    // A `thread_broadcast` is a reply in a thread that was also sent to the channel.
    let is_ordinary = message
        .get("subtype")
        .is_none_or(|subtype| subtype == "thread_broadcast");
    if !is_ordinary || message.get("bot_id").is_some() || message.get("edited").is_some() {
        return None;
    }

    let id = timestamp(message);
    // A message that starts a thread has its own id as `thread_ts`.
    let thread_root = message["thread_ts"].as_str();
    let in_reply_to = thread_root.filter(|root| *root != id);
    Some(IncomingMessage {
        key: id.to_owned(),
        sender: message["user"].as_str()?.to_owned(),
        text: unescape(message["text"].as_str()?),
        in_reply_to: in_reply_to.map(str::to_owned),
        thread: thread_root.unwrap_or(id).to_owned(),
        received_by: received_by.name.clone(),
    })
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Read, Write};
    use std::net::{TcpListener, TcpStream};

    use super::*;

    /// Connects to a loopback server that answers one request with each of these bodies, in order.
    fn slack_answering(bodies: Vec<Value>) -> Box<dyn ChatClient> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for body in bodies {
                let (mut stream, _) = listener.accept().unwrap();
                skip_request(&stream);
                let body = body.to_string();
                write!(
                    stream,
                    "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}",
                    body.len()
                )
                .unwrap();
            }
        });
        connect(Some(&url)).unwrap()
    }

    fn skip_request(stream: &TcpStream) {
        let mut reader = BufReader::new(stream);
        let mut body_length = 0;
        for line in reader.by_ref().lines() {
            let line = line.unwrap().to_lowercase();
            if line.is_empty() {
                break;
            }
            if let Some(length) = line.strip_prefix("content-length: ") {
                body_length = length.parse().unwrap();
            }
        }
        reader.read_exact(&mut vec![0; body_length]).unwrap();
    }

    fn refusal(code: &str) -> Value {
        json!({"ok": false, "error": code})
    }

    fn invite_refused_with(code: &str) -> Result<()> {
        let invitee = Invitee {
            user_id: "U1".to_owned(),
            token: None,
        };
        slack_answering(vec![refusal(code)]).invite("C1", "dummy", &invitee)
    }

    fn read_thread_refused_with(code: &str) -> Result<()> {
        let account = BotAccount {
            name: "dev-01".to_owned(),
            token: "dummy".to_owned(),
        };
        let target = ListenTarget {
            room_id: "C1",
            accounts: &[account],
            threads: &["1.000001"],
        };
        let mut cursors = Cursors::from([("C1".to_owned(), "0".to_owned())]);

        let empty_history = json!({"ok": true, "messages": []});
        let slack = slack_answering(vec![empty_history, refusal(code)]);
        slack.read_new_messages(&target, &mut cursors, &mut Vec::new())
    }

    #[test]
    fn inviting_someone_who_is_already_in_the_channel_succeeds() {
        invite_refused_with("already_in_channel").unwrap();
        invite_refused_with("cant_invite_self").unwrap();
    }

    #[test]
    fn any_other_refusal_of_an_invitation_says_whom_to_invite() {
        assert_eq!(
            invite_refused_with("missing_scope").unwrap_err().with_hint(),
            "Slack refused: missing_scope. Invite U1 to the channel in Slack."
        );
    }

    #[test]
    fn a_deleted_thread_is_skipped() {
        read_thread_refused_with("thread_not_found").unwrap();
    }

    #[test]
    fn any_other_refusal_to_read_a_thread_suggests_a_reader_account() {
        let error = read_thread_refused_with("not_allowed_token_type").unwrap_err();
        assert!(error.hint_text().unwrap().contains("`reader`"), "{error}");
    }
}
