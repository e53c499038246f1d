//! `bm resume`

use super::{TeamArg, ui};
use crate::error::Result;

/// Let a paused team work again, on every machine
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    let ended = office.visit()?.resume(&office.user())?;
    office.wake_members();
    if let Err(switch) = office.check_kill_switch() {
        ui::note(&format!("warning: {switch}. {}", switch.next_step().unwrap_or_default()));
    }
    ui::print(
        &ended.map_or_else(|| "The team is not paused.".to_owned(), |ended| format!("Resumed. {}", ended.describe())),
    )
}
