//! What the notifier keeps across a restart: what each channel has been sent, and how far the chat has been read.
//!
//! The `serde(rename)` attributes give the keys that released versions have stored.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::events::ActiveEvent;
use crate::chat::platform::{Cursors, IncomingMessage, OutgoingMessage};
use crate::host::LocalTeam;
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::time_after;

/// The key of the team's chat among the channels.
pub const CHAT_KEY: &str = "chat";

const MAX_BACKOFF: Duration = Duration::from_mins(5);
/// An event that comes and goes, such as a paused agent, is not sent again within this time.
const MIN_REPEAT_INTERVAL: SignedDuration = SignedDuration::from_hours(48);
/// How long a thread is still read after it has ended, on a platform where each thread costs a request. A reply in
/// that time is told that it came too late.
const LATE_REPLY_WINDOW: SignedDuration = SignedDuration::from_mins(15);
const MAX_TRACKED_POSTS: usize = 1_000;
const MAX_HANDLED_KEYS: usize = 1_000;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NotifyState {
    /// Keyed by the channel's key, or by [`CHAT_KEY`].
    #[serde(rename = "outlets")]
    pub channels: BTreeMap<String, ChannelState>,
    #[serde(rename = "talk")]
    pub chat: ChatState,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ChannelState {
    /// When the notifier first saw the channel. The channel is not sent what was finished before then.
    #[serde(rename = "since")]
    added_at: Timestamp,
    /// When each event was sent, by the event's key.
    #[serde(rename = "told")]
    sent: BTreeMap<String, Timestamp>,
    #[serde(rename = "trouble")]
    pub failure: Option<DeliveryFailure>,
}

/// Why the last attempt to send to a channel failed, and when to try again.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DeliveryFailure {
    /// The error's message, with its hint.
    pub error: String,
    /// True if the service could not be reached or asked for a pause, and false if it refused.
    pub is_outage: bool,
    /// How many attempts in a row have failed.
    pub failures: u32,
    pub retry_at: Timestamp,
}

/// The conversation in the team's room. It starts afresh when the team moves to another room.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChatState {
    #[serde(rename = "room")]
    pub room_id: String,
    pub cursors: Cursors,
    /// Oldest first.
    #[serde(rename = "threads")]
    pub posts: Vec<TrackedPost>,
    /// The messages that have been read, and not yet acted on.
    pub inbox: Vec<IncomingMessage>,
    /// The keys of the latest messages that were answered. Several accounts may receive the same message.
    pub handled: Vec<String>,
    pub outbox: Vec<PendingAnswer>,
}

/// A message that the team posted about an issue. A reply to it is a response to that issue.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct TrackedPost {
    pub id: String,
    #[serde(rename = "topic")]
    pub subject: ThreadSubject,
    /// True for an announcement, which starts a thread, and false for an answer within a thread.
    #[serde(rename = "is_root")]
    starts_thread: bool,
    /// When the issue stopped waiting for a reply to it.
    #[serde(rename = "ended")]
    pub ended_at: Option<Timestamp>,
}

/// The issue that a thread is about, and the version of what that issue was waiting for.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ThreadSubject {
    pub issue: IssueNumber,
    pub version: String,
}

/// An answer that has yet to be posted.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredAnswer", into = "StoredAnswer")]
pub struct PendingAnswer {
    pub message: OutgoingMessage,
    /// What the answered message was about, if it was a reply to one of the team's posts.
    pub subject: Option<ThreadSubject>,
}

/// On disk, a [`PendingAnswer`] is an array of two items.
type StoredAnswer = (OutgoingMessage, Option<ThreadSubject>);

impl From<StoredAnswer> for PendingAnswer {
    fn from((message, subject): StoredAnswer) -> Self {
        Self { message, subject }
    }
}

impl From<PendingAnswer> for StoredAnswer {
    fn from(answer: PendingAnswer) -> Self {
        (answer.message, answer.subject)
    }
}

pub fn path(local_team: &LocalTeam) -> PathBuf {
    local_team.state_path("herald.json")
}

impl NotifyState {
    /// Reads the state. If the file is missing or damaged, the notifier starts afresh.
    ///
    /// That has a small cost: whatever is still waiting is announced again, and replies to earlier posts are ignored.
    pub fn read(local_team: &LocalTeam) -> Self {
        let text = match file_store::read(&path(local_team)) {
            Ok(Some(text)) => text,
            Ok(None) => return Self::default(),
            Err(error) => {
                warn!(%error, "cannot read the notifier's state; starting afresh");
                return Self::default();
            }
        };
        match serde_json::from_str(&text) {
            Ok(state) => state,
            Err(error) => {
                warn!(%error, "the notifier's state is damaged; starting afresh");
                Self::default()
            }
        }
    }

    pub fn write(&self, local_team: &LocalTeam) -> Result<()> {
        let text = serde_json::to_string(self).context(|| "Could not write JSON")?;
        file_store::write(&path(local_team), &text)
    }

    /// Returns a channel's state, and adds the channel if it is new.
    pub fn channel(&mut self, key: &str) -> &mut ChannelState {
        self.channels.entry(key.to_owned()).or_insert_with(|| ChannelState {
            added_at: Timestamp::now(),
            sent: BTreeMap::new(),
            failure: None,
        })
    }
}

impl ChannelState {
    /// Returns whether the channel has yet to be sent this event.
    pub fn is_unsent(&self, event: &ActiveEvent) -> bool {
        let predates_channel = event
            .finished_at
            .is_some_and(|finished_at| finished_at <= self.added_at);
        !predates_channel && !self.sent.contains_key(&event.key)
    }

