//! The package managers' settings files that a job gets in the sandbox.

use std::path::{Path, PathBuf};

use super::caches::COREPACK_FOLDER;
use crate::agent::Job;
use crate::agent::environment::operator_variables;
use crate::agent::registries::{self, CleanFile, ToolFolders};

/// Returns the operator's settings files without their credentials, and what pnpm and corepack need besides.
pub(super) fn for_job(folders: &ToolFolders, job: &Job, pnpm_store: &Path) -> Vec<CleanFile> {
    let mut files = registries::clean_files(folders, &operator_variables(), job.env);

    let pnpm_settings = folders.config.join("pnpm/rc");
    let quoted_store = serde_json::Value::from(pnpm_store.to_string_lossy());
    let store_setting = format!("store-dir={quoted_store}\n");
    match files.iter_mut().find(|file| file.destination == pnpm_settings) {
        Some(file) => file.text += &store_setting,
        None => files.push(file_without_credentials(pnpm_settings, store_setting)),
    }

    // Without the operator's default versions, corepack would fetch the newest. Only users of corepack have the file.
    let corepack_defaults = folders.home.join(COREPACK_FOLDER).join("lastKnownGood.json");
    if let Ok(text) = std::fs::read_to_string(&corepack_defaults) {
        files.push(file_without_credentials(corepack_defaults, text));
    }
    files
}

fn file_without_credentials(destination: PathBuf, text: String) -> CleanFile {
    CleanFile {
        destination,
        text,
        certificates: Vec::new(),
        withheld: None,
    }
}
