//! One member's pass over the board: choose an issue, claim it, and take its steps.

mod acquire;
pub mod backoff;
pub mod blockers;
pub mod housekeeping;
pub mod idle;
pub mod intake;
pub mod overlap;
pub mod quota_reserve;
mod rank;
mod select;

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::run::rescue;
use super::state::claim::{Claim, StepError};
use super::{LoadedTeam, MemberHost, TeamBackend};
use crate::board::CacheHorizon;
use crate::git::FetchScope;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::workflow::Limits;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::after;
use acquire::NextCandidate;
use backoff::{Backoff, Backoffs, Subject};
use idle::Idle;
use rank::Candidate;

const AFTER_YIELDING: Duration = Duration::from_millis(500);

pub struct Worker<'a> {
    backend: &'a TeamBackend,
    member_host: &'a dyn MemberHost,
    name: &'a str,
    limits: Limits,
    /// Kept between passes when this member can take the issue's next step too.
    held: Option<Claim>,
    backoffs: Backoffs,
    broken_rules: Option<String>,
    filing_failure: Option<String>,
    /// Issues already reported as having nobody to work them.
    unstaffed: BTreeSet<IssueNumber>,
    /// Set after a race was lost to another machine, so that the losers do not all go for the same issue again.
    shuffle: Option<u64>,
    has_reported_reserve: bool,
    paused: Option<Paused>,
}

pub enum Pass {
    /// Something moved, so look again at once.
    Worked,
    Idle(Idle),
    /// The team repo no longer has this member.
    Dismissed,
}

impl<'a> Worker<'a> {
    pub fn new(backend: &'a TeamBackend, member_host: &'a dyn MemberHost, name: &'a str) -> Self {
        let (limits, backoffs) = (
            backend
                .load_team()
                .map(|rules| rules.team.workflow().limits)
                .unwrap_or_default(),
            Backoffs::default(),
        );
        Self {
            backend,
            member_host,
            name,
            limits,
            held: None,
            backoffs,
            broken_rules: None,
            filing_failure: None,
            unstaffed: BTreeSet::new(),
            shuffle: None,
            has_reported_reserve: false,
            paused: None,
        }
    }

    pub fn pass(&mut self) -> Pass {
        let _span = tracing::info_span!("pass", member = %self.name).entered();
        let is_due = self.backoffs.get(None, self.now()).is_none();
        let pass = match is_due.then(|| self.try_pass()) {
            Some(Ok(pass)) => {
                self.backoffs.clear(None);
                pass
            }
            failed => {
                if let Some(Err(error)) = failed {
                    self.release();
                    self.set_back(None, error);
                }
                let backoffs = self.backoffs.get(None, Timestamp::MIN).cloned().into_iter().collect();
                Pass::Idle(Idle {
                    poll: self.limits.poll,
                    backoffs,
                    ..Idle::default()
                })
            }
        };
        self.backoffs.show(&*self.backend.machine, self.name);
        quota_reserve::show(self.backend, self.name);
        pass
    }

    /// Releases the issue in hand, if any.
    pub fn release(&mut self) {
        if let Some(claim) = self.held.take() {
            let issue = claim.issue;
            if let Err(StepError::Failed(error)) = claim.release(self.backend) {
                self.member_host.log(&format!(
                    "#{issue} could not be released, so its lease will run out: {error}"
                ));
            }
        }
    }

    fn try_pass(&mut self) -> Result<Pass> {
        // When a fetch fails for want of room, that is the cause to name.
        let cache_horizon = self.member_host.cache_horizon(self.limits.poll);
        let fetched = self
            .backend
            .remote
            .fetch_as(cache_horizon.map_or(FetchScope::All, |cache_horizon| FetchScope::Since(cache_horizon.polled)));
        let current = fetched
            .and_then(|()| self.backend.load_team())
            .or_else(|error| self.member_host.check_free_space().and(Err(error)))?;
        let team = &*current.team;
        self.limits = team.workflow().limits;
        self.report_broken_rules(&current);
        rescue::save_unfinished_work(self.backend, self.member_host, team, self.name)?;
        housekeeping::sweep_workspace(self.backend, self.member_host, team, self.name)?;
        self.member_host.check_free_space()?;
        let Ok(member) = team.member(self.name) else {
            return Ok(Pass::Dismissed);
        };

        let mut idle = Idle {
            poll: self.limits.poll,
            ..Idle::default()
        };
        if let Some(paused) = self.heed_pause()? {
            self.release();
            return Ok(Pass::Idle(Idle {
                held_back: Some(paused),
                ..idle
            }));
        }
        let saving = quota_reserve::reached(self.backend, self.name);
        let chosen = if saving.is_some() {
            self.choose_pending_effects(team, member, &mut idle)?
        } else {
            let _glance = self.backend.allow_cached_reads(cache_horizon);
            self.choose(team, member, &mut idle)?
        };
        if saving.is_none() && self.file_what_is_due(team, cache_horizon, !idle.is_team_busy)? {
            return Ok(Pass::Worked);
        }
        if self.work_through(&current, member, chosen, saving.is_some(), &mut idle)? {
            self.prune_if_due(team);
            return Ok(Pass::Worked);
        }
        self.report_reserve(
            saving.or_else(|| quota_reserve::reached(self.backend, self.name)),
            &mut idle,
        );
        // Letting go of an issue may give another member work.
        let was_holding = self.held.is_some();
        self.release();
        Ok(if was_holding { Pass::Worked } else { Pass::Idle(idle) })
    }

