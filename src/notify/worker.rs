//! The notifier's thread. It takes this machine's lock, keeps the chat connection current, and times the rounds.

use std::fs::File;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tracing::debug;

use super::dispatch::Notifier;
use super::{NotifierConfig, state};
use crate::chat::{Bridge, ChatConnection};
use crate::util::error::Result;
use crate::util::file_store;

/// How often the thread checks whether the members have been woken.
const TICK: Duration = Duration::from_millis(200);
/// How often a process that is not the notifier tries to become it.
const LOCK_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The longest time until an event from another machine, a new token or a new room is noticed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(10);

/// Runs rounds until the sender of `stop` is dropped, and then one last round.
///
/// Returns whether any round acted on a person's chat message.
pub fn run(config: NotifierConfig, stop: Receiver<()>) -> bool {
    let mut worker: Option<Worker> = None;
    let mut seen_wakeup = None;
    let mut last_round_at = None;

    loop {
        let is_stopping = stop.recv_timeout(TICK) != Err(RecvTimeoutError::Timeout);
        let interval = worker.as_ref().map_or(LOCK_RETRY_INTERVAL, Worker::round_interval);

        if is_stopping || seen_wakeup != config.local_team.last_wakeup() || is_due(last_round_at, interval) {
            seen_wakeup = config.local_team.last_wakeup();
            last_round_at = Some(Instant::now());
            if worker.is_none() {
                worker = Worker::try_start(config);
            }
            if let Some(worker) = &mut worker {
                worker.run_round(is_stopping);
            }
        }

        if is_stopping {
            return worker.is_some_and(|worker| worker.notifier.acted_on_message);
        }
    }
}

/// Returns whether something has never been done, or was last done at least `interval` ago.
fn is_due(last_done_at: Option<Instant>, interval: Duration) -> bool {
    last_done_at.is_none_or(|last_done_at| last_done_at.elapsed() >= interval)
}

/// The notifier of the process that holds the lock.
struct Worker<'a> {
    notifier: Notifier<'a>,
    /// Whether the last round failed as a whole. A series of such failures is logged only once.
    is_failing: bool,
    /// `None` if the team has no chat on this machine, and an error if the chat is only partly set up.
    chat: Option<Result<ChatConnection>>,
    chat_connected_at: Option<Instant>,
    chat_polled_at: Option<Instant>,
    _lock: File,
}

impl<'a> Worker<'a> {
    /// Makes this process the notifier. Returns `None` if there is nobody to notify, or another process has the lock.
    fn try_start(config: NotifierConfig<'a>) -> Option<Self> {
        if config.channels.is_empty() && !Bridge::is_set_up(config.local_team) {
            return None;
        }
        match Self::start_if_lock_is_free(config) {
            Ok(worker) => worker,
            Err(error) => {
                // What fails here fails for the members too, and they report it.
                debug!(%error, "cannot start the notifier yet");
                None
            }
        }
    }

    fn start_if_lock_is_free(config: NotifierConfig<'a>) -> Result<Option<Self>> {
        let lock_path = state::path(config.local_team).with_extension("lock");
        let Some(lock) = file_store::try_lock(&lock_path)? else {
            return Ok(None);
        };
        let client = config.local_team.client_as_fetched()?;
        Ok(Some(Self {
            notifier: Notifier::new(config, client),
            is_failing: false,
            chat: None,
            chat_connected_at: None,
            chat_polled_at: None,
            _lock: lock,
        }))
    }

    fn round_interval(&self) -> Duration {
        let team_poll_interval = self.notifier.client.team().workflow().limits.poll;
        REFRESH_INTERVAL.min(team_poll_interval).min(self.chat_poll_interval())
    }

    fn chat_poll_interval(&self) -> Duration {
        match &self.chat {
            Some(Ok(connection)) => connection.client.poll_interval(),
            _ => REFRESH_INTERVAL,
        }
    }

    fn run_round(&mut self, is_last: bool) {
        self.reload_team();
        if is_due(self.chat_connected_at, REFRESH_INTERVAL) {
            self.reconnect_chat();
        }

        let chat_to_poll = if is_last || is_due(self.chat_polled_at, self.chat_poll_interval()) {
            self.chat_polled_at = Some(Instant::now());
            self.chat.as_ref()
        } else {
            None
        };
        let result = self.notifier.run_round(chat_to_poll);

        if let Err(error) = &result
            && !self.is_failing
        {
            let line = format!("Chat and notifications are failing. {}", error.with_hint());
            self.notifier.log(&line);
        }
        self.is_failing = result.is_err();
    }

    /// Loads the team's config as it was last fetched. A new commit may have changed the settings for chat.
    fn reload_team(&mut self) {
        let client = &mut self.notifier.client;
        match client.backend.load_team() {
            Ok(loaded_team) => {
                if loaded_team.commit != client.loaded_team.commit {
                    self.chat_connected_at = None;
                }
                client.loaded_team = loaded_team;
            }
            // The members report this too.
            Err(error) => debug!(%error, "cannot load the team; going on with its last config"),
        }
    }

    fn reconnect_chat(&mut self) {
        let mut chat = self.connect_to_chat().transpose();

        // The old client is kept, because it may have state, such as which thread to read next.
        if let Some(Ok(old)) = self.chat.take()
            && let Some(Ok(new)) = &mut chat
            && new.is_to_same_server(&old)
        {
            new.client = old.client;
        }
        self.chat = chat;
        self.chat_connected_at = Some(Instant::now());
    }

    fn connect_to_chat(&self) -> Result<Option<ChatConnection>> {
        let local_team = self.notifier.config.local_team;
        if !Bridge::is_set_up(local_team) {
            return Ok(None);
        }
        match Bridge::for_team(local_team, self.notifier.client.team())? {
            Some(bridge) => bridge.connection().map(Some),
            None => Ok(None),
        }
    }
}
