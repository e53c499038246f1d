//! Reads and writes what is stored under `refs/bm/` on the team remote.
//!
//! That is the issues' records, the merge locks, the controls, the filings and the team's metadata. Each is a YAML file
//! in a commit. Reads see what was last fetched. Most writes return an [`Update`] for the caller to push, so that
//! several refs can change in one compare-and-swap.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::git::{CommitId, CommitMeta, FetchScope, NewCommit, Pushed, RefUpdate, Repo};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{FORMAT_VERSION, Lease, Record};
use crate::workflow::rules::intake::Filings;

const ISSUES: &str = "refs/bm/issues/";
/// Holds the records of issues that closed long ago, since every push and fetch pays for each ref.
const ARCHIVE: &str = "refs/bm/archive";
const MERGES: &str = "refs/bm/merges/";
pub const TEAM: &str = "refs/bm/team";
const CONTROLS: &str = "refs/bm/controls";
pub const FILINGS: &str = "refs/bm/filings";
const FILE: &str = "record.yml";

/// Gives typed access to the team's refs, and caches what it has parsed.
pub struct RecordStore {
    remote: Arc<dyn Repo>,
    record_cache: Mutex<HashMap<IssueNumber, StoredRecord>>,
    /// Only reports read the whole archive.
    archive_cache: Mutex<Option<AtCommit<RecordListing>>>,
    controls_cache: Mutex<Option<AtCommit<Controls>>>,
}

/// A value, and the commit that it was read from.
#[derive(Clone)]
struct AtCommit<T> {
    commit: CommitId,
    value: T,
}

/// An issue's record, and where it is stored.
#[derive(Debug, Clone)]
pub struct StoredRecord {
    /// `None` for an archived record, which has no ref until the issue is reopened.
    pub commit: Option<CommitId>,
    pub record: Arc<Record>,
}

/// Each record, or why it cannot be read.
pub type RecordListing = BTreeMap<IssueNumber, Result<StoredRecord>>;

/// Facts from the day the team was made, for every machine that joins it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TeamMetadata {
    format: u32,
    /// Issues up to this number are older than the team.
    pub last_older_issue: IssueNumber,
    /// The GitHub Projects board, if the team has one.
    pub project_number: Option<u64>,
}

/// A project's merge lock as it stands.
#[derive(Default)]
pub struct MergeLockState {
    /// Where the lock's ref is, if it has ever been taken.
    pub commit: Option<CommitId>,
    /// The lease of the claim that took the lock, if that claim still stands.
    pub holder: Option<Lease>,
}

/// Which claim may merge into a project. It lasts as long as that claim, so it needs no renewal or release.
#[derive(Serialize, Deserialize)]
struct MergeLock {
    format: u32,
    issue: IssueNumber,
    run: String,
    /// The lock also ends when the issue leaves the status.
    visit: Option<u64>,
}

impl RecordStore {
    pub fn new(remote: Arc<dyn Repo>) -> Self {
        Self {
            remote,
            record_cache: Mutex::default(),
            archive_cache: Mutex::default(),
            controls_cache: Mutex::default(),
        }
    }

    /// Brings at least the issue's record and the controls up to date.
    pub fn fetch(&self, issue: IssueNumber) -> Result<()> {
        self.remote
            .fetch_with_scope(FetchScope::Only(&[&issue_ref(issue), CONTROLS]))
    }

    /// Returns the issue's record, from its own ref or else from the archive.
    pub fn get(&self, issue: IssueNumber) -> Result<Option<StoredRecord>> {
        match self.remote.tip(&issue_ref(issue))? {
            Some(commit) => self.record_at(issue, commit).map(Some),
            None => self.archived(issue),
        }
    }

    /// Returns the record of the issue's epic, if it has an epic and that has a record.
    pub fn epic_of(&self, issue: &Issue) -> Result<Option<StoredRecord>> {
        match issue.parent {
            Some(epic) => self.get(epic),
            None => Ok(None),
        }
    }

    /// Returns the records that are not archived. They cover every open issue and every run of today.
    pub fn unarchived(&self) -> Result<RecordListing> {
        let mut listing = RecordListing::new();
        for (name, commit) in self.remote.refs(ISSUES)? {
            // A ref that is not named by a number is not a record.
            if let Ok(issue) = name.parse() {
                listing.insert(issue, self.record_at(issue, commit));
            }
        }

        let mut cache = self.record_cache.lock().unwrap_or_else(PoisonError::into_inner);
        cache.retain(|issue, _| listing.contains_key(issue));
        Ok(listing)
    }

    /// Returns every record. A reopened issue's own ref takes the place of its archived record.
    pub fn all(&self) -> Result<RecordListing> {
        let Some(tip) = self.remote.tip(ARCHIVE)? else {
            return self.unarchived();
        };

        let mut cache = self.archive_cache.lock().unwrap_or_else(PoisonError::into_inner);
        let mut listing = match &*cache {
            Some(cached) if cached.commit == tip => cached.value.clone(),
            _ => {
                let archive = self.read_archive(&tip)?;
                *cache = Some(AtCommit {
                    commit: tip,
                    value: archive.clone(),
                });
                archive
            }
        };
        listing.extend(self.unarchived()?);
        Ok(listing)
    }