    /// True if there is reason to look again at once.
    fn work_through(
        &mut self,
        current: &LoadedTeam,
        member: &Member,
        chosen: Vec<Candidate>,
        is_saving: bool,
        idle: &mut Idle,
    ) -> Result<bool> {
        let (mut chosen, mut worked) = (chosen.into_iter().peekable(), false);
        while let Some(candidate) = chosen.next() {
            if !is_saving && quota_reserve::reached(self.backend, self.name).is_some() {
                return Ok(true);
            }
            // What was just done may have changed which long piece of work comes first.
            if (worked && candidate.rank.is_long)
                || self.member_host.stop_asked().is_some()
                || self.heed_pause()?.is_some()
            {
                break;
            }
            let number = candidate.case.issue.number;
            let Some(advisory_lock) = self.try_lock_issue(&candidate)? else {
                // Whoever was quicker may die before it rings the bell.
                let soon = after(self.now(), AFTER_YIELDING);
                idle.retry = Some(idle.retry.map_or(soon, |at| at.min(soon)));
                continue;
            };
            let rival = if worked || is_saving {
                NextCandidate::Unknown
            } else {
                NextCandidate::Next(chosen.peek().map(|next| next.rank))
            };
            match self.work_on(current, member, candidate, advisory_lock, rival) {
                Ok(()) => self.backoffs.clear(Some(number)),
                Err(StepError::Failed(error)) => {
                    self.release();
                    if error.retry_after().is_some() {
                        return Err(error);
                    }
                    self.set_back(Some(number), error);
                }
                Err(StepError::LeaseLost) => {
                    (self.held, self.shuffle) = (None, u64::from_str_radix(&self.member_host.nonce(), 16).ok())
                }
                Err(StepError::Stopped | StepError::StateChanged) => self.release(),
            }
            worked = true;
        }
        Ok(worked)
    }

    /// A lasting failure is said once, and holds up no other work.
    fn file_what_is_due(&mut self, team: &Team, cache_horizon: Option<CacheHorizon>, is_idle: bool) -> Result<bool> {
        let filed = intake::file_what_is_due(
            self.backend,
            self.member_host,
            team,
            self.new_lease()?,
            cache_horizon,
            is_idle,
        );
        let failure = filed
            .as_ref()
            .err()
            .map(|error| format!("could not take in new work: {error}"));
        match filed {
            Ok(Some(number)) => self.member_host.log(&format!("filed #{number}")),
            Err(error) if error.is_unavailable() => return Err(error),
            _ if failure == self.filing_failure => return Ok(false),
            _ => {
                failure.iter().for_each(|line| self.member_host.log(line));
                self.filing_failure = failure;
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Only after work, since an idle member writes nothing.
    fn prune_if_due(&mut self, team: &Team) {
        if self.held.is_none()
            && self.member_host.stop_asked().is_none()
            && let Err(error) = housekeeping::prune_if_due(self.backend, team, self.name)
        {
            self.member_host
                .log(&format!("could not clear away what finished issues left: {error}"));
        }
    }

    /// Says when a pause of the team begins and ends, and describes one that is in force.
    fn heed_pause(&mut self) -> Result<Option<String>> {
        let paused = self.backend.records.controls()?.paused;
        let described = paused.as_ref().map(Paused::with_next_step);
        if std::mem::replace(&mut self.paused, paused) != self.paused {
            self.member_host
                .log(described.as_deref().unwrap_or("The team was resumed."));
        }
        Ok(described)
    }

    fn report_reserve(&mut self, reached: Option<Error>, idle: &mut Idle) {
        let was_reported = std::mem::replace(&mut self.has_reported_reserve, reached.is_some());
        if let Some(error) = reached {
            if !was_reported {
                self.member_host.log(&format!("has to wait: {error}."));
            }
            idle.backoffs.push(Backoff::new(error, None, self.now()));
        }
    }

    fn report_broken_rules(&mut self, current: &LoadedTeam) {
        let broken = current.broken.as_ref().map(ToString::to_string);
        if let Some(broken) = broken.as_ref().filter(|_| broken != self.broken_rules) {
            self.member_host
                .log(&format!("{broken}. The last good version keeps running."));
        }
        self.broken_rules = broken;
    }

    fn set_back(&mut self, subject: Subject, error: Error) {
        tracing::warn!(%error, sources = ?error.sources(), "backing off");
        let issue = subject.map(|number| format!("#{number} ")).unwrap_or_default();
        let line = format!("{issue}has to wait: {}", error.with_hint());
        if self.backoffs.add(subject, error, self.now()) {
            self.member_host.log(&line);
        }
    }

    fn now(&self) -> Timestamp {
        self.backend.machine.now()
    }
}
