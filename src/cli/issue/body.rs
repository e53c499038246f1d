//! The `--body` and `--body-file` flags, which give the text of an issue or a comment.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::util::error::{Error, Result};
use crate::util::text::{self, MAX_FILE_BYTES};

const BYTES_PER_MIB: u64 = 1024 * 1024;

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
    /// Returns the text from whichever flag was given, or `None` if neither was given.
    pub fn read(&self) -> Result<Option<String>> {
        match &self.body_file {
            Some(path) => Ok(Some(read_text(path)?)),
            None => Ok(self.body.clone()),
        }
    }
}

fn read_text(path: &Path) -> Result<String> {
    // One byte more than the limit is enough to tell that the file is too large.
    let bytes = read_at_most(path, MAX_FILE_BYTES + 1).map_err(|cause| {
        Error::new(format!("Could not read {}: {cause}", path.display()))
            .hint("Give `--body-file` a file that you can read, or - for stdin.")
            .caused_by(cause)
    })?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let message = format!(
            "{} is larger than {} MiB",
            path.display(),
            MAX_FILE_BYTES / BYTES_PER_MIB
        );
        return Err(Error::new(message).hint("Write less, or commit the text as a file and link to it."));
    }

    // Spaces at the start are kept, because indentation has a meaning in markdown.
    let text = text::decode(&bytes);
    Ok(text.trim_end().trim_start_matches('\n').to_owned())
}

/// Reads up to `limit` bytes of a file, or of stdin if the path is `-`.
fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        io::stdin().take(limit).read_to_end(&mut bytes)?;
    } else {
        File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}
