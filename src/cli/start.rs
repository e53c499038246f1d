//! `bm start`: starts members in the background, on this machine or in a cluster.

use super::ui::progress;
use super::{TeamArg, bridge, ui};
use crate::chat::{Bridge, Lifecycle};
use crate::host::process::background::{self, Started};
use crate::host::process::daemon;
use crate::host::{LocalTeam, sync};
use crate::kubernetes::{self, Cluster, Topology};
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
        let message = bridge::start(&Bridge::required(&local_team)?)?;
        return ui::print(&message);
    }

    match kubernetes::choose_cluster(&local_team, args.formation.as_deref())? {
        Some(cluster) => start_in_cluster(args, &cluster),
        None => start_locally(args, &local_team),
    }
}

fn start_in_cluster(args: &Args, cluster: &Cluster) -> Result<()> {
    if args.dry_run {
        let manifests = cluster.preview(&args.members, &ui::eprint)?;
        return ui::print_verbatim(manifests.trim_end());
    }

    let members = progress::with_spinner("Deploying the team", || cluster.start(&args.members, &ui::eprint))?;
    ui::print(&format!(
        "Deployed {} to the namespace {}. `bm status` shows the pods.",
        members.join(", "),
        cluster.namespace
    ))
}

fn start_locally(args: &Args, local_team: &LocalTeam) -> Result<()> {
    if args.dry_run {
        return Err(Error::new("A local start has no manifests to print").hint("Add `--formation k8s`."));
    }

    notify::check_settings(local_team)?;
    let members = progress::with_spinner("Syncing the team", || {
        sync::prepare(local_team, &args.members, &ui::eprint)
    })?;
    if !args.no_bridge && args.members.is_empty() {
        start_local_bridge(local_team)?;
    }

    let team = local_team.backend()?.load_team()?.team;
    // A wake-up makes cached scans of the board stale. It comes first, so that no member starts from an old scan.
    local_team.wake_members();

    for name in &members {
        start_member(local_team, name)?;

        let exits_when_idle = team.member(name).is_ok_and(|member| !member.is_persistent);
        if exits_when_idle && !daemon::is_running(local_team) {
            ui::eprint(&format!(
                "{name} exits when it is out of work. `bm daemon start` starts it on each event."
            ));
        }
    }
    Topology::save_local_members(local_team)
}

fn start_member(local_team: &LocalTeam, member: &str) -> Result<()> {
    match background::start(local_team, member)? {
        Started::Now(pid) => {
            let log = local_team.log_path(member);
            ui::print(&format!("Started {member} (pid {pid}). Its log is {}.", log.display()))
        }
        Started::Already(pid) => ui::print(&format!("{member} is already running (pid {pid}).")),
    }
}

/// Starts the team's chat service, if the service is local and `start_on_up` does not turn that off.
pub(super) fn start_local_bridge(local_team: &LocalTeam) -> Result<()> {
    if Lifecycle::load(local_team)?.start_on_up == Some(false) {
        return Ok(());
    }
    let team = match local_team.team_in_clone() {
        Ok(team) => team,
        Err(error) => {
            // Members run from the team repo's commits, so a broken file in the operator's clone must not stop them.
            tracing::debug!(%error, "not starting the chat service, because the team cannot be loaded");
            return Ok(());
        }
    };

    let started = match Bridge::for_team(local_team, &team) {
        Ok(Some(bridge)) if bridge.is_local() => bridge::start(&bridge),
        Ok(_) => return Ok(()),
        Err(error) => Err(error),
    };
    match started {
        Ok(message) => ui::eprint(&message),
        // The team can work without its chat, so this is only a warning.
        Err(error) => ui::warn(format!("The team starts without its chat. {}", error.with_hint())),
    }
    Ok(())
}
