//! `bm issue reopen`: reopens a closed issue.

use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Reopen a closed issue
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    local_team.client()?.reopen(args.issue)?;
    local_team.wake_members();
    ui::print(&format!("Reopened #{}.", args.issue))?;
    ui::eprint(&format!(
        "If its card is at the end of the workflow, restart it with `bm issue move {} <status>`.",
        args.issue
    ));
    Ok(())
}
