//! Claims an issue and takes its steps.

use super::rank::{Candidate, Rank};
use super::{Worker, quota_reserve};
use crate::engine::context::new_run_id;
use crate::engine::run::guard;
use crate::engine::state::claim::{Claim, Holding, PushOutcome};
use crate::engine::state::record_store::issue_ref;
use crate::engine::state::scanner::IssueState;
use crate::engine::{AdvisoryLock, LoadedTeam, StepContext, StepError, steps};
use crate::git::RefUpdate;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::workflow::Action;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Lease, Record, time_after};
use crate::workflow::rules::next::{Next, Work};

/// The best thing that the member could be doing on another issue.
#[derive(Clone, Copy)]
pub(super) enum NextCandidate {
    /// It takes a new scan to say.
    Unknown,
    Nothing,
    Ranked(Rank),
}

impl NextCandidate {
    /// Returns whether work of this rank is known to come first.
    fn comes_after(self, rank: Rank) -> bool {
        match self {
            Self::Unknown => false,
            Self::Nothing => true,
            Self::Ranked(other) => rank < other,
        }
    }
}

impl Worker<'_> {
    /// Takes this machine's advisory lock on the issue, and for a merge on its project too.
    ///
    /// Returns `None` if a claim would be pushed in vain: another member here is making one, or the record has changed
    /// since the scan.
    pub(super) fn try_lock_issue(&self, candidate: &Candidate) -> Result<Option<Vec<AdvisoryLock>>> {
        let Candidate { state, work, .. } = candidate;
        let number = state.issue.number;
        let is_held = self.holds(number);

        let mut names = Vec::new();
        if !is_held {
            names.push(number.to_string());
        }
        if *work == Work::RunAction(Action::Merge)
            && let Some(code) = &state.record.code
        {
            names.push(format!("merge {}", code.project));
        }
        let machine = &self.backend.machine;
        let locks = names.iter().map(|name| machine.try_advisory_lock(name)).collect();

        if !is_held && self.backend.remote.tip(&issue_ref(number))? != state.recorded_at {
            return Ok(None);
        }
        Ok(locks)
    }

    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick steps that follow.
    pub(super) fn work_on(
        &mut self,
        loaded_team: &LoadedTeam,
        member: &Member,
        candidate: Candidate,
        mut advisory_locks: Vec<AdvisoryLock>,
        mut next_candidate: NextCandidate,
    ) -> Result<(), StepError> {
        let team = &*loaded_team.team;
        let number = candidate.state.issue.number;
        let mut latest = self.acquire(team, member, candidate.state, &candidate.work)?;
        if !latest.as_ref().is_some_and(|state| matches!(state.next, Next::Do(_))) {
            // The scan found work and a fresh read finds none. Claiming the issue again at once would only repeat this.
            return Err(Error::unavailable("The board's list of issues is out of date").into());
        }

        let mut is_first_step = true;
        while let Some(state) = latest
            && let Next::Do(work) = state.next.clone()
        {
            // A claim that was to be made by the first step's commit is no claim if that step pushed nothing.
            match &mut self.held {
                Some(claim) if claim.was_pushed() || is_first_step => claim.record.clone_from(&state.record),
                _ => break,
            }
            if !self.may_start(team, member, &work, &state.record)? {
                break;
            }

            let issue = state.issue.clone();
            let is_chosen_work = is_first_step && work == candidate.work;
            if work.takes_time() && !is_chosen_work {
                let rank = Rank::of(&work, &state.record, member, team.workflow(), candidate.rank.position);
                let can_go_straight_on = work == Work::RunHat
                    && next_candidate.comes_after(rank)
                    && quota_reserve::reached(self.backend, self.name).is_none();
                if !can_go_straight_on {
                    // The lease is kept through the scan that says what comes first.
                    return Ok(());
                }
                self.claim(team, state, &work)?;
            }
            if !is_single_commit(&work) && work != Work::FlushEffects {
                // Others may want the issue's lanes, and such a step may change what comes first.
                advisory_locks.clear();
                next_candidate = NextCandidate::Unknown;
            }

            self.take_step(loaded_team, member, issue, &work)?;
            is_first_step = false;
            latest = self.scanner(team, member).one(number)?;
        }
        self.release();
        Ok(())
    }

    /// A member that is stopping still applies pending effects, and starts nothing else.
    fn may_start(&self, team: &Team, member: &Member, work: &Work, record: &Record) -> Result<bool> {
        let is_stopping = self.host.stop_requested().is_some() || self.backend.records.controls()?.paused.is_some();
        if is_stopping && *work != Work::FlushEffects {
            return Ok(false);
        }
        Ok(member.can_do(work, record, team.workflow()))
    }

    fn take_step(
        &mut self,
        loaded_team: &LoadedTeam,
        member: &Member,
        issue: Issue,
        work: &Work,
    ) -> Result<(), StepError> {
        let _span = tracing::info_span!("step", issue = %issue.number, kind = %work.kind()).entered();
        if work.takes_time() {
            self.shuffle_seed = None;
        }
        let claim = self.held.as_mut().ok_or(StepError::LeaseLost)?;
        let was_held = claim.was_pushed();

        let mut step = StepContext::new(self.backend, self.host, loaded_team, member, issue, claim);
        let result = steps::perform(&mut step, work);
        if step.claim.holding() == Holding::Lane || step.claim.has_lost_its_lane() {
            result?;
            // Any further step needs a claim of its own.
            return Err(StepError::StateChanged);
        }

        match result {
            Err(StepError::StateChanged) if work.takes_time() => {
                step.log("changed during the step, so the step is decided again");
                Ok(())
            }
            Err(StepError::LeaseLost) if was_held => {
                step.log("was taken over by another member");
                Err(StepError::LeaseLost)
            }
            result => result,
        }
    }

    fn holds(&self, number: IssueNumber) -> bool {
        self.held.as_ref().is_some_and(|claim| claim.issue == number)
    }

    /// Claims the issue, and reads it afresh.
    ///
    /// A step that is a single commit needs no claim before it. That commit is swapped in only if the record is still
    /// as the scan found it, which was before this fresh read.
    fn acquire(
        &mut self,
        team: &Team,
        member: &Member,
        scanned: IssueState,
        work: &Work,
    ) -> Result<Option<IssueState>, StepError> {
        let number = scanned.issue.number;
        if !self.holds(number) {
            self.release();
        }

        let needs_no_claim = |state: &IssueState| {
            state.recorded_at == scanned.recorded_at
                && state.record.lease.is_none()
                && matches!(&state.next, Next::Do(work) if is_single_commit(work))
        };
        if self.held.is_none()
            && needs_no_claim(&scanned)
            && let Some(mut state) = self.scanner(team, member).one(number)?
            && needs_no_claim(&state)
        {
            let lease = self.new_lease()?;
            state.record.lease = Some(lease.clone());
            let read_at = state.recorded_at.clone();
            self.held = Some(Claim::new(
                number,
                state.record.clone(),
                read_at,
                lease,
                self.limits.lease,
            ));
            return Ok(Some(state));
        }

        self.claim(team, scanned, work)?;
        Ok(self.scanner(team, member).one(number)?)
    }

    /// Pushes a new lease, with the project's merge lock if the work needs it, unless the lease in hand will do.
    fn claim(&mut self, team: &Team, state: IssueState, work: &Work) -> Result<(), StepError> {
        if work.takes_time() {
            guard::require_sandbox(self.host, team, &state.record)?;
        }
        let backend = self.backend;
        let number = state.issue.number;
        let term = self.limits.lease;
        let lease = self.new_lease()?;
        let merge_lock = self.merge_lock_update(&state.record, number, work, &lease)?;

        if merge_lock.is_none()
            && let Some(claim) = self.held.take_if(|claim| claim.covers_next_step(backend))
        {
            self.held = Some(claim.reuse(lease, term));
            return Ok(());
        }

        // A lease that has not run out can be taken over only because its holder is known to have died.
        let holder_just_died = match &state.record.lease {
            Some(last) => last.session != lease.session && last.expires > self.now(),
            None => false,
        };
        let may_have_write_in_flight = holder_just_died && state.record.has_pending_effects();

        let was_held = self.held.is_some();
        let mut claim = match self.held.take() {
            Some(claim) => claim.reuse(lease, term),
            None => Claim::new(number, state.record.clone(), state.recorded_at, lease, term),
        };
        let pushed = claim.commit(backend, state.record, "Claim", merge_lock);
        // A first claim that is unclear is not repeated: if it arrived, the next scan finds it as this loop's own.
        if was_held || matches!(pushed, Ok(PushOutcome::Accepted)) {
            self.held = Some(claim);
        }
        if pushed? == PushOutcome::OtherRefMoved {
            return Err(StepError::StateChanged);
        }

        if may_have_write_in_flight {
            // Looking for the dead holder's last write now might not find it, and it would be made twice.
            self.host.sleep(backend.board.max_write_delay().min(term / 2));
        }
        Ok(())
    }

    pub(super) fn new_lease(&self) -> Result<Lease> {
        Ok(Lease {
            member: self.name.to_owned(),
            machine: self.backend.machine.id()?,
            session: self.host.session_id().to_owned(),
            run: new_run_id(self.now(), self.host),
            expires: time_after(self.now(), self.limits.lease),
        })
    }

    /// Returns the update that takes the project's merge lock, if the work merges code. Fails if another member has it.
    fn merge_lock_update(
        &self,
        record: &Record,
        issue: IssueNumber,
        work: &Work,
        lease: &Lease,
    ) -> Result<Option<RefUpdate>, StepError> {
        let (Work::RunAction(Action::Merge), Some(code)) = (work, &record.code) else {
            return Ok(None);
        };
        let records = &self.backend.records;
        let lock = records.merge_lock(&code.project)?;
        if let Some(holder) = &lock.holder
            && holder.session != lease.session
            && self.backend.is_live(holder)
        {
            return Err(StepError::StateChanged);
        }
        let update = records.take_merge_lock(&code.project, lock.commit.as_ref(), issue, record.visit, lease)?;
        Ok(Some(update))
    }
}

/// Returns whether the step does nothing that others can see before its one push.
fn is_single_commit(work: &Work) -> bool {
    matches!(
        work,
        Work::AddToBoard(_) | Work::CommitRequest | Work::ApplyDecision(_) | Work::ApplyAnswers(_)
    )
}
