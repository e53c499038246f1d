//! A working folder that is filled from a mirror and committed back into that mirror.
//!
//! # The agent's `.git` is not trusted
//!
//! To an agent the folder is an ordinary clone, and the agent can write anything into its `.git`. Git runs the programs
//! that a repository's settings and hooks name, so running git there would let an agent run code as `bm`. Therefore:
//!
//! - `bm` runs git on the folder with the mirror as the repository, and with an index that is kept outside the folder.
//! - The agent's `.git` is made anew for each step (`dot_git.rs`). The only git that runs on it is the merge that
//!   directly follows its creation, before any agent has had it.
//! - To see what an agent did with git, `bm` opens a copy that has no settings or hooks (`agent_repo.rs`).
//! - A path with a symbolic link among its folders is not read or written, since it could lead out of the folder.
//! - Git is kept from looking into submodules and nested repositories, whose settings are the agent's too.
//!
//! # Speed
//!
//! In a large project, each git command that looks at every file is slow. The number and the order of the commands here
//! are chosen with that in mind, so run the benchmark before adding a command.

mod abandoned;
mod agent_repo;
mod dot_git;
mod files;
mod folder;
mod hide_changes;
mod output_file;
mod prepare;
mod review;
mod snapshot;
mod staged;
mod status;
mod submodules;
mod untracked;

use std::path::{Path, PathBuf};

pub(super) use folder::Folder;
pub use status::{CheckoutStatus, branch_in};

use super::{CommitId, CommitMeta, Unpushable};
use crate::util::error::Result;

/// A folder that an agent works in. Paths are relative to the folder, unless a method says otherwise.
pub trait Checkout {
    /// Makes the folder hold exactly what `spec` describes, apart from ignored files such as build output.
    fn reset(&self, spec: &CheckoutSpec) -> Result<()>;

    /// Gives the folder a new `.git` that has `spec` checked out, and leaves the files as they are.
    ///
    /// Files that differ from the commit are hidden, as by [`hide_changes`](Self::hide_changes). The caller must be
    /// sure that no file which git would commit has changed since the last [`snapshot`](Self::snapshot).
    fn move_head(&self, spec: &CheckoutSpec) -> Result<()>;

    /// Makes `git status` clean in the folder, by having the folder's git overlook what differs from `HEAD`.
    fn hide_changes(&self) -> Result<()>;

    /// Returns whether the folder exists. A link to a folder does not count.
    fn exists(&self) -> bool;

    /// Returns the folders outside the checkout from which its `.git` and its submodules read their objects.
    fn borrowed_folders(&self) -> Result<Vec<PathBuf>>;

    /// Returns the files that the last snapshot or reset held.
    fn tracked_paths(&self) -> Result<Vec<String>>;

    /// Sets the paths that count as ignored. This takes effect from the next [`reset`](Self::reset).
    fn exclude(&self, exclusions: &Exclusions) -> Result<()>;

    /// Returns what the last snapshot or reset did not hold: ignored files and folders, and empty folders.
    fn untracked_paths(&self) -> Result<Vec<PathBuf>>;

    /// Moves the files and empty folders at or below `paths` into `destination`, a folder outside the checkout.
    ///
    /// A file for which `should_stay` is true is left in place. Returns the sorted paths that were moved, in which an
    /// empty folder ends with `/`.
    fn move_untracked_out(
        &self,
        paths: &[PathBuf],
        destination: &Path,
        should_stay: &dyn Fn(&Path) -> bool,
    ) -> Result<Vec<String>>;

    /// Deletes from `destination` each of the `moved` paths that the checkout has again. Returns the other paths.
    fn remove_rebuilt(&self, moved: &[String], destination: &Path) -> Result<Vec<String>>;

    /// Removes everything that is untracked, ignored or not, apart from the `kept` paths.
    fn remove_untracked(&self, kept: &[String]) -> Result<()>;

    /// Removes the ignored files at these paths.
    fn remove_ignored(&self, paths: &[String]) -> Result<()>;

    /// Copies a file or a folder in from the same path of the operator's checkout.
    fn copy_from_operator(&self, path: &str) -> Result<()>;

    /// Commits the folder's files as they are. An ignored file is included only if the agent staged it.
    fn snapshot(&self, parent: &CommitId, meta: &CommitMeta) -> Result<CommitId>;

    /// Finds out what an agent did with git in a folder that was reset to `start`.
    ///
    /// `before` and `after` are snapshots from before and after the agent's run.
    fn review(&self, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitReview>;

    /// Returns whether the folder's `.git` may hold work that the files do not show, such as a stash or another branch.
    fn has_hidden_work(&self) -> bool;

    /// Moves the whole folder to `destination`.
    fn move_to(&self, destination: &Path) -> Result<()>;

    /// Returns whether a link among the path's folders could lead out of the checkout. Such a path is never used.
    fn leads_outside(&self, path: &str) -> bool;

    /// Prepares a path for a file that the agent is to write.
    ///
    /// It makes the file's folder, and removes any file that is there. If `text` is given, the file starts with that
    /// text, and is marked so that it does not count as written.
    fn prepare_output(&self, path: &str, text: Option<&str>) -> Result<()>;

    /// Returns the content of a prepared file, if the agent has written the file since it was prepared.
    fn read_output(&self, path: &str) -> Result<Option<Vec<u8>>>;
}

/// What a checkout is for, which decides how much of the repository it shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CheckoutKind {
    /// The team repo, without its tags, other branches and submodules.
    Documents,
    /// A project, as a fresh recursive clone would have it.
    Project,
    /// A submodule of another checkout, with a detached `HEAD`.
    Submodule,
}

/// What to check out in a folder.
#[derive(Debug, Clone)]
pub struct CheckoutSpec {
    pub commit: CommitId,
    /// The branch that the folder's `.git` is on.
    pub branch: String,
    /// The name and the tip of the default branch, which the folder shows as `origin/<name>`.
    pub base: (String, CommitId),
    /// Whether to start a merge of the base, and leave its conflicts in the files for the agent to resolve.
    pub merging: bool,
}

/// Paths that count as ignored in a folder, whatever the project's own rules say.
#[derive(Debug, Default)]
pub struct Exclusions {
    /// A snapshot holds such a path only if the agent stages it by force.
    pub ignored: Vec<String>,
    /// No snapshot holds such a path, even if the agent stages it.
    pub private: Vec<String>,
}

/// What an agent did with git during a run.
#[derive(Debug, Default)]
pub struct GitReview {
    /// The messages of the agent's own commits, oldest first.
    pub messages: Vec<String>,
    pub unpushable: Vec<Unpushable>,
}

impl CheckoutSpec {
    fn base_branch(&self) -> &str {
        &self.base.0
    }

    fn base_tip(&self) -> &CommitId {
        &self.base.1
    }
}
