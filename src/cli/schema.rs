//! `bm schema`: prints the JSON Schema of a configuration file.

use super::ui;
use crate::team::schema;
use crate::util::error::Result;

/// Print the JSON Schema of botminter.yml or ralph.yml, for an editor
#[derive(clap::Args)]
pub struct Args {
    /// The file whose schema to print
    #[arg(default_value = "botminter")]
    file: File,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum File {
    Botminter,
    Ralph,
}

pub fn run(args: &Args) -> Result<()> {
    let schema = match args.file {
        File::Botminter => schema::MANIFEST,
        File::Ralph => schema::HATS,
    };
    ui::print(schema.trim_end())
}
