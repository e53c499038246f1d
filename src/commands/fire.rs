//! `bm fire`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::apps::Installed;
use crate::operator::staffing;

/// Stop a member, save an interrupted run's work, and remove it and its workspace
///
/// A member's GitHub App is uninstalled, and its key is removed from this machine.
#[derive(clap::Args)]
pub struct Args {
    /// As in engineer-01
    member: String,
    /// Leave the member's GitHub App installed, for `bm hire --reuse-app`
    #[arg(long)]
    keep_app: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let installed = if args.keep_app { Installed::Keep } else { Installed::Remove };
    staffing::fire(&args.team.office()?, &args.member, installed, &ui::note)?;
    ui::print(&format!("Fired {}.", args.member))?;
    ui::note("`bm teams sync --repos` pushes this, which also ends its loop on other machines.");
    Ok(())
}
