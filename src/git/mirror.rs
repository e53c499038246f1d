//! A bare copy of a remote, shared by the members on this machine. `fetch` and `push` hold its transport.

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
use super::url::{bare_folder_of, folder_of, is_working_copy, project_name};
use super::write::Writer;
use super::{
    Checkout, CheckoutKind, CommitId, CommitMeta, FetchScope, File, Merged, NewCommit, Obstacle, Pushed, Replay, Repo,
    Signed, Update,
};
use crate::util::error::{Context, Error, Result};
use crate::util::text::{fingerprint, slug};

/// Holds the path of the operator's own checkout of the remote.
const OPERATOR_CHECKOUT: &str = "bm-operator-checkout";

#[derive(Clone)]
pub struct Mirror {
    pub(super) url: String,
    pub(super) dir: PathBuf,
    credentials: Option<Credentials>,
    pub(super) reader: Arc<Reader>,
    /// For a remote in a folder.
    pub(super) remote_reader: Arc<OnceLock<Reader>>,
    pub(super) identity: Arc<IdentityCache>,
}

impl Mirror {
    /// Opens the copy of `url` in `clones`, making an empty one if need be. Nothing is fetched.
    pub fn open(clones: &Path, url: &str, credentials: Option<Credentials>) -> Result<Self> {
        let dir = clones.join(format!("{}-{}.git", slug(project_name(url)), &fingerprint(url)[..8]));
        create_if_missing(&dir)?;
        Ok(Self {
            url: url.to_owned(),
            credentials,
            ..Self::for_reading(&dir)?
        })
    }

    /// Opens the copy of another remote, such as a submodule's, with the same credentials.
    pub(super) fn open_sibling(&self, url: &str) -> Result<Self> {
        Self::open(self.dir.parent().unwrap_or(&self.dir), url, self.credentials.clone())
    }

    /// Reads a repository that is no copy of ours. Nothing may be fetched into it.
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

    /// Notes where the operator has a checkout of this remote. Its git settings and its ignored files are used.
    pub fn set_operator_checkout(&self, checkout: &Path) -> Result<()> {
        crate::util::file_store::write(&self.dir.join(OPERATOR_CHECKOUT), &checkout.to_string_lossy())
    }

    /// Tidies up after an address that turned out to be wrong.
    pub fn remove_if_empty(&self) {
        if self.refs("refs/").is_ok_and(|refs| refs.is_empty()) {
            let _ = fs::remove_dir_all(&self.dir).and_then(|()| fs::remove_file(self.dir.with_extension("turn")));
        }
    }

    pub(super) fn git(&self) -> Git {
        Git::at(&self.dir)
            .args(["--git-dir=."])
            .credentials(self.credentials.as_ref())
    }

    pub(super) fn writer(&self) -> Result<Writer> {
        Writer::open(&self.dir)
    }

    /// Changes the copy's refs, and tries again if a dead process's lock was in the way.
    pub(super) fn with_ref_lock(&self, change: impl Fn(&RefLock) -> Result<()>) -> Result<()> {
        let ref_lock = RefLock::acquire(&self.dir)?;
        change(&ref_lock).or_else(|error| {
            if ref_lock.clear_locks(&self.dir) {
                change(&ref_lock)
            } else {
                Err(error)
            }
        })
    }

    /// A bare remote in a folder is looked after too, since pushes from here leave that out.
    pub(super) fn run_maintenance_commands(&self, ref_lock: &RefLock, chores: &[&[&str]]) -> Result<()> {
        for chore in chores {
            self.git()
                .holding_lock(ref_lock)?
                .args(*chore)
                .run(|| format!("Could not tidy {}", self.dir.display()))?;
            if let Some(remote) = bare_folder_of(&self.url) {
                // Another machine may be at it already.
                Git::at(remote)
                    .own_process_group()
                    .args(["--git-dir=."])
                    .args(*chore)
                    .output()?;
            }
        }
        Ok(())
    }

    /// In someone's working copy, `HEAD` is only the branch that they happen to be on. So it comes last there.
    fn ask_default_branch(&self, known: Option<&str>) -> Result<Option<String>> {
        let ask = || {
            let output = self
                .git()
                .args(["ls-remote", "--symref", "--", &self.url, "HEAD"])
                .output()?;
            if output.succeeded {
                Ok(output)
            } else {
                Err(output.remote_error(&self.url))
            }
        };
        let output = ask.retry(briefly()).when(Error::is_unavailable).call()?;
        let target = |prefix, name| {
            output
                .stdout
                .lines()
                .find_map(|line| line.strip_prefix(prefix)?.strip_suffix(name))
        };
        let (head, usual) = (target("ref: refs/heads/", "\tHEAD"), [Some("main"), Some("master")]);
        let candidates = if is_working_copy(&self.url) {
            [
                &[target("ref: refs/remotes/origin/", "\trefs/remotes/origin/HEAD"), known],
                &usual[..],
                &[head],
            ]
            .concat()
        } else {
            [&[head, known], &usual[..]].concat()
        };
        for name in candidates.into_iter().flatten() {
            if self.tip(&super::branch_ref(name))?.is_some() {
                return Ok(Some(name.to_owned()));
            }
        }
        Ok(None)
    }
}

