//! `bm approve`: approves the work that waits at a gate.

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
    let reply = GateReply::Approve {
        note: args.message,
        option: args.option,
    };
    decide(&args.team, args.issue, &reply)
}

/// Posts an approval or a rejection, and prints whether it counts.
pub(super) fn decide(team: &TeamArg, issue: IssueNumber, reply: &GateReply) -> Result<()> {
    let local_team = team.local_team()?;
    let decision_counts = local_team.client()?.decide(issue, reply)?;
    local_team.wake_members();

    if !decision_counts {
        ui::eprint("Your decision does not count: the work changed after it was shown. The team will ask again.");
        return Ok(());
    }

    let verb = if matches!(reply, GateReply::Approve { .. }) {
        "Approved"
    } else {
        "Rejected"
    };
    ui::print(&format!("{verb} #{issue}."))
}
