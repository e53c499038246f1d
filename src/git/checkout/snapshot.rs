//! Turns the files in a folder into a tree.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use git2::build::TreeUpdateBuilder;
use git2::{FileMode, Oid};

use super::agent_repo::{AgentRepo, StagedChange, is_index_untouched};
use super::{Folder, link_or_copy};
use crate::git::program::nul_separated;
use crate::git::write::{blobs_in_index, commit_id, file_mode, gitlinks_in_index, oid};
use crate::git::{Checkout, CommitId};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, remove};

const REGULAR: u32 = 0o100_644;
const EXECUTABLE: u32 = 0o100_755;

impl Folder {
    /// What `git add --all` would commit on `parent`, with what the agent staged by force.
    pub(super) fn write_tree(&self, parent: &CommitId) -> Result<Oid> {
        let error_context = || format!("Could not commit the files in {}", self.dir.display());
        if !self.exists() {
            return Err(Error::new(format!("{} is gone", self.dir.display())));
        }
        remove(&self.index_lock()).context(error_context)?;
        let staged = self.staged_by_agent(parent)?;
        let tree = match self.add_all(&staged) {
            Ok(tree) => tree,
            Err(_) => {
                // The index is only a cache, so one that is missing or damaged is made again.
                remove(&self.index).context(error_context)?;
                fs::create_dir_all(self.state_dir()).context(error_context)?;
                self.git().args(["read-tree", parent.as_str()]).run(error_context)?;
                self.save_start_index()?;
                self.add_all(&staged).context(error_context)?
            }
        };
        let tree = self.add_ignored(tree, &staged).context(error_context)?;
        let tree = self.without_private_files(tree).context(error_context)?;
        let tree = self.without_conversions(tree, parent).context(error_context)?;
        self.with_submodule_changes(tree, parent, &staged)
    }

    fn staged_by_agent(&self, parent: &CommitId) -> Result<Vec<StagedChange>> {
        if is_index_untouched(self) {
            return Ok(Vec::new());
        }
        match AgentRepo::open(self)? {
            // An index that belongs to another history says nothing about this one.
            Some(repo) if repo.common_ancestor(parent).is_some() => repo.staged(self, parent),
            _ => Ok(Vec::new()),
        }
    }

    fn add_all(&self, staged: &[StagedChange]) -> Result<Oid> {
        remove(&self.index)?;
        link_or_copy(&self.start_index(), &self.index).context(|| "Could not copy the index")?;
        let gitlinks = gitlinks_in_index(&self.index)?;

        // After `git rm --cached`, a file stays out if it is ignored, and is added again if not.
        let is_unstaged = |entry: &&StagedChange| entry.new_mode == 0 && self.is_file(&entry.path);
        let unstaged: Vec<_> = staged
            .iter()
            .filter(is_unstaged)
            .map(|entry| entry.path.clone())
            .collect();
        self.update_index("--force-remove", &unstaged)?;
        for entry in staged {
            self.apply_staged_mode(entry)?;
        }

        // `git add` would run `git status` in each nested repository that it knows, and so any command in its settings.
        let mut nested: Vec<_> = gitlinks.into_iter().map(|gitlink| gitlink.path).collect();
        nested.retain(|path| self.dir.join(path).join(".git").symlink_metadata().is_ok());
        let mut add = self.git().args(["add", "--all", "--", "."]);
        for path in &nested {
            let mut pathspec = std::ffi::OsString::from(":(exclude,literal)");
            pathspec.push(path);
            add = add.args([pathspec]);
        }
        add.run(|| "git add")?;
        self.update_index("--remove", &nested)?;
        self.tree_of_index()
    }

    /// `git update-index --chmod` changes a file's mode in the index alone.
    fn apply_staged_mode(&self, entry: &StagedChange) -> Result<()> {
        let is_changed = matches!(
            (entry.old_mode, entry.new_mode),
            (0 | REGULAR, EXECUTABLE) | (EXECUTABLE, REGULAR)
        );
        let file = self.dir.join(&entry.path);
        let Ok(found) = file.symlink_metadata() else {
            return Ok(());
        };
        if !is_changed || !found.is_file() || self.has_link_above(&entry.path) {
            return Ok(());
        }
        let mode = found.permissions().mode();
        let mode = if entry.new_mode == EXECUTABLE {
            mode | 0o111
        } else {
            mode & !0o111
        };
        fs::set_permissions(&file, fs::Permissions::from_mode(mode)).context(|| format!("chmod {}", file.display()))
    }

    /// Adds the ignored files that the agent staged with `git add --force`.
    fn add_ignored(&self, tree: Oid, staged: &[StagedChange]) -> Result<Oid> {
        if staged.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let written = writer.tree(tree)?;
        let is_missing = |entry: &&StagedChange| entry.new_mode != 0 && written.get_path(&entry.path).is_err();
        let mut forced: Vec<_> = staged
            .iter()
            .filter(is_missing)
            .map(|entry| entry.path.clone())
            .collect();
        forced.retain(|path| self.is_file(path));
        if forced.is_empty() {
            return Ok(tree);
        }
        self.update_index("--add", &forced)?;
        self.tree_of_index()
    }

