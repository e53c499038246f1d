//! The claim protocol: how one member at a time gets to change an issue, with no server but a git remote.
//!
//! Each issue has a record at `refs/bm/issues/<number>` on the team remote. A member claims the issue by pushing a
//! record that holds its lease. That push, and every later one, is a compare-and-swap: the remote accepts it only if
//! the ref is still at the commit that this member last read or wrote. So a member that has been displaced cannot write
//! to the record, whatever it believes about its lease. The lease only tells other members when to try a takeover.
//!
//! # States
//!
//! ```text
//!              commit                 switch_to_lane_lease
//!  Unclaimed ---------->  Holding   ----------------------->  Holding
//!                        the issue  <-----------------------  a lane
//!                         |     |     switch_to_issue_lease
//!                 release |     | another member's push came first
//!                         v     v
//!                  Released     Lost
//! ```
//!
//! - **Unclaimed.** [`Claim::new`] pushes nothing. The first [`Claim::commit`] is the claim. A step that is a single
//!   commit, such as recording a decision, lets that commit be its claim.
//! - **Holding the issue.** Each commit renews the lease. [`Claim::confirm`] renews it once a third of its term has
//!   passed, and asks the remote whether the record is still this member's.
//! - **Holding a lane.** In a parallel status, a member swaps the issue's lease for a lease on its lane while a process
//!   runs. Others may then claim the issue and change the record. The member takes in their changes, renews the lane's
//!   lease only while nobody holds the issue, and takes the issue back before it hands off.
//! - **Released.** [`Claim::release`] pushes the record without a lease.
//! - **Lost.** The ref is at a commit that this claim did not make, and calls fail with [`StepError::LeaseLost`].
//!
//! In any state a push can be **unclear**: the remote did not answer, so the push may or may not have arrived. The
//! claim keeps that push, and [`Claim::resolve_unclear_push`] repeats it before anything else is written. Repeating it
//! is safe, because pushing the commit that a ref already holds succeeds and changes nothing.
//!
//! # Guarantees
//!
//! - The record has one writer at a time. Of two pushes from the same commit, the remote accepts at most one. So at
//!   most one hand-off is accepted for each visit to a status.
//! - A commit can take one other ref of the team remote along, such as the epic branch. Both move, or neither does.
//! - No two pushes make the same commit, since each message holds the run's id and a counter. So a member never
//!   mistakes another's push for its own.
//! - A member may die at any point. A member on its machine takes over at once, and any other when the lease ends.
//!   Effects on the board are committed to the record first, so the next holder applies those that are left.
//! - Safety does not rest on clocks. A wrong clock can cause an early takeover, which wastes a run, or a late one.
//!
//! # Caveats
//!
//! - Two members can be working on one issue at once: a member learns of a takeover only at its next push or
//!   confirmation. Only one of the two can hand off.
//! - The swap fences only what is in the same push. Writes to the board and pushes to a project's repository are not
//!   fenced. Call [`Claim::confirm`] just before each, and make it safe to repeat. A member that freezes between the
//!   confirmation and the write for longer than its lease can still post a comment twice.
//! - Changes made in place to [`Claim::record`] are only in memory until the next push, and a crash loses them.
//! - Dropping a claim does not release it. Others then wait for the lease to end.
//! - A first claim expects the ref not to exist, which is also true of an archived record. A member that freezes for
//!   weeks just before that push can hide the archived record behind a blank one.
//! - Git updates the refs of an atomic push one after another, so a remote that loses power can apply only some.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::record_store::{StoredRecord, issue_ref};
use crate::engine::{StepError, TeamBackend};
use crate::git::{CommitId, CommitMeta, RefUpdate};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Lease, Record, time_after};

/// One member's hold on one issue.
pub struct Claim {
    pub issue: IssueNumber,
    /// The record as last pushed, plus any changes made in place since. The next push carries those along.
    pub record: Record,
    pub lease: Lease,
    /// How long the lease lasts from each renewal.
    term: Duration,
    /// Where the record's ref must be for the next push to succeed. `None` means that the ref must not exist.
    expected_tip: Option<CommitId>,
    /// A push that may or may not have arrived.
    unclear_push: Option<Push>,
    push_count: u64,
    /// The record as last pushed had no pending effects.
    pushed_no_effects: bool,
    /// While this claim held only a lane, the issue moved on or another member took the lane.
    has_lost_its_lane: bool,
}

#[derive(Clone)]
struct Push {
    /// The record's own update comes first.
    updates: Vec<RefUpdate>,
    record: Record,
}

/// What became of a push by a member that still holds the issue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PushOutcome {
    Accepted,
    /// The ref that was to move with the record had changed, so nothing was written.
    OtherRefMoved,
}

/// Which lease a claim holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    Issue,
    Lane,
}

