//! Reads an index file without starting git.

use std::path::{Path, PathBuf};

use git2::{FileMode, Index, Oid};

use super::CommitId;
use super::program::path_from_bytes;
use super::write::commit_id;
use crate::util::error::{Context, Result};

/// The first bytes of every index file.
const INDEX_SIGNATURE: &[u8] = b"DIRC";
/// The stage of an entry that is not in conflict.
const MERGED_STAGE: i32 = 0;

/// A path that holds a commit of another repository. This is how git stores a submodule.
pub(super) struct Gitlink {
    pub path: PathBuf,
    pub commit: CommitId,
}

/// Returns the gitlinks in an index. A path that is in conflict is listed once, with its last stage.
pub(super) fn gitlinks_in_index(index: &Path) -> Result<Vec<Gitlink>> {
    if !may_hold_gitlinks(index) {
        return Ok(Vec::new());
    }

    let mut gitlinks = Vec::new();
    for entry in open_index(index)?.iter() {
        if entry.mode == u32::from(FileMode::Commit) {
            gitlinks.push(Gitlink {
                path: path_from_bytes(&entry.path),
                commit: commit_id(entry.id),
            });
        }
    }
    // The stages of a path are adjacent, and `dedup_by` keeps the first of each run.
    gitlinks.reverse();
    gitlinks.dedup_by(|first, second| first.path == second.path);
    Ok(gitlinks)
}

/// Returns `false` only if the index certainly holds no gitlink. This is far quicker than parsing a large index.
///
/// Every version of the format stores each entry's mode as four big-endian bytes, so their absence is proof.
pub(super) fn may_hold_gitlinks(index: &Path) -> bool {
    match std::fs::read(index) {
        Ok(bytes) if bytes.starts_with(INDEX_SIGNATURE) => contains_gitlink_mode(&bytes),
        // Whoever parses the index next reports what is wrong with it.
        _ => true,
    }
}

fn contains_gitlink_mode(index: &[u8]) -> bool {
    let gitlink_mode = u32::from(FileMode::Commit);
    // Versions 2 and 3 pad their entries, so each mode starts at a multiple of four. Version 4 does not pad.
    let is_padded = matches!(index.get(4..8), Some([0, 0, 0, 2 | 3]));
    let step = if is_padded { 4 } else { 1 };

    let mut at = 0;
    while at + 4 <= index.len() {
        if u32::from_be_bytes([index[at], index[at + 1], index[at + 2], index[at + 3]]) == gitlink_mode {
            return true;
        }
        at += step;
    }
    false
}

/// Returns the blob that an index holds at each of these paths, or `None` for a path that is absent or in conflict.
pub(super) fn blobs_in_index(index: &Path, paths: &[PathBuf]) -> Result<Vec<Option<Oid>>> {
    let index = open_index(index)?;
    let blob_at = |path: &PathBuf| index.get_path(path, MERGED_STAGE).map(|entry| entry.id);
    Ok(paths.iter().map(blob_at).collect())
}

fn open_index(path: &Path) -> Result<Index> {
    Index::open(path).context(|| format!("Could not read {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::git::program::Git;

    #[test]
    fn a_submodule_is_found_in_every_version_of_the_index() {
        let id = "1".repeat(40);
        for version in ["2", "3", "4"] {
            let dir = tempfile::tempdir().unwrap();
            let git = |args: &[&str]| {
                let git = Git::at(dir.path()).env("GIT_CONFIG_GLOBAL", "/dev/null");
                git.args(args).run(|| "git").unwrap();
            };
            git(&["init", "--quiet"]);
            git(&["update-index", "--add", "--cacheinfo", &format!("100644,{id},a-file")]);
            // An extended flag is what makes git write version 3.
            if version != "2" {
                git(&["update-index", "--skip-worktree", "a-file"]);
            }
            git(&["update-index", "--index-version", version]);
            let index = dir.path().join(".git/index");
            assert!(!may_hold_gitlinks(&index), "version {version}");

            git(&["update-index", "--add", "--cacheinfo", &format!("160000,{id},library")]);
            assert!(may_hold_gitlinks(&index), "version {version}");
        }
    }
}
