//! All of git. gix reads, git2 writes and tries merges, and the `git` program moves data and fills folders.
//!
//! Only the program can push several refs at once under a lease, and only it honours every ssh and credential set-up.

mod checkout;
mod clone;
mod failure;
mod fetch;
mod identity;
mod inspect;
mod lfs;
mod locks;
mod merge;
mod mirror;
mod probe;
mod program;
mod proposal;
mod push;
mod read;
mod submodules;
mod trees;
mod unpushable;
mod url;
mod working_copy;
mod write;

use std::fmt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use clone::{WorkingClone, create_bare, user_name};
pub use inspect::{CheckoutStatus, branch_in};
pub use mirror::Mirror;
pub use probe::*;
pub use program::Credentials;
pub use unpushable::{CommitLocation, Unpushable};
pub use url::{project_name, resolve_url, same_remote};

use crate::util::error::{Error, Result};
use crate::util::text;

/// This machine's copy of a remote repository. Reads show the last fetch, and pushes since.
pub trait Repo: Send + Sync {
    fn url(&self) -> &str;

    /// Brings the branches, the tags and `refs/bm/` up to date.
    fn fetch(&self) -> Result<()> {
        self.fetch_as(FetchScope::All)
    }

    /// Like [`fetch`](Self::fetch), where less may do.
    fn fetch_as(&self, scope: FetchScope) -> Result<()>;

    /// Fetches a ref that [`fetch`](Self::fetch) leaves out, and gives its commit.
    fn fetch_ref(&self, name: &str) -> Result<CommitId>;

    /// Changes all the refs or none, and only if each still holds its `old`. An unclear push is read back.
    fn push(&self, updates: &[Update]) -> Result<Pushed>;

    fn default_branch(&self) -> Result<String>;

    /// Asks the remote for its default branch again. Gives the former name if it has changed.
    fn refresh_default_branch(&self) -> Result<Option<String>>;

    /// The operator's own checkout of the remote, if this machine knows one.
    fn operator_checkout(&self) -> Option<PathBuf>;

    /// Where the remote is a person's checkout: what there keeps a change to these paths from landing on the branch.
    fn obstacle(&self, branch: &str, paths: &[String]) -> Result<Option<Obstacle>>;

    fn tip(&self, name: &str) -> Result<Option<CommitId>>;

    /// The refs that start with a prefix, by name, without that prefix.
    fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>>;

    /// Sets or deletes a ref on this machine only.
    fn set_local_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()>;

    /// A regular file's content. Links are not followed.
    fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>>;

    /// The regular files at or below `path`.
    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<File>>;

