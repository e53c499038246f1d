//! `bm minty`

use crate::admin::minty;
use crate::host::Home;
use crate::util::error::Result;

/// Talk with Minty, an assistant that knows bm, in the current folder
#[derive(clap::Args)]
pub struct Args {
    /// The team to talk about, whose coding agent is then used
    #[arg(short, long)]
    team: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    match minty::begin(&Home::find()?, args.team.as_deref())? {}
}
