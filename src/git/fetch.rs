//! Brings a [`Mirror`] up to date.
//!
//! Members fetch often, so a fetch avoids starting git where it can:
//!
//! - A remote that is a folder is read directly. If its refs equal the mirror's, there is nothing to do. If they differ
//!   only by commits that the mirror already has, the mirror's refs are set directly.
//! - For any other remote, a stamp file holds the time at which the last fetch began. A fetch that began late enough,
//!   by any process on this machine, serves the caller too.

use std::collections::BTreeMap;
use std::fs;

use jiff::Timestamp;

use super::failure::shallow_error;
use super::locks::RefLock;
use super::mirror::create_if_missing;
use super::read::Reader;
use super::url::folder_of;
use super::{CommitId, FetchScope, LocalRepository, Mirror, WorkingClone, branch_ref};
use crate::util::error::{Context, Result};
use crate::util::file_store;

const FETCH_COMMAND: [&str; 5] = [
    "fetch",
    "--quiet",
    "--no-tags",
    "--no-write-fetch-head",
    "--no-recurse-submodules",
];
const FETCHED_PREFIXES: [&str; 3] = ["refs/heads/", "refs/tags/", "refs/bm/"];
/// Holds the time at which the last fetch began. It is absent while a fetch runs, and after a fetch was cut off.
const STAMP_FILE: &str = "bm-fetched";
const SECONDS_PER_HOUR: i64 = 3600;

/// Beyond this number, a fetch deletes the refs. libgit2 rewrites `packed-refs` for each ref, and git only once.
pub(super) const MAX_REFS_DELETED_ONE_BY_ONE: usize = 10;

/// A ref whose value in the mirror differs from its value on the remote.
struct StaleRef {
    name: String,
    /// `None` if the remote has no such ref.
    remote_tip: Option<CommitId>,
}

impl Mirror {
    /// Copies the commits of a clone's branch into the mirror, so that unpushed commits can be read here.
    pub fn copy_from(&self, clone: &WorkingClone, branch: &str) -> Result<()> {
        let ref_lock = RefLock::acquire(&self.dir)?;
        self.fetch_extra(&ref_lock, &clone.dir().to_string_lossy(), &branch_ref(branch))
    }

    /// Makes one attempt to bring the mirror as far up to date as `scope` requires.
    pub(super) fn fetch_once(&self, scope: FetchScope) -> Result<()> {
        create_if_missing(&self.dir)?;
        let since = match scope {
            FetchScope::Since(time) => time,
            FetchScope::All | FetchScope::Only(_) => Timestamp::now(),
        };
        if self.is_up_to_date(scope, since) {
            return Ok(());
        }

        self.with_ref_lock(|ref_lock| {
            // Another process may have fetched while we waited for the lock.
            if self.try_update_refs_directly(scope) || self.is_up_to_date(scope, since) {
                return Ok(());
            }
            self.fetch_all_refs(ref_lock)
        })
    }

    /// Fetches something that an ordinary fetch leaves out. The time of the last ordinary fetch is kept.
    pub(super) fn fetch_extra(&self, ref_lock: &RefLock, url: &str, refspec: &str) -> Result<()> {
        let last_fetch = self.last_fetch_start();
        self.run_fetch(ref_lock, url, &[], &[refspec.to_owned()])?;
        if let Some(started) = last_fetch {
            self.write_stamp(started);
        }
        Ok(())
    }

    fn is_up_to_date(&self, scope: FetchScope, since: Timestamp) -> bool {
        if let Some(stale_refs) = self.stale_refs(scope) {
            return stale_refs.is_empty();
        }
        // A stamp from the future means that the clock was set back, and proves nothing.
        self.last_fetch_start()
            .is_some_and(|started| since < started && started <= Timestamp::now())
    }

    fn fetch_all_refs(&self, ref_lock: &RefLock) -> Result<()> {
        let started = Timestamp::now();
        let refspecs = FETCHED_PREFIXES.map(|prefix| format!("+{prefix}*:{prefix}*"));

        // Git would start a process after each fetch to see whether to collect garbage. Once an hour is enough.
        let hour_of = |time: Timestamp| time.as_second() / SECONDS_PER_HOUR;
        let is_new_hour = self
            .last_fetch_start()
            .is_some_and(|last| hour_of(last) != hour_of(started));
        let gc_flag = if is_new_hour { "--auto-gc" } else { "--no-auto-gc" };

        self.run_fetch(ref_lock, &self.url, &["--prune", gc_flag], &refspecs)?;
        self.write_stamp(started);
        Ok(())
    }

    fn run_fetch(&self, ref_lock: &RefLock, url: &str, flags: &[&str], refspecs: &[String]) -> Result<()> {
        file_store::remove(&self.dir.join(STAMP_FILE)).context(|| format!("Could not fetch {url}"))?;
        let output = self
            .git()
            .holding_lock(ref_lock)?
            .args(FETCH_COMMAND)
            .args(flags)
            .args(["--", url])
            .args(refspecs)
            .output()?;

        if output.shallow_refs_were_skipped() {
            return Err(shallow_error(url));
        }
        if !output.succeeded {
            return Err(output.remote_error(url));
        }
        Ok(())
    }

