//! `bm reject`: sends the work that waits at a gate back for changes.

use super::{TeamArg, approve};
use crate::api::GateReply;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Reject an issue that is waiting for review, and say what to change
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// What to change. The agent that revises the work reads this
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: String,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    let reply = GateReply::Reject { feedback: args.message };
    approve::decide(&args.team, args.issue, &reply)
}
