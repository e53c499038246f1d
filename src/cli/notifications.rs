//! `bm notifications`

use serde::Serialize;

use super::TeamArg;
use super::ui::{self, Format};
use crate::notify::{self, Event, Notice, channel};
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
struct Row {
    channel: String,
    events: Vec<Event>,
    error: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let trial = Notice::about(
        local_team.name(),
        "Notifications work",
        "`bm notifications --test` sent this.",
    );
    let trial = Notice {
        id: format!("test.{}", file_store::nonce()),
        ..trial
    };
    let row = |channel: channel::Channel| {
        let error = if args.test {
            channel.send(&trial).err().map(|error| error.with_hint())
        } else {
            notify::trouble(&local_team, Some(&channel)).map(|trouble| trouble.error)
        };
        Row {
            channel: channel.name,
            events: channel.events,
            error,
        }
    };
    let rows: Vec<_> = channel::configured(&local_team)?.into_iter().map(row).collect();
    args.format.report(&rows, |rows| {
        if rows.is_empty() {
            return format!(
                "No notifications are sent. Add `notifications` to {}.",
                local_team.place()
            );
        }
        let cells = |row: &Row| {
            let state = row
                .error
                .as_deref()
                .unwrap_or(if args.test { "sent" } else { "no failure" });
            [
                row.channel.clone(),
                ui::list(&row.events.iter().map(|it| it.name()).collect::<Vec<_>>()),
                state.to_owned(),
            ]
        };
        ui::table(["Channel", "Events", "State"], rows.iter().map(cells))
    })?;
    if args.test && rows.iter().any(|row| row.error.is_some()) {
        return Err(Error::new("Not every channel took the message")
            .hint(format!("Check `notifications` for {}.", local_team.place())));
    }
    Ok(())
}
