//! The herald tells people what waits for them, in chat and by notification, and brings their replies back.
//!
//! It is a thread beside the members' loops, so a channel that is down holds up no work, and it starts no model. Of a
//! machine's processes, the one that holds its lock does the job.

pub mod channel;
mod chat;
mod dispatch;
mod events;
mod replies;
mod request;
mod state;

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

pub use events::{Event, Notice};
pub use state::Trouble;

use crate::chat::{Bridge, Line};
use crate::host::config::dashboard;
use crate::host::logs::log_file;
use crate::host::{Office, Say};
use crate::util::error::Result;
use crate::util::file_store;
use channel::Channel;
use dispatch::Herald;
use state::Ledger;

const TICK: Duration = Duration::from_millis(200);
/// How soon news from another machine, a new token or a new room is noticed.
const PACE: Duration = Duration::from_secs(10);
const CHAT: &str = "chat";

/// The job of being this machine's herald.
struct Duty<'a> {
    herald: Herald<'a>,
    channels: &'a [Channel],
    /// What last went wrong with a whole round, which is said only once.
    fault: Option<String>,
    line: Option<Result<Line>>,
    connected_at: Option<Instant>,
    listened_at: Option<Instant>,
    _lock: File,
}

/// Runs `work` with the herald beside it, and gives the herald a last round. Also says whether a person's message was
/// acted on, which the members may not have seen.
pub fn beside<T>(office: &Office, echo: Say, work: impl FnOnce() -> Result<T>) -> Result<(T, bool)> {
    let (channels, dashboard) = (channel::configured(office)?, dashboard::Settings::of(office)?.url);
    let say = |line: &str| {
        // Work goes on without a log.
        let _ = log_file::append(&office.log(log_file::HERALD), line);
        echo(line);
    };
    let ((over, is_over), has_acted) = (mpsc::channel::<()>(), AtomicBool::new(false));
    let outcome = std::thread::scope(|scope| {
        let (say, channels, dashboard, has_acted) = (&say, &channels, dashboard.as_deref(), &has_acted);
        scope.spawn(move || {
            let (mut duty, mut bell, mut looked_at) = (None, None, None);
            loop {
                let is_last = is_over.recv_timeout(TICK) != Err(RecvTimeoutError::Timeout);
                let pace = duty.as_ref().map_or(Duration::from_secs(1), Duty::pace);
                if is_last || bell != office.bell() || is_past(looked_at, pace) {
                    (bell, looked_at) = (office.bell(), Some(Instant::now()));
                    duty = duty.or_else(|| Duty::take(office, say, channels, dashboard));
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
pub fn check_settings(office: &Office) -> Result<()> {
    channel::configured(office).and_then(|_| dashboard::Settings::of(office)).map(drop)
}

/// What keeps a channel from being told, or with `None` the chat.
pub fn trouble(office: &Office, channel: Option<&Channel>) -> Option<Trouble> {
    Ledger::read(office).outlets.remove(channel.map_or(CHAT, |channel| &channel.key))?.trouble
}

fn is_past(start: Option<Instant>, time: Duration) -> bool {
    start.is_none_or(|start| start.elapsed() >= time)
}

impl<'a> Duty<'a> {
    /// `None` while there is nobody to tell, or another process does it.
    fn take(office: &'a Office, say: Say<'a>, channels: &'a [Channel], dashboard: Option<&'a str>) -> Option<Self> {
        (!channels.is_empty() || Bridge::is_set_up(office)).then_some(())?;
        let lock = file_store::try_lock(&state::path(office).with_extension("lock")).ok()??;
        // What fails here fails for the members too, who report it.
        let herald = Herald::new(office, say, dashboard, office.visit_as_fetched().ok()?);
        Some(Self { herald, channels, fault: None, line: None, connected_at: None, listened_at: None, _lock: lock })
    }

    fn pace(&self) -> Duration {
        let chat = self.line.iter().flatten().map(|line| line.messenger.pace());
        chat.fold(PACE.min(self.herald.visit.team().workflow().limits.poll), Duration::min)
    }

    /// True if it acted on a person's message.
    fn round(&mut self, is_last: bool) -> bool {
        if let Ok(rules) = self.herald.visit.site.rules() {
            self.connected_at.take_if(|_| rules.commit != self.herald.visit.rules.commit);
            self.herald.visit.rules = rules;
        }
        if is_past(self.connected_at, PACE) {
            let bridge = Bridge::is_set_up(self.herald.office)
                .then(|| Bridge::of(self.herald.office, self.herald.visit.team()).transpose());
            let line = bridge.flatten().map(|bridge| bridge?.line());
            // The messenger is kept, since it knows whose turn it is to be read.
            self.line = match (self.line.take(), line) {
                (Some(Ok(old)), Some(Ok(new))) if old.address == new.address => {
                    Some(Ok(Line { messenger: old.messenger, ..new }))
                }
                (_, line) => line,
            };
            self.connected_at = Some(Instant::now());
        }
        let pace = self.line.iter().flatten().next().map_or(PACE, |line| line.messenger.pace());
        let may_listen = is_last || is_past(self.listened_at, pace);
        if may_listen {
            self.listened_at = Some(Instant::now());
        }
        let outcome = self.herald.round(self.line.as_ref().filter(|_| may_listen), self.channels);
        let before = std::mem::replace(&mut self.fault, outcome.err().map(|error| error.in_words()));
        if let Some(fault) = self.fault.as_ref().filter(|_| before.is_none()) {
            (self.herald.say)(&format!("Chat and notifications are in trouble. {fault}"));
        }
        std::mem::take(&mut self.herald.has_acted)
    }
}
