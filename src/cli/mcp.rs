//! `bm mcp`: serves the board to an assistant over the Model Context Protocol.

use super::TeamArg;
use crate::server::mcp::{self, Decisions};
use crate::util::error::Result;

/// Give your own assistant access to the board, as an MCP server on stdio
#[derive(clap::Args)]
pub struct Args {
    /// Also let the assistant approve, reject and answer questions in your name
    #[arg(long)]
    allow_decisions: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let decisions = if args.allow_decisions {
        Decisions::Allowed
    } else {
        Decisions::Refused
    };
    mcp::serve(local_team, decisions)
}
