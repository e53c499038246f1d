//! `bm minty`: starts a conversation with the operator's assistant.

use crate::admin::minty;
use crate::host::Home;
use crate::util::error::Result;

/// Talk with Minty, an assistant that helps you use bm
///
/// Minty runs in the current folder.
#[derive(clap::Args)]
pub struct Args {
    /// The team to talk about. Minty then runs on that team's coding agent
    #[arg(short, long)]
    team: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let home = Home::find()?;

    // The agent replaces this process, so the call returns only with an error.
    match minty::start(&home, args.team.as_deref())? {}
}
