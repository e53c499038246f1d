//! Prepares a file for an agent to write, such as an artifact, and reads it back afterwards.
//!
//! A prepared file gets a fixed modification time in the past. Any write changes that time, so the file counts as
//! written even if the agent wrote the same text again.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::Folder;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::remove;
use crate::util::text::MAX_FILE_BYTES;

impl Folder {
    /// Makes the file's folder, and leaves either no file or an unwritten file that holds `text`.
    pub(super) fn prepare_output_file(&self, path: &str, text: Option<&str>) -> Result<()> {
        let error_context = || format!("Could not prepare {path}");
        let file = self.checked_path(path)?;
        remove(&file)?;
        fs::create_dir_all(file.parent().unwrap_or(&self.dir)).context(error_context)?;
        if let Some(text) = text {
            create_as_unwritten(&file, text).context(error_context)?;
        }
        Ok(())
    }

    /// Returns the file's content, or `None` if the file is missing or has not been written since it was prepared.
    pub(super) fn read_output_file(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let file = self.checked_path(path)?;
        let Ok(metadata) = fs::symlink_metadata(&file) else {
            return Ok(None);
        };
        if !metadata.is_file() {
            return Err(Error::new(format!("`{path}` is not a regular file")));
        }
        if metadata.len() > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(Error::new(format!("`{path}` is larger than {limit} MiB")));
        }
        if metadata.modified().is_ok_and(|time| time == unwritten_time()) {
            return Ok(None);
        }

        let content = fs::read(&file).context(|| format!("Could not read `{path}`"))?;
        Ok(Some(content))
    }
}

fn create_as_unwritten(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(text.as_bytes())?;
    file.set_modified(unwritten_time())
}

/// Returns the modification time of a file that the agent has yet to write. It is an arbitrary moment in 2001.
fn unwritten_time() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}
