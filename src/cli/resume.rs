//! `bm resume`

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
    let ended = local_team.client()?.resume(&local_team.user())?;
    for pause in local_team.lift_pauses()? {
        ui::eprint(&format!("{} will be tried again now.", pause.agent));
    }
    local_team.wake_members();
    if let Err(switch) = local_team.check_kill_switch() {
        ui::eprint(&format!("warning: {}", switch.with_hint()));
    }
    ui::print(&ended.map_or_else(
        || "The team is not paused.".to_owned(),
        |ended| format!("Resumed. {}", ended.describe()),
    ))
}
