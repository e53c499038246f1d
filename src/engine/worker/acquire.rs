//! Claiming an issue and taking its steps.

use std::time::Duration;

use super::rank::{Candidate, Rank};
use super::{Worker, quota_reserve};
use crate::engine::context::{Turn, run_id};
use crate::engine::run::guard;
use crate::engine::state::claim::{Claim, Halt};
use crate::engine::state::record_store::issue_ref;
use crate::engine::state::scanner::Case;
use crate::engine::{Current, Dibs};
use crate::git::Update;
use crate::team::{Member, Team};
use crate::util::error::Error;
use crate::workflow::Action;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Lease, Record, after};
use crate::workflow::rules::next::{Next, Work};

/// What else the member could be doing.
#[derive(Clone, Copy)]
pub(super) enum Rival {
    /// It takes a new scan to say.
    Unknown,
    Next(Option<Rank>),
}

impl Rival {
    fn yields_to(self, rank: Rank) -> bool {
        matches!(self, Self::Next(next) if next.is_none_or(|next| rank < next))
    }
}

impl Worker<'_> {
    /// On the issue, and for a merge on its project too. `None` if a claim would be pushed in vain: another member here is
    /// making one, or someone has been at the issue since the scan.
    pub(super) fn call_dibs(&self, Candidate { case, work, .. }: &Candidate) -> Result<Option<Vec<Dibs>>, Error> {
        let (number, is_held) = (case.issue.number, self.holds(case.issue.number));
        let code = case.record.code.as_ref().filter(|_| *work == Work::Act(Action::Merge));
        let names = (!is_held)
            .then(|| number.to_string())
            .into_iter()
            .chain(code.map(|code| format!("merge {}", code.project)));
        let dibs: Option<Vec<_>> = names.map(|name| self.site.machine.dibs(&name)).collect();
        let is_as_scanned = is_held || self.site.remote.tip(&issue_ref(number))? == case.recorded_at;
        Ok(dibs.filter(|_| is_as_scanned))
    }

    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick ones that follow.
    pub(super) fn work_on(
        &mut self,
        current: &Current,
        member: &Member,
        Candidate { case, work: chosen, rank }: Candidate,
        mut dibs: Vec<Dibs>,
        mut rival: Rival,
    ) -> Result<(), Halt> {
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
            let Some(claim) = self.held.as_mut().filter(|claim| claim.was_pushed() || steps_taken == 0) else { break };
            claim.record.clone_from(&case.record);
            let is_stopping = self.desk.stop_asked().is_some() || self.site.records.controls()?.paused.is_some();
            if (is_stopping && work != Work::Settle) || !member.can_do(&work, &case.record, team.workflow()) {
                break;
            }
            let issue = case.issue.clone();
            if work.takes_time() && (steps_taken > 0 || work != chosen) {
                let rank = Rank::of(&work, &case.record, member, team.workflow(), rank.place);
                if work != Work::RunHat
                    || !rival.yields_to(rank)
                    || quota_reserve::reached(self.site, self.name).is_some()
                {
                    // The lease is kept through the scan that says what comes first.
                    return Ok(());
                }
                self.claim(team, case, &work)?;
            }
            if !is_one_commit(&work) && work != Work::Settle {
                // Others may want its lanes, and any other step may change what comes first.
                dibs.clear();
                rival = Rival::Unknown;
            }
            self.take_step(current, member, issue, &work)?;
            seen = self.survey(team, member).one(number)?;
        }
        self.let_go();
        Ok(())
    }

    fn take_step(&mut self, current: &Current, member: &Member, issue: Issue, work: &Work) -> Result<(), Halt> {
        self.shuffle.take_if(|_| work.takes_time());
        let (site, desk, team, rules_at) = (self.site, self.desk, &*current.team, &current.commit);
        let claim = self.held.as_mut().ok_or(Halt::Lost)?;
        let was_held = claim.was_pushed();
        let mut turn =
            Turn { site, desk, team, rules_at, member, issue, claim, patience: Duration::ZERO, agent_steers: false };
        let performed = turn.perform(work);
        if turn.claim.is_aside() || turn.claim.has_lost_its_lane() {
            // Any further step needs a claim of its own.
            return performed.and(Err(Halt::Overtaken));
        }
        match performed {
            Err(Halt::Overtaken) if work.takes_time() => turn.say("has changed, and is looked at again"),
            Err(Halt::Lost) if was_held => {
                turn.say("was taken over by another member");
                return Err(Halt::Lost);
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
    fn take_up(&mut self, team: &Team, member: &Member, scanned: Case, work: &Work) -> Result<Option<Case>, Halt> {
        let number = scanned.issue.number;
        if !self.holds(number) {
            self.let_go();
        }
        let is_one_commit_away = |case: &Case| {
            case.recorded_at == scanned.recorded_at
                && case.record.lease.is_none()
                && matches!(&case.next, Next::Do(work) if is_one_commit(work))
        };
        if self.held.is_none()
            && is_one_commit_away(&scanned)
            && let Some(mut case) = self.survey(team, member).one(number)?.filter(is_one_commit_away)
        {
            let lease = self.new_lease()?;
            case.record.lease = Some(lease.clone());
            self.held =
                Some(Claim::new(number, case.record.clone(), case.recorded_at.clone(), lease, self.limits.lease));
            return Ok(Some(case));
        }
        self.claim(team, scanned, work)?;
        Ok(self.survey(team, member).one(number)?)
    }

    /// Pushes a new lease, along with the project's merge turn if the work needs it, unless the lease in hand will do.
    fn claim(&mut self, team: &Team, case: Case, work: &Work) -> Result<(), Halt> {
        if work.takes_time() {
            guard::require_sandbox(self.desk, team, &case.record)?;
        }
        let (site, number) = (self.site, case.issue.number);
        let lease = self.new_lease()?;
        let turn = self.merge_turn(&case.record, number, work, &lease)?;
        if let Some(claim) = self.held.take_if(|claim| turn.is_none() && claim.is_current(site)) {
            self.held = Some(claim.again(lease, self.limits.lease));
            return Ok(());
        }
        let was_held = self.held.is_some();
        let follows_the_dead = (case.record.lease.as_ref())
            .is_some_and(|last| last.session != lease.session && last.expires > self.now() && case.record.owes());
        let mut claim = match self.held.take() {
            Some(claim) => claim.again(lease, self.limits.lease),
            None => Claim::new(number, case.record.clone(), case.recorded_at, lease, self.limits.lease),
        };
        let claimed = claim.commit(site, case.record, "Claim", turn);
        // A first claim that is unclear is not repeated: if it arrived, the next scan finds it as this loop's own.
        if was_held || matches!(claimed, Ok(true)) {
            self.held = Some(claim);
        }
        if !claimed? {
            return Err(Halt::Overtaken);
        }
        if follows_the_dead {
            // Its last write may still be on its way, and looking now would not find it.
            self.desk.sleep(site.board.longest_write().min(self.limits.lease / 2));
        }
        Ok(())
    }

    pub(super) fn new_lease(&self) -> Result<Lease, Error> {
        Ok(Lease {
            member: self.name.to_owned(),
            machine: self.site.machine.id()?,
            session: self.desk.session().to_owned(),
            run: run_id(self.now(), self.desk),
            expires: after(self.now(), self.limits.lease),
        })
    }

    fn merge_turn(
        &self,
        record: &Record,
        issue: IssueNumber,
        work: &Work,
        lease: &Lease,
    ) -> Result<Option<Update>, Halt> {
        let (Work::Act(Action::Merge), Some(code)) = (work, &record.code) else { return Ok(None) };
        let (old, holder) = self.site.records.merge_turn(&code.project)?;
        if holder.is_some_and(|holder| holder.session != lease.session && self.site.is_live(&holder)) {
            return Err(Halt::Overtaken);
        }
        Ok(Some(self.site.records.take_merge_turn(&code.project, old.as_ref(), (issue, record.visit), lease)?))
    }
}

/// Whether the step does nothing that others can see before its one push.
fn is_one_commit(work: &Work) -> bool {
    matches!(work, Work::Admit(_) | Work::CommitRequest | Work::Decide(_) | Work::TakeAnswers(_))
}
