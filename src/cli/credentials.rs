//! `bm credentials`

use std::path::PathBuf;

use super::{TeamArg, ui};
use crate::admin::github_apps::transfer;
use crate::util::error::Result;

/// Move the members' GitHub Apps and chat tokens to another machine
#[derive(clap::Subcommand)]
pub enum Command {
    /// Write the members' credentials to a file that only you can read
    ///
    /// `bm init --credentials-file` reads it on the other machine.
    Export {
        /// The file to write
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(Command::Export { output, team }: &Command) -> Result<()> {
    let members = transfer::export(&team.local_team()?, output, &ui::note)?;
    ui::print(&format!(
        "Wrote the credentials of {} to {}.",
        members.join(", "),
        output.display()
    ))
}
