//! What the herald must remember across a restart: who was told what, and how far the chat has been read.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::events::{Event, Item};
use crate::chat::platform::{Cursors, Message, OutgoingMessage};
use crate::host::LocalTeam;
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::after;

const LONGEST_BACKOFF: Duration = Duration::from_mins(5);
/// News that comes and goes, such as a paused agent, is not told again within this time.
const MEMORY: SignedDuration = SignedDuration::from_hours(48);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NotifyState {
    pub outlets: BTreeMap<String, ChannelState>,
    pub talk: ChatState,
}

/// One place that is told the news.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ChannelState {
    since: Timestamp,
    told: BTreeMap<String, Timestamp>,
    pub trouble: Option<DeliveryFailure>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DeliveryFailure {
    pub error: String,
    pub is_outage: bool,
    pub failures: u32,
    pub retry_at: Timestamp,
}

/// The conversation in one room.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChatState {
    pub room: String,
    pub cursors: Cursors,
    /// Oldest first.
    pub threads: Vec<Thread>,
    /// Heard, and not yet acted on.
    pub inbox: Vec<Message>,
    /// The keys of the latest messages that were.
    pub handled: Vec<String>,
    /// Answers that are still to be posted, each with what it is about.
    pub outbox: Vec<(OutgoingMessage, Option<ThreadSubject>)>,
}

/// A message of the team's, to which a reply is a response.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Thread {
    pub id: String,
    pub topic: ThreadSubject,
    pub is_root: bool,
    /// When the issue stopped waiting for it.
    pub ended: Option<Timestamp>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ThreadSubject {
    pub issue: IssueNumber,
    pub version: String,
}

impl NotifyState {
    /// One that is lost or damaged costs a repeat of what still waits, and the replies to earlier messages.
    pub fn read(local_team: &LocalTeam) -> Self {
        file_store::read(&path(local_team))
            .ok()
            .flatten()
            .and_then(|text| serde_json::from_str(&text).ok())
            .unwrap_or_default()
    }

    pub fn write(&self, local_team: &LocalTeam) -> Result<()> {
        file_store::write(
            &path(local_team),
            &serde_json::to_string(self).context(|| "Could not write JSON")?,
        )
    }

    pub fn channel(&mut self, key: &str) -> &mut ChannelState {
        let new = || ChannelState {
            since: Timestamp::now(),
            told: BTreeMap::new(),
            trouble: None,
        };
        self.outlets.entry(key.to_owned()).or_insert_with(new)
    }
}

pub fn path(local_team: &LocalTeam) -> PathBuf {
    local_team.dir().join(".notes/herald.json")
}

impl ChannelState {
    pub fn is_due(&self, item: &Item, wanted: &[Event]) -> bool {
        wanted.contains(&item.event)
            && !self.told.contains_key(&item.key)
            && item.happened.is_none_or(|at| at > self.since)
    }

    pub fn note_told(&mut self, item: &Item) {
        self.told.insert(item.key.clone(), Timestamp::now());
    }

    pub fn forget_all_but(&mut self, news: &[Item]) {
        let now = Timestamp::now();
        self.told
            .retain(|key, at| now.duration_since(*at) < MEMORY || news.iter().any(|item| item.key == *key));
    }

    pub fn forget_everything(&mut self) {
        self.told.clear();
    }

    /// The trouble from which it is still resting.
    pub fn rest(&self) -> Option<&DeliveryFailure> {
        self.trouble
            .as_ref()
            .filter(|trouble| trouble.retry_at > Timestamp::now())
    }

    /// Gives a line for the log, if it has just failed or recovered.
    pub fn note_outcome(&mut self, name: &str, outcome: Result<()>) -> Option<String> {
        let before = self.trouble.take();
        let Err(error) = outcome else {
            return before.map(|_| format!("{name} works again."));
        };
        let failures = before.as_ref().map_or(0, |trouble| trouble.failures).saturating_add(1);
        let backoff = Duration::from_secs(1 << (failures - 1).min(10)).min(LONGEST_BACKOFF);
        let retry_at = after(Timestamp::now(), error.retry_after().unwrap_or(backoff));
        let trouble = self.trouble.insert(DeliveryFailure {
            error: error.with_hint(),
            is_outage: error.is_unavailable(),
            failures,
            retry_at,
        });
        before
            .is_none()
            .then(|| format!("{name} fails, and is tried again. {}", trouble.error))
    }
}
