//! `bm approve`

use super::{TeamArg, ui};
use crate::api::GateReply;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Approve an issue that is waiting for review
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// A note for the agents that work on the issue next
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: Option<String>,
    /// Which option to take, if the review offers several [default: the first]
    #[arg(long, value_name = "NUMBER")]
    option: Option<usize>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    decide(
        &args.team,
        args.issue,
        &GateReply::Approve {
            note: args.message,
            option: args.option,
        },
    )
}

pub(super) fn decide(team: &TeamArg, issue: IssueNumber, verdict: &GateReply) -> Result<()> {
    let local_team = team.local_team()?;
    let counts = local_team.client()?.decide(issue, verdict)?;
    local_team.wake_members();
    if !counts {
        ui::eprint("What is under review has changed since the request, so this is void. The team will ask again.");
        return Ok(());
    }
    ui::print(&format!(
        "{} #{issue}.",
        if matches!(verdict, GateReply::Approve { .. }) {
            "Approved"
        } else {
            "Rejected"
        }
    ))
}
