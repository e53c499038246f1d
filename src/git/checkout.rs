//! A working folder that is filled from a mirror and committed back into it.
//!
//! The index that counts is kept outside the folder, so nothing an agent does with git there (commits, hooks,
//! settings) changes what `bm` sees or runs.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use walkdir::WalkDir;

use super::inspect::small_file;
use super::program::Git;
use super::write::{Writer, nested_repositories};
use super::{Checkout, CommitId, Label, View};
use crate::error::{Context, Error, Result};
use crate::store::{remove, unlock_folders};
use crate::text::MAX_FILE_BYTES;

pub(super) struct Folder {
    pub store: PathBuf,
    pub dir: PathBuf,
    pub index: PathBuf,
}

impl Checkout for Folder {
    fn reset(&self, view: &View) -> Result<()> {
        let doing = || format!("Could not prepare {}", self.dir.display());
        self.make_room().context(doing)?;
        let fill = || self.git().args(["read-tree", "--reset", "-u", view.commit.as_str()]).run(doing);
        // The index is only a cache, so one that is damaged is made again.
        let refill = |_| {
            unlock_folders(&self.dir);
            remove(&self.index).context(doing).and_then(|()| fill())
        };
        fill().or_else(refill)?;
        self.clean("-ffdq").context(doing)?;
        Writer::create_borrower(&self.dir, &self.store, view)?;
        let own_index = self.dir.join(".git/index");
        fs::copy(&self.index, &own_index).context(doing)?;
        if view.merging {
            // It ends in conflicts, which is the point.
            let merge = ["merge", "--no-commit", "--no-ff", &format!("origin/{}", view.base.0)];
            Git::at(&self.dir).env("GIT_OBJECT_DIRECTORY", self.store.join("objects")).args(merge).output()?;
            fs::copy(&own_index, &self.index).context(doing)?;
        }
        Ok(())
    }

    fn exists(&self) -> bool {
        fs::symlink_metadata(&self.dir).is_ok_and(|found| found.is_dir())
    }

    fn objects(&self) -> PathBuf {
        self.store.join("objects")
    }

    fn tracked(&self) -> Result<Vec<String>> {
        let listed = self.git().args(["ls-files", "-z"]).run(|| format!("Could not list {}", self.dir.display()))?;
        Ok(listed.split_terminator('\0').map(str::to_owned).collect())
    }

    fn sweep(&self) -> Result<()> {
        if self.exists() && self.index.exists() {
            self.clean("-ffdXq").context(|| format!("Could not clean {}", self.dir.display()))?;
        }
        Ok(())
    }

    fn snapshot(&self, parent: &CommitId, label: &Label) -> Result<CommitId> {
        let doing = || format!("Could not commit the files in {}", self.dir.display());
        if !self.exists() {
            return Err(Error::new(format!("{} is gone", self.dir.display())));
        }
        remove(&self.index_lock()).context(doing)?;
        let write = || self.stage().context(doing).and_then(|()| self.git().args(["write-tree"]).run(doing));
        let tree = write().or_else(|_| {
            remove(&self.index).context(doing)?;
            self.git().args(["read-tree", parent.as_str()]).run(doing).and_then(|_| write())
        })?;
        Writer::open(&self.store)?.commit_written_tree(&tree, &nested_repositories(&self.index)?, parent, label)
    }

    fn has_hidden_work(&self) -> bool {
        let git_dir = self.dir.join(".git");
        let read = |path: &Path| small_file(path).unwrap_or_default();
        let head = read(&git_dir.join("HEAD"));
        let head = head.strip_prefix("ref: ").map_or_else(|| head.clone(), |name| read(&git_dir.join(name.trim())));
        let is_in_store = |id: &str| Writer::open(&self.store).is_ok_and(|store| store.has(id.trim()));
        let refs = WalkDir::new(git_dir.join("refs")).into_iter().flatten().filter(|entry| entry.file_type().is_file());
        refs.map(|entry| read(entry.path())).any(|id| id != head && !id.starts_with("ref:") && !is_in_store(&id))
    }

