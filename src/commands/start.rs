//! `bm start`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::background::{self, Started};
use crate::operator::sync;

/// Push your commits, and start a background loop for each member
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    for member in sync::prepare(&office, &args.members, &ui::note)? {
        ui::print(&match background::start(&office, &member)? {
            Started::Now(pid) => format!("Started {member} (pid {pid}). Its log is {}.", office.log(&member).display()),
            Started::Already(pid) => format!("{member} is already running (pid {pid})."),
        })?;
    }
    office.wake_members();
    Ok(())
}