impl Claim {
    /// Prepares a claim on the record that was read at `read_at`. The first [`commit`](Self::commit) makes the claim.
    pub fn new(issue: IssueNumber, record: Record, read_at: Option<CommitId>, lease: Lease, term: Duration) -> Self {
        Self {
            issue,
            record,
            lease,
            term,
            expected_tip: read_at,
            unclear_push: None,
            push_count: 0,
            pushed_no_effects: false,
            has_lost_its_lane: false,
        }
    }

    /// Keeps the hold on the issue, for another run under a new lease.
    pub fn reuse(self, lease: Lease, term: Duration) -> Self {
        Self {
            lease,
            term,
            has_lost_its_lane: false,
            ..self
        }
    }

    pub fn as_stored(&self) -> StoredRecord {
        StoredRecord {
            commit: self.expected_tip.clone(),
            record: Arc::new(self.record.clone()),
        }
    }

    /// Returns whether any push of this claim may have reached the remote.
    pub fn was_pushed(&self) -> bool {
        self.push_count > 0
    }

    /// Returns whether the next step can start without a push of its own.
    ///
    /// The lease must be fresh, and the remote's record must lack nothing but the card's move.
    pub fn covers_next_step(&self, backend: &TeamBackend) -> bool {
        self.unclear_push.is_none()
            && self.pushed_no_effects
            && !self.needs_renewal(backend, self.record.lease.as_ref())
    }

    /// Pushes `record` with a renewed lease. `other_ref` is updated in the same atomic push.
    pub fn commit(
        &mut self,
        backend: &TeamBackend,
        mut record: Record,
        subject: &str,
        other_ref: Option<RefUpdate>,
    ) -> Result<PushOutcome, StepError> {
        self.resolve_unclear_push(backend)?;
        record.lease = Some(self.renewed_lease(backend));
        self.push(backend, record, subject, other_ref)
    }

    /// Asks the remote whether the claim still holds, and renews the lease if that is due.
    pub fn confirm(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if self.synchronise(backend)? == Holding::Lane {
            return self.confirm_lane(backend);
        }
        if self.needs_renewal(backend, self.record.lease.as_ref()) {
            self.commit(backend, self.record.clone(), "Renew", None)?;
        }
        backend.records.fetch(self.issue)?;
        self.check_tip(backend)
    }

    /// Pushes the record without a lease. A lane's lease is left to run out if another member holds the issue.
    pub fn release(mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if !self.was_pushed() || self.switch_to_issue_lease(backend)? == Holding::Lane {
            return Ok(());
        }
        let mut record = self.record.clone();
        record.lease = None;
        self.push(backend, record, "Release", None)?;
        Ok(())
    }

    /// Repeats a push whose result is unknown, and so learns what became of it. With no such push it does nothing.
    pub fn resolve_unclear_push(&mut self, backend: &TeamBackend) -> Result<PushOutcome, StepError> {
        let Some(push) = self.unclear_push.clone() else {
            return Ok(PushOutcome::Accepted);
        };

        let result = backend.remote.push_cas(&push.updates);
        let is_still_unclear = result.as_ref().is_err_and(Error::is_unavailable);
        if !is_still_unclear {
            self.unclear_push = None;
        }
        let is_accepted = result?;
        if !is_accepted {
            self.check_tip(backend)?;
            return Ok(PushOutcome::OtherRefMoved);
        }

        self.expected_tip.clone_from(&push.updates[0].new);
        self.pushed_no_effects = push.record.pending_effects.is_empty();
        self.record = push.record;
        Ok(PushOutcome::Accepted)
    }

    fn push(
        &mut self,
        backend: &TeamBackend,
        mut record: Record,
        subject: &str,
        other_ref: Option<RefUpdate>,
    ) -> Result<PushOutcome, StepError> {
        self.push_count += 1;
        record.update_timestamps(backend.machine.now());

        // Git accepts a push of the commit that a ref already holds, whatever the pusher expected to find there. So no
        // two commits may be alike.
        let meta = CommitMeta {
            author: self.lease.member.clone(),
            message: format!("{subject}\n\nBM-Run: {}\nBM-Push: {}", self.lease.run, self.push_count),
        };
        let expected_tip = self.expected_tip.as_ref();
        let mut updates = vec![backend.records.update(self.issue, expected_tip, &record, &meta)?];
        updates.extend(other_ref);

        self.unclear_push = Some(Push { updates, record });
        self.resolve_unclear_push(backend)
    }

    /// Fails if the record's ref, as last fetched, is not where this claim left it.
    fn check_tip(&self, backend: &TeamBackend) -> Result<(), StepError> {
        if backend.remote.tip(&issue_ref(self.issue))? != self.expected_tip {
            return Err(StepError::LeaseLost);
        }
        Ok(())
    }

    fn renewed_lease(&self, backend: &TeamBackend) -> Lease {
        Lease {
            expires: time_after(backend.machine.now(), self.term),
            ..self.lease.clone()
        }
    }