    fn read_archive(&self, tip: &CommitId) -> Result<RecordListing> {
        let mut listing = RecordListing::new();
        for file in self.remote.files(tip, "issues")? {
            if let Some(issue) = issue_of_archive_path(&file.path)
                && let Some(stored) = self.archived_at(tip, issue).transpose()
            {
                listing.insert(issue, stored);
            }
        }
        Ok(listing)
    }

    /// Returns the issue's record if it is in the archive.
    pub fn archived(&self, issue: IssueNumber) -> Result<Option<StoredRecord>> {
        match self.remote.tip(ARCHIVE)? {
            Some(tip) => self.archived_at(&tip, issue),
            None => Ok(None),
        }
    }

    /// Moves these records to the archive, in one push that fails if any is no longer at its commit.
    pub fn put_in_archive(&self, records: &[(IssueNumber, CommitId)], meta: &CommitMeta) -> Result<Pushed> {
        let old_archive = self.remote.tip(ARCHIVE)?;
        let mut edits = Vec::new();
        let mut deletions = Vec::new();
        for (issue, commit) in records {
            edits.push((archive_path(*issue), self.remote.read_text(commit, FILE)?));
            deletions.push(RefUpdate {
                name: issue_ref(*issue),
                old: Some(commit.clone()),
                new: None,
            });
        }

        let new_archive = self.remote.commit(&NewCommit::on(old_archive.as_ref(), &edits, meta))?;
        let mut updates = vec![RefUpdate::new(ARCHIVE, old_archive.as_ref(), &new_archive)];
        updates.extend(deletions);
        self.remote.push(&updates)
    }

    /// Returns the update that commits `record` on top of `old`. A finished issue's record drops its history.
    pub fn update(
        &self,
        issue: IssueNumber,
        old: Option<&CommitId>,
        record: &Record,
        meta: &CommitMeta,
    ) -> Result<RefUpdate> {
        let is_finished = record.closed.is_some() && record.lease.is_none();
        let parent = if is_finished { None } else { old };
        let commit = self.write(parent, record, meta)?;
        Ok(RefUpdate::new(issue_ref(issue), old, &commit))
    }

    /// Returns the team's metadata, or `None` if it has not been written yet.
    pub fn metadata(&self) -> Result<Option<TeamMetadata>> {
        match self.remote.tip(TEAM)? {
            Some(commit) => self.read(TEAM, &commit).map(Some),
            None => Ok(None),
        }
    }

    /// Writes the team's metadata, unless the team already has some.
    pub fn init_metadata(&self, last_older_issue: IssueNumber, project_number: Option<u64>) -> Result<()> {
        let metadata = TeamMetadata {
            format: FORMAT_VERSION,
            last_older_issue,
            project_number,
        };
        let meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Found the team".to_owned(),
        };
        let commit = self.write(None, &metadata, &meta)?;

