//! A bare copy of a remote, shared by the members on this machine, and the transport to and from it.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};

use super::checkout::Folder;
use super::locks::{self, Turn};
use super::program::{Credentials, Git, Output};
use super::read::Reader;
use super::url::{folder_of, is_working_copy, project_name};
use super::write::Writer;
use super::{Checkout, CommitId, Draft, File, Label, Merged, Pushed, Replay, Repo, Update, WorkingClone};
use crate::error::{Context, Error, Result};
use crate::text::{fingerprint, slug};

const FETCH: [&str; 5] = ["fetch", "--quiet", "--no-tags", "--no-write-fetch-head", "--no-recurse-submodules"];
const FETCHED: [&str; 2] = ["refs/heads/", "refs/bm/"];

/// Lets a push into someone's working copy update their files too, provided that they have changed none.
pub(super) const INTO_WORKING_COPY: &str = "--receive-pack=git -c receive.denyCurrentBranch=updateInstead receive-pack";

pub struct Mirror {
    url: String,
    pub(super) dir: PathBuf,
    credentials: Option<Credentials>,
    reader: Reader,
}

impl Mirror {
    /// Opens the copy of `url` in `clones`, making an empty one if need be. Nothing is fetched.
    pub fn open(clones: &Path, url: &str, credentials: Option<Credentials>) -> Result<Self> {
        let dir = clones.join(format!("{}-{}.git", slug(project_name(url)), &fingerprint(url)[..8]));
        create_if_missing(&dir)?;
        Ok(Self { url: url.to_owned(), reader: Reader::open(&dir)?, dir, credentials })
    }

    /// Reads a repository that is no copy of ours. Nothing may be fetched into it.
    pub(super) fn over(dir: &Path) -> Result<Self> {
        Ok(Self { url: dir.display().to_string(), reader: Reader::open(dir)?, dir: dir.to_owned(), credentials: None })
    }

    /// Tidies up after an address that turned out to be wrong.
    pub fn remove_if_empty(&self) {
        if self.refs("refs/").is_ok_and(|refs| refs.is_empty()) {
            let _ = fs::remove_dir_all(&self.dir).and_then(|()| fs::remove_file(self.dir.with_extension("turn")));
        }
    }

    /// Makes a clone's unpushed commits readable here.
    pub fn copy_from(&self, clone: &WorkingClone, branch: &str) -> Result<()> {
        let turn = Turn::take(&self.dir)?;
        let fetch =
            self.git().during(&turn)?.args(FETCH).args(["--"]).args([clone.dir()]).args([super::branch_ref(branch)]);
        fetch.run(|| format!("Could not read {}", clone.dir().display())).map(drop)
    }

    fn git(&self) -> Git {
        Git::at(&self.dir).args(["--git-dir=."]).credentials(self.credentials.as_ref())
    }

    fn writer(&self) -> Result<Writer> {
        Writer::open(&self.dir)
    }

    /// A remote in a folder can be compared without starting git, which is most of what an idle scan would cost.
    fn is_current(&self) -> bool {
        let Some(Ok(remote)) = folder_of(&self.url).map(Reader::open) else { return false };
        FETCHED.iter().all(|prefix| remote.refs(prefix).is_ok_and(|theirs| self.refs(prefix).ok() == Some(theirs)))
    }

    fn try_fetch(&self) -> Result<()> {
        create_if_missing(&self.dir)?;
        if self.is_current() {
            return Ok(());
        }
        self.in_turn(|turn| {
            let refspecs = FETCHED.map(|prefix| format!("+{prefix}*:{prefix}*"));
            let output =
                self.git().during(turn)?.args(FETCH).args(["--prune", "--", &self.url]).args(refspecs).output()?;
            if output.succeeded { Ok(()) } else { Err(output.unreachable(&self.url)) }
        })
    }

    /// Changes the copy's refs, and tries again if a dead process's lock was in the way.
    fn in_turn(&self, change: impl Fn(&Turn) -> Result<()>) -> Result<()> {
        let turn = Turn::take(&self.dir)?;
        change(&turn).or_else(|error| if turn.clear_locks(&self.dir) { change(&turn) } else { Err(error) })
    }

    fn try_push(&self, updates: &[Update]) -> Result<Pushed> {
        let id = |commit: &Option<CommitId>| commit.as_ref().map(ToString::to_string).unwrap_or_default();
        let folder = folder_of(&self.url);
        // Over a network, git may need the terminal to ask for a passphrase.
        let output = (if folder.is_some() { self.git().sheltered() } else { self.git() })
            .args(["push", "--porcelain", "--atomic", "--no-follow-tags", "--no-signed", "--recurse-submodules=no"])
            .args(is_working_copy(&self.url).then_some(INTO_WORKING_COPY))
            .args(updates.iter().map(|update| format!("--force-with-lease={}:{}", update.name, id(&update.old))))
            .args(["--", &self.url])
            .args(updates.iter().map(|update| format!("{}:{}", id(&update.new), update.name)))
            .output()?;
        if !output.succeeded {
            if let Some(remote) = folder.filter(|_| output.stderr.contains(".lock")) {
                locks::clear_abandoned(remote);
            }
            return self.read_back(updates, &output);
        }
        self.in_turn(|_| {
            // A fetch may have brought something newer already.
            let mut behind = updates.iter().filter(|update| self.tip(&update.name).is_ok_and(|tip| tip == update.old));
            let writer = self.writer()?;
            behind.try_for_each(|update| writer.set_ref(&update.name, update.new.as_ref()))
        })?;
        Ok(Pushed::Accepted)
    }

