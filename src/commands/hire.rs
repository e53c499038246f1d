//! `bm hire`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::staffing;

/// Add a member with one of the team's roles
#[derive(clap::Args)]
pub struct Args {
    role: String,
    /// The member is called ROLE-NAME [default: the lowest free number, as in 01]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let member = staffing::hire(&args.team.office()?, &args.role, args.name.as_deref())?;
    ui::print(&format!("Hired {member}."))?;
    ui::note("`bm start` pushes this and starts the member.");
    Ok(())
}
