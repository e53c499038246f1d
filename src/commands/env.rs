//! `bm env`, and its older name `bm runtime`

use super::{TeamArg, ui};
use crate::error::{Error, Result};
use crate::operator::formation;

/// Check the place where members run, which is always this machine
#[derive(clap::Subcommand)]
pub enum Command {
    /// Check that git, the coding agent and enough disk space are there
    Create {
        /// Only `local` is supported
        #[arg(long, value_name = "NAME")]
        formation: Option<String>,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Tear the environment down; a local one has nothing to remove
    Delete {
        /// Only `local` is supported
        name: Option<String>,
        /// Skip the confirmation, which a local environment never needs
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Create { formation, team } => {
            let office = team.office()?;
            formation::require_local(&office, formation.as_deref())?;
            let agent = formation::check_local(&office)?;
            ui::print(&format!("The local environment is ready: it has git, the coding agent {agent} and disk space."))
        }
        Command::Delete { name: Some(vm), .. } if vm != formation::LOCAL => {
            Err(Error::new(format!("`{vm}` would be a VM, and Lima is not supported"))
                .hint("Delete a VM with `limactl delete <name>`."))
        }
        Command::Delete { name, team, .. } => {
            formation::require_local(&team.office()?, name.as_deref())?;
            ui::print("The environment is local, so there is nothing to tear down. `bm stop` ends the members' loops.")
        }
    }
}
