//! `bm man`

use std::path::PathBuf;

use super::ui;
use crate::error::{Context, Result};

/// Write a man page for each command
#[derive(clap::Args)]
pub struct Args {
    /// The folder to write them to, such as ~/.local/share/man/man1
    dir: PathBuf,
}

pub fn run(args: &Args, command: clap::Command) -> Result<()> {
    let dir = &args.dir;
    let written = std::fs::create_dir_all(dir).and_then(|()| clap_mangen::generate_to(command, dir));
    written.context(|| format!("Could not write to {}", dir.display()))?;
    ui::print(&format!("Wrote the man pages to {}.", dir.display()))
}
