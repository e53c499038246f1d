//! `bm man`: writes the man pages, or the command reference as markdown.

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
    /// Print one markdown page instead
    #[arg(long, conflicts_with = "dir")]
    markdown: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let bm = Cli::command();
    let bm_agent = bm_agent::Cli::command();
    let Some(dir) = &args.dir else {
        return ui::print(reference::markdown(bm, bm_agent).trim_end());
    };

    let cannot_write = || format!("Could not write to {}", dir.display());
    std::fs::create_dir_all(dir).context(cannot_write)?;
    for program in [bm, bm_agent] {
        clap_mangen::generate_to(program, dir).context(cannot_write)?;
    }
    ui::print(&format!("Wrote the man pages to {}.", dir.display()))
}
