//! Finds what an agent has staged in its own index.
//!
//! A snapshot takes its content from the files. The agent's index matters only for what the files cannot show: an
//! ignored file that was added by force, a file that was untracked, a changed mode, and a submodule's new commit.

use std::path::{Component, Path, PathBuf};

use super::Folder;
use super::agent_repo::AgentRepo;
use super::files::have_same_content;
use crate::git::CommitId;
use crate::git::program::path_from_bytes;
use crate::util::error::Result;

// The modes of an entry, as git prints them in octal.
pub(super) const MODE_ABSENT: u32 = 0;
pub(super) const MODE_REGULAR: u32 = 0o100_644;
pub(super) const MODE_EXECUTABLE: u32 = 0o100_755;
pub(super) const MODE_GITLINK: u32 = 0o160_000;

/// One difference between a commit and the agent's index.
pub(super) struct StagedChange {
    pub path: PathBuf,
    pub old_mode: u32,
    pub new_mode: u32,
    pub new_id: String,
}

impl Folder {
    /// Returns how the agent's index differs from `parent`.
    pub(super) fn staged_by_agent(&self, parent: &CommitId) -> Result<Vec<StagedChange>> {
        if self.is_agent_index_untouched() {
            return Ok(Vec::new());
        }
        let Some(agent_repo) = AgentRepo::open(self)? else {
            return Ok(Vec::new());
        };
        // An index that belongs to another history says nothing about this history.
        if agent_repo.common_ancestor(parent).is_none() {
            return Ok(Vec::new());
        }
        self.diff_agent_index(&agent_repo, parent)
    }

    /// Returns whether the agent's index is byte for byte the index that it was given, so that it has staged nothing.
    fn is_agent_index_untouched(&self) -> bool {
        if self.has_link_above(Path::new(".git/index")) {
            return false;
        }
        let agent_index = self.dir.join(".git/index");
        let is_regular_file = agent_index.symlink_metadata().is_ok_and(|metadata| metadata.is_file());
        is_regular_file && have_same_content(&agent_index, &self.start_index())
    }

    fn diff_agent_index(&self, agent_repo: &AgentRepo, parent: &CommitId) -> Result<Vec<StagedChange>> {
        let index = agent_repo.dir.join("index");
        if !index.exists() {
            return Ok(Vec::new());
        }

        // The folder is not the work tree here, so that git has no reason to look at anything in it.
        let output = self
            .git()
            .env("GIT_DIR", &agent_repo.dir)
            .env("GIT_WORK_TREE", &agent_repo.dir)
            .env("GIT_INDEX_FILE", &index)
            .args(["diff-index", "--cached", "--raw", "-z", "--no-renames"])
            .args(["--ignore-submodules=none", parent.as_str()])
            .output()?;
        if !output.succeeded {
            // An index that git cannot read has staged nothing.
            return Ok(Vec::new());
        }

        // Each change is two fields: a header and a path.
        let fields: Vec<_> = output.stdout_bytes.split(|byte| *byte == 0).collect();
        let changes = fields.chunks_exact(2).filter_map(|pair| parse_change(pair[0], pair[1]));
        Ok(changes.collect())
    }
}

/// Parses the header `:<old mode> <new mode> <old id> <new id> <status>`. Returns `None` for a change to be ignored.
fn parse_change(header: &[u8], path: &[u8]) -> Option<StagedChange> {
    let header = str::from_utf8(header).ok()?.strip_prefix(':')?;
    let fields: Vec<_> = header.split(' ').collect();
    let [old_mode, new_mode, _old_id, new_id, status] = fields[..] else {
        return None;
    };

    let path = path_from_bytes(path);
    let is_in_conflict = status == "U";
    if is_in_conflict || !is_safe_path(&path) {
        return None;
    }
    Some(StagedChange {
        path,
        old_mode: u32::from_str_radix(old_mode, 8).ok()?,
        new_mode: u32::from_str_radix(new_mode, 8).ok()?,
        new_id: new_id.to_owned(),
    })
}

/// Returns whether a path stays within the checkout and out of any `.git`. A crafted index can hold any path.
fn is_safe_path(path: &Path) -> bool {
    path.components()
        .all(|component| matches!(component, Component::Normal(name) if name != ".git"))
}
