//! `bm stop`: stops members, and optionally the daemon and the chat service.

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

    // Members are found by their lock files and pods, because stopping must work even if the team's files are broken.
    let local_members = local_team.known_members();
    let pods = Pods::of(&local_team)?;
    let deployed_members = match &pods {
        Some(pods) => pods.deployed_among(&args.members),
        None => Vec::new(),
    };
    for name in &args.members {
        if !local_members.contains(name) && !deployed_members.contains(name) {
            // This fails for a name that is not a member, such as a typo.
            local_team.team_in_clone()?.member(name)?;
        }
    }

    let members = if args.members.is_empty() {
        &local_members
    } else {
        &args.members
    };
    let when = if args.force { Stop::Now } else { Stop::AfterThisStep };

    let stopped = if args.all {
        daemon::stop_everything(&local_team, when, &ui::eprint)?
    } else {
        background::stop(&local_team, members, when, &ui::eprint)?
    };
    if !stopped.is_empty() {
        ui::print(&format!("Stopped {}.", stopped.join(", ")))?;
    } else if deployed_members.is_empty() {
        ui::print("Nothing was running.")?;
    }

    if let Some(pods) = &pods
        && !deployed_members.is_empty()
    {
        pods.stop(&deployed_members, when)?;
        ui::print(&format!(
            "The pods of {} are ending. `bm status` shows when they have.",
            deployed_members.join(", ")
        ))?;
    }

    // Only scripts read the list of running members, so a full disk must not fail the stop.
    if let Err(error) = Topology::save_local_members(&local_team) {
        tracing::warn!(%error, "cannot update the list of running members");
    }

    if daemon::is_running(&local_team) {
        let members = members.join(", ");
        ui::eprint(&format!(
            "The daemon is still running, but leaves {members} stopped until `bm start`. `bm stop --all` ends it."
        ));
    }
    if args.members.is_empty() {
        stop_bridge_if_wanted(args, &local_team)?;
    }
    Ok(())
}

/// Stops the chat service if a flag or `stop_on_down` asks for that. Otherwise it says if the service is still running.
fn stop_bridge_if_wanted(args: &Args, local_team: &LocalTeam) -> Result<()> {
    if args.bridge {
        let message = Bridge::required(local_team)?.stop()?;
        return ui::print(&message);
    }

    let Some(bridge) = running_local_bridge(local_team)? else {
        return Ok(());
    };
    if args.all || Lifecycle::load(local_team)?.stop_on_down {
        return ui::print(&bridge.stop()?);
    }
    ui::eprint(&format!(
        "The bridge {} is still running. `bm stop --bridge` stops it.",
        bridge.name
    ));
    Ok(())
}

fn running_local_bridge(local_team: &LocalTeam) -> Result<Option<Bridge<'_>>> {
    if !Bridge::is_set_up(local_team) {
        return Ok(None);
    }
    let bridge = match Bridge::required(local_team) {
        Ok(bridge) => bridge,
        Err(error) => {
            // The members have stopped, so broken team files must not fail the command.
            tracing::debug!(%error, "cannot find the chat service, so it is left alone");
            return Ok(None);
        }
    };

    if bridge.is_local() && bridge.state()?.is_running() {
        Ok(Some(bridge))
    } else {
        Ok(None)
    }
}
