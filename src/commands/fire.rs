//! `bm fire`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::staffing;

/// Stop a member, save its unfinished work, and remove it and its workspace
#[derive(clap::Args)]
pub struct Args {
    /// As in engineer-01
    member: String,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    staffing::fire(&args.team.office()?, &args.member, &ui::note)?;
    ui::print(&format!("Fired {}.", args.member))?;
    ui::note("`bm teams sync --repos` pushes this, which also ends its loop on other machines.");
    Ok(())
}
