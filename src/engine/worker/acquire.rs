//! Claiming an issue and taking its steps.

use std::time::Duration;

use super::rank::{Candidate, Rank};
use super::{Worker, quota_reserve};
use crate::engine::context::{StepContext, run_id};
use crate::engine::run::guard;
use crate::engine::state::claim::{Claim, StepError};
use crate::engine::state::record_store::issue_ref;
use crate::engine::state::scanner::IssueState;
use crate::engine::{AdvisoryLock, LoadedTeam};
use crate::git::Update;
use crate::team::{Member, Team};
use crate::util::error::Error;
use crate::workflow::Action;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Lease, Record, after};
use crate::workflow::rules::next::{Next, Work};

/// What else the member could be doing.
#[derive(Clone, Copy)]
pub(super) enum NextCandidate {
    /// It takes a new scan to say.
    Unknown,
    Next(Option<Rank>),
}

impl NextCandidate {
    fn yields_to(self, rank: Rank) -> bool {
        matches!(self, Self::Next(next) if next.is_none_or(|next| rank < next))
    }
}

impl Worker<'_> {
    /// On the issue, and for a merge on its project too. `None` if a claim would be pushed in vain: another member here is
    /// making one, or someone has been at the issue since the scan.
    pub(super) fn try_lock_issue(
        &self,
        Candidate { case, work, .. }: &Candidate,
    ) -> Result<Option<Vec<AdvisoryLock>>, Error> {
        let (number, is_held) = (case.issue.number, self.holds(case.issue.number));
        let code = case.record.code.as_ref().filter(|_| *work == Work::Act(Action::Merge));
        let names = (!is_held)
            .then(|| number.to_string())
            .into_iter()
            .chain(code.map(|code| format!("merge {}", code.project)));
        let advisory_lock: Option<Vec<_>> = names
            .map(|name| self.backend.machine.try_advisory_lock(&name))
            .collect();
        let is_as_scanned = is_held || self.backend.remote.tip(&issue_ref(number))? == case.recorded_at;
        Ok(advisory_lock.filter(|_| is_as_scanned))
    }

    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick ones that follow.
    pub(super) fn work_on(
        &mut self,
        current: &LoadedTeam,
        member: &Member,
        Candidate {
            case,
            work: chosen,
            rank,
        }: Candidate,
        mut advisory_lock: Vec<AdvisoryLock>,
        mut rival: NextCandidate,
    ) -> Result<(), StepError> {
        let (team, number) = (&*current.team, case.issue.number);
        let mut seen = self.take_up(team, member, case, &chosen)?;
        for steps_taken in 0.. {
            let Some((Next::Do(work), case)) = seen.map(|case| (case.next.clone(), case)) else {
                if steps_taken > 0 {
                    break;
                }
                // Claiming it again at once would only repeat this.
                return Err(Error::unavailable("The board's list is behind").into());
            };
            let Some(claim) = self
                .held
                .as_mut()
                .filter(|claim| claim.was_pushed() || steps_taken == 0)
            else {
                break;
            };
            claim.record.clone_from(&case.record);
            let is_stopping =
                self.member_host.stop_asked().is_some() || self.backend.records.controls()?.paused.is_some();
            if (is_stopping && work != Work::Settle) || !member.can_do(&work, &case.record, team.workflow()) {
                break;
            }
            let issue = case.issue.clone();
            if work.takes_time() && (steps_taken > 0 || work != chosen) {
                let rank = Rank::of(&work, &case.record, member, team.workflow(), rank.place);
                if work != Work::RunHat
                    || !rival.yields_to(rank)
                    || quota_reserve::reached(self.backend, self.name).is_some()
                {
                    // The lease is kept through the scan that says what comes first.
                    return Ok(());
                }
                self.claim(team, case, &work)?;
            }
            if !is_one_commit(&work) && work != Work::Settle {
                // Others may want its lanes, and any other step may change what comes first.
                advisory_lock.clear();
                rival = NextCandidate::Unknown;
            }
            self.take_step(current, member, issue, &work)?;
            seen = self.scanner(team, member).one(number)?;
        }
        self.release();
        Ok(())
    }

    fn take_step(&mut self, current: &LoadedTeam, member: &Member, issue: Issue, work: &Work) -> Result<(), StepError> {
        let _span = tracing::info_span!("step", issue = %issue.number, kind = %work.kind()).entered();
        self.shuffle.take_if(|_| work.takes_time());
        let (backend, member_host, team, rules_at) = (self.backend, self.member_host, &*current.team, &current.commit);
        let claim = self.held.as_mut().ok_or(StepError::LeaseLost)?;
        let was_held = claim.was_pushed();
        let mut turn = StepContext {
            backend,
            member_host,
            team,
            rules_at,
            member,
            issue,
            claim,
            patience: Duration::ZERO,
            agent_steers: false,
        };
        let performed = turn.perform(work);
        if turn.claim.is_aside() || turn.claim.has_lost_its_lane() {
            // Any further step needs a claim of its own.
            return performed.and(Err(StepError::StateChanged));
        }
        match performed {
            Err(StepError::StateChanged) if work.takes_time() => turn.log("has changed, and is looked at again"),
            Err(StepError::LeaseLost) if was_held => {
                turn.log("was taken over by another member");
                return Err(StepError::LeaseLost);
            }
            performed => performed?,
        }
        Ok(())
    }

    fn holds(&self, number: IssueNumber) -> bool {
        self.held.as_ref().is_some_and(|claim| claim.issue == number)
    }

    /// Claims the issue, and reads it afresh.
    ///
    /// A step that is one commit needs no claim before it. That commit is swapped in only if the record is still as the
    /// scan found it, before this reading.
    fn take_up(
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
        let is_one_commit_away = |case: &IssueState| {
            case.recorded_at == scanned.recorded_at
                && case.record.lease.is_none()
                && matches!(&case.next, Next::Do(work) if is_one_commit(work))
        };
        if self.held.is_none()
            && is_one_commit_away(&scanned)
            && let Some(mut case) = self.scanner(team, member).one(number)?.filter(is_one_commit_away)
        {
            let lease = self.new_lease()?;
            case.record.lease = Some(lease.clone());
            self.held = Some(Claim::new(
                number,
                case.record.clone(),
                case.recorded_at.clone(),
                lease,
                self.limits.lease,
            ));
            return Ok(Some(case));
        }
        self.claim(team, scanned, work)?;
        Ok(self.scanner(team, member).one(number)?)
    }

    /// Pushes a new lease, along with the project's merge turn if the work needs it, unless the lease in hand will do.
    fn claim(&mut self, team: &Team, case: IssueState, work: &Work) -> Result<(), StepError> {
        if work.takes_time() {
            guard::require_sandbox(self.member_host, team, &case.record)?;
        }
        let (backend, number) = (self.backend, case.issue.number);
        let lease = self.new_lease()?;
        let turn = self.merge_turn(&case.record, number, work, &lease)?;
        if let Some(claim) = self.held.take_if(|claim| turn.is_none() && claim.is_current(backend)) {
            self.held = Some(claim.reuse(lease, self.limits.lease));
            return Ok(());
        }
        let was_held = self.held.is_some();
        let follows_the_dead = (case.record.lease.as_ref()).is_some_and(|last| {
            last.session != lease.session && last.expires > self.now() && case.record.has_pending_effects()
        });
        let mut claim = match self.held.take() {
            Some(claim) => claim.reuse(lease, self.limits.lease),
            None => Claim::new(number, case.record.clone(), case.recorded_at, lease, self.limits.lease),
        };
        let claimed = claim.commit(backend, case.record, "Claim", turn);
        // A first claim that is unclear is not repeated: if it arrived, the next scan finds it as this loop's own.
        if was_held || matches!(claimed, Ok(true)) {
            self.held = Some(claim);
        }
        if !claimed? {
            return Err(StepError::StateChanged);
        }
        if follows_the_dead {
            // Its last write may still be on its way, and looking now would not find it.
            self.member_host
                .sleep(backend.board.longest_write().min(self.limits.lease / 2));
        }
        Ok(())
    }

    pub(super) fn new_lease(&self) -> Result<Lease, Error> {
        Ok(Lease {
            member: self.name.to_owned(),
            machine: self.backend.machine.id()?,
            session: self.member_host.session().to_owned(),
            run: run_id(self.now(), self.member_host),
            expires: after(self.now(), self.limits.lease),
        })
    }

    fn merge_turn(
        &self,
        record: &Record,
        issue: IssueNumber,
        work: &Work,
        lease: &Lease,
    ) -> Result<Option<Update>, StepError> {
        let (Work::Act(Action::Merge), Some(code)) = (work, &record.code) else {
            return Ok(None);
        };
        let (old, holder) = self.backend.records.merge_lock(&code.project)?;
        if holder.is_some_and(|holder| holder.session != lease.session && self.backend.is_live(&holder)) {
            return Err(StepError::StateChanged);
        }
        Ok(Some(self.backend.records.take_merge_lock(
            &code.project,
            old.as_ref(),
            (issue, record.visit),
            lease,
        )?))
    }
}

/// Whether the step does nothing that others can see before its one push.
fn is_one_commit(work: &Work) -> bool {
    matches!(
        work,
        Work::Admit(_) | Work::CommitRequest | Work::Decide(_) | Work::TakeAnswers(_)
    )
}
