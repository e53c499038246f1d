//! Mounts the member's own folders where toolchains keep their downloads.
//!
//! Each member has its own, since what a job left in the operator's would later run outside the sandbox.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::mounts::Mounts;
use crate::agent::registries::ToolFolders;

const IN_HOME: &[&str] = &[
    ".cache",
    ".npm",
    ".yarn/berry",
    "go/pkg",
    ".m2/repository",
    ".m2/wrapper",
];
const IN_CARGO: &[&str] = &["registry", "git"];
const IN_GRADLE: &[&str] = &["caches", "wrapper", "jdks"];

/// Below the home folder. A tool writes in these even to run what the operator has installed there.
const TOOL_FOLDERS: &[&str] = &[".local/share/uv/tools", ".local/share/pnpm", ".local/share/pnpm/.tools"];
/// A tool adds versions of itself, or of Python, beside those that the operator has there.
const VERSION_FOLDERS: &[&str] = &[
    ".local/share/uv/python",
    ".local/share/pnpm/.tools/pnpm",
    ".local/share/pnpm/.tools/pnpm-exe",
    ".local/share/pnpm/.tools/@pnpm+exe",
    ".local/share/pnpm/.tools/@pnpm+linux-x64",
    ".local/share/pnpm/.tools/@pnpm+linux-arm64",
];

/// Below the home folder. To someone who uses corepack, what it holds is their installed pnpm and Yarn.
pub(super) const COREPACK: &str = ".cache/node/corepack";

pub(super) struct Caches<'a> {
    /// The member's folder that holds them all.
    pub root: PathBuf,
    pub folders: &'a ToolFolders,
    /// Whether `guard.caches` shares the operator's own folder.
    pub is_shared: &'a dyn Fn(&Path) -> bool,
}

impl Caches<'_> {
    pub fn mount(&self, mounts: &mut Mounts) -> io::Result<()> {
        let ToolFolders {
            home, cargo, gradle, ..
        } = self.folders;
        let mut tool_folders: Vec<_> = TOOL_FOLDERS.iter().map(|name| home.join(name)).collect();
        tool_folders.retain(|folder| !(self.is_shared)(folder));
        tool_folders.iter().for_each(|folder| mounts.refresh(folder));
        tool_folders
            .iter()
            .flat_map(|folder| entries(folder))
            .for_each(|entry| mounts.offer(&entry));
        for name in IN_HOME {
            self.mount_one(name, &home.join(name), mounts)?;
        }
        for name in IN_CARGO {
            self.mount_one(name, &cargo.join(name), mounts)?;
        }
        for name in IN_GRADLE {
            self.mount_one(&format!(".gradle/{name}"), &gradle.join(name), mounts)?;
        }
        for name in VERSION_FOLDERS
            .iter()
            .filter(|name| !(self.is_shared)(&home.join(name)))
        {
            self.mount_one(name, &home.join(name), mounts)?;
            // An empty folder is where a version of the operator's was mounted, which may be gone.
            for entry in entries(&self.root.join(name)) {
                let _ = fs::remove_dir(entry);
            }
            for version in entries(&home.join(name)).filter(|entry| entry.is_dir()) {
                mounts.offer(&version);
            }
        }
        if !(self.is_shared)(&home.join(COREPACK)) {
            let managers = ["npm", "pnpm", "yarn"].map(|name| home.join(COREPACK).join("v1").join(name));
            managers
                .iter()
                .flat_map(|manager| entries(manager))
                .for_each(|version| mounts.offer(&version));
        }
        Ok(())
    }

    /// pnpm would move its store into the project, since it cannot make hard links from one mount to another.
    pub fn pnpm_store(&self) -> PathBuf {
        let usual = self.folders.home.join(".local/share/pnpm/store");
        if (self.is_shared)(&usual) {
            usual
        } else {
            self.folders.home.join(".cache/pnpm-store")
        }
    }

    /// Leads the tools to these caches. What `passed` sets stays as it is.
    pub fn point_at(&self, variables: &mut BTreeMap<String, OsString>, passed: &[(String, String)]) {
        let is_passed = |name: &str| passed.iter().any(|(passed, _)| passed == name);
        let first_go_path = variables
            .get("GOPATH")
            .and_then(|list| std::env::split_paths(list).next());
        if !is_passed("GOPATH") && first_go_path.is_some_and(|path| !(self.is_shared)(&path.join("pkg/mod"))) {
            variables.remove("GOPATH");
        }
        // Without this, the first Yarn gives root a cache below /usr/local.
        variables
            .entry("XDG_CACHE_HOME".to_owned())
            .or_insert_with(|| self.folders.home.join(".cache").into());
        // From version 11, pnpm reads this and no longer its `rc`.
        variables
            .entry("pnpm_config_store_dir".to_owned())
            .or_insert_with(|| self.pnpm_store().into());
    }

    fn mount_one(&self, name: &str, place: &Path, mounts: &mut Mounts) -> io::Result<()> {
        if (self.is_shared)(place) {
            return Ok(());
        }
        let cache = self.root.join(name);
        // Earlier versions let a job write the folder above some of these, so it may have left a link.
        if cache.is_symlink() {
            fs::remove_file(&cache)?;
        }
        fs::create_dir_all(&cache)?;
        mounts.write_at(&cache, place);
        Ok(())
    }
}

/// Leaves out uv's lock and scratch folders, which it must be able to write.
fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let paths = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    paths.filter(|path| !path.ends_with(".lock") && !path.ends_with(".temp") && !path.ends_with(".cache"))
}
