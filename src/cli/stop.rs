//! `bm stop`

use super::{TeamArg, ui};
use crate::chat::{Bridge, Lifecycle};
use crate::engine::Stop;
use crate::host::Office;
use crate::host::process::{background, daemon};
use crate::kubernetes::{Pods, Topology};
use crate::util::error::Result;

/// Stop members once they have finished the step in hand
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Stop at once. Unfinished work is saved where `bm explain` says
    #[arg(short, long)]
    force: bool,
    /// Also stop a local chat service
    #[arg(long, conflicts_with = "members")]
    bridge: bool,
    /// Stop every member, and then the daemon and a local chat service
    #[arg(long, conflicts_with = "members")]
    all: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    // Stopping must work whatever state the team's files are in.
    let seated = office.seated_members();
    let pods = Pods::of(&office)?;
    let deployed = pods.as_ref().map(|pods| pods.among(&args.members)).unwrap_or_default();
    for unknown in args.members.iter().filter(|member| !seated.contains(member) && !deployed.contains(member)) {
        office.local_team()?.member(unknown)?;
    }
    let members = if args.members.is_empty() { &seated } else { &args.members };
    let stop = if args.force { Stop::Now } else { Stop::AfterThisStep };
    let stopped = if args.all {
        daemon::stop_everything(&office, stop, &ui::note)?
    } else {
        background::stop(&office, members, stop, &ui::note)?
    };
    if !stopped.is_empty() {
        ui::print(&format!("Stopped {}.", stopped.join(", ")))?;
    } else if deployed.is_empty() {
        ui::print("Nothing was running.")?;
    }
    if let Some(pods) = pods.filter(|_| !deployed.is_empty()) {
        pods.stop(&deployed, stop)?;
        ui::print(&format!("The pods of {} are ending. `bm status` shows when they have.", deployed.join(", ")))?;
    }
    // It is only for scripts, so a full disk must not fail the stop.
    let _ = Topology::note_loops(&office);
    if daemon::is_running(&office) {
        let members = members.join(", ");
        ui::note(&format!(
            "The daemon runs on, but leaves {members} stopped until `bm start`. `bm stop --all` ends it."
        ));
    }
    if args.members.is_empty() { see_to_bridge(&office, args) } else { Ok(()) }
}

fn see_to_bridge(office: &Office, args: &Args) -> Result<()> {
    let bridge = match (args.bridge || Bridge::is_set_up(office)).then(|| Bridge::required(office)) {
        Some(bridge) if args.bridge => return ui::print(&bridge?.stop()?),
        Some(Ok(bridge)) if bridge.is_local() && bridge.state()?.is_running() => bridge,
        _ => return Ok(()),
    };
    if args.all || Lifecycle::of(office)?.stop_on_down {
        return ui::print(&bridge.stop()?);
    }
    ui::note(&format!("The bridge {} runs on. `bm stop --bridge` ends it.", bridge.name));
    Ok(())
}
