//! What is stored under `refs/bm/` on the team remote: issue records, merge locks, controls, filings, and the team's own entry.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::git::{CommitId, CommitMeta, FetchScope, File, NewCommit, Pushed, Repo, Update};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{FORMAT, Lease, Record};
use crate::workflow::rules::intake::Filings;

const ISSUES: &str = "refs/bm/issues/";
/// Holds the records of issues that closed long ago, since every push and fetch pays for each ref.
const ARCHIVE: &str = "refs/bm/archive";
const MERGES: &str = "refs/bm/merges/";
pub const TEAM: &str = "refs/bm/team";
const CONTROLS: &str = "refs/bm/controls";
pub const FILINGS: &str = "refs/bm/filings";
const FILE: &str = "record.yml";

pub struct RecordStore {
    remote: Arc<dyn Repo>,
    parsed: Mutex<HashMap<IssueNumber, Stored>>,
    /// Read whole only for reports.
    archive: Mutex<Option<(CommitId, Listing)>>,
    controls: Mutex<Option<(CommitId, Controls)>>,
}

#[derive(Debug, Clone)]
pub struct Stored {
    /// `None` for one in the archive, which has no ref until the issue is reopened.
    pub commit: Option<CommitId>,
    pub record: Arc<Record>,
}

/// Each record, or why it cannot be read.
pub type Listing = BTreeMap<IssueNumber, Result<Stored>>;

/// Facts from the day the team was made, for every machine that joins it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TeamMetadata {
    format: u32,
    /// Issues up to this one are older than the team.
    pub last_older_issue: IssueNumber,
    /// The GitHub Projects board, if it has one.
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
    /// It also ends when the issue leaves the status.
    visit: Option<u64>,
}

impl RecordStore {
    pub fn new(remote: Arc<dyn Repo>) -> Self {
        Self {
            remote,
            parsed: Mutex::default(),
            archive: Mutex::default(),
            controls: Mutex::default(),
        }
    }

    /// Brings at least the issue's record and the controls up to date.
    pub fn fetch(&self, issue: IssueNumber) -> Result<()> {
        self.remote.fetch_as(FetchScope::Only(&[&issue_ref(issue), CONTROLS]))
    }

    pub fn get(&self, issue: IssueNumber) -> Result<Option<Stored>> {
        match self.remote.tip(&issue_ref(issue))? {
            Some(commit) => self.at(issue, commit).map(Some),
            None => self.archived(issue),
        }
    }

    /// Returns the record of the issue's epic, if it has an epic and that has a record.
    pub fn epic_of(&self, issue: &Issue) -> Result<Option<Stored>> {
        match issue.parent {
            Some(epic) => self.get(epic),
            None => Ok(None),
        }
    }

    /// All but those in the archive, and so those of every open issue and every run of today.
    pub fn recent(&self) -> Result<Listing> {
        let refs = self.remote.refs(ISSUES)?.into_iter();
        let numbered = refs.filter_map(|(name, commit)| Some((name.parse().ok()?, commit)));
        let recent: Listing = numbered
            .map(|(issue, commit)| (issue, self.at(issue, commit)))
            .collect();
        self.parsed
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .retain(|issue, _| recent.contains_key(issue));
        Ok(recent)
    }

    pub fn all(&self) -> Result<Listing> {
        let Some(tip) = self.remote.tip(ARCHIVE)? else {
            return self.recent();
        };
        let mut archive = self.archive.lock().unwrap_or_else(PoisonError::into_inner);
        if archive.as_ref().is_none_or(|(read_at, _)| *read_at != tip) {
            let number = |file: File| file.path.rsplit_once('/')?.1.strip_suffix(".yml")?.parse().ok();
            let issues = self.remote.files(&tip, "issues")?.into_iter().filter_map(number);
            *archive = Some((
                tip.clone(),
                issues
                    .filter_map(|it| Some((it, self.archived_at(&tip, it).transpose()?)))
                    .collect(),
            ));
        }
        Ok(archive
            .iter()
            .flat_map(|(_, listing)| listing.clone())
            .chain(self.recent()?)
            .collect())
    }

    pub fn archived(&self, issue: IssueNumber) -> Result<Option<Stored>> {
        self.remote
            .tip(ARCHIVE)?
            .map_or(Ok(None), |tip| self.archived_at(&tip, issue))
    }

    /// Moves these records to the archive, in one push that fails if any is no longer at its commit.
    pub fn put_in_archive(&self, records: &[(IssueNumber, CommitId)], meta: &CommitMeta) -> Result<Pushed> {
        let old_archive = self.remote.tip(ARCHIVE)?;
        let mut edits = Vec::new();
        let mut deletions = Vec::new();
        for (issue, commit) in records {
            edits.push((archive_path(*issue), self.remote.read_text(commit, FILE)?));
            deletions.push(Update {
                name: issue_ref(*issue),
                old: Some(commit.clone()),
                new: None,
            });
        }

        let new_archive = self.remote.commit(&NewCommit::on(old_archive.as_ref(), &edits, meta))?;
        let mut updates = vec![Update::new(ARCHIVE, old_archive.as_ref(), &new_archive)];
        updates.extend(deletions);
        self.remote.push(&updates)
    }

    /// The update that makes `record` the next link of the issue's chain. A finished issue keeps only its last link.
    pub fn update(
        &self,
        issue: IssueNumber,
        old: Option<&CommitId>,
        record: &Record,
        meta: &CommitMeta,
    ) -> Result<Update> {
        let parent = old.filter(|_| record.closed.is_none() || record.lease.is_some());
        Ok(Update::new(issue_ref(issue), old, &self.write(parent, record, meta)?))
    }

