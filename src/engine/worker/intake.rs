//! Files issues for schedules and incoming pull requests, exactly once however many machines run the team.
//!
//! 1. A member records its intent to file in `refs/bm/filings`, by compare-and-swap.
//! 2. It creates the issue with a key in its body, unless an earlier attempt has already done so.
//! 3. One push clears the intent and adds the issue's record.
//!
//! If the member dies in between, another member takes the intent over when its lease ends.

use std::collections::BTreeSet;

use crate::board::{CacheHorizon, NewIssue, OpenPull};
use crate::engine::state::record_store::FILINGS;
use crate::engine::{StopSignal, TeamBackend};
use crate::git::{CommitId, CommitMeta};
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::{escape_mentions, one_line, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Lease, PullLink, Record, Untrusted};
use crate::workflow::render::notice;
use crate::workflow::rules::intake::{self, Filing, Filings, Firing, PendingFiling, Source};

/// Closed pull requests are remembered too, since one may be reopened.
const MAX_KNOWN_PULLS: usize = 1_000;
/// How much of a pull request's description its issue quotes.
const MAX_QUOTED_BYTES: usize = 20_000;
const MAX_TITLE_BYTES: usize = 240;

/// Whether any member has something to do. Some schedules fire only while the team is idle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TeamActivity {
    Busy,
    Idle,
}

/// Records when each schedule was enabled, and which pull requests were open when their intake rule was added.
///
/// Only what comes later gets an issue.
pub fn record_starting_points(backend: &TeamBackend, team: &Team) -> Result<()> {
    let (commit, stored) = backend.records.filings()?;
    let mut filings = stored.clone();
    sync_schedules(backend, team, &mut filings);
    sync_known_pulls(backend, team, &mut filings)?;

    if filings != stored {
        let meta = commit_meta("bm", "Note where intake begins");
        let update = backend.records.filings_update(commit.as_ref(), &filings, &meta)?;
        // After a lost race, the next call records whatever is still missing.
        backend.remote.push_cas(&[update])?;
    }
    Ok(())
}

/// Gives each enabled schedule an entry, and removes the other entries.
fn sync_schedules(backend: &TeamBackend, team: &Team, filings: &mut Filings) {
    let now = backend.machine.now();
    let schedules = team.workflow().schedules.iter();
    let enabled: Vec<_> = schedules
        .filter(|schedule| schedule.is_enabled)
        .map(|schedule| &schedule.name)
        .collect();

    filings.schedules.retain(|name, _| enabled.contains(&name));
    for name in enabled {
        let start = Firing { at: now, issue: None };
        filings.schedules.entry(name.clone()).or_insert(start);
    }
}

/// Gives each project an entry if the workflow takes in pull requests, and removes the other entries.
fn sync_known_pulls(backend: &TeamBackend, team: &Team, filings: &mut Filings) -> Result<()> {
    if team.workflow().intake_for(&Source::PullRequest, true).is_none() {
        filings.pulls.clear();
        return Ok(());
    }

    let projects = &team.manifest.projects;
    filings
        .pulls
        .retain(|name, _| projects.iter().any(|project| project.name == *name));
    for project in projects {
        if !filings.pulls.contains_key(&project.name) {
            let open = open_pulls(backend, project)?;
            let numbers = open.iter().map(|pull| pull.number).collect();
            filings.pulls.insert(project.name.clone(), numbers);
        }
    }
    Ok(())
}