    pub fn mark_sent(&mut self, event: &ActiveEvent) {
        self.sent.insert(event.key.clone(), Timestamp::now());
    }

    /// Forgets the events that were sent long ago and are no longer active.
    pub fn forget_old_sent(&mut self, active_events: &[ActiveEvent]) {
        let now = Timestamp::now();
        self.sent.retain(|key, sent_at| {
            let is_recent = now.duration_since(*sent_at) < MIN_REPEAT_INTERVAL;
            is_recent || active_events.iter().any(|event| event.key == *key)
        });
    }

    pub fn forget_all_sent(&mut self) {
        self.sent.clear();
    }

    /// Returns the last failure, if it is not yet time to try again.
    pub fn failure_in_backoff(&self) -> Option<&DeliveryFailure> {
        self.failure
            .as_ref()
            .filter(|failure| failure.retry_at > Timestamp::now())
    }

    /// Records how sending went. Returns a line for the log if the channel has just begun to fail, or has recovered.
    pub fn record_result(&mut self, channel_name: &str, result: Result<()>) -> Option<String> {
        let previous_failure = self.failure.take();
        let error = match result {
            Ok(()) if previous_failure.is_some() => return Some(format!("{channel_name} works again.")),
            Ok(()) => return None,
            Err(error) => error,
        };

        let failures = match &previous_failure {
            Some(previous) => previous.failures.saturating_add(1),
            None => 1,
        };
        let delay = error.retry_after().unwrap_or(backoff_after(failures));
        self.failure = Some(DeliveryFailure {
            error: error.with_hint(),
            is_outage: error.is_unavailable(),
            failures,
            retry_at: time_after(Timestamp::now(), delay),
        });

        if previous_failure.is_some() {
            return None;
        }
        Some(format!(
            "{channel_name} is failing, and will be retried. {}",
            error.with_hint()
        ))
    }
}

/// Returns one second after the first failure, and twice as long after each further failure, up to the limit.
fn backoff_after(failures: u32) -> Duration {
    let seconds = 2_u64.saturating_pow(failures.saturating_sub(1));
    Duration::from_secs(seconds).min(MAX_BACKOFF)
}

impl ChatState {
    /// Returns what a message is about, if it replies to one of the team's tracked posts.
    pub fn subject_of_reply(&self, message: &IncomingMessage) -> Option<&ThreadSubject> {
        let replied_to = message.in_reply_to.as_ref()?;
        let post = self.posts.iter().find(|post| post.id == *replied_to)?;
        Some(&post.subject)
    }

    /// Tracks a post that starts a thread, if the post has a subject.
    pub fn track_announcement(&mut self, id: String, subject: Option<ThreadSubject>) {
        if let Some(subject) = subject {
            self.posts.push(TrackedPost {
                id,
                subject,
                starts_thread: true,
                ended_at: None,
            });
        }
        self.limit_tracked_posts();
    }

    /// Tracks a post within a thread, if the post has a subject. A person may reply to an answer too.
    pub fn track_answer(&mut self, id: String, subject: Option<ThreadSubject>) {
        if let Some(subject) = subject {
            self.posts.push(TrackedPost {
                id,
                subject,
                starts_thread: false,
                ended_at: None,
            });
        }
        self.limit_tracked_posts();
    }

    /// Drops the oldest post that has ended, if there are too many posts. A post that awaits a reply is never dropped.
    fn limit_tracked_posts(&mut self) {
        if self.posts.len() > MAX_TRACKED_POSTS
            && let Some(oldest_ended) = self.posts.iter().position(|post| post.ended_at.is_some())
        {
            self.posts.remove(oldest_ended);
        }
    }

    pub fn mark_handled(&mut self, message_key: String) {
        self.handled.push(message_key);
        let surplus = self.handled.len().saturating_sub(MAX_HANDLED_KEYS);
        self.handled.drain(..surplus);
    }
}

impl TrackedPost {
    /// Returns whether the post starts a thread that is still read for replies.
    pub fn is_watched(&self, now: Timestamp) -> bool {
        let is_long_over = self
            .ended_at
            .is_some_and(|ended_at| now.duration_since(ended_at) >= LATE_REPLY_WINDOW);
        self.starts_thread && !is_long_over
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_state_is_stored_under_the_keys_that_earlier_versions_use() {
        let time = "2026-01-02T03:04:05Z";
        let subject = json!({"issue": 7, "version": "v1"});
        let failure = json!({"error": "No", "is_outage": true, "failures": 2, "retry_at": time});
        let incoming =
            json!({"key": "m", "sender": "@a", "text": "Hi", "about": "p", "thread": "p", "heard_by": "dev"});
        let outgoing = json!({"key": "m", "text": "Done", "speaker": "dev", "thread": "p"});
        let stored = json!({
            "outlets": {"chat": {"since": time, "told": {"7.gate": time}, "trouble": failure}},
            "talk": {
                "room": "!room",
                "cursors": {"!room": "s1"},
                "threads": [{"id": "p", "topic": subject, "is_root": true, "ended": time}],
                "inbox": [incoming],
                "handled": ["l"],
                "outbox": [[outgoing, subject], [outgoing, null]],
            },
        });

        let state: NotifyState = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(serde_json::to_value(&state).unwrap(), stored);
    }

    #[test]
    fn the_backoff_doubles_from_a_second_to_five_minutes() {
        let seconds = [1, 2, 3, 9, 10, u32::MAX].map(|failures| backoff_after(failures).as_secs());
        assert_eq!(seconds, [1, 2, 4, 256, 300, 300]);
    }
}
