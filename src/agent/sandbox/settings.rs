//! The package managers' settings files that a job gets in the sandbox.

use std::path::Path;

use super::caches::COREPACK;
use crate::agent::Job;
use crate::agent::environment::operators_variables;
use crate::agent::registries::{self, CleanFile, Folders};

/// The operator's, without their credentials, and pnpm's with the place of its store.
pub(super) fn for_job(folders: &Folders, job: &Job, pnpm_store: &Path) -> Vec<CleanFile> {
    let mut files = registries::files(folders, &operators_variables(), job.env);
    let place = folders.config.join("pnpm/rc");
    let store = format!("store-dir={}\n", serde_json::Value::from(pnpm_store.to_string_lossy()));
    match files.iter_mut().find(|file| file.place == place) {
        Some(file) => file.text += &store,
        None => files.push(CleanFile {
            place,
            text: store,
            certificates: Vec::new(),
            withheld: None,
        }),
    }
    // Without the operator's default versions, corepack would fetch the newest.
    let place = folders.home.join(COREPACK).join("lastKnownGood.json");
    if let Ok(text) = std::fs::read_to_string(&place) {
        files.push(CleanFile {
            place,
            text,
            certificates: Vec::new(),
            withheld: None,
        });
    }
    files
}