    pub fn metadata(&self) -> Result<Option<TeamMetadata>> {
        self.remote
            .tip(TEAM)?
            .map(|commit| self.read(TEAM, &commit))
            .transpose()
    }

    /// Does nothing to a team that is founded already.
    pub fn init_metadata(&self, last_older_issue: IssueNumber, project_number: Option<u64>) -> Result<()> {
        let meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Found the team".to_owned(),
        };
        let commit = self.write(
            None,
            &TeamMetadata {
                format: FORMAT,
                last_older_issue,
                project_number,
            },
            &meta,
        )?;
        self.remote.push_cas(&[Update::new(TEAM, None, &commit)]).map(drop)
    }

    pub fn controls(&self) -> Result<Controls> {
        Ok(self.controls_at()?.map(|(_, controls)| controls).unwrap_or_default())
    }

    pub fn has_failing_bases(&self) -> Result<bool> {
        Ok(!self.controls()?.failing_bases.is_empty())
    }

    /// For a push that must take this change along, or fail.
    pub fn controls_update(&self, author: &str, change: impl Fn(&mut Controls)) -> Result<Update> {
        let (old, controls) = self.controls_at()?.unzip();
        let mut controls = controls.unwrap_or_default();
        change(&mut controls);
        // Two members may make the same change in the same second, and only one of them must win.
        let meta = CommitMeta {
            author: author.to_owned(),
            message: format!("Change the team's controls\n\nBM-By: {author}"),
        };
        Ok(Update::new(
            CONTROLS,
            old.as_ref(),
            &self.write(old.as_ref(), &controls, &meta)?,
        ))
    }

    pub fn change_controls(&self, author: &str, change: impl Fn(&mut Controls)) -> Result<()> {
        while !self.remote.push_cas(&[self.controls_update(author, &change)?])? {}
        Ok(())
    }

    fn controls_at(&self) -> Result<Option<(CommitId, Controls)>> {
        let (tip, mut known) = (
            self.remote.tip(CONTROLS)?,
            self.controls.lock().unwrap_or_else(PoisonError::into_inner),
        );
        if known.as_ref().map(|(commit, _)| commit) != tip.as_ref() {
            *known = tip
                .map(|commit| self.read(CONTROLS, &commit).map(|controls| (commit, controls)))
                .transpose()?;
        }
        Ok(known.clone())
    }

    pub fn filings(&self) -> Result<(Option<CommitId>, Filings)> {
        let tip = self.remote.tip(FILINGS)?;
        let filings = tip.as_ref().map(|commit| self.read(FILINGS, commit)).transpose()?;
        Ok((tip, filings.unwrap_or_default()))
    }

    pub fn filings_update(&self, old: Option<&CommitId>, filings: &Filings, meta: &CommitMeta) -> Result<Update> {
        Ok(Update::new(FILINGS, old, &self.write(old, filings, meta)?))
    }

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
    ) -> Result<Update> {
        let lock = MergeLock {
            format: FORMAT,
            issue,
            run: lease.run.clone(),
            visit: Some(visit),
        };
        let meta = CommitMeta {
            author: lease.member.clone(),
            message: format!("Merge issue {issue}"),
        };
        let commit = self.write(None, &lock, &meta)?;
        Ok(Update::new(format!("{MERGES}{project}"), old, &commit))
    }

    fn at(&self, issue: IssueNumber, commit: CommitId) -> Result<Stored> {
        let mut parsed = self.parsed.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(stored) = parsed
            .get(&issue)
            .filter(|stored| stored.commit.as_ref() == Some(&commit))
        {
            return Ok(stored.clone());
        }
        let stored = Stored {
            record: Arc::new(self.read(&issue_ref(issue), &commit)?),
            commit: Some(commit),
        };
        parsed.insert(issue, stored.clone());
        Ok(stored)
    }

    fn archived_at(&self, tip: &CommitId, issue: IssueNumber) -> Result<Option<Stored>> {
        let record = self
            .remote
            .read_text(tip, &archive_path(issue))?
            .map(|text| parse(ARCHIVE, &text))
            .transpose()?;
        Ok(record.map(|record| Stored {
            commit: None,
            record: Arc::new(record),
        }))
    }

    fn read<T: DeserializeOwned>(&self, name: &str, commit: &CommitId) -> Result<T> {
        parse(name, &self.remote.read_text(commit, FILE)?.unwrap_or_default())
    }

    fn write(&self, parent: Option<&CommitId>, value: &impl Serialize, meta: &CommitMeta) -> Result<CommitId> {
        self.remote.commit(&NewCommit::on(
            parent,
            &[(FILE.to_owned(), Some(yaml::write(value)?))],
            meta,
        ))
    }
}

pub fn issue_ref(issue: IssueNumber) -> String {
    format!("{ISSUES}{issue}")
}

fn archive_path(issue: IssueNumber) -> String {
    format!("issues/{}/{issue}.yml", issue.hundred())
}

/// `name` is the ref that the text came from.
fn parse<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let repair = |error: Error| error.hint(format!("Point {name} on the team remote back at its last good commit."));
    match yaml::read::<Versioned>(text, name).map_err(repair)?.format {
        ..=FORMAT => yaml::read(text, name).map_err(repair),
        newer => Err(Error::new(format!("{name} has format {newer}, from a newer bm")).hint("Upgrade bm.")),
    }
}