/// Files one issue, if one is due, and returns its number.
pub fn file_what_is_due(
    backend: &TeamBackend,
    stop_signal: &dyn StopSignal,
    team: &Team,
    lease: Lease,
    cache_horizon: Option<CacheHorizon>,
    activity: TeamActivity,
) -> Result<Option<IssueNumber>> {
    record_starting_points(backend, team)?;
    let (commit, mut filings) = backend.records.filings()?;

    let intent = match filings.pending.take() {
        Some(earlier) => {
            if earlier.lease.session != lease.session && backend.is_live(&earlier.lease) {
                return Ok(None);
            }
            // The earlier attempt's request to create the issue may still be on its way.
            stop_signal.sleep(backend.board.max_write_delay());
            PendingFiling { lease, ..earlier }
        }
        None => {
            let mut due = due_schedule_filing(backend, team, &filings, activity)?;
            if due.is_none() {
                due = take_pull_filing(backend, team, cache_horizon, &mut filings)?;
            }
            let Some(filing) = due else {
                return Ok(None);
            };
            let after = backend.board.latest_number()?;
            PendingFiling { filing, after, lease }
        }
    };
    file_once(backend, team, commit.as_ref(), filings, &intent)
}

/// Carries out the three steps of a filing. Returns `None` if another member wins a race.
fn file_once(
    backend: &TeamBackend,
    team: &Team,
    filings_commit: Option<&CommitId>,
    mut filings: Filings,
    intent: &PendingFiling,
) -> Result<Option<IssueNumber>> {
    let PendingFiling { filing, after, lease } = intent;
    let meta = commit_meta(&lease.member, &format!("File {}\n\nBM-Run: {}", filing.key, lease.run));

    let with_intent = Filings {
        pending: Some(intent.clone()),
        ..filings.clone()
    };
    let update = backend.records.filings_update(filings_commit, &with_intent, &meta)?;
    let intent_commit = update.new.clone();
    if !backend.remote.push_cas(&[update])? {
        return Ok(None);
    }

    let existing = backend.find_filed(team, &filing.key, *after)?;
    // Another member may have taken the intent over during that search.
    backend.remote.fetch()?;
    if backend.remote.tip(FILINGS)? != intent_commit {
        return Ok(None);
    }
    let number = match existing {
        Some(number) => number,
        None => create_issue(backend, filing)?,
    };

    if let Some(schedule) = &filing.schedule {
        let firing = Firing {
            at: backend.machine.now(),
            issue: Some(number),
        };
        filings.schedules.insert(schedule.clone(), firing);
    }
    let mut updates = vec![
        backend
            .records
            .filings_update(intent_commit.as_ref(), &filings, &meta)?,
    ];
    // The issue has a record only if a person has put it on the board meanwhile.
    if backend.records.get(number)?.is_none() {
        updates.push(backend.records.update(number, None, &filing.record, &meta)?);
    }
    let is_finished = backend.remote.push_cas(&updates)?;
    if is_finished { Ok(Some(number)) } else { Ok(None) }
}

fn create_issue(backend: &TeamBackend, filing: &Filing) -> Result<IssueNumber> {
    let mut issue = marked_issue(&filing.title, &filing.text, &filing.key);
    if let Some(project) = &filing.record.project {
        issue.labels.push(format!("project/{project}"));
    }
    backend.board.create(&issue)
}

/// Returns a new issue whose body carries `key`, by which a later attempt can find it.
pub fn marked_issue(title: &str, text: &str, key: &str) -> NewIssue {
    NewIssue {
        title: escape_mentions(&shorten(&one_line(title), MAX_TITLE_BYTES)),
        body: notice::with_marker(text, key),
        ..NewIssue::default()
    }
}

/// Returns the filing of the first schedule that is due.
///
/// A schedule waits while its last issue is open, so that its issues cannot pile up.
fn due_schedule_filing(
    backend: &TeamBackend,
    team: &Team,
    filings: &Filings,
    activity: TeamActivity,
) -> Result<Option<Filing>> {
    for schedule in &team.workflow().schedules {
        if !schedule.is_enabled || (schedule.only_when_idle && activity == TeamActivity::Busy) {
            continue;
        }
        let Some(last) = filings.schedules.get(&schedule.name) else {
            continue;
        };
        let Some(filing) = schedule.filing(last, backend.machine.now()) else {
            continue;
        };
        let earlier = match last.issue {
            Some(number) => backend.board.issue(number)?,
            None => None,
        };
        if earlier.is_none_or(|issue| issue.closed.is_some()) {
            return Ok(Some(filing));
        }
    }
    Ok(None)
}

