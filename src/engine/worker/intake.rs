//! Issues that the team files for itself, for a schedule or a pull request: once, on however many machines.
//!
//! The wish to file is swapped into `refs/bm/filings` first. The issue's record appears in the push that ends it.

use crate::board::{CacheHorizon, NewIssue, OpenPull};
use crate::engine::state::record_store::FILINGS;
use crate::engine::{StopSignal, TeamBackend};
use crate::git::CommitMeta;
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::{escape_mentions, one_line, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Lease, PullLink, Record, Untrusted};
use crate::workflow::render::notice;
use crate::workflow::rules::intake::{self, Filing, Filings, Firing, Source, UnderWay};

/// Closed pull requests are remembered too, since one may be reopened.
const MOST_REMEMBERED: usize = 1_000;
const QUOTED_BYTES: usize = 20_000;

/// Whether any member has something to do. Some schedules fire only while the team is idle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TeamActivity {
    Busy,
    Idle,
}

/// Notes what there was before a schedule or a rule for pull requests began, so that only what comes later is taken in.
pub fn mark_beginnings(backend: &TeamBackend, team: &Team) -> Result<()> {
    let (workflow, (at, known)) = (team.workflow(), backend.records.filings()?);
    let (mut filings, now) = (known.clone(), backend.machine.now());
    let enabled = || {
        workflow
            .schedules
            .iter()
            .filter(|schedule| schedule.is_enabled)
            .map(|schedule| &schedule.name)
    };
    filings.schedules.retain(|name, _| enabled().any(|it| it == name));
    enabled().for_each(|name| {
        _ = filings
            .schedules
            .entry(name.clone())
            .or_insert(Firing { at: now, issue: None })
    });
    let projects = || {
        team.manifest
            .projects
            .iter()
            .filter(|_| workflow.intake_for(&Source::PullRequest, true).is_some())
    };
    filings
        .pulls
        .retain(|name, _| projects().any(|project| project.name == *name));
    for project in projects().filter(|project| !known.pulls.contains_key(&project.name)) {
        filings.pulls.insert(
            project.name.clone(),
            open_pulls(backend, project)?.iter().map(|pull| pull.number).collect(),
        );
    }
    if filings != known {
        backend.remote.push_cas(&[backend.records.filings_update(
            at.as_ref(),
            &filings,
            &commit_meta("bm", "Note where intake begins"),
        )?])?;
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
    mark_beginnings(backend, team)?;
    let (at, mut filings) = backend.records.filings()?;
    let (filing, after) = match filings.under_way.take() {
        Some(begun) if begun.lease.session != lease.session && backend.is_live(&begun.lease) => return Ok(None),
        Some(begun) => {
            // The last try's write may still be on its way.
            stop_signal.sleep(backend.board.longest_write());
            (begun.filing, begun.after)
        }
        None => match by_schedule(backend, team, &filings, activity)?.map_or_else(
            || for_a_pull(backend, team, cache_horizon, &mut filings),
            |due| Ok(Some(due)),
        )? {
            Some(filing) => (filing, backend.board.latest_number()?),
            None => return Ok(None),
        },
    };
    let meta = commit_meta(&lease.member, &format!("File {}\n\nBM-Run: {}", filing.key, lease.run));
    let begun = Filings {
        under_way: Some(UnderWay {
            filing: filing.clone(),
            after,
            lease,
        }),
        ..filings.clone()
    };
    let update = backend.records.filings_update(at.as_ref(), &begun, &meta)?;
    if !backend.remote.push_cas(std::slice::from_ref(&update))? {
        return Ok(None);
    }
    let found = backend.find_filed(team, &filing.key, after)?;
    backend.remote.fetch()?;
    if backend.remote.tip(FILINGS)? != update.new {
        return Ok(None);
    }
    let labels = filing
        .record
        .project
        .iter()
        .map(|name| format!("project/{name}"))
        .collect();
    let create = || {
        backend.board.create(&NewIssue {
            labels,
            ..marked_issue(&filing.title, &filing.text, &filing.key)
        })
    };
    let number = found.map_or_else(create, Ok)?;
    filings.schedules.extend(filing.schedule.clone().map(|name| {
        (
            name,
            Firing {
                at: backend.machine.now(),
                issue: Some(number),
            },
        )
    }));

    let mut updates = vec![backend.records.filings_update(update.new.as_ref(), &filings, &meta)?];
    // The issue has a record only if a person has put it on the board meanwhile.
    if backend.records.get(number)?.is_none() {
        updates.push(backend.records.update(number, None, &filing.record, &meta)?);
    }
    let is_finished = backend.remote.push_cas(&updates)?;
    if is_finished { Ok(Some(number)) } else { Ok(None) }
}

pub fn marked_issue(title: &str, text: &str, key: &str) -> NewIssue {
    NewIssue {
        title: escape_mentions(&shorten(&one_line(title), 240)),
        body: notice::with_marker(text, key),
        ..NewIssue::default()
    }
}

/// A schedule whose last issue is still open waits for it, so that they cannot pile up.
fn by_schedule(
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
        let earlier = last
            .issue
            .map(|issue| backend.board.issue(issue))
            .transpose()?
            .flatten();
        if earlier.is_none_or(|issue| issue.closed.is_some()) {
            return Ok(Some(filing));
        }
    }
    Ok(None)
}

