//! Pushing to a remote that is a person's own checkout.
//!
//! A push to the branch that is checked out there also updates the person's files. This file finds what would stand in
//! the way of such a push, and sets up the hooks that carry it out without losing an edit.

use std::fmt;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::program::{Git, nul_separated_fields, path_from_bytes};
use super::url::working_copy_of;
use super::{Mirror, branch_ref};
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::{code_list, shell_word, shorten};

/// The hooks that git runs in a repository that receives a push.
const RECEIVING_HOOKS: [&str; 7] = [
    "pre-receive",
    "update",
    "proc-receive",
    "post-receive",
    "post-update",
    "reference-transaction",
    "push-to-checkout",
];
/// The file by which git knows that an operation is unfinished, with that operation's name.
const OPERATION_MARKERS: [(&str, &str); 4] = [
    ("MERGE_HEAD", "merge"),
    ("CHERRY_PICK_HEAD", "cherry-pick"),
    ("REVERT_HEAD", "revert"),
    ("BISECT_LOG", "bisection"),
];

const OWNER_MAY_EXECUTE: u32 = 0o100;
const HOOK_MODE: u32 = 0o700;
/// In `git status --porcelain`, two letters and a space come before each path.
const STATUS_PREFIX_BYTES: usize = 3;
const MAX_PATH_LIST_BYTES: usize = 1_000;

/// Why a merge cannot be pushed into a person's checkout just now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Obstacle {
    /// The merge would overwrite uncommitted edits at these paths.
    Edits { folder: PathBuf, paths: Vec<String> },
    /// The person is in the middle of an operation on the branch, such as a rebase.
    Unfinished { folder: PathBuf, operation: &'static str },
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Edits { folder, paths } => {
                let folder = folder.display();
                let paths = shorten(&code_list(paths), MAX_PATH_LIST_BYTES);
                write!(
                    f,
                    "{folder} has uncommitted edits to {paths}, which the merge would overwrite"
                )
            }
            Self::Unfinished { folder, operation } => {
                write!(f, "{} is in the middle of a {operation}", folder.display())
            }
        }
    }
}

impl Mirror {
    /// Returns what would stop a push to `branch` that changes `paths`, in the remote or in any of its worktrees.
    pub(super) fn find_obstacle(&self, branch: &str, paths: &[String]) -> Result<Option<Obstacle>> {
        let Some(checkout) = working_copy_of(&self.url) else {
            return Ok(None);
        };
        for folder in worktrees(checkout)? {
            if let Some(obstacle) = obstacle_in_worktree(folder, branch, paths)? {
                return Ok(Some(obstacle));
            }
        }
        Ok(None)
    }

    /// Returns the `--receive-pack` argument that lets a push update the checkout's files.
    ///
    /// The receiving git is pointed at a folder of hooks in the mirror. Each hook there calls the checkout's own hook
    /// of that name. If the checkout has no `push-to-checkout` hook, ours is used.
    pub(super) fn receive_pack_for_checkout(&self, checkout: &Path) -> Result<String> {
        let hooks_path = Git::with_hooks_at(checkout)
            .args(["rev-parse", "--git-path", "hooks"])
            .run(|| format!("Could not read {}", checkout.display()))?;
        let checkout_hooks = checkout.join(hooks_path);
        let our_hooks = self.dir.join("bm-checkout-hooks");

        for name in RECEIVING_HOOKS {
            let checkout_hook = checkout_hooks.join(name);
            let our_hook = our_hooks.join(name);
            if is_executable(&checkout_hook) {
                let program = shell_word(&checkout_hook.to_string_lossy());
                write_hook(&our_hook, &format!("exec {program} \"$@\""))?;
            } else if name == "push-to-checkout" {
                write_hook(&our_hook, &push_to_checkout_script(checkout))?;
            } else {
                file_store::remove(&our_hook)?;
            }
        }

        let hooks_setting = shell_word(&format!("core.hooksPath={}", our_hooks.display()));
        Ok(format!(
            "--receive-pack=git -c receive.denyCurrentBranch=updateInstead -c {hooks_setting} receive-pack"
        ))
    }
}