/// Returns the filing for a pull request that needs an issue, and marks that pull request as known in `filings`.
fn take_pull_filing(
    backend: &TeamBackend,
    team: &Team,
    cache_horizon: Option<CacheHorizon>,
    filings: &mut Filings,
) -> Result<Option<Filing>> {
    for project in &team.manifest.projects {
        let Some(known) = filings.pulls.get_mut(&project.name) else {
            continue;
        };
        let open = {
            let _cached_reads = backend.allow_cached_reads(cache_horizon);
            open_pulls(backend, project)?
        };

        for pull in open.iter().rev() {
            if pull.is_draft || known.contains(&pull.number) {
                continue;
            }
            let is_approver = backend.is_approver(team, &pull.author)?;
            let repo = backend.repo_of(project)?;
            let is_team_branch = backend.owner_of(&*repo, &pull.branch, None)?.is_some();
            let Some(rule) = team.workflow().intake_for(&Source::PullRequest, is_approver) else {
                continue;
            };
            if is_team_branch && backend.is_insider(team, &pull.author)? {
                continue;
            }

            let filing = review_filing(backend, project, pull, &rule.status, is_approver)?;
            known.insert(pull.number);
            forget_old_pulls(known, &open);
            return Ok(Some(filing));
        }
    }
    Ok(None)
}

/// Keeps only the known pull requests that are among the newest or are still open.
fn forget_old_pulls(known: &mut BTreeSet<u64>, open: &[OpenPull]) {
    let newest = known.iter().rev().take(MAX_KNOWN_PULLS).copied();
    let still_open = open
        .iter()
        .map(|pull| pull.number)
        .filter(|number| known.contains(number));
    *known = newest.chain(still_open).collect();
}

/// Returns the filing of an issue that asks the team to review a pull request.
fn review_filing(
    backend: &TeamBackend,
    project: &Project,
    pull: &OpenPull,
    status: &str,
    is_by_approver: bool,
) -> Result<Filing> {
    let repo = backend.repo_of(project)?;
    repo.fetch()?;

    // An approver can open a pull request from anyone's fork.
    let is_trusted = is_by_approver && repo.branch(&pull.branch)?.is_some_and(|tip| tip.as_str() == pull.head);
    let record = Record {
        pull_under_review: Some(PullLink {
            repository: repo.url().to_owned(),
            number: pull.number,
            url: pull.url.clone(),
        }),
        untrusted: if is_trusted { None } else { Some(Untrusted::Code) },
        ..Record::starting_at(status, Some(project.name.clone()))
    };

    let description = shorten(&pull.body, MAX_QUOTED_BYTES);
    Ok(Filing {
        key: format!("{}pull.{}.{}", intake::FILED_KEY_PREFIX, project.name, pull.number),
        title: format!("Review: {}", pull.title),
        text: format!("{} opened {}, and wrote:\n\n{description}", pull.author.login, pull.url),
        schedule: None,
        record,
    })
}

fn open_pulls(backend: &TeamBackend, project: &Project) -> Result<Vec<OpenPull>> {
    let pulls = backend.board.pull_requests(backend.repo_of(project)?.url());
    match pulls {
        Some(pulls) => pulls.list_open(),
        None => Ok(Vec::new()),
    }
}

fn commit_meta(author: &str, message: &str) -> CommitMeta {
    CommitMeta {
        author: author.to_owned(),
        message: message.to_owned(),
    }
}

impl TeamBackend {
    /// Returns the issue numbered above `after` that the team filed with `key`, if there is one.
    ///
    /// It reads each issue by its number, since the board's lists lag.
    pub fn find_filed(&self, team: &Team, key: &str, after: IssueNumber) -> Result<Option<IssueNumber>> {
        let latest = self.board.latest_number()?;
        for number in (after.0 + 1..=latest.0).map(IssueNumber) {
            if let Some(issue) = self.board.issue(number)?
                && notice::key_of(&issue.body) == Some(key)
                && self.is_insider(team, &issue.author)?
            {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }
}
