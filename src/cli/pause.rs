//! `bm pause`

use super::{TeamArg, ui};
use crate::util::error::Result;

/// Stop the team's work on every machine, until `bm resume`
///
/// Running agents are stopped and their work is saved: here at once, and elsewhere within a poll. The loops stay.
#[derive(clap::Args)]
pub struct Args {
    /// Why, for `bm status` and the logs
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