    /// Compares the mirror with a remote that is a folder. Returns `None` if only git can make the comparison.
    fn stale_refs(&self, scope: FetchScope) -> Option<Vec<StaleRef>> {
        let remote = self.readable_remote()?;
        let compared = match scope {
            FetchScope::Only(names) => self.compare_named_refs(remote, names),
            FetchScope::All | FetchScope::Since(_) => self.compare_all_refs(remote),
        };
        match compared {
            Ok(stale_refs) => Some(stale_refs),
            Err(error) => {
                tracing::debug!(%error, "could not compare refs directly; leaving it to git");
                None
            }
        }
    }

    /// Returns a reader for the remote, if the remote is a folder in a format that gix can read.
    fn readable_remote(&self) -> Option<&Reader> {
        // This is checked each time, since `git refs migrate` can change the format while a member runs.
        if LocalRepository::at_url(&self.url)?.uses_reftable() {
            return None;
        }
        if self.remote_reader.get().is_none() {
            match Reader::open(folder_of(&self.url)?) {
                Ok(reader) => {
                    self.remote_reader.get_or_init(|| reader);
                }
                Err(error) => {
                    tracing::debug!(%error, "could not open the remote directly; leaving it to git");
                    return None;
                }
            }
        }
        self.remote_reader.get().filter(|remote| remote.exists())
    }

    fn compare_named_refs(&self, remote: &Reader, names: &[&str]) -> Result<Vec<StaleRef>> {
        let mut stale_refs = Vec::new();
        for &name in names {
            let remote_tip = remote.tip(name)?;
            if remote_tip != self.reader.tip(name)? {
                stale_refs.push(StaleRef {
                    name: name.to_owned(),
                    remote_tip,
                });
            }
        }
        Ok(stale_refs)
    }

    fn compare_all_refs(&self, remote: &Reader) -> Result<Vec<StaleRef>> {
        let mut stale_refs = Vec::new();
        for prefix in FETCHED_PREFIXES {
            let mut local_tips: BTreeMap<_, _> = self.reader.refs(prefix)?.into_iter().collect();
            for (name, remote_tip) in remote.refs(prefix)? {
                let local_tip = local_tips.remove(&name);
                if local_tip.as_ref() != Some(&remote_tip) {
                    stale_refs.push(StaleRef {
                        name: format!("{prefix}{name}"),
                        remote_tip: Some(remote_tip),
                    });
                }
            }
            // The refs that are left have been deleted from the remote.
            for name in local_tips.into_keys() {
                stale_refs.push(StaleRef {
                    name: format!("{prefix}{name}"),
                    remote_tip: None,
                });
            }
        }
        Ok(stale_refs)
    }

    /// Sets the mirror's refs to the remote's values without a fetch, and returns whether that was possible.
    ///
    /// It is possible after pushes that were made from this mirror, since their objects are already here.
    fn try_update_refs_directly(&self, scope: FetchScope) -> bool {
        // A fetch that was cut off may have left a commit without its files.
        if self.last_fetch_start().is_none() {
            return false;
        }
        let Some(stale_refs) = self.stale_refs(scope) else {
            return false;
        };
        if !self.can_update_directly(&stale_refs) {
            return false;
        }
        match self.update_refs(&stale_refs) {
            Ok(()) => true,
            Err(error) => {
                tracing::debug!(%error, "could not update refs directly; leaving it to git");
                false
            }
        }
    }

    fn can_update_directly(&self, stale_refs: &[StaleRef]) -> bool {
        // A name that is not UTF-8 was read with a placeholder, so only git can write it.
        let has_garbled_name = stale_refs
            .iter()
            .any(|stale| stale.name.contains(char::REPLACEMENT_CHARACTER));
        let deletions = stale_refs.iter().filter(|stale| stale.remote_tip.is_none()).count();
        if has_garbled_name || deletions > MAX_REFS_DELETED_ONE_BY_ONE {
            return false;
        }

        let mut remote_tips = stale_refs.iter().filter_map(|stale| stale.remote_tip.as_ref());
        remote_tips.all(|tip| self.reader.has(tip))
    }

    fn update_refs(&self, stale_refs: &[StaleRef]) -> Result<()> {
        let writer = self.writer()?;
        for stale in stale_refs {
            writer.set_ref(&stale.name, stale.remote_tip.as_ref())?;
        }
        Ok(())
    }

    /// Returns when the last complete fetch began. A missing or damaged stamp means that no fetch can be relied on.
    fn last_fetch_start(&self) -> Option<Timestamp> {
        let stamp = fs::read_to_string(self.dir.join(STAMP_FILE)).ok()?;
        stamp.parse().ok()
    }

    fn write_stamp(&self, started: Timestamp) {
        if let Err(error) = fs::write(self.dir.join(STAMP_FILE), started.to_string()) {
            // Without the stamp, the next member only fetches again.
            tracing::debug!(%error, "could not store the time of a fetch");
        }
    }
}