    fn set_aside(&self, place: &Path) -> Result<()> {
        let moved = fs::create_dir_all(place.parent().unwrap_or(place)).and_then(|()| fs::rename(&self.dir, place));
        moved.context(|| format!("Could not move {}", self.dir.display()))
    }

    fn leads_outside(&self, path: &str) -> bool {
        let file = self.dir.join(path);
        file.ancestors().skip(1).take_while(|folder| folder.starts_with(&self.dir)).any(Path::is_symlink)
    }

    fn lay_out(&self, path: &str, text: Option<&str>) -> Result<()> {
        let file = self.inside(path)?;
        remove(&file)?;
        let lay_out = || -> io::Result<()> {
            fs::create_dir_all(file.parent().unwrap_or(&self.dir))?;
            let Some(text) = text else { return Ok(()) };
            let mut file = fs::File::create(&file)?;
            file.write_all(text.as_bytes())?;
            file.set_modified(long_ago())
        };
        lay_out().context(|| format!("Could not prepare {path}"))
    }

    fn written(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let file = self.inside(path)?;
        match fs::symlink_metadata(&file) {
            Err(_) => Ok(None),
            Ok(found) if !found.is_file() => Err(Error::new(format!("`{path}` is not a regular file"))),
            Ok(found) if found.len() > MAX_FILE_BYTES => {
                Err(Error::new(format!("`{path}` is larger than {} MiB", MAX_FILE_BYTES >> 20)))
            }
            Ok(found) if found.modified().is_ok_and(|time| time == long_ago()) => Ok(None),
            Ok(_) => fs::read(&file).map(Some).context(|| format!("Could not read `{path}`")),
        }
    }
}

impl Folder {
    fn git(&self) -> Git {
        Git::at(&self.dir)
            .env("GIT_DIR", &self.store)
            .env("GIT_WORK_TREE", &self.dir)
            .env("GIT_INDEX_FILE", &self.index)
            .args([
                "-c",
                "core.splitIndex=false",
                "-c",
                "core.sparseCheckout=false",
                "-c",
                "submodule.recurse=false",
                "-c",
                "index.skipHash=false",
            ])
    }

    fn clean(&self, flags: &str) -> Result<String> {
        let clean = || self.git().args(["clean", flags]).run(|| "git clean");
        clean().or_else(|_| {
            unlock_folders(&self.dir);
            clean()
        })
    }

    /// `git add` would run `git status` in each nested repository that it knows, and so any command in its settings.
    fn stage(&self) -> Result<()> {
        let mut nested = nested_repositories(&self.index)?;
        nested.retain(|path| self.dir.join(path).join(".git").symlink_metadata().is_ok());
        let excluded = nested.iter().map(|path| [OsStr::new(":(exclude,literal)"), path].join(OsStr::new("")));
        self.git().args(["add", "--all", "--", "."]).args(excluded).run(|| "git add")?;
        if !nested.is_empty() {
            self.git().args(["update-index", "--remove", "--"]).args(&nested).run(|| "git update-index")?;
        }
        Ok(())
    }

    /// Clears what a killed run or an agent may have left in the way.
    fn make_room(&self) -> Result<()> {
        if !self.exists() {
            remove(&self.dir)?;
            remove(&self.index)?;
        }
        for folder in [&self.dir, self.index.parent().unwrap_or(&self.dir)] {
            fs::create_dir_all(folder).context(|| format!("Could not make {}", folder.display()))?;
        }
        remove(&self.index_lock())?;
        remove(&self.dir.join(".git"))
    }

    fn index_lock(&self) -> PathBuf {
        self.index.with_added_extension("lock")
    }

    fn inside(&self, path: &str) -> Result<PathBuf> {
        if self.leads_outside(path) {
            return Err(Error::new(format!("a folder of `{path}` is a symbolic link")));
        }
        Ok(self.dir.join(path))
    }
}

/// The time given to a file that the agent has yet to write. Writing the same text again still shows.
fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}
