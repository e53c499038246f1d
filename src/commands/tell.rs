//! `bm tell`

use super::{TeamArg, ui};
use crate::error::Result;
use crate::operator::inbox::{self, Delivery};

/// Send a message to a member's agent, in the middle of its work or for its next run
#[derive(clap::Args)]
pub struct Args {
    /// As in engineer-01
    member: String,
    /// The text, in one argument or several
    #[arg(required = true)]
    message: Vec<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let member = &args.member;
    ui::print(&match inbox::tell(&args.team.office()?, member, &args.message.join(" "))? {
        Delivery::DuringThisRun => {
            format!("{member} is at work. It gets the message after its next tool call, or else in its next run.")
        }
        Delivery::InTheNextRun => format!("{member} gets the message at the start of its next run."),
        Delivery::OnceStarted => {
            format!("{member} is not running on this machine. The message waits for its next run here.")
        }
    })
}