        // A lost swap means that the metadata exists, which is all that the caller needs.
        self.remote.push_cas(&[RefUpdate::new(TEAM, None, &commit)])?;
        Ok(())
    }

    /// Returns the team's controls, or the defaults if they have never been changed.
    pub fn controls(&self) -> Result<Controls> {
        let stored = self.stored_controls()?;
        Ok(stored.map(|stored| stored.value).unwrap_or_default())
    }

    pub fn has_failing_bases(&self) -> Result<bool> {
        Ok(!self.controls()?.failing_bases.is_empty())
    }

    /// Returns the update that applies `change` to the controls, for a push that must include the change or fail.
    pub fn controls_update(&self, author: &str, change: impl Fn(&mut Controls)) -> Result<RefUpdate> {
        let stored = self.stored_controls()?;
        let old = stored.as_ref().map(|stored| stored.commit.clone());
        let mut controls = stored.map(|stored| stored.value).unwrap_or_default();
        change(&mut controls);

        // Two members may make the same change in the same second. The trailer makes their commits differ, so that
        // only one swap wins.
        let meta = CommitMeta {
            author: author.to_owned(),
            message: format!("Change the team's controls\n\nBM-By: {author}"),
        };
        let commit = self.write(old.as_ref(), &controls, &meta)?;
        Ok(RefUpdate::new(CONTROLS, old.as_ref(), &commit))
    }

    /// Applies `change` to the controls and pushes them. After a lost race, it applies `change` to the new controls.
    pub fn change_controls(&self, author: &str, change: impl Fn(&mut Controls)) -> Result<()> {
        loop {
            let update = self.controls_update(author, &change)?;
            if self.remote.push_cas(&[update])? {
                return Ok(());
            }
        }
    }

    fn stored_controls(&self) -> Result<Option<AtCommit<Controls>>> {
        let tip = self.remote.tip(CONTROLS)?;
        let mut cache = self.controls_cache.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(commit) = tip else {
            *cache = None;
            return Ok(None);
        };

        if cache.as_ref().is_none_or(|cached| cached.commit != commit) {
            let value = self.read(CONTROLS, &commit)?;
            *cache = Some(AtCommit { commit, value });
        }
        Ok(cache.clone())
    }

    /// Returns the commit that the filings' ref is at, if it exists, and the filings.
    pub fn filings(&self) -> Result<(Option<CommitId>, Filings)> {
        let tip = self.remote.tip(FILINGS)?;
        let filings = match &tip {
            Some(commit) => self.read(FILINGS, commit)?,
            None => Filings::default(),
        };
        Ok((tip, filings))
    }

    /// Returns the update that commits `filings` on top of `old`.
    pub fn filings_update(&self, old: Option<&CommitId>, filings: &Filings, meta: &CommitMeta) -> Result<RefUpdate> {
        Ok(RefUpdate::new(FILINGS, old, &self.write(old, filings, meta)?))
    }

    /// Reads the project's merge lock, and works out whether the claim that took it still stands.
    pub fn merge_lock(&self, project: &str) -> Result<MergeLockState> {
        let name = format!("{MERGES}{project}");
        let Some(commit) = self.remote.tip(&name)? else {
            return Ok(MergeLockState::default());
        };
        let lock: MergeLock = self.read(&name, &commit)?;

        let mut holder = None;
        if let Some(stored) = self.get(lock.issue)?
            && lock.visit.is_none_or(|visit| visit == stored.record.visit)
            && let Some(lease) = &stored.record.lease
            && lease.run == lock.run
        {
            holder = Some(lease.clone());
        }
        Ok(MergeLockState {
            commit: Some(commit),
            holder,
        })
    }

    /// Returns the update that gives the project's merge lock to `lease`, for this visit of the issue.
    pub fn take_merge_lock(
        &self,
        project: &str,
        old: Option<&CommitId>,
        issue: IssueNumber,
        visit: u64,
        lease: &Lease,
    ) -> Result<RefUpdate> {
        let lock = MergeLock {
            format: FORMAT_VERSION,
            issue,
            run: lease.run.clone(),
            visit: Some(visit),
        };
        let meta = CommitMeta {
            author: lease.member.clone(),
            message: format!("Merge issue {issue}"),
        };
        let commit = self.write(None, &lock, &meta)?;
        Ok(RefUpdate::new(format!("{MERGES}{project}"), old, &commit))
    }

    fn record_at(&self, issue: IssueNumber, commit: CommitId) -> Result<StoredRecord> {
        let mut cache = self.record_cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(stored) = cache.get(&issue)
            && stored.commit.as_ref() == Some(&commit)
        {
            return Ok(stored.clone());
        }

        let stored = StoredRecord {
            record: Arc::new(self.read(&issue_ref(issue), &commit)?),
            commit: Some(commit),
        };
        cache.insert(issue, stored.clone());
        Ok(stored)
    }

    fn archived_at(&self, tip: &CommitId, issue: IssueNumber) -> Result<Option<StoredRecord>> {
        let Some(text) = self.remote.read_text(tip, &archive_path(issue))? else {
            return Ok(None);
        };
        Ok(Some(StoredRecord {
            commit: None,
            record: Arc::new(parse(ARCHIVE, &text)?),
        }))
    }

    fn read<T: DeserializeOwned>(&self, ref_name: &str, commit: &CommitId) -> Result<T> {
        let text = self.remote.read_text(commit, FILE)?.unwrap_or_default();
        parse(ref_name, &text)
    }

    fn write(&self, parent: Option<&CommitId>, value: &impl Serialize, meta: &CommitMeta) -> Result<CommitId> {
        let edits = [(FILE.to_owned(), Some(yaml::write(value)?))];
        self.remote.commit(&NewCommit::on(parent, &edits, meta))
    }
}

/// Returns the issue's record from a listing, unless it is missing or unreadable.
///
/// The error is left out here because the scan of that issue reports it.
pub fn readable_record(listing: &RecordListing, issue: IssueNumber) -> Option<&Record> {
    let stored = listing.get(&issue)?.as_ref().ok()?;
    Some(&stored.record)
}

/// Returns the name of the ref that holds the issue's record.
pub fn issue_ref(issue: IssueNumber) -> String {
    format!("{ISSUES}{issue}")
}

fn archive_path(issue: IssueNumber) -> String {
    format!("issues/{}/{issue}.yml", issue.archive_folder())
}

fn issue_of_archive_path(path: &str) -> Option<IssueNumber> {
    let (_, file_name) = path.rsplit_once('/')?;
    file_name.strip_suffix(".yml")?.parse().ok()
}

/// Parses a stored file, unless a newer `bm` wrote it. `name` is the ref that the text came from.
fn parse<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }

    let add_hint = |error: Error| error.hint(format!("Point {name} on the team remote back at its last good commit."));
    let Versioned { format } = yaml::read(text, name).map_err(add_hint)?;
    if format > FORMAT_VERSION {
        return Err(Error::new(format!("{name} has format {format}, from a newer bm")).hint("Upgrade bm."));
    }
    yaml::read(text, name).map_err(add_hint)
}
