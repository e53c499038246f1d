//! `bm start`

use super::ui::progress;
use super::{TeamArg, bridge, ui};
use crate::chat::{Bridge, Lifecycle};
use crate::host::process::background::{self, Started};
use crate::host::process::daemon;
use crate::host::{LocalTeam, sync};
use crate::kubernetes::{self, Topology};
use crate::notify;
use crate::util::error::{Error, Result};

/// Start the members in the background
///
/// It first pushes your commits to the team repo.
#[derive(clap::Args)]
pub struct Args {
    /// The members to start [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Where members run: local, k8s, or another name in the team's formations/ [default: the formation in use]
    #[arg(long, value_name = "NAME")]
    formation: Option<String>,
    /// Print the Kubernetes manifests instead of deploying them
    #[arg(long, conflicts_with = "bridge_only")]
    dry_run: bool,
    /// Do not start the local chat service
    #[arg(long)]
    no_bridge: bool,
    /// Start only the local chat service
    #[arg(long, conflicts_with_all = ["no_bridge", "members"])]
    bridge_only: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    if args.bridge_only {
        return ui::print(&bridge::start(&Bridge::required(&local_team)?)?);
    }
    match kubernetes::choose(&local_team, args.formation.as_deref())? {
        Some(cluster) if args.dry_run => {
            return ui::print_verbatim(cluster.preview(&args.members, &ui::eprint)?.trim_end());
        }
        Some(cluster) => {
            let members = progress::with_spinner("Deploying the team", || cluster.start(&args.members, &ui::eprint))?;
            return ui::print(&format!(
                "Deployed {} to the namespace {}. `bm status` shows the pods.",
                members.join(", "),
                cluster.namespace
            ));
        }
        None if args.dry_run => {
            return Err(Error::new("A local start has no manifests to print").hint("Add `--formation k8s`."));
        }
        None => {}
    }
    notify::check_settings(&local_team)?;
    let members = progress::with_spinner("Syncing the team", || {
        sync::prepare(&local_team, &args.members, &ui::eprint)
    })?;
    if !args.no_bridge && args.members.is_empty() {
        start_bridge(&local_team)?;
    }
    let team = local_team.backend()?.load_team()?.team;
    // Before they start, so that none takes an older scan for new.
    local_team.wake_members();
    for member in &members {
        ui::print(&match background::start(&local_team, member)? {
            Started::Now(pid) => {
                format!(
                    "Started {member} (pid {pid}). Its log is {}.",
                    local_team.log(member).display()
                )
            }
            Started::Already(pid) => format!("{member} is already running (pid {pid})."),
        })?;
        if team.member(member).is_ok_and(|member| !member.is_persistent) && !daemon::is_running(&local_team) {
            ui::eprint(&format!(
                "{member} exits when it is out of work. `bm daemon start` starts it on each event."
            ));
        }
    }
    Topology::note_loops(&local_team)
}

/// The team can work without its chat, so a service that will not start is only a warning.
pub(super) fn start_bridge(local_team: &LocalTeam) -> Result<()> {
    let (Ok(team), None | Some(true)) = (local_team.team_in_clone(), Lifecycle::of(local_team)?.start_on_up) else {
        return Ok(());
    };
    let found = Bridge::of(local_team, &team).map(|bridge| bridge.filter(Bridge::is_local));
    match found.and_then(|found| found.as_ref().map(bridge::start).transpose()) {
        Ok(started) => started.iter().for_each(|line| ui::eprint(line)),
        Err(error) => ui::eprint(&format!(
            "warning: The team starts without its chat. {}",
            error.with_hint()
        )),
    }
    Ok(())
}
