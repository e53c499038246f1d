//! `bm reject`

use super::{TeamArg, approve};
use crate::api::GateReply;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Send back what an issue's gate asks about
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// What to change. The hat that revises it reads this
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: String,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    approve::decide(&args.team, args.issue, &GateReply::Reject { feedback: args.message })
}
