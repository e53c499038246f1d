//! The herald in the team's room: listening, answering, and announcing in a way that can be replied to.

use jiff::{SignedDuration, Timestamp};

use super::command;
use super::dispatch::Notifier;
use super::events::{Event, Notice};
use super::handler::Caller;
use super::state::{ChatState, Thread, ThreadSubject};
use crate::chat::ChatConnection;
use crate::chat::platform::{ListenTarget, Message, OutgoingMessage};
use crate::util::error::Result;
use crate::util::text::shorten;
use crate::workflow::model::issue::Author;

const MOST_REMEMBERED: usize = 1_000;
/// Where each thread costs a request, a late reply is still heard, and told that it is late, for this long.
const LINGER: SignedDuration = SignedDuration::from_mins(15);

impl Notifier<'_> {
    /// What was heard is written down with the cursors, so a crash neither loses it nor hears it twice.
    pub(super) fn listen(&mut self, line: &ChatConnection) -> Result<()> {
        let (talk, now, mut heard) = (&mut self.state.talk, Timestamp::now(), Vec::new());
        if talk.room != line.room {
            *talk = ChatState {
                room: line.room.clone(),
                ..ChatState::default()
            };
        }
        for Thread { topic, ended, .. } in talk.threads.iter_mut().filter(|thread| thread.ended.is_none()) {
            *ended = self
                .client
                .backend
                .records
                .get(topic.issue)
                .is_ok_and(|stored| stored.is_none_or(|it| !it.record.is_at(&topic.version)))
                .then_some(now);
        }
        let is_watched =
            |thread: &&Thread| thread.is_root && thread.ended.is_none_or(|at| now.duration_since(at) < LINGER);
        let watched: Vec<_> = talk
            .threads
            .iter()
            .filter(is_watched)
            .map(|thread| thread.id.as_str())
            .collect();
        let ear = ListenTarget {
            room: &line.room,
            voices: &line.voices,
        };
        let listened = line.messenger.listen(&ear, &watched, &mut talk.cursors, &mut heard);
        // A member may have been given the token of a person who is mapped.
        heard.retain(|message| talk.threads.iter().all(|own| own.id != message.key));
        for message in heard {
            let is_for_us = command::parse(&message.text).is_some() || talk.topic_of(&message).is_some();
            if is_for_us && self.client.team().manifest.chat.people.contains_key(&message.sender) {
                talk.inbox.push(message);
            } else if is_for_us {
                (self.say)(&format!(
                    "Ignored a chat message from {}, who is not in `chat.people`.",
                    message.sender
                ));
            }
        }
        self.save().and(listened)
    }

    /// A message stays in the inbox while the board is out of reach.
    pub(super) fn answer(&mut self, line: &ChatConnection) -> Result<()> {
        while let Some(message) = self.state.talk.inbox.first().cloned() {
            let topic = self.state.talk.topic_of(&message).cloned();
            let answer = match self.act_on(&message, topic.as_ref(), line) {
                Err(error) if error.is_unavailable() => return Err(error),
                answer => answer.unwrap_or_else(|error| Some(error.with_hint())),
            };
            let talk = &mut self.state.talk;
            let Message {
                key, thread, heard_by, ..
            } = talk.inbox.remove(0);
            if let Some(text) = answer {
                let text = shorten(&text, line.messenger.longest_post());
                talk.outbox.push((
                    OutgoingMessage {
                        key: key.clone(),
                        text,
                        speaker: heard_by,
                        thread: Some(thread),
                    },
                    topic,
                ));
                keep_latest(&mut talk.handled, key);
            }
            self.save()?;
        }
        while let Some((post, topic)) = self.state.talk.outbox.first().cloned() {
            match line.say(&post) {
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => (self.say)(&format!("An answer in chat is dropped. {error}.")),
                Ok(id) => self.state.talk.remember(id, topic, false),
            }
            self.state.talk.outbox.remove(0);
            self.save()?;
        }
        Ok(())
    }

    fn act_on(
        &mut self,
        message: &Message,
        topic: Option<&ThreadSubject>,
        line: &ChatConnection,
    ) -> Result<Option<String>> {
        if self.state.talk.handled.contains(&message.key) {
            return Ok(None);
        }
        // Who may approve, and what waits, must be as they are now.
        self.client.rules = self.client.backend.pull()?;
        let (local_team, client) = (self.local_team, &self.client);
        let Some(login) = client.team().manifest.chat.people.get(&message.sender) else {
            return Ok(None);
        };
        if !client.backend.is_approver(client.team(), &Author::person(login))? {
            (self.say)(&format!("Ignored a chat message from {login}, who is not an approver."));
            return Ok(None);
        }
        let place = &format!("in {}", line.platform.title());
        let answer = Caller {
            local_team,
            client,
            login,
            place,
        }
        .answer(message, topic)?;
        self.has_acted = true;
        local_team.wake_members();
        Ok(answer)
    }
}

pub(super) fn announce(line: &ChatConnection, talk: &mut ChatState, notice: &Notice) -> Result<()> {
    let footer = match notice.event {
        _ if notice.version.is_none() => &notice.how_to_respond(),
        Event::Gate => "Reply to this with `Approved`, or `Rejected: <what to change>`.",
        Event::Question => "Reply to this with your answer, in one message.",
        Event::Error => "Reply to this with `bm retry` once the cause is fixed, or with `bm cancel`.",
        Event::Budget => "A reply to this, without the slash, works as that comment would.",
        _ => "",
    };
    let id = line.say(&OutgoingMessage {
        key: format!("{} {}", line.room, notice.id),
        text: notice.text(footer, line.messenger.longest_post()),
        speaker: notice.member.clone().unwrap_or_else(|| line.voices[0].name.clone()),
        thread: None,
    })?;
    talk.remember(
        id,
        notice
            .issue
            .zip(notice.version.clone())
            .map(|(issue, version)| ThreadSubject { issue, version }),
        true,
    );
    Ok(())
}

impl ChatState {
    fn topic_of(&self, message: &Message) -> Option<&ThreadSubject> {
        self.threads
            .iter()
            .find(|thread| Some(&thread.id) == message.about.as_ref())
            .map(|thread| &thread.topic)
    }

    /// The oldest thread that is over makes room.
    fn remember(&mut self, id: String, topic: Option<ThreadSubject>, is_root: bool) {
        self.threads.extend(topic.map(|topic| Thread {
            id,
            topic,
            is_root,
            ended: None,
        }));
        let oldest = self.threads.iter().position(|thread| thread.ended.is_some());
        if let Some(oldest) = oldest.filter(|_| self.threads.len() > MOST_REMEMBERED) {
            self.threads.remove(oldest);
        }
    }
}

fn keep_latest(keys: &mut Vec<String>, key: String) {
    keys.push(key);
    keys.drain(..keys.len().saturating_sub(MOST_REMEMBERED));
}
