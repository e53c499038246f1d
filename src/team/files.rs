//! Where a team's files are read from: a folder, a commit, or memory.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, io};

use walkdir::WalkDir;

use crate::git::{CommitId, Repo};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{self, MAX_FILE_BYTES};

const BYTES_PER_MIB: u64 = 1024 * 1024;
const EXECUTABLE_MODE: u32 = 0o755;

/// A tree of files, whose paths are relative to its root.
///
/// Only regular files count. A symbolic link could lead out of the repo, so it is treated as missing.
pub trait Files {
    /// Returns a file's content, or `None` if there is no such file.
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>>;

    /// Returns the sorted paths of the files below a folder, at any depth.
    fn list(&self, folder: &str) -> Result<Vec<String>>;

    /// Returns a file's decoded text, or `None` if there is no such file.
    fn text(&self, path: &str) -> Result<Option<String>> {
        Ok(self.read(path)?.map(|bytes| text::decode(&bytes)))
    }

    /// Returns the path and the text of the first of these files that exists.
    fn first_text<'p>(&self, paths: &'p [String]) -> Result<Option<(&'p str, String)>> {
        for path in paths {
            if let Some(text) = self.text(path)? {
                return Ok(Some((path, text)));
            }
        }
        Ok(None)
    }
}

/// The files in a folder on disk.
pub struct Folder<'a>(pub &'a Path);

/// The files of a commit.
pub struct Commit<'a>(pub &'a dyn Repo, pub &'a CommitId);

/// Files in memory, as a map from each path to its content.
#[derive(Default)]
pub struct Bundle(pub BTreeMap<String, Vec<u8>>);

/// Takes the result of reading `path`, and treats a file that cannot be read as missing. The error is logged.
pub(super) fn ignore_unreadable<T>(result: Result<Option<T>>, path: &str) -> Option<T> {
    match result {
        Ok(content) => content,
        Err(error) => {
            tracing::warn!(path, %error, "cannot read this file, so it is treated as missing");
            None
        }
    }
}

pub(super) fn is_markdown(path: &str) -> bool {
    let Some((_, extension)) = path.rsplit_once('.') else {
        return false;
    };
    matches!(extension.to_lowercase().as_str(), "md" | "markdown")
}

impl Files for Folder<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let file = self.0.join(path);
        match fs::symlink_metadata(&file) {
            Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            Ok(metadata) if !metadata.is_file() => return Ok(None),
            Ok(metadata) if metadata.len() > MAX_FILE_BYTES => {
                let limit = MAX_FILE_BYTES / BYTES_PER_MIB;
                return Err(Error::new(format!("{path} is larger than {limit} MiB")).hint("Shorten it."));
            }
            // Reading the file meets any other error again, and reports it.
            Ok(_) | Err(_) => {}
        }
        let content = fs::read(&file).context(|| format!("Could not read {}", file.display()))?;
        Ok(Some(content))
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let root = self.0.join(folder);
        // The top folder may be a link, because the user named it. A folder inside it may not.
        if !root.is_dir() || (!folder.is_empty() && root.is_symlink()) {
            return Ok(Vec::new());
        }

        let entries = WalkDir::new(&root)
            .into_iter()
            .filter_entry(|entry| entry.file_name() != ".git");
        let mut paths = Vec::new();
        for entry in entries {
            let entry = entry.context(|| format!("Could not list {}", root.display()))?;
            if entry.file_type().is_file()
                && let Ok(path) = entry.path().strip_prefix(self.0)
            {
                paths.push(path.to_string_lossy().into_owned());
            }
        }
        paths.sort();
        Ok(paths)
    }
}

impl Files for Commit<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let Self(repo, commit) = self;
        repo.read(commit, path)
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let Self(repo, commit) = self;
        let paths = repo.files(commit, folder)?.into_iter().map(|file| file.path);
        // If `folder` is really a file, the repository lists that file, which is not below anything.
        Ok(paths.filter(|path| path != folder).collect())
    }
}

impl Files for Bundle {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(path).cloned())
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let prefix = format!("{folder}/");
        Ok(self
            .0
            .keys()
            .filter(|path| path.starts_with(&prefix))
            .cloned()
            .collect())
    }
}

impl Bundle {
    /// Copies everything below a folder of `files`. The new paths are relative to that folder.
    pub fn copy(files: &dyn Files, folder: &str) -> Result<Self> {
        let mut copies = BTreeMap::new();
        for path in files.list(folder)? {
            let content = files.read(&path)?.unwrap_or_default();
            let relative_path = path[folder.len()..].trim_start_matches('/');
            copies.insert(relative_path.to_owned(), content);
        }
        Ok(Self(copies))
    }

    /// Copies everything below a folder that is built into the binary. The new paths are relative to that folder.
    pub fn embedded(root: &include_dir::Dir) -> Self {
        let mut copies = BTreeMap::new();
        let mut unvisited = vec![root];
        while let Some(folder) = unvisited.pop() {
            unvisited.extend(folder.dirs());
            for file in folder.files() {
                let relative_path = file.path().strip_prefix(root.path()).unwrap_or(file.path());
                copies.insert(relative_path.to_string_lossy().into_owned(), file.contents().to_vec());
            }
        }
        Self(copies)
    }

    /// Writes the files into `dir`. A bundle keeps no file modes, so a file that starts with `#!` is made executable.
    pub fn write_to(&self, dir: &Path) -> Result<()> {
        for (path, content) in &self.0 {
            let file = dir.join(path);
            write_file(&file, content).context(|| format!("Could not write {}", file.display()))?;
        }
        Ok(())
    }
}

fn write_file(file: &Path, content: &[u8]) -> io::Result<()> {
    if let Some(parent) = file.parent() {
        fs::create_dir_all(parent)?;
    }
    fs::write(file, content)?;
    if content.starts_with(b"#!") {
        fs::set_permissions(file, fs::Permissions::from_mode(EXECUTABLE_MODE))?;
    }
    Ok(())
}
