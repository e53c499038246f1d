//! Turns the files in a folder into a tree in the mirror.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use git2::build::TreeUpdateBuilder;
use git2::{FileMode, Oid};

use super::files::have_same_content;
use super::staged::{MODE_ABSENT, MODE_EXECUTABLE, MODE_GITLINK, MODE_REGULAR, StagedChange};
use super::{Checkout, Folder};
use crate::git::CommitId;
use crate::git::index::{blobs_in_index, gitlinks_in_index};
use crate::git::program::nul_separated;
use crate::git::write::{commit_id, file_mode, oid};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, remove};

/// The permission bits that let the owner, the group and others run a file.
const EXECUTE_BITS: u32 = 0o111;

impl Folder {
    /// Writes the tree that `git add --all` would commit on `parent`, with what the agent staged by force.
    pub(super) fn write_tree(&self, parent: &CommitId) -> Result<Oid> {
        let error_context = || self.could_not_commit();
        if !self.exists() {
            return Err(Error::new(format!("{} is gone", self.dir.display())));
        }
        remove(&self.index_lock()).context(error_context)?;
        let staged = self.staged_by_agent(parent)?;

        let tree = match self.add_all(&staged) {
            Ok(tree) => tree,
            Err(error) => {
                // The index is only a cache, so an index that is missing or damaged is made again.
                tracing::debug!(%error, "adding the files again with a new index");
                self.rebuild_index(parent)?;
                self.add_all(&staged).context(error_context)?
            }
        };
        let tree = self.with_force_added_files(tree, &staged).context(error_context)?;
        let tree = self.without_private_files(tree).context(error_context)?;
        let tree = self.without_conversions(tree, parent).context(error_context)?;
        self.with_submodule_changes(tree, parent, &staged)
    }

    /// Writes the tree that `bm`'s index holds.
    pub(super) fn tree_of_index(&self) -> Result<Oid> {
        let id = self.git().arg("write-tree").run(|| "git write-tree")?;
        Ok(Oid::from_str(&id)?)
    }

    fn rebuild_index(&self, parent: &CommitId) -> Result<()> {
        let error_context = || self.could_not_commit();
        remove(&self.index).context(error_context)?;
        fs::create_dir_all(self.state_dir()).context(error_context)?;
        self.git().args(["read-tree", parent.as_str()]).run(error_context)?;
        self.save_start_index()
    }

    /// Adds every file that is not ignored to a fresh copy of the start index, and returns the resulting tree.
    fn add_all(&self, staged: &[StagedChange]) -> Result<Oid> {
        self.restore_start_index()?;
        let gitlinks = gitlinks_in_index(&self.index)?;

        // After `git rm --cached`, a file stays out if it is ignored, and is added again if it is not.
        let untracked_by_agent: Vec<_> = staged
            .iter()
            .filter(|change| change.new_mode == MODE_ABSENT && self.is_file_or_link(&change.path))
            .map(|change| change.path.clone())
            .collect();
        self.update_index("--force-remove", &untracked_by_agent)?;
        for change in staged {
            self.apply_staged_mode(change)?;
        }

        // `git add` would run `git status` in each nested repository that it knows, and so any command in the settings
        // of that repository. Those paths are therefore left to `git update-index`, which only reads their `HEAD`.
        let nested_repos: Vec<_> = gitlinks
            .into_iter()
            .map(|gitlink| gitlink.path)
            .filter(|path| self.dir.join(path).join(".git").symlink_metadata().is_ok())
            .collect();
        let exclusions = nested_repos.iter().map(|path| prefixed(":(exclude,literal)", path));
        self.git()
            .args(["add", "--all", "--", "."])
            .args(exclusions)
            .run(|| "git add")?;
        self.update_index("--remove", &nested_repos)?;

        self.tree_of_index()
    }

    /// Gives a file the mode that the agent staged, since `git update-index --chmod` changes only the index.
    fn apply_staged_mode(&self, change: &StagedChange) -> Result<()> {
        let make_executable = match (change.old_mode, change.new_mode) {
            (MODE_ABSENT | MODE_REGULAR, MODE_EXECUTABLE) => true,
            (MODE_EXECUTABLE, MODE_REGULAR) => false,
            _ => return Ok(()),
        };
        let file = self.dir.join(&change.path);
        let Ok(metadata) = file.symlink_metadata() else {
            return Ok(());
        };
        if !metadata.is_file() || self.has_link_above(&change.path) {
            return Ok(());
        }

        let old_mode = metadata.permissions().mode();
        let new_mode = if make_executable {
            old_mode | EXECUTE_BITS
        } else {
            old_mode & !EXECUTE_BITS
        };
        fs::set_permissions(&file, fs::Permissions::from_mode(new_mode)).context(|| format!("chmod {}", file.display()))
    }

    /// Adds the ignored files that the agent staged with `git add --force`.
    fn with_force_added_files(&self, tree: Oid, staged: &[StagedChange]) -> Result<Oid> {
        if staged.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let current = writer.tree(tree)?;

        let mut force_added = Vec::new();
        for change in staged {
            let was_left_out = change.new_mode != MODE_ABSENT && current.get_path(&change.path).is_err();
            if was_left_out && self.is_file_or_link(&change.path) {
                force_added.push(change.path.clone());
            }
        }
        if force_added.is_empty() {
            return Ok(tree);
        }

        self.update_index("--add", &force_added)?;
        self.tree_of_index()
    }

