//! `bm notifications`: lists and tests the notification channels.

use serde::Serialize;

use super::TeamArg;
use super::ui::{self, Format};
use crate::host::LocalTeam;
use crate::notify::{self, EventKind, Notification, channel};
use crate::util::error::{Error, Result};
use crate::util::file_store;

/// List the notification channels, and whether each is working
#[derive(clap::Args)]
pub struct Args {
    /// Send a test message to each channel
    #[arg(long)]
    test: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct ChannelRow {
    channel: String,
    events: Vec<EventKind>,
    /// Why the test message failed. Without `--test`, why the latest real message failed.
    error: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let test_notice = test_notice(&local_team);

    let mut rows = Vec::new();
    for channel in channel::configured(&local_team)? {
        let error = if args.test {
            channel.send(&test_notice).err().map(|error| error.with_hint())
        } else {
            notify::delivery_failure(&local_team, Some(&channel)).map(|failure| failure.error)
        };
        rows.push(ChannelRow {
            channel: channel.name,
            events: channel.events,
            error,
        });
    }

    args.format.report(&rows, |rows| {
        if rows.is_empty() {
            return format!(
                "No notifications are sent. Add `notifications` to {}.",
                local_team.config_location()
            );
        }
        let state_without_error = if args.test { "sent" } else { "no failure" };
        let rows = rows.iter().map(|row| cells(row, state_without_error));
        ui::table(["Channel", "Events", "State"], rows)
    })?;

    if args.test && rows.iter().any(|row| row.error.is_some()) {
        let hint = format!("Check `notifications` for {}.", local_team.config_location());
        return Err(Error::new("The test message failed on at least one channel").hint(hint));
    }
    Ok(())
}

fn test_notice(local_team: &LocalTeam) -> Notification {
    let mut notice = Notification::new(
        local_team.name(),
        "Notifications work",
        "`bm notifications --test` sent this.",
    );
    // Each test has its own id, so that a receiver can tell two tests apart.
    notice.id = format!("test.{}", file_store::nonce());
    notice
}

fn cells(row: &ChannelRow, state_without_error: &str) -> [String; 3] {
    let events: Vec<_> = row.events.iter().map(|event| event.name()).collect();
    let state = row.error.as_deref().unwrap_or(state_without_error);
    [row.channel.clone(), ui::list(&events), state.to_owned()]
}
