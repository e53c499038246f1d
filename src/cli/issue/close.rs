//! `bm issue close`: closes an issue.

use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::{Closure, IssueNumber};

/// Close an issue
///
/// If an agent is working on it, the agent is stopped and its work is saved.
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// The reason for closing it
    #[arg(long, value_enum, default_value = "completed")]
    reason: Reason,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Reason {
    Completed,
    NotPlanned,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let closure = match args.reason {
        Reason::Completed => Closure::Completed,
        Reason::NotPlanned => Closure::NotPlanned,
    };
    local_team.client()?.close(args.issue, closure)?;
    local_team.wake_members();
    ui::print(&format!("Closed #{}.", args.issue))
}
