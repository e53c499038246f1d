//! The files in a folder that git does not track: listing them, removing them, and copying the operator's in.

use std::fs;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::{Folder, is_real_folder};
use crate::git::program::path_from_bytes;
use crate::git::{Checkout, Repo};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, make_folders_writable, remove};

impl Folder {
    /// Ignored or not. A folder that holds no tracked file is one entry, even if it is empty.
    pub(super) fn list_untracked(&self) -> Result<Vec<PathBuf>> {
        let list = self.git().args(["ls-files", "--others", "--directory", "-z"]);
        let listed = list.run_bytes(|| format!("Could not list {}", self.dir.display()))?;
        let paths = listed.split(|byte| *byte == 0).filter(|path| !path.is_empty());
        Ok(paths
            .map(|path| path_from_bytes(path.strip_suffix(b"/").unwrap_or(path)))
            .collect())
    }

    pub(super) fn clean_keeping_ignored(&self) -> Result<()> {
        self.clean(&["-ffdq".to_owned()])
    }

    pub(super) fn remove_all_but(&self, kept: &[String]) -> Result<()> {
        // With `-x`, only the patterns given here protect a file.
        let mut flags = vec!["-ffdxq".to_owned()];
        flags.extend(kept.iter().map(|path| format!("--exclude=/{path}")));
        self.clean(&flags)?;
        for submodule in self.checked_out_submodules()? {
            let within = |path: &String| {
                Some(
                    self.dir
                        .join(path)
                        .strip_prefix(&submodule.dir)
                        .ok()?
                        .to_str()?
                        .to_owned(),
                )
            };
            submodule.sweep(&kept.iter().filter_map(within).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    pub(super) fn move_paths_out(
        &self,
        paths: &[PathBuf],
        place: &Path,
        stays: &dyn Fn(&Path) -> bool,
    ) -> std::io::Result<Vec<String>> {
        let mut moved = Vec::new();
        let mut waiting = paths.to_vec();
        while let Some(path) = waiting.pop() {
            let source = self.dir.join(&path);
            let mut name = path.to_string_lossy().into_owned();
            if is_real_folder(&source) {
                // A folder whose files would all stay is not opened, since it may be very large.
                if stays(&path.join("file")) {
                    continue;
                }
                let before = waiting.len();
                for entry in fs::read_dir(&source)? {
                    waiting.push(path.join(entry?.file_name()));
                }
                if waiting.len() > before {
                    continue;
                }
                name.push('/');
            } else if stays(&path) {
                continue;
            }
            file_store::folder_for(&place.join(&path))?;
            fs::rename(&source, place.join(&path))?;
            moved.push(name);
            // A fresh clone would not have the folders that this leaves empty.
            for folder in source.ancestors().skip(1).take_while(|folder| *folder != self.dir) {
                if fs::remove_dir(folder).is_err() {
                    break;
                }
            }
        }
        moved.sort();
        Ok(moved)
    }

    pub(super) fn copy_untracked(&self, path: &str) -> Result<()> {
        let checkout = self.mirror.operator_checkout().ok_or_else(|| {
            Error::new(format!(
                "`{path}` was not copied, since this machine knows no checkout of the project"
            ))
            .hint("Run `bm projects check` in your checkout once.")
        })?;
        let source = checkout.join(path);
        if !source.exists() {
            return Err(Error::new(format!(
                "`{path}` was not copied, since {} does not exist",
                source.display()
            ))
            .hint("Make it, or take it out of the project's `copy`."));
        }
        let target = self.checked_path(path)?;
        remove(&target)?;
        copy_all(&source, &target).context(|| format!("Could not copy {}", source.display()))
    }

    fn clean(&self, flags: &[String]) -> Result<()> {
        let clean = || self.git().args(["clean"]).args(flags).run(|| "git clean").map(drop);
        clean().or_else(|_| {
            make_folders_writable(&self.dir);
            clean()
        })
    }
}

/// Links are followed, since what they name may be out of the sandbox's sight.
fn copy_all(source: &Path, target: &Path) -> std::io::Result<()> {
    if source.is_file() {
        file_store::folder_for(target)?;
        return fs::copy(source, target).map(drop);
    }
    for entry in WalkDir::new(source).follow_links(true) {
        let entry = entry.map_err(std::io::Error::other)?;
        let copy = target.join(entry.path().strip_prefix(source).unwrap_or(entry.path()));
        if entry.file_type().is_dir() {
            fs::create_dir_all(&copy)?;
        } else if entry.file_type().is_file() {
            fs::copy(entry.path(), &copy)?;
        }
    }
    Ok(())
}
