//! `bm run`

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
        // In a session of its own, it outlives the terminal. This fails only if it has one already.
        let _ = nix::unistd::setsid();
        return work(&local_team, &args.members, Until::Unneeded, &|_| ());
    }
    notify::check_settings(&local_team)?;
    let members = progress::with_spinner("Syncing the team", || {
        sync::prepare(&local_team, &args.members, &ui::eprint)
    })?;
    if !args.until_idle {
        ui::eprint(&format!("Running {}. Ctrl-C stops.", members.join(", ")));
    }
    work(
        &local_team,
        &members,
        if args.until_idle { Until::Idle } else { Until::Stopped },
        &ui::eprint,
    )?;
    if args.until_idle {
        ui::eprint("Nothing more to do for now. `bm board` shows what waits.");
    }
    Ok(())
}

/// Runs the members with chat and notifications beside them.
///
/// A reply in chat may arrive just as the members find nothing to do. They are then run again, so that it is not missed.
pub(super) fn work(local_team: &LocalTeam, members: &[String], until: Until, echo: Progress) -> Result<()> {
    loop {
        let run_members = || runner::work(local_team, members, until, echo);
        let (exit, got_chat_reply) = notify::beside(local_team, echo, run_members)?;
        if exit == RunnerExit::Stopped || !got_chat_reply {
            return Ok(());
        }
    }
}
