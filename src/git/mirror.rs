//! A bare copy of a remote, which all members on this machine share.
//!
//! This file opens a mirror and implements [`Repo`] for it. The longer operations have their own files, such as
//! `fetch.rs`, `push.rs` and `merge.rs`.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};

use super::checkout::Folder;
use super::identity::IdentityCache;
use super::locks::RefLock;
use super::program::{Credentials, Git};
use super::read::{EntryKind, Reader};
use super::url::{bare_folder_of, project_name, working_copy_of};
use super::write::{Writer, message_unless_merge};
use super::{
    Checkout, CheckoutKind, CommitId, CommitMeta, FetchScope, Merged, NewCommit, Obstacle, Pushed, RefUpdate, Replay,
    Repo, Signed, TreeFile,
};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{fingerprint, slug};

/// The file in a mirror that holds the path of the operator's own checkout of the remote.
const OPERATOR_CHECKOUT_FILE: &str = "bm-operator-checkout";
/// How many digits of the URL's hash go into a mirror's folder name, to tell apart projects that share a name.
const URL_HASH_DIGITS: usize = 8;
/// The branch that a new mirror's `HEAD` names. No such branch exists, so the default branch counts as not yet known.
const UNKNOWN_DEFAULT_BRANCH: &str = "unknown";

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(50);
const MAX_RETRIES: usize = 2;

// The arguments of the git commands that maintain a repository.
pub(super) const PACK_REFS: &[&str] = &["pack-refs", "--all"];
const COLLECT_GARBAGE: &[&str] = &["gc", "--auto", "--quiet"];

/// A bare copy of a remote. Clones of this value share their caches.
#[derive(Clone)]
pub struct Mirror {
    pub(super) url: String,
    pub(super) dir: PathBuf,
    credentials: Option<Credentials>,
    pub(super) reader: Arc<Reader>,
    /// Reads the remote itself, if the remote is a folder. The first fetch opens it.
    pub(super) remote_reader: Arc<OnceLock<Reader>>,
    pub(super) identity: Arc<IdentityCache>,
}

impl Mirror {
    /// Opens the mirror of `url` in `mirrors_dir`, or makes an empty mirror there. Nothing is fetched.
    pub fn open(mirrors_dir: &Path, url: &str, credentials: Option<Credentials>) -> Result<Self> {
        let name = slug(project_name(url));
        let url_hash = fingerprint(url);
        let dir = mirrors_dir.join(format!("{name}-{}.git", &url_hash[..URL_HASH_DIGITS]));
        create_if_missing(&dir)?;
        Ok(Self {
            url: url.to_owned(),
            credentials,
            ..Self::for_reading(&dir)?
        })
    }

    /// Opens the mirror of another remote, such as a submodule's, with this mirror's credentials.
    pub(super) fn open_sibling(&self, url: &str) -> Result<Self> {
        let mirrors_dir = self.dir.parent().unwrap_or(&self.dir);
        Self::open(mirrors_dir, url, self.credentials.clone())
    }

    /// Opens a repository that is not one of our mirrors, in order to read it. Never fetch into the result.
    pub(super) fn for_reading(dir: &Path) -> Result<Self> {
        Ok(Self {
            url: dir.display().to_string(),
            reader: Arc::new(Reader::open(dir)?),
            dir: dir.to_owned(),
            credentials: None,
            remote_reader: Arc::default(),
            identity: Arc::default(),
        })
    }

    /// Stores where the operator has a checkout of this remote, whose git settings and ignored files are then used.
    pub fn set_operator_checkout(&self, checkout: &Path) -> Result<()> {
        file_store::write(&self.dir.join(OPERATOR_CHECKOUT_FILE), &checkout.to_string_lossy())
    }

    /// Removes the mirror if it has no refs, as happens when its URL turns out to be wrong.
    pub fn remove_if_empty(&self) {
        let is_empty = self.refs("refs/").is_ok_and(|refs| refs.is_empty());
        if !is_empty {
            return;
        }
        let removed = fs::remove_dir_all(&self.dir).and_then(|()| fs::remove_file(RefLock::path_for(&self.dir)));
        if let Err(error) = removed {
            // An empty mirror does no harm, and the caller has a more useful error to report.
            tracing::debug!(dir = %self.dir.display(), %error, "could not remove an empty mirror");
        }
    }

