//! Where a team's files are read from: a folder, a commit, or the binary itself.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use walkdir::WalkDir;

use crate::git::{CommitId, Repo};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{self, MAX_FILE_BYTES};

/// Only regular files count. A link could lead out of the repo, so none is followed.
pub trait Files {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>>;

    /// The paths of the files below a folder, sorted.
    fn list(&self, folder: &str) -> Result<Vec<String>>;

    fn text(&self, path: &str) -> Result<Option<String>> {
        Ok(self.read(path)?.map(|bytes| text::decode(&bytes)))
    }

    /// The first of these files that exists.
    fn first_text<'p>(&self, paths: &'p [String]) -> Result<Option<(&'p str, String)>> {
        paths
            .iter()
            .find_map(|path| self.text(path).map(|text| Some((path.as_str(), text?))).transpose())
            .transpose()
    }
}

pub struct Folder<'a>(pub &'a Path);

pub struct Commit<'a>(pub &'a dyn Repo, pub &'a CommitId);

/// Paths with their content.
#[derive(Default)]
pub struct Bundle(pub std::collections::BTreeMap<String, Vec<u8>>);

impl Files for Folder<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let file = self.0.join(path);
        match fs::symlink_metadata(&file) {
            Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            Ok(found) if !found.is_file() => Ok(None),
            Ok(found) if found.len() > MAX_FILE_BYTES => {
                Err(Error::new(format!("{path} is larger than {} MiB", MAX_FILE_BYTES >> 20)).hint("Shorten it."))
            }
            _ => fs::read(&file)
                .map(Some)
                .context(|| format!("Could not read {}", file.display())),
        }
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let root = self.0.join(folder);
        if !root.is_dir() || (!folder.is_empty() && root.is_symlink()) {
            return Ok(Vec::new());
        }
        let mut paths = Vec::new();
        for entry in WalkDir::new(&root)
            .into_iter()
            .filter_entry(|entry| entry.file_name() != ".git")
        {
            let entry = entry.context(|| format!("Could not list {}", root.display()))?;
            if let (true, Ok(path)) = (entry.file_type().is_file(), entry.path().strip_prefix(self.0)) {
                paths.push(path.to_string_lossy().into_owned());
            }
        }
        paths.sort();
        Ok(paths)
    }
}

impl Files for Commit<'_> {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.0.read(self.1, path)
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        Ok(self
            .0
            .files(self.1, folder)?
            .into_iter()
            .map(|file| file.path)
            .filter(|path| path != folder)
            .collect())
    }
}

impl Files for Bundle {
    fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(path).cloned())
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let is_below = |path: &&String| path.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'));
        Ok(self.0.keys().filter(is_below).cloned().collect())
    }
}

impl Bundle {
    /// Everything below a folder of `files`, with paths from that folder.
    pub fn copy(files: &dyn Files, folder: &str) -> Result<Self> {
        let mut bundle = Self::default();
        for path in files.list(folder)? {
            let content = files.read(&path)?.unwrap_or_default();
            bundle
                .0
                .insert(path[folder.len()..].trim_start_matches('/').to_owned(), content);
        }
        Ok(bundle)
    }

    /// Everything in a folder that is built into the binary, with paths from that folder.
    pub fn embedded(root: &include_dir::Dir) -> Self {
        let (mut bundle, mut folders) = (Self::default(), vec![root]);
        while let Some(folder) = folders.pop() {
            folders.extend(folder.dirs());
            for file in folder.files() {
                let path = file.path().strip_prefix(root.path()).unwrap_or(file.path());
                bundle
                    .0
                    .insert(path.to_string_lossy().into_owned(), file.contents().to_vec());
            }
        }
        bundle
    }

    /// A file that starts with `#!` is made executable.
    pub fn write_to(&self, dir: &Path) -> Result<()> {
        use std::os::unix::fs::PermissionsExt;
        for (path, content) in &self.0 {
            let file = dir.join(path);
            let write = || {
                fs::create_dir_all(file.parent().unwrap_or(dir))?;
                fs::write(&file, content)?;
                if content.starts_with(b"#!") {
                    fs::set_permissions(&file, fs::Permissions::from_mode(0o755))
                } else {
                    Ok(())
                }
            };
            write().context(|| format!("Could not write {}", file.display()))?;
        }
        Ok(())
    }
}
