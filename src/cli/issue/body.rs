//! `--body` and `--body-file`.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::util::error::{Error, Result};
use crate::util::text::{self, MAX_FILE_BYTES};

#[derive(clap::Args)]
#[group(id = "text", multiple = false)]
pub struct Body {
    /// The text, in markdown
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    body: Option<String>,
    /// A file that holds the text, or - for stdin
    #[arg(long, value_name = "FILE")]
    body_file: Option<PathBuf>,
}

impl Body {
    pub fn read(&self) -> Result<Option<String>> {
        self.body_file
            .as_deref()
            .map(read_file)
            .transpose()
            .map(|text| text.or_else(|| self.body.clone()))
    }
}

fn read_file(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = if path == Path::new("-") {
        std::io::stdin().take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)
    } else {
        std::fs::File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
    };
    match read {
        Err(cause) => Err(Error::new(format!("Could not read {}: {cause}", path.display()))
            .hint("Give `--body-file` a file that you can read, or - for stdin.")),
        Ok(size) if size as u64 > MAX_FILE_BYTES => Err(Error::new(format!(
            "{} is larger than {} MiB",
            path.display(),
            MAX_FILE_BYTES >> 20
        ))
        .hint("Write less, or commit the text as a file and link to it.")),
        Ok(_) => Ok(text::decode(&bytes).trim_end().trim_start_matches('\n').to_owned()),
    }
}
