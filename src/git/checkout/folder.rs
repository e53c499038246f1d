//! The real [`Checkout`]: where its files are, and how git is run on it. The longer operations have their own files.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Checkout, CheckoutKind, CheckoutSpec, Exclusions, GitReview, hide_changes, review};
use crate::git::program::Git;
use crate::git::{CommitId, CommitMeta, Mirror};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, is_real_folder};

/// Git's defaults, which the operator's own configuration must not change: a commit has to mean the same everywhere.
const FIXED_SETTINGS: &[&str] = &[
    "add.ignoreErrors=false",
    "core.attributesFile=/dev/null",
    "core.autocrlf=false",
    "core.checkStat=default",
    "core.eol=lf",
    "core.ignoreStat=false",
    "core.safecrlf=false",
    "core.sparseCheckout=false",
    "core.splitIndex=false",
    "core.symlinks=true",
    "core.untrackedCache=false",
    "index.skipHash=false",
    "index.sparse=false",
    "rerere.enabled=false",
    "submodule.recurse=false",
    #[cfg(target_os = "linux")]
    "core.ignoreCase=false",
];

pub(in crate::git) struct Folder {
    pub(super) mirror: Mirror,
    pub(super) dir: PathBuf,
    /// `bm`'s own index, which describes the folder as `bm` last saw it. It is only a cache, and can be made again.
    pub(super) index: PathBuf,
    pub(super) kind: CheckoutKind,
    /// The outermost checkout, which differs from `dir` for a submodule.
    pub(super) root: PathBuf,
}

impl Checkout for Folder {
    fn reset(&self, spec: &CheckoutSpec) -> Result<()> {
        self.reset_to(spec)
    }

    fn move_head(&self, spec: &CheckoutSpec) -> Result<()> {
        self.move_head_to(spec)
    }

    fn hide_changes(&self) -> Result<()> {
        hide_changes::from_agent_git(self).context(|| self.could_not_prepare())?;
        for submodule in self.checked_out_submodules()? {
            submodule.hide_changes()?;
        }
        Ok(())
    }

    fn exists(&self) -> bool {
        is_real_folder(&self.dir)
    }

    fn borrowed_folders(&self) -> Result<Vec<PathBuf>> {
        let mut folders = vec![self.mirror_objects(), self.mirror.lfs_objects()];
        for submodule in self.checked_out_submodules()? {
            folders.extend(submodule.borrowed_folders()?);
        }
        Ok(folders)
    }

    fn tracked_paths(&self) -> Result<Vec<String>> {
        let listing = self
            .git()
            .args(["ls-files", "-z"])
            .run(|| format!("Could not list {}", self.dir.display()))?;
        Ok(listing.split_terminator('\0').map(str::to_owned).collect())
    }

    fn exclude(&self, exclusions: &Exclusions) -> Result<()> {
        let paths = exclusions.ignored.iter().chain(&exclusions.private);
        let patterns: String = paths.map(|path| format!("/{path}\n")).collect();
        write_if_changed(&self.exclude_file(), &patterns)?;
        write_if_changed(&self.private_paths_file(), &exclusions.private.join("\n"))
    }

    fn untracked_paths(&self) -> Result<Vec<PathBuf>> {
        self.list_untracked()
    }

    fn move_untracked_out(
        &self,
        paths: &[PathBuf],
        destination: &Path,
        should_stay: &dyn Fn(&Path) -> bool,
    ) -> Result<Vec<String>> {
        self.move_paths_out(paths, destination, should_stay)
            .context(|| format!("Could not move files to {}", destination.display()))
    }

    fn remove_rebuilt(&self, moved: &[String], destination: &Path) -> Result<Vec<String>> {
        self.remove_copies_of_rebuilt(moved, destination)
    }

    fn remove_untracked(&self, kept: &[String]) -> Result<()> {
        self.clean_all_but(kept)
    }

    fn remove_ignored(&self, paths: &[String]) -> Result<()> {
        self.clean_ignored_at(paths)
    }

    fn copy_from_operator(&self, path: &str) -> Result<()> {
        self.copy_untracked(path)
    }

    fn snapshot(&self, parent: &CommitId, meta: &CommitMeta) -> Result<CommitId> {
        let tree = self.write_tree(parent)?;
        self.mirror.writer()?.commit_tree(tree, &[parent], meta)
    }

