//! `bm stop`

use super::{TeamArg, ui};
use crate::chat::{Bridge, Lifecycle};
use crate::engine::Stop;
use crate::host::LocalTeam;
use crate::host::process::{background, daemon};
use crate::kubernetes::{Pods, Topology};
use crate::util::error::Result;

/// Stop members after their current step
#[derive(clap::Args)]
pub struct Args {
    /// The members to stop [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Stop immediately. Unfinished work is saved, and `bm explain` says where
    #[arg(short, long)]
    force: bool,
    /// Also stop the local chat service
    #[arg(long, conflicts_with = "members")]
    bridge: bool,
    /// Stop every member, then the daemon and the local chat service
    #[arg(long, conflicts_with = "members")]
    all: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    // Stopping must work whatever state the team's files are in.
    let seated = local_team.locked_members();
    let pods = Pods::of(&local_team)?;
    let deployed = pods.as_ref().map(|pods| pods.among(&args.members)).unwrap_or_default();
    for unknown in args
        .members
        .iter()
        .filter(|member| !seated.contains(member) && !deployed.contains(member))
    {
        local_team.team_in_clone()?.member(unknown)?;
    }
    let members = if args.members.is_empty() {
        &seated
    } else {
        &args.members
    };
    let stop = if args.force { Stop::Now } else { Stop::AfterThisStep };
    let stopped = if args.all {
        daemon::stop_everything(&local_team, stop, &ui::eprint)?
    } else {
        background::stop(&local_team, members, stop, &ui::eprint)?
    };
    if !stopped.is_empty() {
        ui::print(&format!("Stopped {}.", stopped.join(", ")))?;
    } else if deployed.is_empty() {
        ui::print("Nothing was running.")?;
    }
    if let Some(pods) = pods.filter(|_| !deployed.is_empty()) {
        pods.stop(&deployed, stop)?;
        ui::print(&format!(
            "The pods of {} are ending. `bm status` shows when they have.",
            deployed.join(", ")
        ))?;
    }
    // It is only for scripts, so a full disk must not fail the stop.
    let _ = Topology::note_loops(&local_team);
    if daemon::is_running(&local_team) {
        let members = members.join(", ");
        ui::eprint(&format!(
            "The daemon runs on, but leaves {members} stopped until `bm start`. `bm stop --all` ends it."
        ));
    }
    if args.members.is_empty() {
        see_to_bridge(&local_team, args)
    } else {
        Ok(())
    }
}

fn see_to_bridge(local_team: &LocalTeam, args: &Args) -> Result<()> {
    let bridge = match (args.bridge || Bridge::is_set_up(local_team)).then(|| Bridge::required(local_team)) {
        Some(bridge) if args.bridge => return ui::print(&bridge?.stop()?),
        Some(Ok(bridge)) if bridge.is_local() && bridge.state()?.is_running() => bridge,
        _ => return Ok(()),
    };
    if args.all || Lifecycle::of(local_team)?.stop_on_down {
        return ui::print(&bridge.stop()?);
    }
    ui::eprint(&format!(
        "The bridge {} runs on. `bm stop --bridge` ends it.",
        bridge.name
    ));
    Ok(())
}
