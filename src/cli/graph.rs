//! `bm graph`: draws the workflow as a Mermaid diagram.

use serde_json::json;

use super::folder_arg::FolderArg;
use super::ui::{self, Format};
use crate::legacy;
use crate::team::PROCESS_FILE;
use crate::team::files::{Bundle, Files, Folder};
use crate::util::error::Result;
use crate::workflow::render::graph;

/// Print the workflow as a Mermaid diagram
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    folder: FolderArg,
    /// Write the diagram into PROCESS.md instead, replacing the earlier diagram
    #[arg(long, conflicts_with = "json")]
    write: bool,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: &Args) -> Result<()> {
    let dir = args.folder.find()?.dir;
    let folder = Folder(&dir);
    let team = legacy::load(&folder)?.into_valid_team(&dir.display().to_string())?;

    if !args.write {
        let diagram = graph::mermaid(team.workflow());
        let json = json!({"mermaid": diagram});
        return args.format.verbatim().print(&json, |_| diagram);
    }

    let old_document = folder.text(PROCESS_FILE)?.unwrap_or_default();
    let new_document = graph::with_diagram(&old_document, team.workflow());
    let mut changed_files = Bundle::default();
    changed_files
        .0
        .insert(PROCESS_FILE.to_owned(), new_document.into_bytes());
    changed_files.write_to(&dir)?;
    ui::print(&format!("Drew the workflow in {}.", dir.join(PROCESS_FILE).display()))
}
