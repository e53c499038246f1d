//! `bm attach`

use super::TeamArg;
use crate::error::{Error, Result};
use crate::operator::formation;

/// Say where the team's environment is; a local one has no shell to enter
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let office = args.team.office()?;
    formation::require_local(&office, None)?;
    Err(Error::new("You are already in the team's local environment, so there is nothing to attach to").hint(format!(
        "Use this terminal. The team's files are in {}, and `bm logs -f` follows its members.",
        office.clone_dir().display()
    )))
}