/// Also notes the pull request as taken in.
fn for_a_pull(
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
        for pull in open
            .iter()
            .rev()
            .filter(|pull| !pull.is_draft && !known.contains(&pull.number))
        {
            let is_approver = backend.is_approver(team, &pull.author)?;
            let is_the_teams = backend
                .owner_of(&*backend.repo_of(project)?, &pull.branch, None)?
                .is_some();
            let Some(rule) = team.workflow().intake_for(&Source::PullRequest, is_approver) else {
                continue;
            };
            if is_the_teams && backend.is_insider(team, &pull.author)? {
                continue;
            }
            let filing = review_of(backend, project, pull, &rule.status, is_approver)?;
            known.insert(pull.number);
            let recent = known.iter().rev().take(MOST_REMEMBERED).copied();
            *known = recent
                .chain(
                    open.iter()
                        .map(|pull| pull.number)
                        .filter(|number| known.contains(number)),
                )
                .collect();
            return Ok(Some(filing));
        }
    }
    Ok(None)
}

fn review_of(
    backend: &TeamBackend,
    project: &Project,
    pull: &OpenPull,
    status: &str,
    is_by_approver: bool,
) -> Result<Filing> {
    let (
        repo,
        OpenPull {
            number,
            title,
            body,
            url,
            author,
            ..
        },
    ) = (backend.repo_of(project)?, pull);
    repo.fetch()?;
    // An approver can open a pull request from anyone's fork.
    let is_trusted = is_by_approver && repo.branch(&pull.branch)?.is_some_and(|tip| tip.as_str() == pull.head);
    let record = Record {
        incoming: Some(PullLink {
            repository: repo.url().to_owned(),
            number: *number,
            url: url.clone(),
        }),
        untrusted: (!is_trusted).then_some(Untrusted::Code),
        ..Record::starting_at(status, Some(project.name.clone()))
    };
    Ok(Filing {
        key: format!("{}pull.{}.{number}", intake::KEY, project.name),
        title: format!("Review: {title}"),
        text: format!(
            "{} opened {url}, and wrote:\n\n{}",
            author.login,
            shorten(body, QUOTED_BYTES)
        ),
        schedule: None,
        record,
    })
}

fn open_pulls(backend: &TeamBackend, project: &Project) -> Result<Vec<OpenPull>> {
    let pulls = backend.board.pull_requests(backend.repo_of(project)?.url());
    Ok(pulls.map(|pulls| pulls.open()).transpose()?.unwrap_or_default())
}

fn commit_meta(author: &str, message: &str) -> CommitMeta {
    CommitMeta {
        author: author.to_owned(),
        message: message.to_owned(),
    }
}

impl TeamBackend {
    /// Read by number, since lists lag.
    pub fn find_filed(&self, team: &Team, key: &str, after: IssueNumber) -> Result<Option<IssueNumber>> {
        for number in (after.0 + 1..=self.board.latest_number()?.0).map(IssueNumber) {
            if let Some(issue) = self
                .board
                .issue(number)?
                .filter(|issue| notice::key_of(&issue.body) == Some(key))
                && self.is_insider(team, &issue.author)?
            {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }
}
