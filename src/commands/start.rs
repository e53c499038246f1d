//! `bm start`

use super::{TeamArg, bridge, progress, ui};
use crate::bridge::{Bridge, Lifecycle};
use crate::error::Result;
use crate::herald;
use crate::operator::background::{self, Started};
use crate::operator::{Office, daemon, formation, sync};

/// Push your commits, and start a background loop for each member
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Where they run. Only `local` is supported
    #[arg(long, value_name = "NAME")]
    formation: Option<String>,
    /// Leave a local chat service as it is
    #[arg(long)]
    no_bridge: bool,
    /// Start the chat service, and no member
    #[arg(long, conflicts_with_all = ["no_bridge", "members"])]
    bridge_only: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    formation::require_local(&office, args.formation.as_deref())?;
    if args.bridge_only {
        return ui::print(&bridge::start(&Bridge::required(&office)?)?);
    }
    herald::check_settings(&office)?;
    let members = progress::during("Syncing the team", || sync::prepare(&office, &args.members, &ui::note))?;
    if !args.no_bridge && args.members.is_empty() {
        start_bridge(&office)?;
    }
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

/// The team can work without its chat, so a service that will not start is only a warning.
pub(super) fn start_bridge(office: &Office) -> Result<()> {
    let (Ok(team), None | Some(true)) = (office.local_team(), Lifecycle::of(office)?.start_on_up) else {
        return Ok(());
    };
    let found = Bridge::of(office, &team).map(|bridge| bridge.filter(Bridge::is_local));
    match found.and_then(|found| found.as_ref().map(bridge::start).transpose()) {
        Ok(started) => started.iter().for_each(|line| ui::note(line)),
        Err(error) => ui::note(&format!("warning: The team starts without its chat. {}", error.in_words())),
    }
    Ok(())
}
