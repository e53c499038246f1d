//! One round of the notifier: read and answer the chat, then send each channel the events that it has not had.
//!
//! For sending, the team's chat counts as one more channel, with the key `CHAT_KEY`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::events::{self, ActiveEvent, BLOCKING_EVENTS, EventKind};
use super::notification::Notification;
use super::state::{CHAT_KEY, ChatState, NotifyState};
use super::{NotifierConfig, chat};
use crate::api::TeamClient;
use crate::chat::ChatConnection;
use crate::util::error::{Error, Result};

pub struct Notifier<'a> {
    pub config: NotifierConfig<'a>,
    pub client: TeamClient,
    /// It is read from disk only once, so that a full disk cannot make the notifier repeat itself.
    pub state: NotifyState,
    /// Whether it has ever acted on a person's chat message.
    pub acted_on_message: bool,
    /// The state as it was last written, so that an unchanged state is not written again.
    saved_state: NotifyState,
    /// Keyed by the event's key. Building a notification reads the board, so it is done once per poll interval.
    notifications: BTreeMap<String, CachedNotification>,
    /// What has been refused since its channel's backoff began. It is not sent again until the backoff ends.
    refused: BTreeSet<Delivery>,
}

struct CachedNotification {
    built_at: Instant,
    result: Result<Option<Notification>>,
}

/// One event for one channel.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Delivery {
    channel_key: String,
    event_key: String,
}

impl<'a> Notifier<'a> {
    pub fn new(config: NotifierConfig<'a>, client: TeamClient) -> Self {
        let state = NotifyState::read(config.local_team);
        Self {
            config,
            client,
            saved_state: state.clone(),
            state,
            acted_on_message: false,
            notifications: BTreeMap::new(),
            refused: BTreeSet::new(),
        }
    }

    /// Runs a round. `chat` is `None` if there is no chat, or if it is not yet time to poll it.
    pub fn run_round(&mut self, chat: Option<&Result<ChatConnection>>) -> Result<()> {
        let channels = self.config.channels;
        let events = events::active_events(self.config.local_team, &self.client)?;

        let poll_interval = self.client.team().workflow().limits.poll;
        self.notifications
            .retain(|_, cached| cached.built_at.elapsed() < poll_interval);
        self.state
            .channels
            .retain(|key, _| key == CHAT_KEY || channels.iter().any(|channel| channel.key == *key));

        if let Some(chat) = chat {
            self.with_backoff(CHAT_KEY, "Chat", |notifier| match chat {
                Ok(connection) => notifier.run_chat_round(connection, &events),
                Err(error) => Err(error.clone()),
            });
        }
        for channel in channels {
            self.with_backoff(&channel.key, &format!("The {}", channel.name), |notifier| {
                let send = |_: &mut ChatState, notification: &Notification| channel.send(notification);
                notifier.send_unsent(&channel.key, &channel.events, &events, send)
            });
        }
        self.save()
    }

    pub fn log(&self, line: &str) {
        (self.config.log)(line);
    }

    /// Writes the state to disk, if it has changed.
    pub fn save(&mut self) -> Result<()> {
        if self.state != self.saved_state {
            self.state.write(self.config.local_team)?;
            self.saved_state = self.state.clone();
        }
        Ok(())
    }

    /// Runs `deliver` for a channel as far as the channel's backoff allows, and records how it went.
    ///
    /// After an outage, the whole channel waits. After a refusal, only the events that were refused wait.
    fn with_backoff(&mut self, channel_key: &str, name: &str, deliver: impl FnOnce(&mut Self) -> Result<()>) {
        let is_backing_off = match self.state.channel(channel_key).failure_in_backoff() {
            Some(failure) if failure.is_outage => return,
            Some(_) => true,
            None => false,
        };
        if !is_backing_off {
            self.refused.retain(|delivery| delivery.channel_key != channel_key);
        }

        let result = deliver(self);

        // During a backoff the refused events were skipped, so a success does not show that the channel has recovered.
        let is_outage = result.as_ref().is_err_and(Error::is_unavailable);
        if is_backing_off && !is_outage {
            return;
        }
        if let Some(line) = self.state.channel(channel_key).record_result(name, result) {
            self.log(&line);
        }
    }

    fn run_chat_round(&mut self, connection: &ChatConnection, events: &[ActiveEvent]) -> Result<()> {
        if self.state.chat.room_id != connection.room_id {
            self.state.channel(CHAT_KEY).forget_all_sent();
        }
        let read_result = self.read_chat(connection);

        // The first read skips the room's history. It would also skip the replies to any earlier announcement.
        let was_never_read = self.state.chat.cursors.is_empty();
        let is_rate_limited = read_result.as_ref().is_err_and(|error| error.retry_after().is_some());
        if was_never_read || is_rate_limited {
            return read_result;
        }

        self.process_inbox(connection)?;
        self.flush_outbox(connection)?;
        self.send_unsent(CHAT_KEY, &BLOCKING_EVENTS, events, |chat_state, notification| {
            chat::announce(connection, chat_state, notification)
        })?;
        read_result
    }

    /// Sends a channel each event of a wanted kind that it has not had.
    ///
    /// It stops at an outage. After a refusal it goes on with the other events, and returns the last refusal.
    fn send_unsent(
        &mut self,
        channel_key: &str,
        wanted_kinds: &[EventKind],
        events: &[ActiveEvent],
        send: impl Fn(&mut ChatState, &Notification) -> Result<()>,
    ) -> Result<()> {
        self.state.channel(channel_key).forget_old_sent(events);

        let mut outcome = Ok(());
        for event in events {
            let delivery = Delivery {
                channel_key: channel_key.to_owned(),
                event_key: event.key.clone(),
            };
            let is_unsent = self.state.channel(channel_key).is_unsent(event);
            if !wanted_kinds.contains(&event.kind) || !is_unsent || self.refused.contains(&delivery) {
                continue;
            }

            let sent = match self.notification_for(event) {
                Ok(Some(notification)) => send(&mut self.state.chat, &notification),
                Ok(None) => continue,
                Err(error) => Err(error),
            };
            match sent {
                Ok(()) => self.state.channel(channel_key).mark_sent(event),
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => {
                    self.refused.insert(delivery);
                    outcome = Err(error);
                }
            }

            // People must still be notified when the disk is full. The end of the round reports that error.
            if let Err(error) = self.save() {
                tracing::debug!(%error, "cannot save what was sent");
            }
        }
        outcome
    }

    fn notification_for(&mut self, event: &ActiveEvent) -> Result<Option<Notification>> {
        let team_name = self.config.local_team.name();
        let build = || CachedNotification {
            built_at: Instant::now(),
            result: Notification::for_event(event, team_name, &self.client, self.config.dashboard_url),
        };
        let cached = self.notifications.entry(event.key.clone()).or_insert_with(build);
        cached.result.clone()
    }
}
