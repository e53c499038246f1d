//! `bm run`: runs members in this process. `bm start` runs this command in the background, once for each member.

use super::ui::progress;
use super::{TeamArg, ui};
use crate::host::process::runner::{self, RunnerExit, Until};
use crate::host::{LocalTeam, Progress, sync};
use crate::notify;
use crate::util::error::Result;

/// Run the members in the foreground
///
/// It first pushes your commits to the team repo. Ctrl-C stops the members immediately and saves unfinished work.
#[derive(clap::Args)]
pub struct Args {
    /// The members to run [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Exit when there is no work these members can do now
    #[arg(long)]
    until_idle: bool,
    /// For `bm`'s own use: run with no terminal, after `bm start` has prepared the team
    #[arg(long, hide = true, requires = "members", conflicts_with = "until_idle")]
    background: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    if args.background {
        detach_from_terminal();
        return run_members(&local_team, &args.members, Until::Unneeded, &|_| ());
    }

    notify::check_settings(&local_team)?;
    let members = progress::with_spinner("Syncing the team", || {
        sync::prepare(&local_team, &args.members, &ui::eprint)
    })?;

    if args.until_idle {
        run_members(&local_team, &members, Until::Idle, &ui::eprint)?;
        ui::eprint("Nothing more to do for now. `bm board` shows what waits.");
        return Ok(());
    }

    ui::eprint(&format!("Running {}. Ctrl-C stops.", members.join(", ")));
    run_members(&local_team, &members, Until::Stopped, &ui::eprint)
}

/// Runs the members, with chat and notifications beside them.
///
/// A reply in chat may arrive just as the members find nothing to do. They are then run again, so that the reply is
/// not missed.
pub(super) fn run_members(local_team: &LocalTeam, members: &[String], until: Until, progress: Progress) -> Result<()> {
    loop {
        let work = || runner::run_members(local_team, members, until, progress);
        let (exit, got_chat_reply) = notify::with_notifier(local_team, progress, work)?;
        if exit == RunnerExit::Stopped || !got_chat_reply {
            return Ok(());
        }
    }
}

/// Moves this process into a session of its own, so that it outlives the terminal that started it.
pub(super) fn detach_from_terminal() {
    // `setsid` fails only for the leader of a process group, such as a process that already has its own session.
    if let Err(error) = nix::unistd::setsid() {
        tracing::debug!(%error, "staying in the current session");
    }
}