    /// Removes the paths that no snapshot may hold, even if the agent staged them.
    fn without_private_files(&self, tree: Oid) -> Result<Oid> {
        let Some(private_paths) = file_store::read(&self.private_paths_file())? else {
            return Ok(tree);
        };
        let writer = self.mirror.writer()?;
        let current = writer.tree(tree)?;

        let mut edits = TreeUpdateBuilder::new();
        for path in private_paths.lines() {
            if current.get_path(Path::new(path)).is_ok() {
                edits.remove(path);
            }
        }
        writer.update_tree(tree, &mut edits)
    }

    /// Puts back each file that nobody changed, but that `.gitattributes` converted when the file was added again.
    ///
    /// An example is a file that was committed with CRLF before the project had a `text` attribute.
    fn without_conversions(&self, tree: Oid, parent: &CommitId) -> Result<Oid> {
        if self.mirror.attribute_files(parent)?.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let parent_tree = writer.tree_of(parent)?;
        let modified = self.mirror.reader.modified_files(parent, &commit_id(tree))?;
        if modified.is_empty() {
            return Ok(tree);
        }

        let originals = self.check_out_originals(&modified)?;
        let start_blobs = blobs_in_index(&self.start_index(), &modified)?;
        let mut edits = TreeUpdateBuilder::new();
        for (path, start_blob) in modified.iter().zip(start_blobs) {
            let committed = parent_tree.get_path(path)?;
            let started_as_committed = start_blob == Some(committed.id());
            if started_as_committed && have_same_content(&originals.join(path), &self.dir.join(path)) {
                edits.upsert(path.as_path(), committed.id(), file_mode(committed.filemode()));
            }
        }
        remove(&originals)?;
        writer.update_tree(tree, &mut edits)
    }

    /// Writes these files, as they were when the checkout was prepared, into a scratch folder. Returns that folder.
    fn check_out_originals(&self, paths: &[PathBuf]) -> Result<PathBuf> {
        let originals = self.state_dir().join("originals");
        remove(&originals)?;
        // Joining an empty name adds the final slash, without which git would prefix the file's name.
        let prefix = prefixed("--prefix=", &originals.join(""));

        // Git fails for a file that is in conflict. Such a file has no original, and so counts as changed.
        self.git()
            .env("GIT_INDEX_FILE", self.start_index())
            .arg("checkout-index")
            .arg(prefix)
            .args(["-z", "--stdin"])
            .input(nul_separated(paths))
            .output()?;
        Ok(originals)
    }

    /// Points each submodule at a commit that stands for its state, so that a change inside it shows in the tree.
    fn with_submodule_changes(&self, tree: Oid, parent: &CommitId, staged: &[StagedChange]) -> Result<Oid> {
        let submodules = self.checked_out_submodules()?;
        if submodules.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let parent_tree = writer.tree_of(parent)?;
        let current = writer.tree(tree)?;

        let mut edits = TreeUpdateBuilder::new();
        for submodule in &submodules {
            let path = self.path_of(submodule);
            // The agent may have removed the submodule, or replaced it with ordinary files.
            let Ok(entry) = current.get_path(path) else {
                continue;
            };
            if entry.filemode() != i32::from(FileMode::Commit) {
                continue;
            }

            let head = entry.id();
            let state = oid(&submodule.state_as_commit(&commit_id(head))?)?;
            let is_untouched = state == head && parent_tree.get_path(path).is_ok_and(|old| old.id() == head);
            let staged_gitlink = staged
                .iter()
                .find(|change| change.path == path && change.new_mode == MODE_GITLINK);
            let commit = match staged_gitlink {
                // The agent staged a new commit for the submodule without checking that commit out.
                Some(change) if is_untouched => Oid::from_str(&change.new_id)?,
                _ => state,
            };
            edits.upsert(path, commit, FileMode::Commit);
        }
        writer.update_tree(tree, &mut edits)
    }

    fn update_index(&self, flag: &str, paths: &[PathBuf]) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        self.git()
            .args(["update-index", flag, "-z", "--stdin"])
            .input(nul_separated(paths))
            .run(|| "git update-index")?;
        Ok(())
    }

    /// Returns whether a regular file or a link is at this path, and no link is among the path's folders.
    fn is_file_or_link(&self, path: &Path) -> bool {
        let Ok(metadata) = self.dir.join(path).symlink_metadata() else {
            return false;
        };
        (metadata.is_file() || metadata.is_symlink()) && !self.has_link_above(path)
    }

    fn could_not_commit(&self) -> String {
        format!("Could not commit the files in {}", self.dir.display())
    }
}

/// Returns an argument that ends in a path. `format!` would damage a path that is not UTF-8.
fn prefixed(prefix: &str, path: &Path) -> OsString {
    let mut argument = OsString::from(prefix);
    argument.push(path);
    argument
}