    fn review(&self, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitReview> {
        review::review(self, start, before, after)
    }

    fn has_hidden_work(&self) -> bool {
        match review::has_abandoned_commits(self) {
            Ok(has_commits) => has_commits,
            Err(error) => {
                // A `.git` that cannot be read may hold anything.
                tracing::warn!(dir = %self.dir.display(), %error, "assuming that an unreadable `.git` holds work");
                true
            }
        }
    }

    fn move_to(&self, destination: &Path) -> Result<()> {
        let error_context = || format!("Could not move {}", self.dir.display());
        fs::create_dir_all(destination.parent().unwrap_or(destination)).context(error_context)?;
        fs::rename(&self.dir, destination).context(error_context)
    }

    fn leads_outside(&self, path: &str) -> bool {
        self.has_link_above(Path::new(path))
    }

    fn prepare_output(&self, path: &str, text: Option<&str>) -> Result<()> {
        self.prepare_output_file(path, text)
    }

    fn read_output(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.read_output_file(path)
    }
}

impl Folder {
    pub fn new(mirror: Mirror, dir: &Path, index: &Path, kind: CheckoutKind) -> Self {
        Self {
            mirror,
            dir: dir.to_owned(),
            index: index.to_owned(),
            kind,
            root: dir.to_owned(),
        }
    }

    /// Starts building a git command on the folder's files, with the mirror as its repository and `bm`'s own index.
    pub(super) fn git(&self) -> Git {
        self.git_on_dot_git()
            .env("GIT_DIR", &self.mirror.dir)
            .env("GIT_WORK_TREE", &self.dir)
            .env("GIT_INDEX_FILE", &self.index)
    }

    /// Starts building a git command that uses the folder's own `.git`.
    ///
    /// This is safe only if `bm` has just made that `.git`. Otherwise use [`git`](Self::git).
    pub(super) fn git_on_dot_git(&self) -> Git {
        let git = Git::at(&self.dir)
            .settings(FIXED_SETTINGS)
            .setting("core.excludesFile", self.exclude_file());
        self.mirror.with_lfs_filter(git)
    }

    /// Returns whether any folder above `path`, up to and including the outermost checkout, is a symbolic link.
    pub(super) fn has_link_above(&self, path: &Path) -> bool {
        let file = self.dir.join(path);
        file.ancestors()
            .skip(1)
            .take_while(|folder| folder.starts_with(&self.root))
            .any(Path::is_symlink)
    }

    /// Returns the full path of a file in the checkout. Fails if a link could lead that path out of the checkout.
    pub(super) fn checked_path(&self, path: &str) -> Result<PathBuf> {
        if self.leads_outside(path) {
            return Err(Error::new(format!("a folder of `{path}` is a symbolic link")));
        }
        Ok(self.dir.join(path))
    }

    /// Returns the path of one of this checkout's submodules, relative to this checkout.
    pub(super) fn path_of<'a>(&self, submodule: &'a Self) -> &'a Path {
        submodule.dir.strip_prefix(&self.dir).unwrap_or(&submodule.dir)
    }

    /// Returns the start of the message for a failure while the folder is prepared.
    pub(super) fn could_not_prepare(&self) -> String {
        format!("Could not prepare {}", self.dir.display())
    }

    pub(super) fn mirror_objects(&self) -> PathBuf {
        self.mirror.dir.join("objects")
    }

    /// Returns the text of an `objects/info/alternates` file that lets a repository read the mirror's objects.
    pub(super) fn alternates(&self) -> String {
        format!("{}\n", self.mirror_objects().display())
    }

    /// Returns the folder, beside the index, that holds `bm`'s other files about this checkout.
    pub(super) fn state_dir(&self) -> PathBuf {
        self.index.with_extension("state")
    }

    /// Returns the copy of the index from when the folder was last prepared.
    pub(super) fn start_index(&self) -> PathBuf {
        self.state_dir().join("start")
    }

    /// Returns the file with the patterns that count as ignored, whatever the project's own rules say.
    pub(super) fn exclude_file(&self) -> PathBuf {
        self.state_dir().join("exclude")
    }

    /// Returns the file that lists the paths which no snapshot may hold.
    pub(super) fn private_paths_file(&self) -> PathBuf {
        self.state_dir().join("private")
    }

    /// Returns the lock file that git makes while it changes the index, and leaves behind if it is killed.
    pub(super) fn index_lock(&self) -> PathBuf {
        self.index.with_added_extension("lock")
    }
}

/// Writes a file unless it already has this text. A missing file counts as empty.
fn write_if_changed(file: &Path, text: &str) -> Result<()> {
    if file_store::read(file)?.unwrap_or_default() != text {
        file_store::write(file, text)?;
    }
    Ok(())
}