    /// The remote's refs say what became of a push more reliably than its messages do.
    fn read_back(&self, updates: &[Update], output: &Output) -> Result<Pushed> {
        self.fetch()?;
        let (mut all_arrived, mut any_moved) = (true, false);
        for update in updates {
            let tip = self.tip(&update.name)?;
            any_moved |= tip != update.old;
            all_arrived &= match (&update.new, &tip) {
                (Some(new), Some(tip)) => self.is_ancestor(new, tip)?,
                (new, tip) => new == tip,
            };
        }
        match refusal(output) {
            _ if all_arrived => Ok(Pushed::Accepted),
            _ if any_moved => Ok(Pushed::Stale),
            Some(reason) => Ok(Pushed::Refused(reason)),
            None => Err(output.unreachable(&self.url)),
        }
    }

    /// In someone's working copy, `HEAD` is only the branch that they happen to be on.
    fn ask_default_branch(&self) -> Result<Option<String>> {
        let output = self.git().args(["ls-remote", "--symref", "--", &self.url, "HEAD"]).output()?;
        if !output.succeeded {
            return Err(output.unreachable(&self.url));
        }
        let target =
            |prefix, name| output.stdout.lines().find_map(|line| line.strip_prefix(prefix)?.strip_suffix(name));
        let (head, usual) = (target("ref: refs/heads/", "\tHEAD"), [Some("main"), Some("master")]);
        let candidates = if is_working_copy(&self.url) {
            [&[target("ref: refs/remotes/origin/", "\trefs/remotes/origin/HEAD")], &usual[..], &[head]].concat()
        } else {
            [&[head], &usual[..]].concat()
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

    fn fetch(&self) -> Result<()> {
        (|| self.try_fetch()).retry(briefly()).when(Error::is_unavailable).call()
    }

    fn fetch_ref(&self, name: &str) -> Result<CommitId> {
        self.in_turn(|turn| {
            let output =
                self.git().during(turn)?.args(FETCH).args(["--", &self.url, &format!("+{name}:{name}")]).output()?;
            if output.succeeded { Ok(()) } else { Err(output.unreachable(&self.url)) }
        })?;
        self.tip(name)?.ok_or_else(|| Error::new(format!("{} has no {name}", self.url)))
    }

    fn push(&self, updates: &[Update]) -> Result<Pushed> {
        // The leases make it safe to repeat.
        (|| self.try_push(updates)).retry(briefly()).when(Error::is_unavailable).call()
    }

    fn default_branch(&self) -> Result<String> {
        if let Some(name) = self.reader.head_branch()? {
            return Ok(name);
        }
        let Some(name) = self.ask_default_branch()? else { return Ok("main".to_owned()) };
        self.in_turn(|_| self.writer()?.set_head(&name))?;
        Ok(name)
    }

    fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        self.reader.tip(name)
    }

    fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        self.reader.refs(prefix)
    }

    fn keep(&self, name: &str, commit: Option<&CommitId>) -> Result<()> {
        self.in_turn(|_| self.writer()?.set_ref(name, commit))
    }

    fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        self.reader.read(commit, path)
    }

    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<File>> {
        self.reader.files(commit, path)
    }

    fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> Result<bool> {
        self.reader.is_ancestor(ancestor, of)
    }

    fn changed(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        self.writer()?.changed(from, to)
    }

    fn commit(&self, draft: &Draft) -> Result<CommitId> {
        self.writer()?.commit(draft)
    }

    fn merge(&self, ours: &CommitId, theirs: &CommitId, label: &Label) -> Result<Merged> {
        self.writer()?.merge(ours, theirs, label)
    }

    fn replay(&self, change: &Replay, onto: &CommitId, label: &Label) -> Result<Merged> {
        self.writer()?.replay(change, onto, label)
    }

    fn tidy(&self) -> Result<()> {
        let doing = || format!("Could not tidy {}", self.dir.display());
        self.in_turn(|turn| self.git().during(turn)?.args(["gc", "--auto", "--quiet"]).run(doing).map(drop))
    }

    fn checkout(&self, dir: &Path, index: &Path) -> Box<dyn Checkout> {
        Box::new(Folder { store: self.dir.clone(), dir: dir.to_owned(), index: index.to_owned() })
    }
}

fn briefly() -> ExponentialBuilder {
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(50)).with_max_times(2).with_jitter()
}

fn create_if_missing(dir: &Path) -> Result<()> {
    if dir.exists() {
        return Ok(());
    }
    let doing = || format!("Could not make {}", dir.display());
    fs::create_dir_all(dir.parent().unwrap_or(dir)).context(doing)?;
    let (_turn, unfinished) = (Turn::take(dir)?, dir.with_extension("new"));
    if !dir.exists() {
        let _ = fs::remove_dir_all(&unfinished);
        Writer::create_bare(&unfinished, "unknown")?;
        fs::rename(&unfinished, dir).context(doing)?;
    }
    Ok(())
}

/// The remote's reason, when it refused for good and not just because a ref was busy.
fn refusal(output: &Output) -> Option<String> {
    let is_busy = ["cannot lock ref", "failed to update ref", "atomic transaction failed"];
    if is_busy.iter().any(|sign| output.stderr.contains(sign) || output.stdout.contains(sign)) {
        return None;
    }
    let reasons = output.stdout.lines().filter_map(|line| line.split_once("[remote rejected] ("));
    let reason = reasons.map(|(_, reason)| reason.trim_end_matches(')')).find(|reason| !reason.starts_with("atomic"));
    let said: Vec<_> = output.stderr.lines().filter_map(|line| line.strip_prefix("remote: ")).map(str::trim).collect();
    let is_forbidden = output.stderr.contains("returned error: 403");
    let reason = reason.or(is_forbidden.then_some("permission denied"))?;
    Some(if said.is_empty() { reason.to_owned() } else { format!("{reason} ({})", said.join(" ")) })
}
