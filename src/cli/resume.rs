//! `bm resume`: ends a pause of the team, and the pauses of this machine's coding agents.

use super::{TeamArg, ui};
use crate::util::error::Result;

/// Resume a paused team on every machine
///
/// It also makes this machine retry its paused coding agents now.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let ended_pause = local_team.client()?.resume(&local_team.user_name())?;
    for agent_pause in local_team.lift_agent_pauses()? {
        ui::eprint(&format!("{} will be tried again now.", agent_pause.agent));
    }
    local_team.wake_members();

    // Resuming does not clear the kill switch, so the members may still do nothing.
    if let Err(error) = local_team.check_kill_switch() {
        ui::warn(error.with_hint());
    }

    match ended_pause {
        Some(pause) => ui::print(&format!("Resumed. {}", pause.describe())),
        None => ui::print("The team is not paused."),
    }
}
