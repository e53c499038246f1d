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
use super::state::claim::Claim;
use super::{LoadedTeam, MemberHost, StepError, TeamBackend};
use crate::board::CacheHorizon;
use crate::git::FetchScope;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::workflow::Limits;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::time_after;
use acquire::NextCandidate;
use backoff::{Backoff, Backoffs, Subject};
use idle::Idle;
use intake::TeamActivity;
use rank::Candidate;

/// How soon a member looks again at an issue that it left to another member on this machine.
const RETRY_AFTER_YIELDING: Duration = Duration::from_millis(500);

pub struct Worker<'a> {
    backend: &'a TeamBackend,
    host: &'a dyn MemberHost,
    name: &'a str,
    limits: Limits,
    /// Kept between passes when this member can take the issue's next step too.
    held: Option<Claim>,
    backoffs: Backoffs,
    /// Set after a race was lost to another machine, so that the losers do not all go for the same issue again.
    shuffle_seed: Option<u64>,
    reported: Reported,
}

/// What the member's log has said already, so that each pass does not repeat it.
#[derive(Default)]
struct Reported {
    broken_team: Option<String>,
    intake_failure: Option<String>,
    /// The issues that have nobody to work them.
    unstaffed: BTreeSet<IssueNumber>,
    quota_reserve: bool,
    pause: Option<Paused>,
}

pub enum Pass {
    /// Something moved, so look again at once.
    Worked,
    Idle(Idle),
    /// The team repo no longer has this member.
    Dismissed,
}

/// What the board's API quota allows a pass to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum QuotaMode {
    Normal,
    /// The quota is down to its reserve, which is only for publishing finished work.
    ReserveOnly,
}

/// What came of going through a scan's candidates.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    /// The scan is out of date, so the member should look again at once.
    Made,
    Nothing,
}

impl<'a> Worker<'a> {
    pub fn new(backend: &'a TeamBackend, host: &'a dyn MemberHost, name: &'a str) -> Self {
        // If the team cannot be loaded yet, the first pass fetches it or reports why not.
        let limits = match backend.load_team() {
            Ok(loaded_team) => loaded_team.team.workflow().limits,
            Err(_) => Limits::default(),
        };
        Self {
            backend,
            host,
            name,
            limits,
            held: None,
            backoffs: Backoffs::default(),
            shuffle_seed: None,
            reported: Reported::default(),
        }
    }

    /// Scans the board once and does what is due. An error makes the member back off, and is not returned.
    pub fn pass(&mut self) -> Pass {
        let _span = tracing::info_span!("pass", member = %self.name).entered();
        let pass = if self.backoffs.get(None, self.now()).is_some() {
            self.backed_off_pass()
        } else {
            match self.try_pass() {
                Ok(pass) => {
                    self.backoffs.clear(None);
                    pass
                }
                Err(error) => {
                    self.release();
                    self.back_off(None, error);
                    self.backed_off_pass()
                }
            }
        };

        self.backoffs.save(&*self.backend.machine, self.name);
        quota_reserve::save(self.backend, self.name);
        pass
    }

    /// Releases the issue in hand, if any.
    pub fn release(&mut self) {
        let Some(claim) = self.held.take() else {
            return;
        };
        let issue = claim.issue;
        if let Err(StepError::Failed(error)) = claim.release(self.backend) {
            self.host.log(&format!(
                "#{issue} could not be released, so its lease will run out: {error}"
            ));
        }
    }

    fn backed_off_pass(&self) -> Pass {
        let backoff = self.backoffs.get(None, Timestamp::MIN).cloned();
        Pass::Idle(Idle {
            poll: self.limits.poll,
            backoffs: Vec::from_iter(backoff),
            ..Idle::default()
        })
    }

