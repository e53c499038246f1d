//! The files in a folder that git does not track: listing, moving and removing them, and copying the operator's in.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::{Checkout, Folder};
use crate::git::Repo;
use crate::git::program::{nul_separated_fields, path_from_bytes};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, is_real_folder, make_folders_writable, remove};

impl Folder {
    /// Returns every untracked path, ignored or not. A folder with no tracked file is one entry, even if it is empty.
    pub(super) fn list_untracked(&self) -> Result<Vec<PathBuf>> {
        let listing = self
            .git()
            .args(["ls-files", "--others", "--directory", "-z"])
            .run_bytes(|| format!("Could not list {}", self.dir.display()))?;
        let paths = nul_separated_fields(&listing).map(|path| path.strip_suffix(b"/").unwrap_or(path));
        Ok(paths.map(path_from_bytes).collect())
    }

    /// Removes the untracked files that are not ignored. The second `-f` makes git remove nested repositories too.
    pub(super) fn clean_keeping_ignored(&self) -> Result<()> {
        self.run_clean(&["-ffdq".to_owned()])
    }

    /// Removes everything that is untracked, here and in the submodules, apart from the `kept` paths.
    pub(super) fn clean_all_but(&self, kept: &[String]) -> Result<()> {
        // Without an index, every file would count as untracked.
        if !self.exists() || !self.index.exists() {
            return Ok(());
        }
        let error_context = || format!("Could not clean {}", self.dir.display());

        // With `-x`, only the patterns given here protect a file.
        let mut flags = vec!["-ffdxq".to_owned()];
        flags.extend(kept.iter().map(|path| format!("--exclude=/{path}")));
        self.run_clean(&flags).context(error_context)?;

        for submodule in self.checked_out_submodules().context(error_context)? {
            let kept_there = self.paths_within(&submodule, kept);
            submodule.clean_all_but(&kept_there).context(error_context)?;
        }
        Ok(())
    }

    /// Removes the ignored files at these paths.
    pub(super) fn clean_ignored_at(&self, paths: &[String]) -> Result<()> {
        // Given no paths, git would remove every ignored file.
        if paths.is_empty() {
            return Ok(());
        }
        self.git()
            .args(["--literal-pathspecs", "clean", "-fdXq", "--"])
            .args(paths)
            .run(|| format!("Could not clean {}", self.dir.display()))?;
        Ok(())
    }

    /// Moves the files and empty folders at or below `paths` into `destination`, and returns them in sorted order.
    pub(super) fn move_paths_out(
        &self,
        paths: &[PathBuf],
        destination: &Path,
        should_stay: &dyn Fn(&Path) -> bool,
    ) -> io::Result<Vec<String>> {
        let mut moved = Vec::new();
        let mut pending = paths.to_vec();
        while let Some(path) = pending.pop() {
            if !is_real_folder(&self.dir.join(&path)) {
                if !should_stay(&path) {
                    self.move_one_out(&path, destination)?;
                    moved.push(path.to_string_lossy().into_owned());
                }
                continue;
            }

            // If a file of any name would stay, the folder is not opened, since it may be very large.
            if should_stay(&path.join("file")) {
                continue;
            }
            let children = self.children_of(&path)?;
            if children.is_empty() {
                self.move_one_out(&path, destination)?;
                moved.push(format!("{}/", path.to_string_lossy()));
            } else {
                pending.extend(children);
            }
        }
        moved.sort();
        Ok(moved)
    }

    /// Deletes from `destination` each of the `moved` paths that the checkout has again. Returns the other paths.
    pub(super) fn remove_copies_of_rebuilt(&self, moved: &[String], destination: &Path) -> Result<Vec<String>> {
        let mut rebuilt = Vec::new();
        let mut still_missing = Vec::new();
        for path in moved {
            if self.dir.join(path).symlink_metadata().is_ok() {
                rebuilt.push(path);
            } else {
                still_missing.push(path.clone());
            }
        }

        if !moved.is_empty() && still_missing.is_empty() {
            remove(destination)?;
        }
        for path in rebuilt {
            remove(&destination.join(path))?;
        }
        Ok(still_missing)
    }

    /// Copies a file or a folder in from the same path of the operator's checkout, replacing what is there.
    pub(super) fn copy_untracked(&self, path: &str) -> Result<()> {
        let Some(checkout) = self.mirror.operator_checkout() else {
            let message = format!("`{path}` was not copied, since this machine knows no checkout of the project");
            return Err(Error::new(message).hint("Run `bm projects check` in your checkout once."));
        };
        let source = checkout.join(path);
        if !source.exists() {
            let message = format!("`{path}` was not copied, since {} does not exist", source.display());
            return Err(Error::new(message).hint("Make it, or take it out of the project's `copy`."));
        }

        let target = self.checked_path(path)?;
        remove(&target)?;
        copy_recursively(&source, &target).context(|| format!("Could not copy {}", source.display()))
    }

    fn run_clean(&self, flags: &[String]) -> Result<()> {
        let clean = || self.git().arg("clean").args(flags).run(|| "git clean");
        if clean().is_err() {
            // A read-only folder is the usual cause. Any other cause fails the second try too, and is reported then.
            make_folders_writable(&self.dir);
            clean()?;
        }
        Ok(())
    }

    /// Returns each of this checkout's `paths` that lies in a submodule, as a path relative to that submodule.
    fn paths_within(&self, submodule: &Self, paths: &[String]) -> Vec<String> {
        let mut within = Vec::new();
        for path in paths {
            let full_path = self.dir.join(path);
            if let Ok(relative) = full_path.strip_prefix(&submodule.dir)
                && let Some(relative) = relative.to_str()
            {
                within.push(relative.to_owned());
            }
        }
        within
    }

    fn children_of(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let mut children = Vec::new();
        for entry in fs::read_dir(self.dir.join(folder))? {
            children.push(folder.join(entry?.file_name()));
        }
        Ok(children)
    }

    fn move_one_out(&self, path: &Path, destination: &Path) -> io::Result<()> {
        let source = self.dir.join(path);
        let target = destination.join(path);
        file_store::create_parent_folder(&target)?;
        fs::rename(&source, &target)?;

        // A fresh clone would not have the folders that this leaves empty. Removal fails at the first that is not.
        for folder in source.ancestors().skip(1).take_while(|folder| *folder != self.dir) {
            if fs::remove_dir(folder).is_err() {
                break;
            }
        }
        Ok(())
    }
}

/// Copies a file or a folder. Links are followed, since their targets may not be visible inside the sandbox.
fn copy_recursively(source: &Path, target: &Path) -> io::Result<()> {
    if source.is_file() {
        file_store::create_parent_folder(target)?;
        fs::copy(source, target)?;
        return Ok(());
    }

    for entry in WalkDir::new(source).follow_links(true) {
        let entry = entry.map_err(io::Error::other)?;
        let relative_path = entry.path().strip_prefix(source).unwrap_or(entry.path());
        let copy = target.join(relative_path);
        if entry.file_type().is_dir() {
            fs::create_dir_all(&copy)?;
        } else if entry.file_type().is_file() {
            fs::copy(entry.path(), &copy)?;
        }
    }
    Ok(())
}
