//! `bm graph`

use serde_json::json;

use super::check::FolderArg;
use super::ui::{self, Format};
use crate::legacy;
use crate::team::PROCESS;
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
    let (dir, _) = args.folder.find()?;
    let team = legacy::load(&Folder(&dir))?.into_sound(&dir.display().to_string())?;
    if !args.write {
        let diagram = graph::mermaid(team.workflow());
        return args
            .format
            .verbatim()
            .print(&json!({"mermaid": diagram}), |_| diagram.clone());
    }
    let document = graph::drawn_into(&Folder(&dir).text(PROCESS)?.unwrap_or_default(), team.workflow());
    Bundle([(PROCESS.to_owned(), document.into_bytes())].into()).write_to(&dir)?;
    ui::print(&format!("Drew the workflow in {}.", dir.join(PROCESS).display()))
}