    /// Returns whether a third of the lease's term has passed, or there is no lease.
    fn needs_renewal(&self, backend: &TeamBackend, lease: Option<&Lease>) -> bool {
        let expires = lease.map_or(Timestamp::MIN, |lease| lease.expires);
        time_after(backend.machine.now(), self.term * 2 / 3) >= expires
    }
}

/// Holding one lane, while others may hold the issue.
impl Claim {
    pub fn holding(&self) -> Holding {
        let has_issue_lease = match &self.record.lease {
            Some(lease) => lease.session == self.lease.session,
            None => false,
        };
        if self.record.current_lane.is_some() && !has_issue_lease {
            Holding::Lane
        } else {
            Holding::Issue
        }
    }

    pub fn has_lost_its_lane(&self) -> bool {
        self.has_lost_its_lane
    }

    /// Gives up the issue's lease for a new lease on the lane.
    pub fn switch_to_lane_lease(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        self.resolve_unclear_push(backend)?;

        let mut record = self.record.clone();
        record.lease = None;
        if let Some(lane) = record.current_lane_mut() {
            lane.lease = Some(self.renewed_lease(backend));
        }
        self.push(backend, record, "Work on a lane", None)?;
        Ok(())
    }

    /// Tries to take the issue back. Returns [`Holding::Lane`] while another member holds it.
    ///
    /// It does so even if the lane is lost, so that the cost of the run is recorded.
    pub fn switch_to_issue_lease(&mut self, backend: &TeamBackend) -> Result<Holding, StepError> {
        if self.synchronise(backend)? == Holding::Issue {
            return Ok(Holding::Issue);
        }
        if self.is_issue_held(backend) {
            return Ok(Holding::Lane);
        }

        let mut record = self.record.clone();
        for lane in record.lanes.values_mut() {
            if lane.lease.as_ref().is_some_and(|lease| lease.run == self.lease.run) {
                lane.lease = None;
            }
        }
        // Nobody would come back to release a closed issue, so it gets no new lease.
        let is_closed = record.closed.is_some();
        let pushed = if is_closed {
            record.lease = None;
            self.push(backend, record, "Release", None)
        } else {
            self.commit(backend, record, "Rejoin", None)
        };

        match pushed {
            // Another member took the issue first.
            Err(StepError::LeaseLost) => Ok(Holding::Lane),
            Err(error) => Err(error),
            Ok(_) if is_closed => Err(StepError::LeaseLost),
            Ok(PushOutcome::Accepted) => Ok(Holding::Issue),
            Ok(PushOutcome::OtherRefMoved) => Ok(Holding::Lane),
        }
    }

    fn confirm_lane(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if self.has_lost_its_lane {
            return Err(StepError::StateChanged);
        }
        // A renewal changes the record, which would displace a member that holds the issue. So it waits for that member.
        if self.is_issue_held(backend) || !self.needs_renewal(backend, self.lane_lease()) {
            return Ok(());
        }
        match self.switch_to_lane_lease(backend) {
            // Another member wrote first. The next confirmation takes that in, and tries again.
            Err(StepError::LeaseLost) => Ok(()),
            result => result,
        }
    }

    /// Resolves any unclear push. If the claim then holds only a lane, it takes in what others have written.
    fn synchronise(&mut self, backend: &TeamBackend) -> Result<Holding, StepError> {
        match self.resolve_unclear_push(backend) {
            Ok(_) => {}
            // Others are free to write while this claim holds only a lane.
            Err(StepError::LeaseLost) if self.holding() == Holding::Lane => {}
            Err(error) => return Err(error),
        }
        if self.holding() == Holding::Issue {
            return Ok(Holding::Issue);
        }

        backend.records.fetch(self.issue)?;
        let stored = backend.records.get(self.issue)?.ok_or(StepError::LeaseLost)?;
        let own_run = self.record.runs.iter().find(|run| run.id == self.lease.run).cloned();
        self.expected_tip = stored.commit;
        self.record = Record {
            current_lane: self.record.current_lane.take(),
            ..Record::clone(&stored.record)
        };
        // The run's cost so far may be newer here than on the remote.
        if let Some(run) = own_run {
            self.record.add_run(run);
        }

        if self.holding() == Holding::Lane && self.lane_lease().is_none() {
            self.has_lost_its_lane = true;
        }
        Ok(self.holding())
    }

    /// Returns the lease on this claim's lane, if it is still this run's.
    fn lane_lease(&self) -> Option<&Lease> {
        let lane = self.record.lanes.get(self.record.current_lane.as_ref()?)?;
        lane.lease.as_ref().filter(|lease| lease.run == self.lease.run)
    }

    fn is_issue_held(&self, backend: &TeamBackend) -> bool {
        self.record.lease.as_ref().is_some_and(|lease| backend.is_live(lease))
    }
}
