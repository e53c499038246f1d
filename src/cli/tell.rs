//! `bm tell`: puts a message in a member's inbox.

use super::{TeamArg, ui};
use crate::host::inbox;
use crate::util::error::Result;

/// Send a message to a member's agent
///
/// The agent gets it during its current run, or else at the start of its next run.
#[derive(clap::Args)]
pub struct Args {
    /// The member, such as engineer-01
    member: String,
    /// The message, as one argument or several
    #[arg(required = true)]
    message: Vec<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let message = args.message.join(" ");
    let delivery = inbox::send_to_member(&local_team, &local_team.user_name(), &args.member, &message)?;
    ui::print(&delivery.describe(&args.member))
}
