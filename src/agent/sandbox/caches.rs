//! Mounts the member's own folders where toolchains keep their downloads.
//!
//! Each member has its own caches, since what a job left in the operator's caches would later run outside the sandbox.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::mounts::Mounts;
use super::variables::Variables;
use crate::agent::registries::ToolFolders;

const CACHES_IN_HOME: &[&str] = &[
    ".cache",
    ".npm",
    ".yarn/berry",
    "go/pkg",
    ".m2/repository",
    ".m2/wrapper",
];
const CACHES_IN_CARGO_HOME: &[&str] = &["registry", "git"];
const CACHES_IN_GRADLE_HOME: &[&str] = &["caches", "wrapper", "jdks"];

/// Folders below the home folder that a tool writes in even to run what the operator has installed there.
const INSTALL_FOLDERS: &[&str] = &[".local/share/uv/tools", ".local/share/pnpm", ".local/share/pnpm/.tools"];
/// Folders below the home folder where a tool adds versions of itself, or of Python, beside the operator's versions.
const VERSION_FOLDERS: &[&str] = &[
    ".local/share/uv/python",
    ".local/share/pnpm/.tools/pnpm",
    ".local/share/pnpm/.tools/pnpm-exe",
    ".local/share/pnpm/.tools/@pnpm+exe",
    ".local/share/pnpm/.tools/@pnpm+linux-x64",
    ".local/share/pnpm/.tools/@pnpm+linux-arm64",
];

/// Corepack's cache, below the home folder. For someone who uses corepack, it holds their installed pnpm and Yarn.
pub(super) const COREPACK_FOLDER: &str = ".cache/node/corepack";

/// uv's lock and scratch folders, which it must be able to write.
const UV_WORKING_ENTRIES: &[&str] = &[".lock", ".temp", ".cache"];

pub(super) struct Caches<'a> {
    /// The member's folder that holds all of its caches.
    pub root: PathBuf,
    pub folders: &'a ToolFolders,
    /// Returns whether `guard.caches` shares the operator's own folder at a path, which then needs no replacement.
    pub is_shared: &'a dyn Fn(&Path) -> bool,
}

impl Caches<'_> {
    /// Creates the member's caches and mounts them. What the operator has installed among them is shown read-only.
    pub fn mount(&self, mounts: &mut Mounts) -> io::Result<()> {
        self.mount_install_folders(mounts);
        self.mount_download_caches(mounts)?;
        self.mount_version_folders(mounts)?;
        self.mount_corepack_versions(mounts);
        Ok(())
    }

    /// Returns the folder for pnpm's store.
    ///
    /// Left to choose, pnpm would put its store in the project, since it cannot make hard links between two mounts.
    pub fn pnpm_store(&self) -> PathBuf {
        let default_store = self.folders.home.join(".local/share/pnpm/store");
        if (self.is_shared)(&default_store) {
            default_store
        } else {
            self.folders.home.join(".cache/pnpm-store")
        }
    }

    /// Makes the job's tools use these caches. A variable that is in `passed` stays as it is.
    pub fn adjust_variables(&self, variables: &mut Variables, passed: &[(String, String)]) {
        // Without `GOPATH`, Go downloads to `~/go/pkg`, where the member's cache is mounted.
        let is_go_path_passed = passed.iter().any(|(name, _)| name == "GOPATH");
        if !is_go_path_passed
            && let Some(go_paths) = variables.get("GOPATH")
            && let Some(first_go_path) = std::env::split_paths(go_paths).next()
            && !(self.is_shared)(&first_go_path.join("pkg/mod"))
        {
            variables.remove("GOPATH");
        }

        // Without this variable, Yarn 1 gives root a cache below /usr/local.
        variables
            .entry("XDG_CACHE_HOME".to_owned())
            .or_insert_with(|| self.folders.home.join(".cache").into());
        // From version 11, pnpm reads this variable and no longer its `rc` file.
        variables
            .entry("pnpm_config_store_dir".to_owned())
            .or_insert_with(|| self.pnpm_store().into());
    }

    /// Makes each install folder writable and temporary, with the operator's installs read-only inside it.
    fn mount_install_folders(&self, mounts: &mut Mounts) {
        let folders: Vec<_> = INSTALL_FOLDERS
            .iter()
            .map(|name| self.folders.home.join(name))
            .filter(|folder| !(self.is_shared)(folder))
            .collect();

        // One install folder lies within another, so all are emptied before any entry is shown.
        for folder in &folders {
            mounts.replace_with_empty(folder);
        }
        for folder in &folders {
            for entry in installed_entries(folder) {
                mounts.show_unless_mounted(&entry);
            }
        }
    }

    fn mount_download_caches(&self, mounts: &mut Mounts) -> io::Result<()> {
        for name in CACHES_IN_HOME {
            self.mount_cache(name, &self.folders.home.join(name), mounts)?;
        }
        for name in CACHES_IN_CARGO_HOME {
            self.mount_cache(name, &self.folders.cargo.join(name), mounts)?;
        }
        for name in CACHES_IN_GRADLE_HOME {
            self.mount_cache(&format!(".gradle/{name}"), &self.folders.gradle.join(name), mounts)?;
        }
        Ok(())
    }

    /// Gives the member its own version folders, with the operator's versions read-only inside them.
    fn mount_version_folders(&self, mounts: &mut Mounts) -> io::Result<()> {
        for name in VERSION_FOLDERS {
            let operator_folder = self.folders.home.join(name);
            if (self.is_shared)(&operator_folder) {
                continue;
            }
            self.mount_cache(name, &operator_folder, mounts)?;

            // An empty folder is the old mount point of a version that the operator may since have removed.
            // Removing any other entry fails, as it should.
            for entry in installed_entries(&self.root.join(name)) {
                let _ = fs::remove_dir(entry);
            }
            for version in installed_entries(&operator_folder) {
                if version.is_dir() {
                    mounts.show_unless_mounted(&version);
                }
            }
        }
        Ok(())
    }

    fn mount_corepack_versions(&self, mounts: &mut Mounts) {
        let corepack = self.folders.home.join(COREPACK_FOLDER);
        if (self.is_shared)(&corepack) {
            return;
        }
        for package_manager in ["npm", "pnpm", "yarn"] {
            for version in installed_entries(&corepack.join("v1").join(package_manager)) {
                mounts.show_unless_mounted(&version);
            }
        }
    }

    /// Mounts the member's cache called `name` at `destination`, unless the operator shares that folder.
    fn mount_cache(&self, name: &str, destination: &Path, mounts: &mut Mounts) -> io::Result<()> {
        if (self.is_shared)(destination) {
            return Ok(());
        }

        let cache = self.root.join(name);
        // Earlier versions of `bm` let a job write the folder above some caches, so a job may have left a link here.
        if cache.is_symlink() {
            fs::remove_file(&cache)?;
        }
        fs::create_dir_all(&cache)?;
        mounts.show_writable_at(&cache, destination);
        Ok(())
    }
}

/// Lists what is installed in a folder. The folder is missing wherever the operator does not use the tool.
fn installed_entries(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };
    entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| !UV_WORKING_ENTRIES.iter().any(|name| path.ends_with(name)))
        .collect()
}
