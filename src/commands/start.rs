//! `bm start`

use super::{TeamArg, progress, ui};
use crate::error::Result;
use crate::operator::background::{self, Started};
use crate::operator::{daemon, formation, sync};

/// Push your commits, and start a background loop for each member
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Where they run. Only `local` is supported
    #[arg(long, value_name = "NAME")]
    formation: Option<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    formation::require_local(&office, args.formation.as_deref())?;
    let members = progress::during("Syncing the team", || sync::prepare(&office, &args.members, &ui::note))?;
    let team = office.site()?.rules()?.team;
    for member in &members {
        ui::print(&match background::start(&office, member)? {
            Started::Now(pid) => format!("Started {member} (pid {pid}). Its log is {}.", office.log(member).display()),
            Started::Already(pid) => format!("{member} is already running (pid {pid})."),
        })?;
        if team.member(member).is_ok_and(|member| !member.is_persistent) && !daemon::is_running(&office) {
            ui::note(&format!("{member} exits when it is out of work. `bm daemon start` starts it on each event."));
        }
    }
    office.wake_members();
    Ok(())
}
