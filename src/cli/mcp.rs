//! `bm mcp`

use super::TeamArg;
use crate::server::mcp::{self, Decisions};
use crate::util::error::Result;

/// Serve the board to your own assistant, as MCP tools over stdio
#[derive(clap::Args)]
pub struct Args {
    /// Also let it decide gates and answer questions in your name
    #[arg(long)]
    allow_decisions: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    mcp::serve(
        args.team.local_team()?,
        if args.allow_decisions {
            Decisions::Allowed
        } else {
            Decisions::Refused
        },
    )
}
