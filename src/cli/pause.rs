//! `bm pause`: pauses the whole team.

use super::{TeamArg, ui};
use crate::util::error::{Error, Result};

/// Pause the team's work on every machine, until `bm resume`
///
/// Running agents are stopped and their work is saved. That happens immediately on this machine, and at the next poll
/// on other machines. The members' processes keep running.
#[derive(clap::Args)]
pub struct Args {
    /// The reason, which `bm status` and the logs show
    #[arg(short, long, allow_hyphen_values = true)]
    message: Option<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let reason = args.message.as_deref().unwrap_or_default();

    let client = local_team.client().map_err(suggest_stop)?;
    let earlier_pause = client.pause(&local_team.user_name(), reason).map_err(suggest_stop)?;
    local_team.wake_members();

    let state = match earlier_pause {
        Some(earlier_pause) => earlier_pause.describe(),
        None => "The team is paused.".to_owned(),
    };
    ui::print(&format!("{state} `bm resume` restarts it."))
}

/// Adds to the error's hint. A pause needs the remote, and someone who asks for a pause may need to stop work urgently.
fn suggest_stop(error: Error) -> Error {
    let earlier_hint = error.hint_text().unwrap_or_default();
    let hint = format!("{earlier_hint} `bm stop -f` stops this machine without the remote.");
    error.hint(hint.trim())
}