    fn try_pass(&mut self) -> Result<Pass> {
        let cache_horizon = self.host.cache_horizon(self.limits.poll);
        let loaded_team = self.fetch_team(cache_horizon)?;
        let team = &*loaded_team.team;
        self.limits = team.workflow().limits;
        self.report_broken_team(&loaded_team);

        rescue::save_unfinished_work(self.backend, self.host, team, self.name)?;
        housekeeping::sweep_workspace(self.backend, self.host, team, self.name)?;
        self.host.check_free_space()?;
        let Ok(member) = team.member(self.name) else {
            return Ok(Pass::Dismissed);
        };

        let mut idle = Idle {
            poll: self.limits.poll,
            ..Idle::default()
        };
        if let Some(pause) = self.check_pause()? {
            self.release();
            idle.held_back = Some(pause);
            return Ok(Pass::Idle(idle));
        }

        let low_quota = quota_reserve::reached(self.backend, self.name);
        let quota_mode = match low_quota {
            Some(_) => QuotaMode::ReserveOnly,
            None => QuotaMode::Normal,
        };
        let candidates = match quota_mode {
            QuotaMode::ReserveOnly => self.choose_pending_effects(team, member, &mut idle)?,
            QuotaMode::Normal => {
                let _cached_reads = self.backend.allow_cached_reads(cache_horizon);
                self.choose(team, member, &mut idle)?
            }
        };
        if quota_mode == QuotaMode::Normal && self.file_what_is_due(team, cache_horizon, &idle)?.is_some() {
            return Ok(Pass::Worked);
        }
        if self.work_through(&loaded_team, member, candidates, quota_mode, &mut idle)? == Progress::Made {
            self.prune_if_due(team);
            return Ok(Pass::Worked);
        }

        let low_quota = low_quota.or_else(|| quota_reserve::reached(self.backend, self.name));
        self.report_low_quota(low_quota, &mut idle);
        if self.held.is_some() {
            // Releasing an issue may give another member work.
            self.release();
            return Ok(Pass::Worked);
        }
        Ok(Pass::Idle(idle))
    }

    fn fetch_team(&self, cache_horizon: Option<CacheHorizon>) -> Result<LoadedTeam> {
        let scope = match cache_horizon {
            Some(horizon) => FetchScope::Since(horizon.polled_at),
            None => FetchScope::All,
        };
        let fetched = self.backend.remote.fetch_with_scope(scope);
        let loaded_team = fetched.and_then(|()| self.backend.load_team());
        if loaded_team.is_err() {
            // When a fetch fails because the disk is full, that is the cause to name.
            self.host.check_free_space()?;
        }
        loaded_team
    }

    /// Works on the candidates in order, until one that takes long would have to be ranked again.
    fn work_through(
        &mut self,
        loaded_team: &LoadedTeam,
        member: &Member,
        candidates: Vec<Candidate>,
        quota_mode: QuotaMode,
        idle: &mut Idle,
    ) -> Result<Progress> {
        let mut progress = Progress::Nothing;
        let mut candidates = candidates.into_iter().peekable();
        while let Some(candidate) = candidates.next() {
            if quota_mode == QuotaMode::Normal && quota_reserve::reached(self.backend, self.name).is_some() {
                return Ok(Progress::Made);
            }
            // What was just done may have changed which long piece of work comes first.
            let needs_new_scan = progress == Progress::Made && candidate.rank.is_long;
            if needs_new_scan || self.host.stop_requested().is_some() || self.check_pause()?.is_some() {
                break;
            }

            let Some(advisory_locks) = self.try_lock_issue(&candidate)? else {
                // The member that was quicker may die before it wakes the others.
                idle.retry_by(time_after(self.now(), RETRY_AFTER_YIELDING));
                continue;
            };
            let next_candidate = match candidates.peek() {
                _ if progress == Progress::Made || quota_mode == QuotaMode::ReserveOnly => NextCandidate::Unknown,
                Some(next) => NextCandidate::Ranked(next.rank),
                None => NextCandidate::Nothing,
            };

            let number = candidate.state.issue.number;
            let result = self.work_on(loaded_team, member, candidate, advisory_locks, next_candidate);
            self.handle_result(number, result)?;
            progress = Progress::Made;
        }
        Ok(progress)
    }

