//! The notifier's work in the team's room: reading messages, answering them, and announcing events.
//!
//! A message goes through an inbox, and its answer through an outbox. Both are saved after every change, so that a
//! crash or an outage loses neither.

use jiff::Timestamp;

use super::command;
use super::dispatch::Notifier;
use super::events::EventKind;
use super::handler::MessageHandler;
use super::notification::Notification;
use super::state::{ChatState, PendingAnswer, ThreadSubject};
use crate::chat::ChatConnection;
use crate::chat::platform::{IncomingMessage, ListenTarget, OutgoingMessage};
use crate::util::error::Result;
use crate::util::text::shorten;
use crate::workflow::model::issue::Author;

impl Notifier<'_> {
    /// Reads new messages into the inbox.
    ///
    /// The inbox is saved together with the cursors, so that a crash neither loses a message nor reads it twice.
    pub(super) fn read_chat(&mut self, connection: &ChatConnection) -> Result<()> {
        let now = Timestamp::now();
        if self.state.chat.room_id != connection.room_id {
            self.state.chat = ChatState {
                room_id: connection.room_id.clone(),
                ..ChatState::default()
            };
        }
        self.mark_ended_threads(now);

        let chat = &mut self.state.chat;
        let watched_posts = chat.posts.iter().filter(|post| post.is_watched(now));
        let threads: Vec<_> = watched_posts.map(|post| post.id.as_str()).collect();
        let target = ListenTarget {
            room_id: &connection.room_id,
            accounts: &connection.accounts,
            threads: &threads,
        };
        let mut received = Vec::new();
        let read_result = connection
            .client
            .read_new_messages(&target, &mut chat.cursors, &mut received);

        // Even after an error, the cursors have moved past these messages.
        for message in received {
            self.add_to_inbox_if_relevant(message);
        }
        self.save()?;
        read_result
    }

    /// Marks each post whose issue no longer waits for a reply to that post.
    fn mark_ended_threads(&mut self, now: Timestamp) {
        for post in &mut self.state.chat.posts {
            if post.ended_at.is_some() {
                continue;
            }
            let issue = post.subject.issue;
            match self.client.backend.records.get(issue) {
                Ok(Some(stored)) if stored.record.awaits_version(&post.subject.version) => {}
                Ok(_) => post.ended_at = Some(now),
                Err(error) => tracing::debug!(%issue, %error, "cannot read this record, so its thread stays open"),
            }
        }
    }

    /// Keeps a message if it is a command or a reply to the team, and its sender is in `chat.people`.
    fn add_to_inbox_if_relevant(&mut self, message: IncomingMessage) {
        let chat = &self.state.chat;
        // A member may have been given the token of a person in `chat.people`, so the sender does not settle this.
        let is_own_post = chat.posts.iter().any(|post| post.id == message.key);
        let is_for_team = command::parse(&message.text).is_some() || chat.subject_of_reply(&message).is_some();
        if is_own_post || !is_for_team {
            return;
        }

        let sender = &message.sender;
        if self.client.team().manifest.chat.people.contains_key(sender) {
            self.state.chat.inbox.push(message);
        } else {
            self.log(&format!(
                "Ignored a chat message from {sender}, who is not in `chat.people`."
            ));
        }
    }

    /// Acts on each message in the inbox, and puts its answer in the outbox.
    ///
    /// While the board is unavailable, the message stays in the inbox. Any other error becomes the answer.
    pub(super) fn process_inbox(&mut self, connection: &ChatConnection) -> Result<()> {
        while let Some(message) = self.state.chat.inbox.first().cloned() {
            let subject = self.state.chat.subject_of_reply(&message).cloned();
            let answer = match self.act_on(&message, subject.as_ref(), connection) {
                Ok(answer) => answer,
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => Some(error.with_hint()),
            };

            let chat = &mut self.state.chat;
            chat.inbox.remove(0);
            if let Some(text) = answer {
                let outgoing = OutgoingMessage {
                    key: message.key.clone(),
                    text: shorten(&text, connection.client.max_message_bytes()),
                    author: message.received_by,
                    thread: Some(message.thread),
                };
                chat.outbox.push(PendingAnswer {
                    message: outgoing,
                    subject,
                });
                chat.mark_handled(message.key);
            }
            self.save()?;
        }
        Ok(())
    }

    /// Posts the answers in the outbox. An answer waits while the chat is unavailable, and is dropped if it is refused.
    pub(super) fn flush_outbox(&mut self, connection: &ChatConnection) -> Result<()> {
        while let Some(answer) = self.state.chat.outbox.first().cloned() {
            match connection.post(&answer.message) {
                Ok(id) => self.state.chat.track_answer(id, answer.subject),
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => self.log(&format!(
                    "Could not post an answer in chat, so it was dropped. {error}."
                )),
            }
            self.state.chat.outbox.remove(0);
            self.save()?;
        }
        Ok(())
    }

    /// Does what a message asks, if its sender is an approver. Returns the answer to post, if there is any.
    fn act_on(
        &mut self,
        message: &IncomingMessage,
        subject: Option<&ThreadSubject>,
        connection: &ChatConnection,
    ) -> Result<Option<String>> {
        if self.state.chat.handled.contains(&message.key) {
            return Ok(None);
        }

        // Who may approve, and what is waiting, must be judged by the team repo as it is now.
        self.client.loaded_team = self.client.backend.pull()?;
        let team = self.client.team();
        let Some(login) = team.manifest.chat.people.get(&message.sender) else {
            return Ok(None);
        };
        if !self.client.backend.is_approver(team, &Author::person(login))? {
            self.log(&format!("Ignored a chat message from {login}, who is not an approver."));
            return Ok(None);
        }

        let handler = MessageHandler {
            local_team: self.config.local_team,
            client: &self.client,
            login,
            origin: &format!("in {}", connection.platform.title()),
        };
        let answer = handler.handle(message, subject)?;
        self.acted_on_message = true;
        self.config.local_team.wake_members();
        Ok(answer)
    }
}

/// Posts a notification in the team's room, and tracks the post so that a reply to it can be acted on.
pub(super) fn announce(connection: &ChatConnection, chat: &mut ChatState, notification: &Notification) -> Result<()> {
    let subject = match (notification.issue, &notification.version) {
        (Some(issue), Some(version)) => Some(ThreadSubject {
            issue,
            version: version.clone(),
        }),
        _ => None,
    };
    // A reply counts only for the version that it answers, so without a version the response must come another way.
    let footer = if notification.version.is_some() {
        reply_instructions(notification.event).to_owned()
    } else {
        notification.cli_instructions()
    };
    let author = match &notification.member {
        Some(member) => member.clone(),
        None => connection.accounts[0].name.clone(),
    };

    let id = connection.post(&OutgoingMessage {
        key: format!("{} {}", connection.room_id, notification.id),
        text: notification.to_markdown(&footer, connection.client.max_message_bytes()),
        author,
        thread: None,
    })?;
    chat.track_announcement(id, subject);
    Ok(())
}

fn reply_instructions(kind: EventKind) -> &'static str {
    match kind {
        EventKind::Gate => "Reply to this with `Approved`, or `Rejected: <what to change>`.",
        EventKind::Question => "Reply to this with your answer, in one message.",
        EventKind::Error => "Reply to this with `bm retry` once the cause is fixed, or with `bm cancel`.",
        EventKind::Budget => "A reply to this, without the slash, works as that comment would.",
        EventKind::Paused | EventKind::Done | EventKind::Test => "",
    }
}
