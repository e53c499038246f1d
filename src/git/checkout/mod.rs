//! A working folder that is filled from a mirror and committed back into it.
//!
//! To an agent the folder is an ordinary clone. `bm` works on it with the mirror as its repository and with an index
//! that is kept outside the folder, so no setting or hook in the agent's `.git` changes what `bm` sees or runs.

mod agent_repo;
mod dot_git;
mod review;
mod snapshot;
mod submodules;
mod untracked;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::program::Git;
use super::write::may_hold_gitlinks;
use super::{Checkout, CheckoutKind, CheckoutSpec, CommitId, CommitMeta, Exclusions, GitWork, Mirror};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, make_folders_writable, remove};
use crate::util::text::MAX_FILE_BYTES;
use agent_repo::AgentRepo;

/// Git's defaults, which the operator's own configuration must not change: a commit has to mean the same everywhere.
const SETTINGS: &[&str] = &[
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

/// About 3,000 files. From there on, two git commands that only compare are quicker than one that checks out.
const LARGE_INDEX_BYTES: u64 = 256 * 1024;

pub(super) struct Folder {
    mirror: Mirror,
    dir: PathBuf,
    /// Describes the folder as `bm` last saw it. It is only a cache.
    index: PathBuf,
    kind: CheckoutKind,
    /// The outermost folder, which differs from `dir` for a submodule.
    root: PathBuf,
}

impl Checkout for Folder {
    fn reset(&self, spec: &CheckoutSpec) -> Result<()> {
        let error_context = || format!("Could not prepare {}", self.dir.display());
        self.make_room().context(error_context)?;
        self.mirror.fetch_lfs_objects(&spec.commit)?;
        self.fill(&spec.commit)?;
        self.clean_keeping_ignored().context(error_context)?;
        dot_git::create(self, spec).context(error_context)?;
        if spec.merging {
            self.start_merge(spec)?;
        }
        self.save_start_index().context(error_context)?;
        self.for_each_submodule(spec, |submodule, spec| submodule.reset(spec))
    }

    fn move_head(&self, spec: &CheckoutSpec) -> Result<()> {
        let error_context = || format!("Could not prepare {}", self.dir.display());
        self.make_room().context(error_context)?;
        // Usually the commit was just made from these files. Knowing that saves a look at every file.
        let differs = !self.index_matches(&spec.commit)?;
        if differs {
            self.git()
                .args(["read-tree", "--reset", "-i", spec.commit.as_str()])
                .run(error_context)?;
        }
        dot_git::create(self, spec).context(error_context)?;
        self.save_start_index().context(error_context)?;
        if differs {
            dot_git::hide_changes(self).context(error_context)?;
        }
        self.for_each_submodule(spec, |submodule, spec| {
            // An agent can name a submodule's new commit without checking it out.
            if submodule.head()? == Some(spec.commit.clone()) {
                submodule.move_head(spec)
            } else {
                submodule.reset(spec)?;
                submodule.hide_changes()
            }
        })
    }

    fn hide_changes(&self) -> Result<()> {
        dot_git::hide_changes(self).context(|| format!("Could not prepare {}", self.dir.display()))?;
        self.checked_out_submodules()?
            .iter()
            .try_for_each(|submodule| submodule.hide_changes())
    }

    fn exists(&self) -> bool {
        is_real_folder(&self.dir)
    }

    fn borrowed_folders(&self) -> Result<Vec<PathBuf>> {
        let mut folders = vec![self.mirror.dir.join("objects"), self.mirror.lfs_objects()];
        for submodule in self.checked_out_submodules()? {
            folders.extend(submodule.borrowed_folders()?);
        }
        Ok(folders)
    }

    fn tracked(&self) -> Result<Vec<String>> {
        let listed = self
            .git()
            .args(["ls-files", "-z"])
            .run(|| format!("Could not list {}", self.dir.display()))?;
        Ok(listed.split_terminator('\0').map(str::to_owned).collect())
    }

    fn exclude(&self, Exclusions { ignored, private }: &Exclusions) -> Result<()> {
        let patterns: String = ignored.iter().chain(private).map(|path| format!("/{path}\n")).collect();
        for (file, text) in [
            (self.exclude_file(), patterns),
            (self.private_list(), private.join("\n")),
        ] {
            if file_store::read(&file)?.unwrap_or_default() != text {
                file_store::write(&file, &text)?;
            }
        }
        Ok(())
    }

    fn move_out(&self, paths: &[PathBuf], place: &Path, stays: &dyn Fn(&Path) -> bool) -> Result<Vec<String>> {
        self.move_paths_out(paths, place, stays)
            .context(|| format!("Could not move files to {}", place.display()))
    }

    fn drop_rebuilt(&self, moved: &[String], place: &Path) -> Result<Vec<String>> {
        let (rebuilt, rest): (Vec<_>, Vec<_>) = moved
            .iter()
            .cloned()
            .partition(|path| self.dir.join(path).symlink_metadata().is_ok());
        if !moved.is_empty() && rest.is_empty() {
            remove(place)?;
        }
        rebuilt.iter().try_for_each(|path| remove(&place.join(path)))?;
        Ok(rest)
    }

    fn untracked(&self) -> Result<Vec<PathBuf>> {
        self.list_untracked()
    }

    fn sweep(&self, kept: &[String]) -> Result<()> {
        if self.exists() && self.index.exists() {
            self.remove_all_but(kept)
                .context(|| format!("Could not clean {}", self.dir.display()))?;
        }
        Ok(())
    }

    fn remove_ignored(&self, paths: &[String]) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let clean = self
            .git()
            .args(["--literal-pathspecs", "clean", "-fdXq", "--"])
            .args(paths);
        clean
            .run(|| format!("Could not clean {}", self.dir.display()))
            .map(drop)
    }

    fn copy_from_operator(&self, path: &str) -> Result<()> {
        self.copy_untracked(path)
    }

    fn snapshot(&self, parent: &CommitId, meta: &CommitMeta) -> Result<CommitId> {
        let tree = self.write_tree(parent)?;
        self.mirror.writer()?.commit_tree(tree, &[parent], meta)
    }

    fn review(&self, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitWork> {
        review::review(self, start, before, after)
    }

    fn has_hidden_work(&self) -> bool {
        // What cannot be read may hold anything.
        self.find_hidden_work().unwrap_or(true)
    }

    fn set_aside(&self, place: &Path) -> Result<()> {
        let moved = fs::create_dir_all(place.parent().unwrap_or(place)).and_then(|()| fs::rename(&self.dir, place));
        moved.context(|| format!("Could not move {}", self.dir.display()))
    }

    fn leads_outside(&self, path: &str) -> bool {
        self.has_link_above(Path::new(path))
    }

    fn lay_out(&self, path: &str, text: Option<&str>) -> Result<()> {
        let file = self.checked_path(path)?;
        remove(&file)?;
        let lay_out = || -> io::Result<()> {
            fs::create_dir_all(file.parent().unwrap_or(&self.dir))?;
            let Some(text) = text else { return Ok(()) };
            let mut file = fs::File::create(&file)?;
            file.write_all(text.as_bytes())?;
            file.set_modified(long_ago())
        };
        lay_out().context(|| format!("Could not prepare {path}"))
    }

    fn written(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let file = self.checked_path(path)?;
        match fs::symlink_metadata(&file) {
            Err(_) => Ok(None),
            Ok(found) if !found.is_file() => Err(Error::new(format!("`{path}` is not a regular file"))),
            Ok(found) if found.len() > MAX_FILE_BYTES => Err(Error::new(format!(
                "`{path}` is larger than {} MiB",
                MAX_FILE_BYTES >> 20
            ))),
            Ok(found) if found.modified().is_ok_and(|time| time == long_ago()) => Ok(None),
            Ok(_) => fs::read(&file).map(Some).context(|| format!("Could not read `{path}`")),
        }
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

    /// Git on this folder, with the mirror as its repository and `bm`'s own index.
    pub fn git(&self) -> Git {
        self.configured_git()
            .env("GIT_DIR", &self.mirror.dir)
            .env("GIT_WORK_TREE", &self.dir)
            .env("GIT_INDEX_FILE", &self.index)
    }

    fn configured_git(&self) -> Git {
        let git = Git::at(&self.dir)
            .settings(SETTINGS)
            .setting("core.excludesFile", self.exclude_file());
        self.mirror.with_lfs_filter(git)
    }

    fn fill(&self, commit: &CommitId) -> Result<()> {
        let error_context = || format!("Could not prepare {}", self.dir.display());
        if self.is_large() && self.is_filled_with(commit)? {
            return Ok(());
        }
        // Zero workers means one for each core.
        let read_tree = [
            "-c",
            "checkout.workers=0",
            "read-tree",
            "--reset",
            "-u",
            commit.as_str(),
        ];
        if self.git().args(read_tree).run(error_context).is_ok() {
            return Ok(());
        }
        // The index is only a cache, so one that is damaged is made again.
        make_folders_writable(&self.dir);
        remove(&self.index).context(error_context)?;
        self.git().args(read_tree).run(error_context).map(drop)
    }

    fn is_large(&self) -> bool {
        self.index.metadata().is_ok_and(|index| index.len() > LARGE_INDEX_BYTES)
    }

    /// Whether every tracked file is already as the commit has it, as it is after this member's own hand-off.
    fn is_filled_with(&self, commit: &CommitId) -> Result<bool> {
        // Submodules are not compared below, since git would then run commands from their settings.
        if may_hold_gitlinks(&self.index) || !self.index_matches(commit)? {
            return Ok(false);
        }
        let compare = self.git().args(["diff-files", "--quiet", "--ignore-submodules=all"]);
        Ok(compare.output()?.succeeded)
    }

    /// The merge ends in conflicts, which the agent is to resolve. It runs in the `.git` that `bm` has just made.
    fn start_merge(&self, spec: &CheckoutSpec) -> Result<()> {
        let error_context = || format!("Could not merge `{}` in {}", spec.base.0, self.dir.display());
        self.mirror.fetch_lfs_objects(&spec.base.1)?;
        let merge = self
            .configured_git()
            .env("GIT_OBJECT_DIRECTORY", self.mirror.dir.join("objects"))
            .args([
                "merge",
                "--no-commit",
                "--no-ff",
                "--no-verify-signatures",
                "--no-autostash",
            ])
            .args([format!("origin/{}", spec.base.0)])
            .output()?;
        if !self.dir.join(".git/MERGE_HEAD").exists() {
            return Err(merge.error_text()).context(error_context);
        }
        remove(&self.index)?;
        copy_index(&self.dir.join(".git/index"), &self.index).context(error_context)
    }

    /// Git replaces an index and never edits it, so a hard link keeps this version.
    fn save_start_index(&self) -> Result<()> {
        remove(&self.start_index())?;
        link_or_copy(&self.index, &self.start_index()).context(|| "Could not copy the index")
    }

    /// Whether the files, as the last snapshot found them, are exactly those of the commit.
    fn index_matches(&self, commit: &CommitId) -> Result<bool> {
        let committed = self.mirror.writer()?.tree_of(commit)?.id();
        // The index is only a cache, so one that cannot be read matches nothing.
        Ok(self.tree_of_index().is_ok_and(|tree| tree == committed))
    }

    /// The commit that the folder's own `.git` has checked out.
    fn head(&self) -> Result<Option<CommitId>> {
        Ok(AgentRepo::open(self)?.and_then(|repo| repo.head()))
    }

    fn find_hidden_work(&self) -> Result<bool> {
        if !self.exists() {
            return Ok(false);
        }
        match AgentRepo::open(self)? {
            Some(repo) => Ok(!repo.abandoned_tips()?.is_empty()),
            None => Ok(false),
        }
    }

    /// Clears what a killed run or an agent may have left in the way.
    fn make_room(&self) -> Result<()> {
        if !self.exists() {
            remove(&self.dir)?;
            remove(&self.index)?;
        }
        for folder in [&self.dir, &self.state_dir()] {
            fs::create_dir_all(folder).context(|| format!("Could not make {}", folder.display()))?;
        }
        remove(&self.index_lock())?;
        remove(&self.dir.join(".git"))
    }

    /// The folder for `bm`'s other files about this checkout.
    fn state_dir(&self) -> PathBuf {
        self.index.with_extension("state")
    }

    /// The index as it was when the folder was last prepared.
    fn start_index(&self) -> PathBuf {
        self.state_dir().join("start")
    }

    /// Lists the paths that count as ignored whatever the project's own rules say.
    fn exclude_file(&self) -> PathBuf {
        self.state_dir().join("exclude")
    }

    /// Lists the paths that no snapshot may hold.
    fn private_list(&self) -> PathBuf {
        self.state_dir().join("private")
    }

    fn index_lock(&self) -> PathBuf {
        self.index.with_added_extension("lock")
    }

    fn has_link_above(&self, path: &Path) -> bool {
        let file = self.dir.join(path);
        file.ancestors()
            .skip(1)
            .take_while(|folder| folder.starts_with(&self.root))
            .any(Path::is_symlink)
    }

    fn checked_path(&self, path: &str) -> Result<PathBuf> {
        if self.leads_outside(path) {
            return Err(Error::new(format!("a folder of `{path}` is a symbolic link")));
        }
        Ok(self.dir.join(path))
    }
}

fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| found.is_dir())
}

/// Git looks at the content of each file that is as new as the index, so a copy must keep the index's time.
fn copy_index(from: &Path, to: &Path) -> io::Result<()> {
    let mut source = fs::File::open(from)?;
    let mut copy = fs::File::create_new(to)?;
    io::copy(&mut source, &mut copy)?;
    copy.set_modified(source.metadata()?.modified()?)
}

/// Some file systems have no hard links.
fn link_or_copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::hard_link(from, to).or_else(|_| copy_index(from, to))
}

/// The time given to a file that the agent has yet to write. Writing the same text again still shows.
fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}
