//! `bm projects`

use super::{TeamArg, progress, ui};
use crate::error::Result;
use crate::operator::{apps, staffing};

/// Manage the repositories that the team works on
#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a project
    Add {
        /// Its git URL or folder
        #[arg(value_name = "URL|PATH")]
        url: String,
        /// [default: the last part of the URL]
        #[arg(long)]
        name: Option<String>,
        /// A command that must pass before code is accepted; may be repeated
        #[arg(long, value_name = "COMMAND")]
        verify: Vec<String>,
        #[command(flatten)]
        team: TeamArg,
    },
    Sync(super::projects_sync::Args),
}

pub fn run(command: &Command) -> Result<()> {
    let (url, name, verify, team) = match command {
        Command::Add { url, name, verify, team } => (url, name, verify, team),
        Command::Sync(args) => return super::projects_sync::run(args),
    };
    let office = team.office()?;
    let project = progress::during("Fetching the project", || {
        staffing::find_project(&office, url, name.as_deref(), verify, &ui::note)
    })?;
    staffing::add_project(&office, &project)?;
    ui::print(&format!("Added the project {}.", project.name))?;
    apps::install_on_project(&office, &project, &ui::note);
    if verify.is_empty() {
        ui::note("It has no `verify` command, so bm runs no tests on its code. Add one in botminter.yml.");
    }
    ui::note("`bm start` or `bm teams sync --repos` pushes this.");
    Ok(())
}
