//! A remote that is a person's own checkout: what there stands in the way of a merge, and how a push updates its files.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::program::{Git, path_from_bytes};
use super::url::{folder_of, is_working_copy};
use super::{Mirror, Obstacle, branch_ref};
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::shell_word;

const RECEIVING_HOOKS: [&str; 7] = [
    "pre-receive",
    "update",
    "proc-receive",
    "post-receive",
    "post-update",
    "reference-transaction",
    "push-to-checkout",
];
/// The files by which git knows that an operation is unfinished, and that operation's name.
const UNFINISHED: [(&str, &str); 4] = [
    ("MERGE_HEAD", "merge"),
    ("CHERRY_PICK_HEAD", "cherry-pick"),
    ("REVERT_HEAD", "revert"),
    ("BISECT_LOG", "bisection"),
];

impl Mirror {
    pub(super) fn find_obstacle(&self, branch: &str, paths: &[String]) -> Result<Option<Obstacle>> {
        let Some(remote) = folder_of(&self.url).filter(|_| is_working_copy(&self.url)) else {
            return Ok(None);
        };
        for folder in worktrees(remote)? {
            let git_dir = Git::at(&folder).args(["rev-parse", "--absolute-git-dir"]);
            let git_dir = PathBuf::from(git_dir.run(|| format!("Could not read {}", folder.display()))?);
            let holds =
                |file: &str, text: &str| fs::read_to_string(git_dir.join(file)).is_ok_and(|it| it.trim() == text);
            let name = branch_ref(branch);
            if holds("rebase-merge/head-name", &name) || holds("rebase-apply/head-name", &name) {
                return Ok(Some(Obstacle::Unfinished {
                    folder,
                    operation: "rebase",
                }));
            }
            let head = Git::at(&folder).args(["symbolic-ref", "--quiet", "HEAD"]).output()?;
            if head.stdout.trim() != name && !holds("BISECT_START", branch) {
                continue;
            }
            if let Some((_, operation)) = UNFINISHED.into_iter().find(|(file, _)| git_dir.join(file).exists()) {
                return Ok(Some(Obstacle::Unfinished { folder, operation }));
            }
            let paths = edits_among(&folder, paths)?;
            if !paths.is_empty() {
                return Ok(Some(Obstacle::Edits { folder, paths }));
            }
        }
        Ok(None)
    }

    /// The `--receive-pack` argument that lets a push update the checkout's files, and keeps its own hooks at work.
    pub(super) fn receive_pack_for_checkout(&self, checkout: &Path) -> Result<String> {
        let find = Git::with_hooks_at(checkout).args(["rev-parse", "--git-path", "hooks"]);
        let own_hooks = checkout.join(find.run(|| format!("Could not read {}", checkout.display()))?);
        let hooks = self.dir.join("bm-checkout-hooks");
        for name in RECEIVING_HOOKS {
            let own = own_hooks.join(name);
            let is_active = own
                .metadata()
                .is_ok_and(|found| found.permissions().mode() & 0o100 != 0);
            if is_active {
                write_hook(
                    &hooks.join(name),
                    &format!("exec {} \"$@\"", shell_word(&own.to_string_lossy())),
                )?;
            } else if name == "push-to-checkout" {
                write_hook(&hooks.join(name), &push_to_checkout(checkout))?;
            } else {
                file_store::remove(&hooks.join(name))?;
            }
        }
        let hooks = shell_word(&format!("core.hooksPath={}", hooks.display()));
        Ok(format!(
            "--receive-pack=git -c receive.denyCurrentBranch=updateInstead -c {hooks} receive-pack"
        ))
    }
}

/// Git's own update refuses if any file is edited. This one refuses only if it would overwrite an edit.
fn push_to_checkout(checkout: &Path) -> String {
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
    // It appears only once it is executable, since another member may be pushing.
    let unfinished = path.with_extension(file_store::nonce());
    file_store::write(&unfinished, &script)?;
    let placed = fs::set_permissions(&unfinished, fs::Permissions::from_mode(0o700))
        .and_then(|()| fs::rename(&unfinished, path));
    placed.context(|| format!("Could not write {}", path.display()))
}

/// The checkout and those that are linked to it, since any of them may have the branch.
fn worktrees(checkout: &Path) -> Result<Vec<PathBuf>> {
    let list = Git::at(checkout).args(["worktree", "list", "--porcelain"]);
    let listed = list.run(|| format!("Could not read {}", checkout.display()))?;
    let mut folders: Vec<_> = listed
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

/// The person's uncommitted files that a change to `paths` would overwrite. Git would overwrite ignored ones silently.
fn edits_among(folder: &Path, paths: &[String]) -> Result<Vec<String>> {
    let status = [
        "status",
        "--porcelain",
        "-z",
        "--no-renames",
        "--untracked-files=all",
        "--ignored=matching",
    ];
    let status = Git::at(folder)
        .args(["--no-optional-locks"])
        .args(status)
        .args(["--ignore-submodules=all"]);
    let listed = status.run_bytes(|| format!("Could not read the state of {}", folder.display()))?;
    let mut in_the_way = Vec::new();
    for edited in listed
        .split(|byte| *byte == 0)
        .filter_map(|entry| entry.get(3..))
        .map(path_from_bytes)
    {
        // An ignored folder is listed whole, and is in the way only where it has the same file.
        let is_folder = edited.as_os_str().as_encoded_bytes().ends_with(b"/");
        let clashes = |path: &&String| {
            let path = Path::new(path);
            edited.starts_with(path) || (path.starts_with(&edited) && (!is_folder || folder.join(path).exists()))
        };
        in_the_way.extend(paths.iter().filter(clashes).cloned());
    }
    in_the_way.sort();
    in_the_way.dedup();
    Ok(in_the_way)
}
