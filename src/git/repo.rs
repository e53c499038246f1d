//! The [`Repo`] trait: what `bm` can do with a remote repository through its local mirror.

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::{Checkout, CheckoutKind, CheckoutSpec, CommitId, CommitMeta, Merged, NewCommit, Obstacle, Replay, Signed};
use crate::util::error::{Error, Result};
use crate::util::text;

/// This machine's mirror of a remote repository.
///
/// Reads show the last fetch, and the pushes made from this machine since then. New commits exist only in the mirror
/// until they are pushed.
pub trait Repo: Send + Sync {
    /// Returns the remote's URL, or its path if the remote is a folder.
    fn url(&self) -> &str;

    /// Brings the branches, the tags and `refs/bm/` up to date.
    fn fetch(&self) -> Result<()> {
        self.fetch_with_scope(FetchScope::All)
    }

    /// Fetches like [`fetch`](Self::fetch), but may skip work that `scope` does not require.
    fn fetch_with_scope(&self, scope: FetchScope) -> Result<()>;

    /// Fetches a ref that [`fetch`](Self::fetch) leaves out, and returns its commit.
    fn fetch_ref(&self, name: &str) -> Result<CommitId>;

    /// Changes all of the remote's refs or none, and only if each ref still has its `old` value.
    ///
    /// If git reports a failure, the remote's refs are fetched to learn whether the push was applied after all.
    fn push(&self, updates: &[RefUpdate]) -> Result<Pushed>;

    /// Returns the name of the default branch. The remote is asked only if the mirror does not know it yet.
    fn default_branch(&self) -> Result<String>;

    /// Asks the remote for its default branch again. Returns the former name if the default has changed.
    fn refresh_default_branch(&self) -> Result<Option<String>>;

    /// Returns the operator's own checkout of the remote, if this machine knows of such a checkout.
    fn operator_checkout(&self) -> Option<PathBuf>;

    /// Returns what would stop a push to `branch` that changes `paths`, if the remote is a person's checkout.
    fn obstacle(&self, branch: &str, paths: &[String]) -> Result<Option<Obstacle>>;

    /// Returns the commit that a ref points to, or `None` if there is no such ref.
    fn tip(&self, name: &str) -> Result<Option<CommitId>>;

    /// Returns the refs that start with `prefix`, sorted by name. The names are given without the prefix.
    fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>>;

    /// Sets a ref on this machine only. `None` deletes the ref.
    fn set_local_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()>;

    /// Returns a regular file's content. Returns `None` for a missing path, a folder or a link.
    fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>>;

    /// Returns the regular files at or below `path`.
    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<TreeFile>>;

