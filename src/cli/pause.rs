//! `bm pause`

use super::{TeamArg, ui};
use crate::util::error::Result;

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
    let pause = || {
        local_team
            .client()?
            .pause(&local_team.user(), args.message.as_deref().unwrap_or_default())
    };
    let earlier = pause().map_err(|error| {
        let hint = format!(
            "{} `bm stop -f` stops this machine without the remote.",
            error.next_step().unwrap_or_default()
        );
        error.hint(hint.trim())
    })?;
    local_team.wake_members();
    let state = earlier.map_or_else(|| "The team is paused.".to_owned(), |earlier| earlier.describe());
    ui::print(&format!("{state} `bm resume` restarts it."))
}
