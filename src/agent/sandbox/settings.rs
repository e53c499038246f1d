//! The package managers' settings files that a job gets in the sandbox.

use std::path::Path;

use super::caches::COREPACK;
use crate::agent::Job;
use crate::agent::environment::operator_variables;
use crate::agent::registries::{self, CleanFile, ToolFolders};

/// The operator's, without their credentials, and pnpm's with the place of its store.
pub(super) fn for_job(folders: &ToolFolders, job: &Job, pnpm_store: &Path) -> Vec<CleanFile> {
    let mut files = registries::clean_files(folders, &operator_variables(), job.env);
    let destination = folders.config.join("pnpm/rc");
    let store = format!("store-dir={}\n", serde_json::Value::from(pnpm_store.to_string_lossy()));
    match files.iter_mut().find(|file| file.destination == destination) {
        Some(file) => file.text += &store,
        None => files.push(CleanFile {
            destination,
            text: store,
            certificates: Vec::new(),
            withheld: None,
        }),
    }
    // Without the operator's default versions, corepack would fetch the newest.
    let destination = folders.home.join(COREPACK).join("lastKnownGood.json");
    if let Ok(text) = std::fs::read_to_string(&destination) {
        files.push(CleanFile {
            destination,
            text,
            certificates: Vec::new(),
            withheld: None,
        });
    }
    files
}
