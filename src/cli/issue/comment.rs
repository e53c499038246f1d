//! `bm issue comment`: adds a comment to an issue.

use super::body::Body;
use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Comment on an issue, for example to answer an agent's questions
#[derive(clap::Args)]
#[command(mut_group("text", |group| group.required(true)))]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    #[command(flatten)]
    body: Body,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let body = args.body.read()?.unwrap_or_default();

    local_team.client()?.comment(args.issue, &body)?;
    local_team.wake_members();
    ui::print(&format!("Commented on #{}.", args.issue))
}