    /// Starts building a git command that runs in the mirror, with its credentials.
    pub(super) fn git(&self) -> Git {
        Git::at(&self.dir)
            .arg("--git-dir=.")
            .credentials(self.credentials.as_ref())
    }

    pub(super) fn writer(&self) -> Result<Writer> {
        Writer::open(&self.dir)
    }

    /// Returns the tip of the default branch.
    pub(super) fn base_tip(&self) -> Result<CommitId> {
        let repo: &dyn Repo = self;
        let (_, tip) = repo.base()?;
        Ok(tip)
    }

    /// Runs `change` while holding the lock on the mirror's refs.
    ///
    /// If `change` fails and a dead process has left lock files, they are removed and `change` runs once more.
    pub(super) fn with_ref_lock(&self, change: impl Fn(&RefLock) -> Result<()>) -> Result<()> {
        let ref_lock = RefLock::acquire(&self.dir)?;
        let result = change(&ref_lock);
        if result.is_err() && ref_lock.remove_git_locks(&self.dir) {
            return change(&ref_lock);
        }
        result
    }

    /// Runs each git command in the mirror, and also in the remote if that is a bare folder.
    ///
    /// Such a remote gets no other maintenance, because our pushes turn `receive.autogc` off.
    pub(super) fn run_maintenance_commands(&self, ref_lock: &RefLock, commands: &[&[&str]]) -> Result<()> {
        for &command in commands {
            self.git()
                .holding_lock(ref_lock)?
                .args(command)
                .run(|| format!("Could not tidy {}", self.dir.display()))?;

            if let Some(remote) = bare_folder_of(&self.url) {
                // A failure is ignored, since another machine may be maintaining the remote right now.
                Git::at(remote)
                    .own_process_group()
                    .arg("--git-dir=.")
                    .args(command)
                    .output()?;
            }
        }
        Ok(())
    }
}

impl Repo for Mirror {
    fn url(&self) -> &str {
        &self.url
    }

    fn fetch_with_scope(&self, scope: FetchScope) -> Result<()> {
        with_retry(|| self.fetch_once(scope))
    }

    fn fetch_ref(&self, name: &str) -> Result<CommitId> {
        let refspec = format!("+{name}:{name}");
        self.with_ref_lock(|ref_lock| self.fetch_extra(ref_lock, &self.url, &refspec))?;
        self.tip(name)?
            .ok_or_else(|| Error::new(format!("{} has no {name}", self.url)))
    }

    fn push(&self, updates: &[RefUpdate]) -> Result<Pushed> {
        with_retry(|| self.upload_lfs_objects_for(updates))?;
        // Each update names the value that it expects, so a repeated push cannot be applied twice.
        with_retry(|| self.push_once(updates))
    }

    fn default_branch(&self) -> Result<String> {
        self.find_default_branch()
    }

    fn refresh_default_branch(&self) -> Result<Option<String>> {
        self.update_default_branch()
    }

    fn operator_checkout(&self) -> Option<PathBuf> {
        if let Some(checkout) = working_copy_of(&self.url) {
            return Some(checkout.to_owned());
        }
        // The file is missing unless `set_operator_checkout` was called, and the checkout may have gone since.
        let stored = fs::read_to_string(self.dir.join(OPERATOR_CHECKOUT_FILE)).ok()?;
        let checkout = PathBuf::from(stored);
        if !checkout.join(".git").exists() {
            return None;
        }
        Some(checkout)
    }

    fn obstacle(&self, branch: &str, paths: &[String]) -> Result<Option<Obstacle>> {
        self.find_obstacle(branch, paths)
    }

    fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        self.reader.tip(name)
    }

    fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        self.reader.refs(prefix)
    }

    fn set_local_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()> {
        self.with_ref_lock(|_| self.writer()?.set_ref(name, commit))
    }

    fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        self.reader.read(commit, path)
    }

    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<TreeFile>> {
        self.reader.files(commit, path)
    }

    fn list_folder(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>> {
        self.reader.list_folder(commit, folder)
    }

    fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>> {
        self.reader.find_files(commit, names)
    }

    fn message(&self, commit: &CommitId) -> Result<String> {
        self.reader.message(commit)
    }

    fn messages(&self, base: &CommitId, tip: &CommitId) -> Result<Vec<String>> {
        let writer = self.writer()?;
        let commits = writer.commits_between(&[base], tip)?;
        Ok(commits.iter().filter_map(message_unless_merge).collect())
    }

    fn changes_a_gitlink(&self, from: &CommitId, to: &CommitId) -> Result<bool> {
        let entries = self.reader.changed_entries(from, to)?;
        Ok(entries.iter().any(|entry| entry.kind == EntryKind::Gitlink))
    }

    fn restore_paths(
        &self,
        commit: &CommitId,
        source: &CommitId,
        paths: &[String],
        meta: &CommitMeta,
    ) -> Result<CommitId> {
        self.writer()?.restore(commit, source, paths, meta)
    }

    fn sign(&self, tip: &CommitId, pushed: &[&CommitId], app_address: Option<&str>) -> Result<Signed> {
        self.sign_new_commits(tip, pushed, app_address)
    }

    fn is_ancestor(&self, ancestor: &CommitId, descendant: &CommitId) -> Result<bool> {
        // A commit that we lack cannot be in a history that we have.
        if !self.reader.has(ancestor) {
            return Ok(false);
        }
        if ancestor == descendant {
            return Ok(true);
        }
        self.writer()?.is_descendant(descendant, ancestor)
    }

    fn changed_paths(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        self.reader.changed_paths(from, to)
    }

    fn commit(&self, new_commit: &NewCommit) -> Result<CommitId> {
        self.writer()?.commit(new_commit)
    }

    fn filter_tree(&self, commit: &CommitId, folders: &[(String, Vec<String>)], meta: &CommitMeta) -> Result<CommitId> {
        self.writer()?.filter_tree(commit, folders, meta)
    }

    fn merge(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        self.merge_commits(ours, theirs, meta)
    }

    fn replay(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        self.replay_change(change, onto, meta)
    }

    fn run_maintenance(&self) -> Result<()> {
        self.with_ref_lock(|ref_lock| self.run_maintenance_commands(ref_lock, &[PACK_REFS, COLLECT_GARBAGE]))
    }

    fn checkout(&self, dir: &Path, index: &Path, kind: CheckoutKind) -> Box<dyn Checkout> {
        Box::new(Folder::new(self.clone(), dir, index, kind))
    }
}

/// Runs an operation on a remote, and repeats it after a short delay if the remote is unavailable.
pub(super) fn with_retry<T>(operation: impl FnMut() -> Result<T>) -> Result<T> {
    let backoff = ExponentialBuilder::new()
        .with_min_delay(FIRST_RETRY_DELAY)
        .with_max_times(MAX_RETRIES)
        .with_jitter();
    operation.retry(backoff).when(Error::is_unavailable).call()
}

/// Makes an empty mirror at `dir`. It is built under another name, so that no process finds it half made.
pub(super) fn create_if_missing(dir: &Path) -> Result<()> {
    if dir.exists() {
        return Ok(());
    }
    let error_context = || format!("Could not make {}", dir.display());
    fs::create_dir_all(dir.parent().unwrap_or(dir)).context(error_context)?;

    let _ref_lock = RefLock::acquire(dir)?;
    // Another process may have made the mirror while we waited for the lock.
    if dir.exists() {
        return Ok(());
    }
    let unfinished = dir.with_extension("new");
    // There is nothing to remove, unless an earlier attempt was killed.
    let _ = fs::remove_dir_all(&unfinished);
    Writer::create_bare(&unfinished, UNKNOWN_DEFAULT_BRANCH)?;
    fs::rename(&unfinished, dir).context(error_context)
}
