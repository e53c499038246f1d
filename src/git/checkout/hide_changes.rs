//! Hides the current changes in a folder from the folder's own git, so that `git status` there is clean.
//!
//! This keeps what a `setup` command has changed from looking like the agent's own work. A modified file is marked
//! `skip-worktree` in the agent's index, and an untracked file is added to `.git/info/exclude`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::Folder;
use super::files::copy_keeping_time;
use crate::git::program::{nul_separated, nul_separated_fields, path_from_bytes};
use crate::util::error::{Context, Result};
use crate::util::file_store::{self, is_real_folder, remove};

/// The files that differ from the start index.
#[derive(Default)]
struct Changes {
    modified: Vec<PathBuf>,
    untracked: Vec<PathBuf>,
}

/// Has the folder's own git overlook each file that differs from the commit that is checked out.
///
/// Submodules are left to the caller. Nothing is done if the folder's `.git` is missing or could lead elsewhere.
pub(super) fn from_agent_git(folder: &Folder) -> Result<()> {
    if !is_real_folder(&folder.dir.join(".git")) || folder.has_link_above(Path::new(".git")) {
        return Ok(());
    }

    folder.restore_start_index()?;
    let changes = find_changes(folder)?;
    if !changes.modified.is_empty() {
        mark_skip_worktree(folder, &changes.modified)?;
    }
    if !changes.untracked.is_empty() {
        write_exclude_file(folder, &changes.untracked)?;
    }
    Ok(())
}

fn find_changes(folder: &Folder) -> Result<Changes> {
    let status = folder
        .git()
        .args(["status", "--porcelain", "-z", "--no-renames"])
        .args(["--ignore-submodules=all", "--untracked-files=normal"])
        .run_bytes(|| "git status")?;

    let mut changes = Changes::default();
    for entry in nul_separated_fields(&status) {
        // An entry is two columns, a space and a path. The first column compares the index with the mirror's `HEAD`,
        // which means nothing here. The second column compares the file with the index.
        match entry {
            [b'?', b'?', b' ', path @ ..] => changes.untracked.push(path_from_bytes(path)),
            [_, file_state, b' ', path @ ..] if *file_state != b' ' => changes.modified.push(path_from_bytes(path)),
            _ => {}
        }
    }
    Ok(changes)
}

/// Replaces the agent's index with a copy of `bm`'s index in which these paths are marked.
fn mark_skip_worktree(folder: &Folder, paths: &[PathBuf]) -> Result<()> {
    let error_context = || "Could not copy the index";
    // The marks are made in a scratch copy, since `bm`'s own index must go on noticing changes to these files.
    let scratch_index = folder.state_dir().join("skipped");
    remove(&scratch_index)?;
    remove(&scratch_index.with_added_extension("lock"))?;
    copy_keeping_time(&folder.index, &scratch_index).context(error_context)?;

    folder
        .git()
        .env("GIT_INDEX_FILE", &scratch_index)
        .args(["update-index", "--skip-worktree", "-z", "--stdin"])
        .input(nul_separated(paths))
        .run(|| "git update-index")?;

    let agent_index = folder.dir.join(".git/index");
    remove(&agent_index)?;
    copy_keeping_time(&scratch_index, &agent_index).context(error_context)
}

/// Writes `.git/info/exclude` anew, with the checkout's usual patterns and a pattern for each of these paths.
fn write_exclude_file(folder: &Folder, paths: &[PathBuf]) -> Result<()> {
    let usual_patterns = file_store::read(&folder.exclude_file())?.unwrap_or_default();
    let mut patterns = usual_patterns.into_bytes();
    for path in paths {
        patterns.extend(exclude_line_for(path));
    }

    // A `setup` command has run in the folder, so a link may stand anywhere in it. Hence nothing there is reused.
    let info = folder.dir.join(".git/info");
    let error_context = || format!("Could not write {}", info.display());
    remove(&info)?;
    fs::create_dir(&info).context(error_context)?;
    let mut file = File::create_new(info.join("exclude")).context(error_context)?;
    file.write_all(&patterns).context(error_context)
}

/// Returns a line of an ignore file that matches this path from the top of the checkout.
fn exclude_line_for(path: &Path) -> Vec<u8> {
    let mut line = vec![b'/'];
    for &byte in path.as_os_str().as_bytes() {
        match byte {
            // A pattern cannot hold a line break, so a wildcard takes its place.
            b'\n' => line.push(b'?'),
            b'\\' | b'*' | b'?' | b'[' | b' ' => line.extend([b'\\', byte]),
            _ => line.push(byte),
        }
    }
    line.push(b'\n');
    line
}
