//! `bm resume`

use super::{TeamArg, ui};
use crate::util::error::Result;

/// Let a paused team work again on every machine, and have this machine try its paused agents now
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    let ended = office.visit()?.resume(&office.user())?;
    for pause in office.lift_pauses()? {
        ui::note(&format!("{} will be tried again now.", pause.agent));
    }
    office.wake_members();
    if let Err(switch) = office.check_kill_switch() {
        ui::note(&format!("warning: {}", switch.in_words()));
    }
    ui::print(
        &ended.map_or_else(|| "The team is not paused.".to_owned(), |ended| format!("Resumed. {}", ended.describe())),
    )
}