    /// Returns the names of a folder's direct entries. The top folder is `""`.
    fn list_folder(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>>;

    /// Returns the paths of the regular files, in any folder, that have one of these names.
    fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>>;

    /// Returns a commit's whole message.
    fn message(&self, commit: &CommitId) -> Result<String>;

    /// Returns the messages of the commits that `tip` adds to `base`, oldest first and without merges.
    fn messages(&self, base: &CommitId, tip: &CommitId) -> Result<Vec<String>>;

    /// Returns whether the change adds or updates a submodule or a nested repository.
    ///
    /// Git stores only a commit id for such a path, so no commit in this repository holds its files.
    fn changes_a_gitlink(&self, from: &CommitId, to: &CommitId) -> Result<bool>;

    /// Returns whether `descendant` includes `ancestor`. A commit counts as its own ancestor.
    fn is_ancestor(&self, ancestor: &CommitId, descendant: &CommitId) -> Result<bool>;

    /// Returns the paths that differ between two commits.
    fn changed_paths(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>>;

    /// Makes a commit under a placeholder address, and moves no ref. [`sign`](Self::sign) gives it a real address.
    fn commit(&self, new_commit: &NewCommit) -> Result<CommitId>;

    /// Makes a commit on `commit` that sets each of `paths` to its state in `source`.
    fn restore_paths(
        &self,
        commit: &CommitId,
        source: &CommitId,
        paths: &[String],
        meta: &CommitMeta,
    ) -> Result<CommitId>;

    /// Makes `bm`'s commits up to `tip` again, with the address and the signature of the operator's git configuration.
    ///
    /// A commit that any of `pushed` includes stays as it is. A member that has a GitHub App passes the App's email
    /// address, which becomes the author's address.
    fn sign(&self, tip: &CommitId, pushed: &[&CommitId], app_address: Option<&str>) -> Result<Signed>;

    /// Makes a commit on `commit` in which each of these folders keeps only the entries that are listed with it.
    fn filter_tree(&self, commit: &CommitId, folders: &[(String, Vec<String>)], meta: &CommitMeta) -> Result<CommitId>;

    /// Makes a merge commit with these two parents.
    fn merge(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged>;

    /// Makes a commit on `onto` that applies `change`, as a cherry-pick would.
    fn replay(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged>;

    /// Packs the mirror's refs, and has git collect garbage if enough has piled up.
    fn run_maintenance(&self) -> Result<()>;

    /// Returns a handle on a working folder at `dir`, and changes nothing yet.
    ///
    /// `index` is where `bm` keeps its own index of the folder. It must be outside `dir`, out of the agent's way.
    fn checkout(&self, dir: &Path, index: &Path, kind: CheckoutKind) -> Box<dyn Checkout>;
}

/// A regular file in a commit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TreeFile {
    pub path: String,
    /// Identifies the content, and so changes whenever the content does.
    pub version: String,
}

/// The least that a fetch must bring up to date.
#[derive(Debug, Clone, Copy)]
pub enum FetchScope<'a> {
    /// Every ref, as of now.
    All,
    /// Every ref. Any fetch on this machine that began after this time is recent enough.
    Since(Timestamp),
    /// These refs, as of now.
    Only(&'a [&'a str]),
}

/// A compare-and-swap on one of the remote's refs.
#[derive(Debug, Clone)]
pub struct RefUpdate {
    pub name: String,
    /// The value that the ref must have. With `None`, the ref must not exist.
    pub old: Option<CommitId>,
    /// The value to give the ref. `None` deletes the ref.
    pub new: Option<CommitId>,
}

/// The result of a push that reached the remote.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pushed {
    Accepted,
    /// Someone else changed a ref first. The mirror has been fetched since, and shows that change.
    Stale,
    /// The remote refused the push, for this reason.
    Refused(String),
}

impl dyn Repo + '_ {
    /// Returns a branch's tip, or `None` if there is no such branch.
    pub fn branch(&self, name: &str) -> Result<Option<CommitId>> {
        self.tip(&branch_ref(name))
    }

    /// Returns the name and the tip of the default branch.
    pub fn base(&self) -> Result<(String, CommitId)> {
        let name = self.default_branch()?;
        if let Some(tip) = self.branch(&name)? {
            return Ok((name, tip));
        }

        let url = self.url();
        let branches = self.refs("refs/heads/")?;
        let Some((existing, _)) = branches.first() else {
            return Err(Error::new(format!("{url} has no commits")).hint("Push a first commit to it, then try again."));
        };
        let message = format!("The default branch of {url} is `{name}`, which does not exist");
        let hint = format!("Choose one that does, as with `git symbolic-ref HEAD {existing}` in that repository.");
        Err(Error::new(message).hint(hint))
    }

    /// Describes a checkout of the default branch at its tip.
    pub fn default_checkout_spec(&self) -> Result<CheckoutSpec> {
        let (branch, commit) = self.base()?;
        Ok(CheckoutSpec {
            commit: commit.clone(),
            branch: branch.clone(),
            base: (branch, commit),
            merging: false,
        })
    }

    /// Reads a file like [`read`](Repo::read), and decodes it as text.
    pub fn read_text(&self, commit: &CommitId, path: &str) -> Result<Option<String>> {
        let bytes = self.read(commit, path)?;
        Ok(bytes.as_deref().map(text::decode))
    }

    /// Pushes like [`push`](Repo::push), but treats a refusal as an error.
    ///
    /// Returns `true` if the push was accepted, and `false` if someone else changed a ref first.
    pub fn push_cas(&self, updates: &[RefUpdate]) -> Result<bool> {
        match self.push(updates)? {
            Pushed::Accepted => Ok(true),
            Pushed::Stale => Ok(false),
            Pushed::Refused(reason) => Err(Error::new(format!("{} refused a push: {reason}", self.url()))
                .hint("Check that you may push to it, branches and `refs/bm/*` alike.")),
        }
    }
}

impl RefUpdate {
    /// Describes moving a ref from `old` to `new`, or creating it if `old` is `None`.
    pub fn new(name: impl Into<String>, old: Option<&CommitId>, new: &CommitId) -> Self {
        Self {
            name: name.into(),
            old: old.cloned(),
            new: Some(new.clone()),
        }
    }
}

/// Returns the full name of a branch's ref.
pub fn branch_ref(name: &str) -> String {
    format!("refs/heads/{name}")
}
