//! `bm man`

use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, bm_agent, reference, ui};
use crate::util::error::{Context, Result};

/// Write a man page for each command
#[derive(clap::Args)]
pub struct Args {
    /// The folder to write them to, such as ~/.local/share/man/man1
    #[arg(required_unless_present = "markdown")]
    dir: Option<PathBuf>,
    /// Print them as one markdown page instead
    #[arg(long, conflicts_with = "dir")]
    markdown: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let programs = [Cli::command(), bm_agent::Cli::command()];
    let Some(dir) = &args.dir else {
        return ui::print(reference::markdown(programs).trim_end());
    };
    let write = |()| {
        programs
            .into_iter()
            .try_for_each(|program| clap_mangen::generate_to(program, dir))
    };
    std::fs::create_dir_all(dir)
        .and_then(write)
        .context(|| format!("Could not write to {}", dir.display()))?;
    ui::print(&format!("Wrote the man pages to {}.", dir.display()))
}
