//! Brings a [`Mirror`] up to date, without starting git when another member's fetch or push has done the work.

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

const FETCH: [&str; 5] = [
    "fetch",
    "--quiet",
    "--no-tags",
    "--no-write-fetch-head",
    "--no-recurse-submodules",
];
const FETCHED: [&str; 3] = ["refs/heads/", "refs/tags/", "refs/bm/"];
/// Holds the time at which the last fetch began. It is absent while one runs, and after one was cut off.
const STAMP: &str = "bm-fetched";
/// libgit2 writes the packed refs anew for each that it deletes, and git only once.
pub(super) const MAX_REFS_DELETED_ONE_BY_ONE: usize = 10;

/// A ref, and what the remote has there.
type Difference = (String, Option<CommitId>);

impl Mirror {
    /// Makes a clone's unpushed commits readable here.
    pub fn copy_from(&self, clone: &WorkingClone, branch: &str) -> Result<()> {
        self.fetch_extra(
            &RefLock::acquire(&self.dir)?,
            &clone.dir().to_string_lossy(),
            &branch_ref(branch),
        )
    }

    /// The default branch as it was last found. This never asks the remote.
    pub fn known_default_branch(&self) -> Option<String> {
        self.reader.head_branch().ok().flatten()
    }

    pub(super) fn fetch_once(&self, scope: FetchScope) -> Result<()> {
        create_if_missing(&self.dir)?;
        let since = if let FetchScope::Since(time) = scope {
            time
        } else {
            Timestamp::now()
        };
        let is_met = || match self.differences(scope) {
            Some(differences) => differences.is_empty(),
            None => self
                .fetched_at()
                .is_some_and(|began| since < began && began <= Timestamp::now()),
        };
        if is_met() {
            return Ok(());
        }
        self.with_ref_lock(|ref_lock| {
            if self.adopt(scope) || is_met() {
                return Ok(());
            }
            let (began, refspecs) = (Timestamp::now(), FETCHED.map(|prefix| format!("+{prefix}*:{prefix}*")));
            // Git would start a process after each fetch to see whether it should tidy up. Once an hour is enough.
            let has_looked = self
                .fetched_at()
                .is_none_or(|last| last.as_second() / 3600 == began.as_second() / 3600);
            let tidying = if has_looked { "--no-auto-gc" } else { "--auto-gc" };
            self.run_fetch(ref_lock, &self.url, &["--prune", tidying], &refspecs)?;
            self.stamp(began);
            Ok(())
        })
    }

    /// Fetches something that an ordinary fetch leaves out.
    pub(super) fn fetch_extra(&self, ref_lock: &RefLock, url: &str, refspec: &str) -> Result<()> {
        let fetched_at = self.fetched_at();
        self.run_fetch(ref_lock, url, &[], &[refspec.to_owned()])?;
        fetched_at.into_iter().for_each(|began| self.stamp(began));
        Ok(())
    }

    fn run_fetch(&self, ref_lock: &RefLock, url: &str, flags: &[&str], refspecs: &[String]) -> Result<()> {
        crate::util::file_store::remove(&self.dir.join(STAMP)).context(|| format!("Could not fetch {url}"))?;
        let output = self
            .git()
            .holding_lock(ref_lock)?
            .args(FETCH)
            .args(flags)
            .args(["--", url])
            .args(refspecs)
            .output()?;
        // Git leaves out the refs whose history is cut off, and still reports success.
        if output.stderr.contains("shallow roots are not allowed") {
            return Err(shallow_error(url));
        }
        if output.succeeded {
            Ok(())
        } else {
            Err(output.remote_error(url))
        }
    }

    /// `None` unless the remote is a folder, which can be compared without starting git.
    fn differences(&self, scope: FetchScope) -> Option<Vec<Difference>> {
        // Looked at each time, since `git refs migrate` can change the format while a member runs.
        if LocalRepository::at_url(&self.url)?.uses_reftable() {
            return None;
        }
        if self.remote_reader.get().is_none() {
            let _ = self.remote_reader.set(Reader::open(folder_of(&self.url)?).ok()?);
        }
        let (theirs, mut differences) = (self.remote_reader.get().filter(|remote| remote.exists())?, Vec::new());
        if let FetchScope::Only(names) = scope {
            for name in names {
                let tip = theirs.tip(name).ok()?;
                differences.extend((tip != self.reader.tip(name).ok()?).then(|| ((*name).to_owned(), tip)));
            }
            return Some(differences);
        }
        for prefix in FETCHED {
            let mut ours: BTreeMap<_, _> = self.reader.refs(prefix).ok()?.into_iter().collect();
            let moved = theirs
                .refs(prefix)
                .ok()?
                .into_iter()
                .filter(|(name, tip)| ours.remove(name).as_ref() != Some(tip));
            differences.extend(moved.map(|(name, tip)| (format!("{prefix}{name}"), Some(tip))));
            differences.extend(ours.into_keys().map(|name| (format!("{prefix}{name}"), None)));
        }
        Some(differences)
    }

    /// Follows pushes that were made from this copy, and so need no objects. False if that is not enough.
    fn adopt(&self, scope: FetchScope) -> bool {
        // A fetch that was cut off may have left a commit without its files.
        let Some(differences) = self.fetched_at().and_then(|_| self.differences(scope)) else {
            return false;
        };
        // A name that is not UTF-8 was read with a placeholder, so only git can write it.
        if differences
            .iter()
            .any(|(name, _)| name.contains(char::REPLACEMENT_CHARACTER))
        {
            return false;
        }
        let follow = |writer: super::write::Writer| {
            differences
                .iter()
                .try_for_each(|(name, tip)| writer.set_ref(name, tip.as_ref()))
        };
        differences.iter().filter(|(_, tip)| tip.is_none()).count() <= MAX_REFS_DELETED_ONE_BY_ONE
            && differences
                .iter()
                .all(|(_, tip)| tip.as_ref().is_none_or(|tip| self.reader.has(tip)))
            && self.writer().and_then(follow).is_ok()
    }

    fn fetched_at(&self) -> Option<Timestamp> {
        fs::read_to_string(self.dir.join(STAMP)).ok()?.parse().ok()
    }

    fn stamp(&self, began: Timestamp) {
        // Without it, the next member only fetches again.
        let _ = fs::write(self.dir.join(STAMP), began.to_string());
    }
}
