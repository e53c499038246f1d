//! Git LFS. Its objects are kept in the mirror, fetched before a checkout and uploaded before a push.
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

pub(super) const FILTER: [(&str, &str); 4] = [
    ("filter.lfs.process", "git-lfs filter-process"),
    ("filter.lfs.clean", "git-lfs clean -- %f"),
    ("filter.lfs.smudge", "git-lfs smudge -- %f"),
    ("filter.lfs.required", "true"),
];
const POINTER_START: &str = "version https://git-lfs.github.com/spec/";
const MOST_POINTER_BYTES: u64 = 1024;
/// Holds the last commit whose objects were all fetched.
const FETCHED: &str = "bm-lfs-fetched";
const MOST_PER_UPLOAD: usize = 500;

/// A file that stands for an LFS object.
struct Pointer {
    path: String,
    object: String,
}

impl Mirror {
    /// Fails if the project needs git-lfs and this machine lacks it.
    pub fn check_lfs(&self, commit: &CommitId) -> Result<()> {
        if is_installed() || !self.uses_lfs(commit)? {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} keeps files in Git LFS, and `git-lfs` is not installed",
            self.url
        ))
        .hint("Install git-lfs, check that it is on PATH, and start `bm` again."))
    }

    pub(super) fn uses_lfs(&self, commit: &CommitId) -> Result<bool> {
        for path in self.attribute_files(commit)? {
            let text = String::from_utf8_lossy(&self.read(commit, &path)?.unwrap_or_default()).into_owned();
            let mut rules = text.lines().filter(|line| !line.trim_start().starts_with('#'));
            if rules.any(|rule| rule.split_whitespace().any(|word| word == "filter=lfs")) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn lfs_objects(&self) -> PathBuf {
        self.dir.join("lfs/objects")
    }

    /// Has git turn pointers into content and back, whether or not the operator has run `git lfs install`.
    pub(super) fn with_lfs_filter(&self, mut git: Git) -> Git {
        if !is_installed() {
            return git;
        }
        for (key, value) in FILTER {
            git = git.setting(key, value);
        }
        git.setting("lfs.storage", self.dir.join("lfs"))
            .setting("lfs.url", "file:///dev/null")
            .env("GIT_LFS_SKIP_SMUDGE", "0")
    }

    pub(super) fn fetch_lfs_objects(&self, commit: &CommitId) -> Result<()> {
        if !self.uses_lfs(commit)? {
            return Ok(());
        }
        self.check_lfs(commit)?;
        let stamp = self.dir.join(FETCHED);
        let last = fs::read_to_string(&stamp).ok().and_then(|id| CommitId::parse(&id).ok());
        if let Some(last) = last.filter(|last| self.reader.has(last))
            && self
                .new_pointers(&last, commit)?
                .iter()
                .all(|pointer| self.has_lfs_object(pointer))
        {
            return Ok(());
        }
        self.transfer("fetch", &["origin", commit.as_str()])?;
        // Without it, the next checkout only looks again.
        let _ = fs::write(stamp, commit.as_str());
        Ok(())
    }

    /// The changed files that point at an object which neither this machine nor the remote has.
    pub(super) fn missing_lfs_files(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        if !self.uses_lfs(to)? {
            return Ok(Vec::new());
        }
        let mut pointers = self.new_pointers(from, to)?;
        pointers.retain(|pointer| !self.has_lfs_object(pointer));
        if !pointers.is_empty() {
            // It fails if any object is missing, and what it did fetch shows which.
            let _ = self.transfer("fetch", &["origin", to.as_str()]);
            pointers.retain(|pointer| !self.has_lfs_object(pointer));
        }
        Ok(pointers.into_iter().map(|pointer| pointer.path).collect())
    }

    /// Uploads the objects that `to` adds to `from`. A commit whose objects are missing could not be cloned.
    pub(super) fn upload_lfs_objects(&self, from: &CommitId, to: &CommitId) -> Result<()> {
        let mut pointers = self.new_pointers(from, to)?;
        // Any other object came from the remote.
        pointers.retain(|pointer| self.has_lfs_object(pointer));
        let objects = Vec::from_iter(
            pointers
                .iter()
                .map(|pointer| pointer.object.as_str())
                .collect::<BTreeSet<_>>(),
        );
        for batch in objects.chunks(MOST_PER_UPLOAD) {
            self.transfer("push", &[&["--object-id", "origin"], batch].concat())?;
        }
        Ok(())
    }

    fn transfer(&self, command: &str, args: &[&str]) -> Result<()> {
        let url =
            folder_of(&self.url).map_or_else(|| self.url.clone(), |folder| format!("file://{}", folder.display()));
        // For a remote in a folder, git-lfs applies this setting to the remote too. So it must stay a relative path.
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
        let message = format!(
            "Could not {command} the Git LFS content of {}: {}",
            self.url,
            output.error_text()
        );
        let is_lasting = [
            "does not exist",
            "missing object",
            "quota",
            "budget",
            "not found",
            "Not Found",
            "Authorization",
        ];
        let is_lasting = is_lasting.iter().any(|sign| output.stderr.contains(sign));
        let error = if is_lasting {
            Error::new(message)
        } else {
            Error::unavailable(message)
        };
        Err(error.hint(format!("Check that `git lfs {command}` works in a clone of your own.")))
    }

    fn new_pointers(&self, from: &CommitId, to: &CommitId) -> Result<Vec<Pointer>> {
        let mut pointers = Vec::new();
        for entry in self.reader.changed_entries(from, to)? {
            if entry.kind == EntryKind::File
                && let Some(content) = self.reader.small_blob(&entry.id, MOST_POINTER_BYTES)?
                && let Some(object) = object_named_by(&content)
            {
                pointers.push(Pointer {
                    path: entry.path,
                    object,
                });
            }
        }
        Ok(pointers)
    }

    fn has_lfs_object(&self, Pointer { object, .. }: &Pointer) -> bool {
        self.lfs_objects()
            .join(&object[..2])
            .join(&object[2..4])
            .join(object)
            .is_file()
    }
}

fn is_installed() -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| which::which("git-lfs").is_ok())
}

fn object_named_by(content: &[u8]) -> Option<String> {
    let text = str::from_utf8(content)
        .ok()
        .filter(|text| text.starts_with(POINTER_START))?;
    let object = text.lines().find_map(|line| line.strip_prefix("oid sha256:"))?;
    let is_hash = object.len() == 64 && object.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hash.then(|| object.to_owned())
}