    fn without_private_files(&self, tree: Oid) -> Result<Oid> {
        let Some(private) = file_store::read(&self.private_list())? else {
            return Ok(tree);
        };
        let writer = self.mirror.writer()?;
        let written = writer.tree(tree)?;
        let mut edits = TreeUpdateBuilder::new();
        for path in private.lines().filter(|path| written.get_path(Path::new(path)).is_ok()) {
            edits.remove(path);
        }
        writer.update_tree(tree, &mut edits)
    }

    /// Puts back each file that nobody changed, but that `.gitattributes` would convert if it were added again.
    fn without_conversions(&self, tree: Oid, parent: &CommitId) -> Result<Oid> {
        if self.mirror.attribute_files(parent)?.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let before = writer.tree_of(parent)?;
        let modified = self.mirror.reader.modified_files(parent, &commit_id(tree))?;
        if modified.is_empty() {
            return Ok(tree);
        }
        let originals = self.state_dir().join("originals");
        remove(&originals)?;
        let mut prefix = std::ffi::OsString::from("--prefix=");
        prefix.push(originals.join(""));
        // It fails for a file that is in conflict, which then has no original and counts as changed.
        self.git()
            .env("GIT_INDEX_FILE", self.start_index())
            .args([
                "checkout-index".as_ref(),
                prefix.as_os_str(),
                "-z".as_ref(),
                "--stdin".as_ref(),
            ])
            .input(nul_separated(&modified))
            .output()?;
        let started_as = blobs_in_index(&self.start_index(), &modified)?;
        let mut edits = TreeUpdateBuilder::new();
        for (path, blob) in modified.iter().zip(started_as) {
            let entry = before.get_path(path)?;
            if blob == Some(entry.id()) && have_same_content(&originals.join(path), &self.dir.join(path)) {
                edits.upsert(path.as_path(), entry.id(), file_mode(entry.filemode()));
            }
        }
        remove(&originals)?;
        writer.update_tree(tree, &mut edits)
    }

    fn with_submodule_changes(&self, tree: Oid, parent: &CommitId, staged: &[StagedChange]) -> Result<Oid> {
        let submodules = self.checked_out_submodules()?;
        if submodules.is_empty() {
            return Ok(tree);
        }
        let writer = self.mirror.writer()?;
        let before = writer.tree_of(parent)?;
        let after = writer.tree(tree)?;
        let mut edits = TreeUpdateBuilder::new();
        for submodule in submodules {
            let path = submodule.dir.strip_prefix(&self.dir).unwrap_or(&submodule.dir);
            let Ok(entry) = after.get_path(path) else { continue };
            if entry.filemode() != i32::from(FileMode::Commit) {
                continue;
            }
            let is_unmoved = before.get_path(path).is_ok_and(|old| old.id() == entry.id());
            let named = staged
                .iter()
                .find(|it| it.path == path && it.new_mode == u32::from(FileMode::Commit));
            let state = submodule.state_as_commit(&commit_id(entry.id()))?;
            match named {
                Some(named) if is_unmoved && oid(&state)? == entry.id() => {
                    edits.upsert(path, Oid::from_str(&named.new_id)?, FileMode::Commit)
                }
                _ => edits.upsert(path, oid(&state)?, FileMode::Commit),
            };
        }
        writer.update_tree(tree, &mut edits)
    }

    fn update_index(&self, flag: &str, paths: &[PathBuf]) -> Result<()> {
        if !paths.is_empty() {
            let update = self.git().args(["update-index", flag, "-z", "--stdin"]);
            update.input(nul_separated(paths)).run(|| "git update-index")?;
        }
        Ok(())
    }

    pub(super) fn tree_of_index(&self) -> Result<Oid> {
        Ok(Oid::from_str(
            &self.git().args(["write-tree"]).run(|| "git write-tree")?,
        )?)
    }

    /// Whether git can hold what is at this path as a file: a regular one, or a link.
    fn is_file(&self, path: &Path) -> bool {
        let found = self.dir.join(path).symlink_metadata();
        found.is_ok_and(|found| found.is_file() || found.is_symlink()) && !self.has_link_above(path)
    }
}

/// False if either cannot be read.
pub(super) fn have_same_content(first: &Path, second: &Path) -> bool {
    let compare = || -> std::io::Result<bool> {
        if first.symlink_metadata()?.len() != second.symlink_metadata()?.len() {
            return Ok(false);
        }
        let mut first = BufReader::with_capacity(1 << 16, fs::File::open(first)?);
        let mut second = BufReader::with_capacity(1 << 16, fs::File::open(second)?);
        loop {
            let ours = first.fill_buf()?;
            let theirs = second.fill_buf()?;
            let length = ours.len().min(theirs.len());
            if length == 0 || ours[..length] != theirs[..length] {
                return Ok(ours.is_empty() && theirs.is_empty());
            }
            first.consume(length);
            second.consume(length);
        }
    };
    compare().unwrap_or(false)
}
