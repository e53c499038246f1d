//! `bm run`

use super::ui::progress;
use super::{TeamArg, ui};
use crate::host::process::runner::{self, RunnerExit, Until};
use crate::host::{LocalTeam, Progress, sync};
use crate::notify;
use crate::util::error::Result;

/// Push your commits, and run the members' loops in the foreground
///
/// Ctrl-C stops at once and saves unfinished work.
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(value_name = "MEMBER")]
    members: Vec<String>,
    /// Exit once only people, other loops or a long pause of the agent are awaited
    #[arg(long)]
    until_idle: bool,
    /// How `bm start` runs a loop: all is prepared, and there is no terminal.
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
    let members = progress::during("Syncing the team", || {
        sync::prepare(&local_team, &args.members, &ui::note)
    })?;
    if !args.until_idle {
        ui::note(&format!("Running {}. Ctrl-C stops.", members.join(", ")));
    }
    work(
        &local_team,
        &members,
        if args.until_idle { Until::Idle } else { Until::Stopped },
        &ui::note,
    )?;
    if args.until_idle {
        ui::note("Nothing more to do for now. `bm board` shows what waits.");
    }
    Ok(())
}

/// A reply in chat may have come just as the members found nothing to do.
pub(super) fn work(local_team: &LocalTeam, members: &[String], until: Until, echo: Progress) -> Result<()> {
    loop {
        let (ending, has_heard) = notify::beside(local_team, echo, || runner::work(local_team, members, until, echo))?;
        if ending == RunnerExit::Stopped || !has_heard {
            return Ok(());
        }
    }
}