impl Repo for Mirror {
    fn url(&self) -> &str {
        &self.url
    }

    fn fetch_as(&self, scope: FetchScope) -> Result<()> {
        (|| self.fetch_once(scope))
            .retry(briefly())
            .when(Error::is_unavailable)
            .call()
    }

    fn fetch_ref(&self, name: &str) -> Result<CommitId> {
        self.with_ref_lock(|ref_lock| self.fetch_extra(ref_lock, &self.url, &format!("+{name}:{name}")))?;
        self.tip(name)?
            .ok_or_else(|| Error::new(format!("{} has no {name}", self.url)))
    }

    fn push(&self, updates: &[Update]) -> Result<Pushed> {
        (|| self.upload_lfs_objects_for(updates))
            .retry(briefly())
            .when(Error::is_unavailable)
            .call()?;
        // The leases make it safe to repeat.
        (|| self.push_once(updates))
            .retry(briefly())
            .when(Error::is_unavailable)
            .call()
    }

    fn default_branch(&self) -> Result<String> {
        if let Some(name) = self.reader.head_branch()? {
            return Ok(name);
        }
        let Some(name) = self.ask_default_branch(None)? else {
            return Ok("main".to_owned());
        };
        self.with_ref_lock(|_| self.writer()?.set_head(&name))?;
        Ok(name)
    }

    fn refresh_default_branch(&self) -> Result<Option<String>> {
        let Some(known) = self.reader.head_branch()? else {
            return Ok(None);
        };
        let is_bare_folder = bare_folder_of(&self.url).is_some();
        if let Some(remote) = self.remote_reader.get().filter(|_| is_bare_folder)
            && remote.head_branch().is_ok_and(|name| name.as_ref() == Some(&known))
        {
            return Ok(None);
        }
        let Some(name) = self.ask_default_branch(Some(&known))?.filter(|name| *name != known) else {
            return Ok(None);
        };
        self.with_ref_lock(|_| self.writer()?.set_head(&name))?;
        Ok(Some(known))
    }

    fn operator_checkout(&self) -> Option<PathBuf> {
        if is_working_copy(&self.url) {
            return folder_of(&self.url).map(Path::to_owned);
        }
        let noted = PathBuf::from(fs::read_to_string(self.dir.join(OPERATOR_CHECKOUT)).ok()?);
        noted.join(".git").exists().then_some(noted)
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

    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<File>> {
        self.reader.files(commit, path)
    }

    fn names(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>> {
        self.reader.names(commit, folder)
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
        let commits = commits.iter().filter(|commit| commit.parent_count() <= 1);
        Ok(commits
            .map(|commit| String::from_utf8_lossy(commit.message_bytes()).into_owned())
            .collect())
    }

    fn changes_a_gitlink(&self, from: &CommitId, to: &CommitId) -> Result<bool> {
        Ok(self
            .reader
            .changed_entries(from, to)?
            .iter()
            .any(|entry| entry.kind == EntryKind::Gitlink))
    }

    fn restore(&self, commit: &CommitId, source: &CommitId, paths: &[String], meta: &CommitMeta) -> Result<CommitId> {
        self.writer()?.restore(commit, source, paths, meta)
    }

    fn sign(&self, tip: &CommitId, pushed: &[&CommitId], app_address: Option<&str>) -> Result<Signed> {
        self.sign_new_commits(tip, pushed, app_address)
    }

    fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> Result<bool> {
        // A commit that we lack cannot be in a history that we have.
        Ok(self.reader.has(ancestor) && (ancestor == of || self.writer()?.is_descendant(of, ancestor)?))
    }

    fn changed(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        self.reader.changed(from, to)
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

    fn tidy(&self) -> Result<()> {
        self.with_ref_lock(|ref_lock| {
            self.run_maintenance_commands(ref_lock, &[&["pack-refs", "--all"], &["gc", "--auto", "--quiet"]])
        })
    }

    fn checkout(&self, dir: &Path, index: &Path, kind: CheckoutKind) -> Box<dyn Checkout> {
        Box::new(Folder::new(self.clone(), dir, index, kind))
    }
}

fn briefly() -> ExponentialBuilder {
    ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(50))
        .with_max_times(2)
        .with_jitter()
}

pub(super) fn create_if_missing(dir: &Path) -> Result<()> {
    if dir.exists() {
        return Ok(());
    }
    let error_context = || format!("Could not make {}", dir.display());
    fs::create_dir_all(dir.parent().unwrap_or(dir)).context(error_context)?;
    let (_ref_lock, unfinished) = (RefLock::acquire(dir)?, dir.with_extension("new"));
    if !dir.exists() {
        let _ = fs::remove_dir_all(&unfinished);
        Writer::create_bare(&unfinished, "unknown")?;
        fs::rename(&unfinished, dir).context(error_context)?;
    }
    Ok(())
}
