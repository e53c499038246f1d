//! `bm credentials`: exports the members' credentials to a file.

use std::path::PathBuf;

use super::{TeamArg, ui};
use crate::admin::github_apps::transfer;
use crate::util::error::Result;

/// Export the members' GitHub Apps and chat tokens for another machine
#[derive(clap::Subcommand)]
pub enum Command {
    /// Write the members' credentials to a file that only you can read
    ///
    /// On the other machine, give the file to `bm init --credentials-file`.
    Export {
        /// The file to write
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(command: &Command) -> Result<()> {
    let Command::Export { output, team } = command;
    let local_team = team.local_team()?;
    let members = transfer::export(&local_team, output, &ui::eprint)?;
    ui::print(&format!(
        "Wrote the credentials of {} to {}.",
        members.join(", "),
        output.display()
    ))
}