fn obstacle_in_worktree(folder: PathBuf, branch: &str, paths: &[String]) -> Result<Option<Obstacle>> {
    let git_dir = Git::at(&folder)
        .args(["rev-parse", "--absolute-git-dir"])
        .run(|| format!("Could not read {}", folder.display()))?;
    let git_dir = PathBuf::from(git_dir);
    let file_has =
        |file: &str, text: &str| fs::read_to_string(git_dir.join(file)).is_ok_and(|content| content.trim() == text);
    let ref_name = branch_ref(branch);

    // During a rebase or a bisection `HEAD` is detached, and a file names the branch that git will return to.
    if file_has("rebase-merge/head-name", &ref_name) || file_has("rebase-apply/head-name", &ref_name) {
        return Ok(Some(Obstacle::Unfinished {
            folder,
            operation: "rebase",
        }));
    }
    let head = Git::at(&folder).args(["symbolic-ref", "--quiet", "HEAD"]).output()?;
    let is_on_branch = head.stdout.trim() == ref_name || file_has("BISECT_START", branch);
    if !is_on_branch {
        return Ok(None);
    }

    for (marker, operation) in OPERATION_MARKERS {
        if git_dir.join(marker).exists() {
            return Ok(Some(Obstacle::Unfinished { folder, operation }));
        }
    }

    let edited = paths_with_edits(&folder, paths)?;
    if edited.is_empty() {
        return Ok(None);
    }
    Ok(Some(Obstacle::Edits { folder, paths: edited }))
}

fn is_executable(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|metadata| metadata.permissions().mode() & OWNER_MAY_EXECUTE != 0)
}

/// Returns a hook that refuses a push only if it would overwrite an edit. Git's default refuses if any file is edited.
fn push_to_checkout_script(checkout: &Path) -> String {
    let checkout = shell_word(&checkout.to_string_lossy());
    // When a checkout's `.git` is elsewhere, git takes that other folder for the checkout.
    format!(
        "if [ ! -e \"$GIT_WORK_TREE/.git\" ]; then export GIT_WORK_TREE={checkout}; cd {checkout} || exit; fi\n\
         git update-index -q --ignore-submodules --refresh\n\
         exec git read-tree -u -m HEAD \"$1\""
    )
}

fn write_hook(path: &Path, commands: &str) -> Result<()> {
    let script = format!("#!/bin/sh\n{commands}\n");
    if file_store::read(path)?.as_ref() == Some(&script) {
        return Ok(());
    }

    // The hook gets its name only once it is executable, since another member may be pushing.
    let error_context = || format!("Could not write {}", path.display());
    let unfinished = path.with_extension(file_store::nonce());
    file_store::write(&unfinished, &script)?;
    fs::set_permissions(&unfinished, fs::Permissions::from_mode(HOOK_MODE)).context(error_context)?;
    fs::rename(&unfinished, path).context(error_context)
}

/// Returns the checkout and its linked worktrees, since any of them may have the branch checked out.
fn worktrees(checkout: &Path) -> Result<Vec<PathBuf>> {
    let listing = Git::at(checkout)
        .args(["worktree", "list", "--porcelain"])
        .run(|| format!("Could not read {}", checkout.display()))?;
    let mut folders: Vec<_> = listing
        .lines()
        .filter_map(|line| line.strip_prefix("worktree "))
        .map(PathBuf::from)
        .collect();

    // Git lists a checkout whose `.git` is elsewhere by that other folder.
    if !folders.iter().any(|folder| folder == checkout) {
        folders.push(checkout.to_owned());
    }
    folders.retain(|folder| folder.join(".git").exists());
    Ok(folders)
}

/// Returns each of `paths` at which a change would overwrite one of the person's uncommitted files.
///
/// Ignored files count too, because git would overwrite them silently.
fn paths_with_edits(folder: &Path, paths: &[String]) -> Result<Vec<String>> {
    let status = Git::at(folder)
        .args([
            "--no-optional-locks",
            "status",
            "--porcelain",
            "-z",
            "--no-renames",
            "--untracked-files=all",
            "--ignored=matching",
            "--ignore-submodules=all",
        ])
        .run_bytes(|| format!("Could not read the state of {}", folder.display()))?;

    let mut clashing = Vec::new();
    for entry in nul_separated_fields(&status) {
        let Some(edited) = entry.get(STATUS_PREFIX_BYTES..) else {
            continue;
        };
        let edited = path_from_bytes(edited);
        for path in paths {
            if would_overwrite(folder, Path::new(path), &edited) {
                clashing.push(path.clone());
            }
        }
    }
    clashing.sort();
    clashing.dedup();
    Ok(clashing)
}

/// Returns whether a change at `changed` would overwrite `edited`, which is a path as `git status` lists it.
fn would_overwrite(folder: &Path, changed: &Path, edited: &Path) -> bool {
    if edited.starts_with(changed) {
        return true;
    }
    if !changed.starts_with(edited) {
        return false;
    }
    // An ignored folder is listed as a whole, and is in the way only if it holds the changed file.
    let is_whole_folder = edited.as_os_str().as_encoded_bytes().ends_with(b"/");
    !is_whole_folder || folder.join(changed).exists()
}
