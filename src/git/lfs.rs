//! Supports Git LFS. Its objects are kept in the mirror, fetched before a checkout and uploaded before a push.
//!
//! Transfers run in the bare mirror, where git-lfs takes `.lfsconfig` from the default branch. In a workspace, where
//! an agent could have changed that file, git-lfs is given no server at all.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::sync::OnceLock;

use super::program::Git;
use super::read::EntryKind;
use super::url::folder_of;
use super::{CommitId, Mirror, Repo};
use crate::util::error::{Error, Result};

/// The settings that `git lfs install` would write.
pub(super) const FILTER_SETTINGS: [(&str, &str); 4] = [
    ("filter.lfs.process", "git-lfs filter-process"),
    ("filter.lfs.clean", "git-lfs clean -- %f"),
    ("filter.lfs.smudge", "git-lfs smudge -- %f"),
    ("filter.lfs.required", "true"),
];
const POINTER_START: &str = "version https://git-lfs.github.com/spec/";
/// A larger file is never a pointer, so it is not read.
const MAX_POINTER_BYTES: u64 = 1024;
/// The length of an object's id, which is a SHA-256 hash in hex.
const OBJECT_ID_LENGTH: usize = 64;
/// The file in a mirror that holds the last commit whose objects were all fetched.
const FETCHED_COMMIT_FILE: &str = "bm-lfs-fetched";
/// Keeps the command line of an upload short enough.
const MAX_OBJECTS_PER_UPLOAD: usize = 500;

/// A small file in a commit that stands for an LFS object.
struct Pointer {
    path: String,
    object_id: String,
}

impl Mirror {
    /// Fails if the project needs git-lfs and this machine lacks it.
    pub fn check_lfs(&self, commit: &CommitId) -> Result<()> {
        if is_installed() || !self.uses_lfs(commit)? {
            return Ok(());
        }
        let message = format!("{} keeps files in Git LFS, and `git-lfs` is not installed", self.url);
        Err(Error::new(message).hint("Install git-lfs, check that it is on PATH, and start `bm` again."))
    }

