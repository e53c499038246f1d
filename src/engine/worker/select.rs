//! Finds the issues that a member can work on now, and puts them in order.

use super::rank::{Candidate, Rank};
use super::{Worker, quota_reserve};
use crate::engine::Idle;
use crate::engine::run::agent_selector::{AgentSelector, Readiness};
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::next::{Next, Wait, Work};

impl Worker<'_> {
    /// Scans the board, and returns the work that this member can do now, best first. What must wait goes into `idle`.
    pub(super) fn choose(&mut self, team: &Team, member: &Member, idle: &mut Idle) -> Result<Vec<Candidate>> {
        let states = self.scanner(team, member).all()?;
        let default_agent = self.host.default_agent(&team.manifest)?;
        let selector = AgentSelector::new(self.backend, team, default_agent);
        let now = self.now();

        let mut candidates = Vec::new();
        // The issues whose backoff, if they have one, must not be forgotten.
        let mut still_wanted = Vec::new();
        for (position, (number, state)) in (0..).zip(states) {
            let is_backing_off = self.backoffs.get(Some(number), now).is_some();
            let state = match state {
                Ok(state) => state,
                Err(error) => {
                    if !is_backing_off {
                        self.back_off(Some(number), error);
                    }
                    still_wanted.push(number);
                    continue;
                }
            };
            idle.is_team_busy |= keeps_team_busy(team, &state);

            let work = match &state.next {
                Next::Do(work) => work.clone(),
                // Another member may be meeting the same trouble, so the backoff must go on growing.
                Next::Wait(Wait::Claimed(_) | Wait::Lanes(_)) => {
                    still_wanted.push(number);
                    continue;
                }
                Next::Wait(wait) => {
                    note_wait(idle, team, member, &state, wait);
                    continue;
                }
            };
            if !member.can_do(&work, &state.record, team.workflow()) {
                self.report_if_unstaffed(team, &state, &work);
                continue;
            }

            let mut rank = Rank::of(
                &work,
                &state.record,
                member,
                team.workflow(),
                self.place_of(number, position),
            );
            if work == Work::RunHat {
                match selector.readiness(member, &state.issue, &state.record)? {
                    Readiness::Ready(choice) => {
                        let last_pause = selector.last_pause(&choice);
                        rank.is_suspect = last_pause.is_some_and(|pause| pause.issues.contains(&number));
                    }
                    Readiness::Paused(pause) => {
                        idle.wait_for_agent(pause);
                        continue;
                    }
                    Readiness::Capped { reached, is_announced } if is_announced => {
                        idle.held_back = Some(format!("#{number} waits for a higher cap. {}", reached.describe()));
                        continue;
                    }
                    // The step announces the cap, or parks the issue.
                    Readiness::Capped { .. } | Readiness::NeedsPerson(_) => {}
                }
            }
            still_wanted.push(number);
            if !is_backing_off {
                candidates.push(Candidate { state, work, rank });
            }
        }

        self.backoffs.keep_only(&still_wanted);
        idle.backoffs = still_wanted
            .into_iter()
            .filter_map(|number| self.backoffs.get(Some(number), now).cloned())
            .collect();
        candidates.sort_by_key(|candidate| candidate.rank);
        Ok(candidates)
    }

    /// Like [`choose`](Self::choose) without a scan, for when the quota is down to its reserve.
    pub(super) fn choose_pending_effects(
        &self,
        team: &Team,
        member: &Member,
        idle: &mut Idle,
    ) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for number in quota_reserve::issues_with_pending_effects(self.backend, self.host.session_id())? {
            if let Some(backoff) = self.backoffs.get(Some(number), self.now()) {
                idle.backoffs.push(backoff.clone());
                continue;
            }
            if let Some(state) = self.scanner(team, member).one(number)?
                && let Next::Do(work) = state.next.clone()
                && !work.takes_time()
                && member.can_do(&work, &state.record, team.workflow())
            {
                let mut rank = Rank::of(&work, &state.record, member, team.workflow(), 0);
                rank.is_long = false;
                candidates.push(Candidate { state, work, rank });
            }
        }
        Ok(candidates)
    }

    pub(super) fn scanner<'a>(&'a self, team: &'a Team, member: &'a Member) -> Scanner<'a> {
        Scanner::new(self.backend, team).for_member(self.host.session_id(), member, self.held.as_ref())
    }

    /// Returns the issue's position on the board or, after a lost race, a random place instead.
    fn place_of(&self, number: IssueNumber, position: u64) -> u64 {
        match self.shuffle_seed {
            Some(seed) => fastrand::Rng::with_seed(seed ^ number.0).u64(..),
            None => position,
        }
    }

    fn report_if_unstaffed(&mut self, team: &Team, state: &IssueState, work: &Work) {
        let number = state.issue.number;
        if !is_staffed(team, state, work) && self.reported.unstaffed.insert(number) {
            self.host.log(&format!(
                "#{number} waits for a role that nobody has. `bm explain {number}` says whom to hire."
            ));
        }
    }
}

fn is_staffed(team: &Team, state: &IssueState, work: &Work) -> bool {
    let can_do = |member: &Member| member.can_do(work, &state.record, team.workflow());
    team.members.iter().any(can_do)
}

/// Returns whether some member is at work on the issue, or soon will be.
fn keeps_team_busy(team: &Team, state: &IssueState) -> bool {
    match &state.next {
        Next::Do(work) => is_staffed(team, state, work),
        Next::Wait(wait) => matches!(wait, Wait::Claimed(_) | Wait::Lanes(_) | Wait::Retry(_)),
    }
}

/// Adds a wait to `idle` if it ends at a known time, or the operator should hear of it.
fn note_wait(idle: &mut Idle, team: &Team, member: &Member, state: &IssueState, wait: &Wait) {
    match wait {
        Wait::Retry(at) if member.can_do(&Work::RunHat, &state.record, team.workflow()) => idle.retry_by(*at),
        Wait::FailingBase { project, base } => {
            let failure = base.describe(project);
            idle.held_back = Some(format!("{failure} `bm explain {}` says what to do.", base.reported_on));
        }
        Wait::Checkout(obstacle) => {
            idle.held_back = Some(format!("#{} is ready to merge, but {obstacle}.", state.issue.number));
        }
        _ => {}
    }
}
