//! Reads, writes and removes files for callers that must go on if that fails, as it does on a full disk.
//!
//! A failure goes to the debug log. Each caller says why it can do without the file.

use std::path::Path;

use crate::util::file_store;

/// Returns the file's text, or `None` if the file is missing or cannot be read.
pub fn read(path: &Path) -> Option<String> {
    match file_store::read(path) {
        Ok(text) => text,
        Err(error) => {
            tracing::debug!(%error, "treating the file as missing");
            None
        }
    }
}

pub fn write(path: &Path, text: &str) {
    if let Err(error) = file_store::write(path, text) {
        tracing::debug!(%error, "going on without writing the file");
    }
}

pub fn remove(path: &Path) {
    if let Err(error) = file_store::remove(path) {
        tracing::debug!(%error, "going on without removing the file");
    }
}