    /// What a folder holds, without going below it.
    fn names(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>>;

    /// The regular files, in any folder, that have one of these names.
    fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>>;

    fn message(&self, commit: &CommitId) -> Result<String>;

    /// The messages of the commits that `tip` adds to `base`, oldest first and without merges.
    fn messages(&self, base: &CommitId, tip: &CommitId) -> Result<Vec<String>>;

    /// Whether the change touches a submodule or adds a nested repository, whose files no commit here holds.
    fn changes_a_gitlink(&self, from: &CommitId, to: &CommitId) -> Result<bool>;

    /// A commit counts as its own ancestor.
    fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> Result<bool>;

    /// The paths that differ.
    fn changed(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>>;

    fn commit(&self, new_commit: &NewCommit) -> Result<CommitId>;

    /// A commit on `commit` in which these paths are as `source` has them.
    fn restore(&self, commit: &CommitId, source: &CommitId, paths: &[String], meta: &CommitMeta) -> Result<CommitId>;

    /// Makes `bm`'s commits up to `tip` again, with the address and the signature of the operator's git configuration.
    ///
    /// Commits that any of `pushed` includes stay as they are. A member with an App gives its address for the author.
    fn sign(&self, tip: &CommitId, pushed: &[&CommitId], app_address: Option<&str>) -> Result<Signed>;

    /// A commit on `commit` in which each of these folders holds only the entries named.
    fn filter_tree(&self, commit: &CommitId, folders: &[(String, Vec<String>)], meta: &CommitMeta) -> Result<CommitId>;

    /// A merge commit with these two parents.
    fn merge(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged>;

    /// A commit on `onto` that makes the same change as `from` to `to`.
    fn replay(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged>;

    /// Packs the copy and drops what nothing has used for weeks, if enough has piled up.
    fn tidy(&self) -> Result<()>;

    /// A folder to work in. `index` is where to track it, out of its user's way.
    fn checkout(&self, dir: &Path, index: &Path, kind: CheckoutKind) -> Box<dyn Checkout>;
}

/// A folder that an agent works in. Its `.git` is there for the agent's use, and git is never run on it.
pub trait Checkout {
    /// Makes the folder hold exactly this view, apart from ignored files such as build output.
    fn reset(&self, spec: &CheckoutSpec) -> Result<()>;

    /// Gives the folder a new `.git` with this view checked out, and leaves the files as they are.
    ///
    /// It hides the files that differ, as [`hide_changes`](Self::hide_changes) does. No file that git would commit may
    /// have changed since the last [`snapshot`](Self::snapshot).
    fn move_head(&self, spec: &CheckoutSpec) -> Result<()>;

    /// Makes `git status` clean in the folder, by having its git overlook what differs from `HEAD`.
    fn hide_changes(&self) -> Result<()>;

    fn exists(&self) -> bool;

    /// The folders that its `.git` and its submodules read their objects from.
    fn borrowed_folders(&self) -> Result<Vec<PathBuf>>;

    /// The files that a snapshot last held.
    fn tracked(&self) -> Result<Vec<String>>;

    /// Takes effect from the next [`reset`](Self::reset).
    fn exclude(&self, exclusions: &Exclusions) -> Result<()>;

    /// What the last snapshot or reset did not hold: ignored files and folders, and empty folders.
    fn untracked(&self) -> Result<Vec<PathBuf>>;

    /// Moves the files and empty folders at or below `paths` to `place`, unless they are to stay. Lists what it moved.
    fn move_out(&self, paths: &[PathBuf], place: &Path, stays: &dyn Fn(&Path) -> bool) -> Result<Vec<String>>;

    /// Of the paths that were moved to `place`, deletes those that the folder has again. Lists the rest.
    fn drop_rebuilt(&self, moved: &[String], place: &Path) -> Result<Vec<String>>;

    /// Removes what is untracked, apart from the `kept` paths.
    fn sweep(&self, kept: &[String]) -> Result<()>;

    /// Removes the untracked files at these paths.
    fn remove_ignored(&self, paths: &[String]) -> Result<()>;

    /// Copies a file or a folder in from the same path of the operator's checkout.
    fn copy_from_operator(&self, path: &str) -> Result<()>;

    /// Commits the folder's files as they are. An ignored file counts only if the agent staged it.
    fn snapshot(&self, parent: &CommitId, meta: &CommitMeta) -> Result<CommitId>;

    /// What an agent did with git in a folder that was reset to `start`, given snapshots from before and after its run.
    fn review(&self, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitWork>;

    /// Whether its own git holds work that the files do not show: a stash, or a branch that was left.
    fn has_hidden_work(&self) -> bool;

    /// Moves the whole folder.
    fn set_aside(&self, place: &Path) -> Result<()>;

    /// Whether a link among the path's folders could lead out of the checkout. Such a path is never used.
    fn leads_outside(&self, path: &str) -> bool;

    /// Makes the file's folder, and leaves either no file or `text` marked as not yet written.
    fn lay_out(&self, path: &str, text: Option<&str>) -> Result<()>;

    /// The file, if it was written since [`lay_out`](Self::lay_out).
    fn written(&self, path: &str) -> Result<Option<Vec<u8>>>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CheckoutKind {
    /// The team repo, without its tags, other branches and submodules.
    Documents,
    /// Like a fresh recursive clone.
    Project,
    Submodule,
}

/// Paths that count as ignored in a folder, whatever the project's own rules say.
#[derive(Debug, Default)]
pub struct Exclusions {
    pub ignored: Vec<String>,
    /// No snapshot holds these, even if an agent stages them.
    pub private: Vec<String>,
}

#[derive(Debug, Default)]
pub struct GitWork {
    /// Of the agent's own commits, oldest first.
    pub messages: Vec<String>,
    pub unpushable: Vec<Unpushable>,
}

pub struct Signed {
    pub commit: CommitId,
    /// Why the commit has no signature, although the operator signs commits.
    pub warning: Option<Error>,
}

/// Why a merge cannot land in a person's checkout just now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Obstacle {
    Edits { folder: PathBuf, paths: Vec<String> },
    Unfinished { folder: PathBuf, operation: &'static str },
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Edits { folder, paths } => {
                let paths = text::shorten(&text::code_list(paths), 1_000);
                write!(
                    f,
                    "{} has uncommitted edits to {paths}, which the merge would overwrite",
                    folder.display()
                )
            }
            Self::Unfinished { folder, operation } => {
                write!(f, "{} is in the middle of a {operation}", folder.display())
            }
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CommitId(String);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct File {
    pub path: String,
    /// Names the content.
    pub version: String,
}

/// The least that a fetch must bring.
#[derive(Debug, Clone, Copy)]
pub enum FetchScope<'a> {
    All,
    /// Any fetch on this machine that began after this time will do.
    Since(Timestamp),
    Only(&'a [&'a str]),
}

#[derive(Debug, Clone)]
pub struct Update {
    pub name: String,
    /// `None`: the ref must not exist.
    pub old: Option<CommitId>,
    /// `None` deletes it.
    pub new: Option<CommitId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pushed {
    Accepted,
    /// Someone else got there first. The copy has been fetched since.
    Stale,
    /// The remote said no, in these words.
    Refused(String),
}

#[derive(Debug, Clone)]
pub struct CommitMeta {
    pub author: String,
    pub message: String,
}

#[derive(Debug, Clone)]
pub struct NewCommit<'a> {
    pub parents: Vec<&'a CommitId>,
    /// The commit whose files this one starts from.
    pub content: Option<&'a CommitId>,
    /// Each path's new text, or `None` to remove it.
    pub edits: &'a [(String, Option<String>)],
    pub label: &'a CommitMeta,
}

#[derive(Debug, Clone)]
pub struct Replay<'a> {
    pub from: &'a CommitId,
    pub to: &'a CommitId,
    /// Where both sides changed the same lines, keep both.
    pub keep_both: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Merged {
    Clean(CommitId),
    Conflict(Vec<String>),
}

#[derive(Debug, Clone)]
pub struct CheckoutSpec {
    pub commit: CommitId,
    pub branch: String,
    /// The default branch and its tip, shown as `origin/<name>`.
    pub base: (String, CommitId),
    /// Start a merge of the base, and leave its conflicts in the files.
    pub merging: bool,
}

impl dyn Repo + '_ {
    pub fn branch(&self, name: &str) -> Result<Option<CommitId>> {
        self.tip(&branch_ref(name))
    }

    /// The default branch and its tip.
    pub fn base(&self) -> Result<(String, CommitId)> {
        let name = self.default_branch()?;
        if let Some(tip) = self.branch(&name)? {
            return Ok((name, tip));
        }
        let url = self.url();
        Err(match self.refs("refs/heads/")?.first() {
            None => Error::new(format!("{url} has no commits")).hint("Push a first commit to it, then try again."),
            Some((other, _)) => Error::new(format!("The default branch of {url} is `{name}`, which does not exist"))
                .hint(format!(
                    "Choose one that does, as with `git symbolic-ref HEAD {other}` in that repository."
                )),
        })
    }

    pub fn default_checkout_spec(&self) -> Result<CheckoutSpec> {
        let (branch, commit) = self.base()?;
        Ok(CheckoutSpec {
            commit: commit.clone(),
            branch: branch.clone(),
            base: (branch, commit),
            merging: false,
        })
    }

    pub fn read_text(&self, commit: &CommitId, path: &str) -> Result<Option<String>> {
        Ok(self.read(commit, path)?.map(|bytes| text::decode(&bytes)))
    }

    /// Like [`push`](Repo::push), where a refusal is an error. False when someone else got there first.
    pub fn push_cas(&self, updates: &[Update]) -> Result<bool> {
        match self.push(updates)? {
            Pushed::Refused(reason) => Err(Error::new(format!("{} refused a push: {reason}", self.url()))
                .hint("Check that you may push to it, branches and `refs/bm/*` alike.")),
            pushed => Ok(pushed == Pushed::Accepted),
        }
    }
}

impl Update {
    pub fn new(name: impl Into<String>, old: Option<&CommitId>, new: &CommitId) -> Self {
        Self {
            name: name.into(),
            old: old.cloned(),
            new: Some(new.clone()),
        }
    }
}

impl<'a> NewCommit<'a> {
    /// The next commit on `parent`, or a first one.
    pub fn on(parent: Option<&'a CommitId>, edits: &'a [(String, Option<String>)], meta: &'a CommitMeta) -> Self {
        Self {
            parents: parent.into_iter().collect(),
            content: parent,
            edits,
            label: meta,
        }
    }
}

impl CommitId {
    pub fn parse(hex: &str) -> Result<Self> {
        let is_id = hex.len() == 40 && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_id
            .then(|| Self(hex.to_owned()))
            .ok_or_else(|| Error::new(format!("`{hex}` is not a commit id")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for CommitId {
    type Error = Error;

    fn try_from(hex: String) -> Result<Self> {
        Self::parse(&hex)
    }
}

impl fmt::Display for CommitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

pub fn branch_ref(name: &str) -> String {
    format!("refs/heads/{name}")
}
