//! `bm issue move`: moves an issue to another status.

use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Move an issue to another status
///
/// The team treats the move as your decision, and continues from that status.
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// One of the workflow's statuses
    status: String,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let client = local_team.client()?;
    let status = client.move_to(args.issue, &args.status)?;
    local_team.wake_members();
    ui::print(&format!("Moved #{} to {status}.", args.issue))
}