    /// Acts on how work on an issue ended. It fails only for a rate limit, which holds up every issue.
    fn handle_result(&mut self, number: IssueNumber, result: Result<(), StepError>) -> Result<()> {
        match result {
            Ok(()) => self.backoffs.clear(Some(number)),
            Err(StepError::Failed(error)) => {
                self.release();
                if error.retry_after().is_some() {
                    return Err(error);
                }
                self.back_off(Some(number), error);
            }
            Err(StepError::LeaseLost) => {
                self.held = None;
                self.shuffle_seed = u64::from_str_radix(&self.host.nonce(), 16).ok();
            }
            // `NeedsPerson` does not get this far, since `steps::perform` parks the issue.
            Err(StepError::Stopped | StepError::StateChanged | StepError::NeedsPerson(_)) => self.release(),
        }
        Ok(())
    }

    /// Files an issue if one is due, and returns its number. A lasting failure is logged once, and holds up no work.
    fn file_what_is_due(
        &mut self,
        team: &Team,
        cache_horizon: Option<CacheHorizon>,
        idle: &Idle,
    ) -> Result<Option<IssueNumber>> {
        let activity = if idle.is_team_busy {
            TeamActivity::Busy
        } else {
            TeamActivity::Idle
        };
        let lease = self.new_lease()?;

        match intake::file_what_is_due(self.backend, self.host, team, lease, cache_horizon, activity) {
            Ok(Some(number)) => {
                self.host.log(&format!("filed #{number}"));
                return Ok(Some(number));
            }
            Ok(None) => self.reported.intake_failure = None,
            Err(error) if error.is_unavailable() => return Err(error),
            Err(error) => {
                let line = format!("could not take in new work: {error}");
                if self.reported.intake_failure.as_ref() != Some(&line) {
                    self.host.log(&line);
                }
                self.reported.intake_failure = Some(line);
            }
        }
        Ok(None)
    }

    /// It is called only after work, since an idle member writes nothing.
    fn prune_if_due(&self, team: &Team) {
        if self.held.is_some() || self.host.stop_requested().is_some() {
            return;
        }
        if let Err(error) = housekeeping::prune_if_due(self.backend, team, self.name) {
            self.host
                .log(&format!("could not clear away what finished issues left: {error}"));
        }
    }

    /// Describes the team's pause, if one is in force. It logs when a pause begins and ends.
    fn check_pause(&mut self) -> Result<Option<String>> {
        let pause = self.backend.records.controls()?.paused;
        let description = pause.as_ref().map(Paused::describe_with_hint);
        if pause != self.reported.pause {
            self.host.log(description.as_deref().unwrap_or("The team was resumed."));
            self.reported.pause = pause;
        }
        Ok(description)
    }

    fn report_low_quota(&mut self, low_quota: Option<Error>, idle: &mut Idle) {
        let Some(error) = low_quota else {
            self.reported.quota_reserve = false;
            return;
        };
        if !self.reported.quota_reserve {
            self.host.log(&format!("will retry: {error}."));
            self.reported.quota_reserve = true;
        }
        idle.backoffs.push(Backoff::new(error, None, self.now()));
    }

    fn report_broken_team(&mut self, loaded_team: &LoadedTeam) {
        let problem = loaded_team.broken.as_ref().map(ToString::to_string);
        if problem != self.reported.broken_team
            && let Some(problem) = &problem
        {
            self.host
                .log(&format!("{problem}. The last good version keeps running."));
        }
        self.reported.broken_team = problem;
    }

    fn back_off(&mut self, subject: Subject, error: Error) {
        tracing::warn!(%error, sources = ?error.sources(), "backing off");
        if !self.backoffs.is_repeat(subject, &error) {
            let issue = subject.map(|number| format!("#{number} ")).unwrap_or_default();
            self.host.log(&format!("{issue}will retry: {}", error.with_hint()));
        }
        self.backoffs.add(subject, error, self.now());
    }

    fn now(&self) -> Timestamp {
        self.backend.machine.now()
    }
}
