//! The herald tells people what waits for them, in chat and by notification, and brings their replies back.
//!
//! It is a thread beside the members' loops, so a channel that is down holds up no work, and it starts no model. Of a
//! machine's processes, the one that holds its lock does the job.

pub mod channel;
mod chat;
mod command;
mod dispatch;
mod events;
mod handler;
mod state;

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

pub use events::{Event, Notice};
pub use state::DeliveryFailure;

use crate::chat::{Bridge, ChatConnection};
use crate::host::config::dashboard;
use crate::host::logs::log_file;
use crate::host::{LocalTeam, Progress};
use crate::util::error::Result;
use crate::util::file_store;
use channel::Channel;
use dispatch::Notifier;
use state::NotifyState;

const TICK: Duration = Duration::from_millis(200);
/// How soon news from another machine, a new token or a new room is noticed.
const PACE: Duration = Duration::from_secs(10);
const CHAT: &str = "chat";

/// The job of being this machine's herald.
struct NotifierLock<'a> {
    notifier: Notifier<'a>,
    channels: &'a [Channel],
    /// What last went wrong with a whole round, which is said only once.
    fault: Option<String>,
    line: Option<Result<ChatConnection>>,
    connected_at: Option<Instant>,
    listened_at: Option<Instant>,
    _lock: File,
}

/// Runs `work` with the herald beside it, and gives the herald a last round. Also says whether a person's message was
/// acted on, which the members may not have seen.
pub fn beside<T>(local_team: &LocalTeam, echo: Progress, work: impl FnOnce() -> Result<T>) -> Result<(T, bool)> {
    let (channels, dashboard) = (
        channel::configured(local_team)?,
        dashboard::Settings::of(local_team)?.url,
    );
    let say = |line: &str| {
        // Work goes on without a log.
        let _ = log_file::append(&local_team.log(log_file::HERALD), line);
        echo(line);
    };
    let ((over, is_over), has_acted) = (mpsc::channel::<()>(), AtomicBool::new(false));
    let outcome = std::thread::scope(|scope| {
        let (say, channels, dashboard, has_acted) = (&say, &channels, dashboard.as_deref(), &has_acted);
        scope.spawn(move || {
            let (mut duty, mut bell, mut looked_at) = (None, None, None);
            loop {
                let is_last = is_over.recv_timeout(TICK) != Err(RecvTimeoutError::Timeout);
                let pace = duty.as_ref().map_or(Duration::from_secs(1), NotifierLock::pace);
                if is_last || bell != local_team.last_wakeup() || is_past(looked_at, pace) {
                    (bell, looked_at) = (local_team.last_wakeup(), Some(Instant::now()));
                    duty = duty.or_else(|| NotifierLock::take(local_team, say, channels, dashboard));
                    has_acted.fetch_or(duty.as_mut().is_some_and(|duty| duty.round(is_last)), Ordering::Relaxed);
                }
                if is_last {
                    return;
                }
            }
        });
        // Dropped however `work` ends.
        let _over = over;
        work()
    });
    Ok((outcome?, has_acted.into_inner()))
}

/// A mistake in the settings is reported before anything starts.
pub fn check_settings(local_team: &LocalTeam) -> Result<()> {
    channel::configured(local_team)
        .and_then(|_| dashboard::Settings::of(local_team))
        .map(drop)
}

/// What keeps a channel from being told, or with `None` the chat.
pub fn trouble(local_team: &LocalTeam, channel: Option<&Channel>) -> Option<DeliveryFailure> {
    NotifyState::read(local_team)
        .outlets
        .remove(channel.map_or(CHAT, |channel| &channel.key))?
        .trouble
}

fn is_past(start: Option<Instant>, time: Duration) -> bool {
    start.is_none_or(|start| start.elapsed() >= time)
}

impl<'a> NotifierLock<'a> {
    /// `None` while there is nobody to tell, or another process does it.
    fn take(
        local_team: &'a LocalTeam,
        say: Progress<'a>,
        channels: &'a [Channel],
        dashboard: Option<&'a str>,
    ) -> Option<Self> {
        (!channels.is_empty() || Bridge::is_set_up(local_team)).then_some(())?;
        let lock = file_store::try_lock(&state::path(local_team).with_extension("lock")).ok()??;
        // What fails here fails for the members too, who report it.
        let notifier = Notifier::new(local_team, say, dashboard, local_team.client_as_fetched().ok()?);
        Some(Self {
            notifier,
            channels,
            fault: None,
            line: None,
            connected_at: None,
            listened_at: None,
            _lock: lock,
        })
    }

    fn pace(&self) -> Duration {
        let chat = self.line.iter().flatten().map(|line| line.messenger.pace());
        chat.fold(
            PACE.min(self.notifier.client.team().workflow().limits.poll),
            Duration::min,
        )
    }

    /// True if it acted on a person's message.
    fn round(&mut self, is_last: bool) -> bool {
        if let Ok(rules) = self.notifier.client.backend.load_team() {
            self.connected_at
                .take_if(|_| rules.commit != self.notifier.client.rules.commit);
            self.notifier.client.rules = rules;
        }
        if is_past(self.connected_at, PACE) {
            let bridge = Bridge::is_set_up(self.notifier.local_team)
                .then(|| Bridge::of(self.notifier.local_team, self.notifier.client.team()).transpose());
            let line = bridge.flatten().map(|bridge| bridge?.connection());
            // The messenger is kept, since it knows whose turn it is to be read.
            self.line = match (self.line.take(), line) {
                (Some(Ok(old)), Some(Ok(new))) if old.address == new.address => Some(Ok(ChatConnection {
                    messenger: old.messenger,
                    ..new
                })),
                (_, line) => line,
            };
            self.connected_at = Some(Instant::now());
        }
        let pace = self
            .line
            .iter()
            .flatten()
            .next()
            .map_or(PACE, |line| line.messenger.pace());
        let may_listen = is_last || is_past(self.listened_at, pace);
        if may_listen {
            self.listened_at = Some(Instant::now());
        }
        let outcome = self
            .notifier
            .round(self.line.as_ref().filter(|_| may_listen), self.channels);
        let before = std::mem::replace(&mut self.fault, outcome.err().map(|error| error.with_hint()));
        if let Some(fault) = self.fault.as_ref().filter(|_| before.is_none()) {
            (self.notifier.say)(&format!("Chat and notifications are in trouble. {fault}"));
        }
        std::mem::take(&mut self.notifier.has_acted)
    }
}
