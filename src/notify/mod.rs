//! The notifier, which tells people in chat and by notification what waits for them, and acts on their replies.
//!
//! It runs on a thread beside the members' loops, so a channel that is down holds up no work. It starts no model. Only
//! one process on a machine acts as the notifier: the process that holds its lock.
//!
//! There is no queue of notifications. Each round works out the current events from the records (`events`), compares
//! them with what each channel has been sent (`state`), and sends the difference (`dispatch`). So an outage loses
//! nothing, and nothing stale is sent after it. `worker` decides when a round runs. `chat`, `command` and `handler`
//! deal with what people write in the team's room.

pub mod channel;
mod chat;
mod command;
mod dispatch;
mod email;
mod events;
mod handler;
mod notification;
mod state;
mod worker;

use std::sync::mpsc;

pub use events::EventKind;
pub use notification::Notification;
pub use state::DeliveryFailure;

use crate::host::config::dashboard;
use crate::host::logs::log_file;
use crate::host::{LocalTeam, Progress};
use crate::util::error::Result;
use channel::Channel;
use state::{CHAT_KEY, NotifyState};

/// What stays the same for as long as the notifier runs.
#[derive(Clone, Copy)]
struct NotifierConfig<'a> {
    local_team: &'a LocalTeam,
    /// Writes a line to the notifier's log, and shows it to the operator.
    log: Progress<'a>,
    channels: &'a [Channel],
    /// The address at which people reach the dashboard, if it has one.
    dashboard_url: Option<&'a str>,
}

/// Runs `work` with the notifier on a second thread. When `work` ends, the notifier runs one last round.
///
/// Returns the result of `work`, and whether the notifier acted on a person's chat message. If it did, the members may
/// have new work that they have not seen.
pub fn with_notifier<T>(
    local_team: &LocalTeam,
    progress: Progress,
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, bool)> {
    let channels = channel::configured(local_team)?;
    let dashboard_url = dashboard::Settings::of(local_team)?.url;
    let log = |line: &str| {
        if let Err(error) = log_file::append(&local_team.log_path(log_file::NOTIFIER_LOG), line) {
            tracing::warn!(%error, "cannot write the notifier's log; going on without it");
        }
        progress(line);
    };
    let config = NotifierConfig {
        local_team,
        log: &log,
        channels: &channels,
        dashboard_url: dashboard_url.as_deref(),
    };

    let (stop_sender, stop_receiver) = mpsc::channel();
    let mut acted_on_message = false;
    let result = std::thread::scope(|scope| {
        scope.spawn(|| acted_on_message = worker::run(config, stop_receiver));
        // Dropping the sender stops the notifier. That happens however `work` ends, even by a panic.
        let _stop_sender = stop_sender;
        work()
    });
    Ok((result?, acted_on_message))
}

/// Checks the notifier's settings in `config.yml`, so that a mistake is reported before anything starts.
pub fn check_settings(local_team: &LocalTeam) -> Result<()> {
    channel::configured(local_team)?;
    dashboard::Settings::of(local_team)?;
    Ok(())
}

/// Returns the failure that keeps notifications from reaching a channel. A `channel` of `None` stands for the chat.
pub fn delivery_failure(local_team: &LocalTeam, channel: Option<&Channel>) -> Option<DeliveryFailure> {
    let key = match channel {
        Some(channel) => channel.key.as_str(),
        None => CHAT_KEY,
    };
    NotifyState::read(local_team).channels.remove(key)?.failure
}