    /// Returns whether any `.gitattributes` file in the commit gives files to Git LFS.
    pub(super) fn uses_lfs(&self, commit: &CommitId) -> Result<bool> {
        for path in self.attribute_files(commit)? {
            let content = self.read(commit, &path)?.unwrap_or_default();
            if String::from_utf8_lossy(&content).lines().any(is_lfs_rule) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns the folder that holds the mirror's LFS objects.
    pub(super) fn lfs_objects(&self) -> PathBuf {
        self.dir.join("lfs/objects")
    }

    /// Has git turn pointers into content and back, whether or not the operator has run `git lfs install`.
    pub(super) fn with_lfs_filter(&self, mut git: Git) -> Git {
        if !is_installed() {
            return git;
        }
        for (key, value) in FILTER_SETTINGS {
            git = git.setting(key, value);
        }
        git.setting("lfs.storage", self.dir.join("lfs"))
            .setting("lfs.url", "file:///dev/null")
            .env("GIT_LFS_SKIP_SMUDGE", "0")
    }

    /// Makes sure that the mirror has every LFS object that a checkout of the commit needs.
    pub(super) fn fetch_lfs_objects(&self, commit: &CommitId) -> Result<()> {
        if !self.uses_lfs(commit)? {
            return Ok(());
        }
        self.check_lfs(commit)?;
        if let Some(fetched) = self.last_lfs_fetch()
            && self.pointers_without_objects(&fetched, commit)?.is_empty()
        {
            return Ok(());
        }

        self.transfer("fetch", &["origin", commit.as_str()])?;
        if let Err(error) = fs::write(self.dir.join(FETCHED_COMMIT_FILE), commit.as_str()) {
            // Without the file, the next checkout only fetches again.
            tracing::debug!(%error, "could not store which LFS objects were fetched");
        }
        Ok(())
    }

    /// Returns the changed files that point to an object which neither this machine nor the remote has.
    pub(super) fn missing_lfs_files(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        if !self.uses_lfs(to)? {
            return Ok(Vec::new());
        }
        let mut pointers = self.pointers_without_objects(from, to)?;
        if !pointers.is_empty() {
            // The fetch fails if any object is missing. What it did fetch shows which objects those are.
            if let Err(error) = self.transfer("fetch", &["origin", to.as_str()]) {
                tracing::debug!(%error, "some LFS objects could not be fetched");
            }
            pointers.retain(|pointer| !self.has_lfs_object(pointer));
        }
        Ok(pointers.into_iter().map(|pointer| pointer.path).collect())
    }

    /// Uploads the objects that `to` adds to `from`. A commit whose objects are missing could not be cloned.
    pub(super) fn upload_lfs_objects(&self, from: &CommitId, to: &CommitId) -> Result<()> {
        let pointers = self.new_pointers(from, to)?;
        // An object that this machine lacks is on the remote already.
        let object_ids: BTreeSet<_> = pointers
            .iter()
            .filter(|pointer| self.has_lfs_object(pointer))
            .map(|pointer| pointer.object_id.as_str())
            .collect();

        for batch in Vec::from_iter(object_ids).chunks(MAX_OBJECTS_PER_UPLOAD) {
            let mut args = vec!["--object-id", "origin"];
            args.extend_from_slice(batch);
            self.transfer("push", &args)?;
        }
        Ok(())
    }

    /// Returns the last commit whose objects were all fetched. A missing or damaged file only causes another fetch.
    fn last_lfs_fetch(&self) -> Option<CommitId> {
        let stored = fs::read_to_string(self.dir.join(FETCHED_COMMIT_FILE)).ok()?;
        let commit = CommitId::parse(&stored).ok()?;
        // Garbage collection may have removed the commit since.
        if self.reader.has(&commit) { Some(commit) } else { None }
    }

    /// Runs `git lfs <command>` against the remote.
    fn transfer(&self, command: &str, args: &[&str]) -> Result<()> {
        let url = match folder_of(&self.url) {
            Some(folder) => format!("file://{}", folder.display()),
            None => self.url.clone(),
        };
        // For a remote in a folder, git-lfs applies `lfs.storage` to the remote too. So it must stay a relative path.
        let mut git = self
            .git()
            .setting("remote.origin.url", url)
            .setting("lfs.storage", "lfs");
        if let Some(server) = self.operator_config()?.get("lfs.url") {
            git = git.setting("lfs.url", server);
        }

        let output = git.args(["lfs", command]).args(args).output()?;
        if output.succeeded {
            return Ok(());
        }

        let cause = output.error_text();
        let message = format!("Could not {command} the Git LFS content of {}: {cause}", self.url);
        let error = if output.lfs_failure_is_permanent() {
            Error::new(message)
        } else {
            Error::unavailable(message)
        };
        Err(error.hint(format!("Check that `git lfs {command}` works in a clone of your own.")))
    }

    /// Returns the pointers that `to` adds or changes, and whose objects this machine lacks.
    fn pointers_without_objects(&self, from: &CommitId, to: &CommitId) -> Result<Vec<Pointer>> {
        let mut pointers = self.new_pointers(from, to)?;
        pointers.retain(|pointer| !self.has_lfs_object(pointer));
        Ok(pointers)
    }

    /// Returns the pointers that `to` adds or changes.
    fn new_pointers(&self, from: &CommitId, to: &CommitId) -> Result<Vec<Pointer>> {
        let mut pointers = Vec::new();
        for entry in self.reader.changed_entries(from, to)? {
            if entry.kind == EntryKind::File
                && let Some(content) = self.reader.small_blob(&entry.id, MAX_POINTER_BYTES)?
                && let Some(object_id) = parse_pointer(&content)
            {
                pointers.push(Pointer {
                    path: entry.path,
                    object_id,
                });
            }
        }
        Ok(pointers)
    }

    fn has_lfs_object(&self, pointer: &Pointer) -> bool {
        // git-lfs stores the object `abcdef…` as `ab/cd/abcdef…`.
        let id = &pointer.object_id;
        self.lfs_objects().join(&id[..2]).join(&id[2..4]).join(id).is_file()
    }
}

fn is_installed() -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| which::which("git-lfs").is_ok())
}

/// Returns whether a line of `.gitattributes` gives files to Git LFS.
fn is_lfs_rule(line: &str) -> bool {
    let is_comment = line.trim_start().starts_with('#');
    !is_comment && line.split_whitespace().any(|word| word == "filter=lfs")
}

/// Returns the id of the object that a file points to, or `None` if the file is not a pointer.
fn parse_pointer(content: &[u8]) -> Option<String> {
    let text = str::from_utf8(content).ok()?;
    if !text.starts_with(POINTER_START) {
        return None;
    }
    let object_id = text.lines().find_map(|line| line.strip_prefix("oid sha256:"))?;
    // The id becomes a path, so nothing but a hash is accepted.
    let is_hash = object_id.len() == OBJECT_ID_LENGTH && object_id.bytes().all(|byte| byte.is_ascii_hexdigit());
    if is_hash { Some(object_id.to_owned()) } else { None }
}
