//! Claiming an issue and taking its steps.

use std::time::Duration;

use super::Worker;
use crate::error::Error;
use crate::git::Update;
use crate::member::claim::{Claim, Halt};
use crate::member::survey::{Case, Survey};
use crate::member::turn::{Turn, run_id};
use crate::member::{Current, guarding};
use crate::team::Member;
use crate::workflow::Action;
use crate::workflow::issue::IssueNumber;
use crate::workflow::next::{Next, Work};
use crate::workflow::record::{Lease, Record, after};

impl Worker<'_> {
    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick ones that follow.
    pub(super) fn work_on(
        &mut self,
        current: &Current,
        member: &Member,
        case: Case,
        chosen: &Work,
    ) -> Result<(), Halt> {
        let (site, desk, team, number) = (self.site, self.desk, &*current.team, case.issue.number);
        if chosen.takes_time() {
            guarding::require_sandbox(desk, team, &case.record)?;
        }
        self.claim(case, chosen)?;
        for steps_taken in 0.. {
            let case = Survey::new(site, team).by(desk.session(), member, self.held.as_ref()).one(number)?;
            let (Some(claim), Some(Case { issue, record, next: Next::Do(work), .. })) = (&mut self.held, case) else {
                if steps_taken > 0 {
                    break;
                }
                // Claiming it again at once would only repeat this.
                return Err(Error::unavailable("The board's list is behind").into());
            };
            claim.record = record;
            let is_stopping =
                (desk.stop_asked().is_some() || site.records.controls()?.paused.is_some()) && work != Work::Settle;
            if is_stopping || !member.can_do(&work, &claim.record, team.workflow()) {
                break;
            }
            // Long work waits for a fresh scan. The lease is kept, so one push can release this step and claim the next.
            if work.takes_time() && (steps_taken > 0 || work != *chosen) {
                return Ok(());
            }
            let mut turn = Turn {
                site,
                desk,
                team,
                rules_at: &current.commit,
                member,
                issue,
                claim,
                patience: Duration::ZERO,
                agent_steers: false,
            };
            let performed = turn.perform(&work);
            if turn.claim.is_aside() || turn.claim.has_lost_its_lane() {
                // Any further step needs a claim of its own.
                return performed.and(Err(Halt::Overtaken));
            }
            match performed {
                Ok(()) => {}
                Err(Halt::Overtaken) if work.takes_time() => turn.say("has changed, and is looked at again"),
                Err(Halt::Lost) => {
                    turn.say("was taken over by another member");
                    return Err(Halt::Lost);
                }
                Err(halt) => return Err(halt),
            }
        }
        self.let_go();
        Ok(())
    }

    /// Pushes a new lease, along with the project's merge turn if the work needs it.
    fn claim(&mut self, case: Case, work: &Work) -> Result<(), Halt> {
        let (site, number) = (self.site, case.issue.number);
        let lease = self.new_lease()?;
        if self.held.as_ref().is_some_and(|claim| claim.issue != number) {
            self.let_go();
        }
        let turn = self.merge_turn(&case.record, number, work, &lease)?;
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
        Ok(Some(self.site.records.take_merge_turn(&code.project, old.as_ref(), issue, lease)?))
    }
}
