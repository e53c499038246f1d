//! Holding an issue. Every change to its record is a compare-and-swap, so a holder that was displaced can write nothing.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::record_store::{Stored, issue_ref};
use crate::engine::TeamBackend;
use crate::git::{CommitId, CommitMeta, Update};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Lease, Record, after};

/// Why work on an issue ended early.
#[derive(Debug)]
pub enum StepError {
    /// Another member holds it now.
    LeaseLost,
    /// The facts that the step rested on have changed, so it must be decided again.
    StateChanged,
    /// The operator asked.
    Stopped,
    Failed(Error),
}

impl From<Error> for StepError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub struct Claim {
    pub issue: IssueNumber,
    /// As last pushed, plus what has been learnt since. The next push carries that along.
    pub record: Record,
    pub lease: Lease,
    term: Duration,
    commit: Option<CommitId>,
    /// A push that may or may not have arrived.
    unsure: Option<Push>,
    pushes: u64,
    /// As last pushed, the record had no effects to apply.
    owed_nothing: bool,
    /// While it stood aside, the issue moved on or another member took the lane.
    has_lost_its_lane: bool,
}

#[derive(Clone)]
struct Push {
    updates: Vec<Update>,
    record: Record,
}

impl Claim {
    /// Not held until the first [`commit`](Self::commit), which is the claim itself.
    pub fn new(issue: IssueNumber, record: Record, at: Option<CommitId>, lease: Lease, term: Duration) -> Self {
        Self {
            issue,
            record,
            lease,
            term,
            commit: at,
            unsure: None,
            pushes: 0,
            owed_nothing: false,
            has_lost_its_lane: false,
        }
    }

    /// The same hold, for another run.
    pub fn reuse(self, lease: Lease, term: Duration) -> Self {
        Self {
            lease,
            term,
            has_lost_its_lane: false,
            ..self
        }
    }

    pub fn as_stored(&self) -> Stored {
        Stored {
            commit: self.commit.clone(),
            record: Arc::new(self.record.clone()),
        }
    }

    /// Whether anything of it may have reached the remote.
    pub fn was_pushed(&self) -> bool {
        self.pushes > 0
    }

    /// Whether the next step can go on under the last push: the lease is young, and others have missed nothing but the card's move.
    pub fn is_current(&self, backend: &TeamBackend) -> bool {
        self.unsure.is_none() && self.owed_nothing && !self.is_due(backend, self.record.lease.as_ref())
    }

    /// Pushes `record` with a renewed lease, and `also` with it or not at all. False when `also` was stale.
    pub fn commit(
        &mut self,
        backend: &TeamBackend,
        mut record: Record,
        subject: &str,
        also: Option<Update>,
    ) -> Result<bool, StepError> {
        self.resolve(backend)?;
        record.lease = Some(Lease {
            expires: after(backend.machine.now(), self.term),
            ..self.lease.clone()
        });
        self.push(backend, record, subject, also)
    }

    fn renew_if_due(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if self.is_due(backend, self.record.lease.as_ref()) {
            self.commit(backend, self.record.clone(), "Renew", None)?;
        }
        Ok(())
    }

    fn is_due(&self, backend: &TeamBackend, lease: Option<&Lease>) -> bool {
        after(backend.machine.now(), self.term * 2 / 3) >= lease.map_or(Timestamp::MIN, |lease| lease.expires)
    }

    /// Asks the remote whether the issue is still ours. It is the last thing done before a write that cannot be fenced.
    pub fn confirm(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if self.follow(backend)? {
            return self.confirm_lane(backend);
        }
        self.renew_if_due(backend)?;
        backend.records.fetch(self.issue)?;
        self.check_tip(backend)
    }

    pub fn release(mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if !self.was_pushed() || !self.switch_to_issue_lease(backend)? {
            return Ok(());
        }
        let record = Record {
            lease: None,
            ..self.record.clone()
        };
        self.push(backend, record, "Release", None).map(drop)
    }

    /// Repeats an unclear push, which is harmless, and so learns what became of it.
    pub fn resolve(&mut self, backend: &TeamBackend) -> Result<bool, StepError> {
        let Some(push) = self.unsure.clone() else {
            return Ok(true);
        };
        let accepted = backend.remote.push_cas(&push.updates);
        if !accepted.as_ref().is_err_and(Error::is_unavailable) {
            self.unsure = None;
        }
        if !accepted? {
            return self.check_tip(backend).map(|()| false);
        }
        self.commit.clone_from(&push.updates[0].new);
        self.owed_nothing = push.record.owed.is_empty();
        self.record = push.record;
        Ok(true)
    }

    fn push(
        &mut self,
        backend: &TeamBackend,
        mut record: Record,
        subject: &str,
        also: Option<Update>,
    ) -> Result<bool, StepError> {
        self.pushes += 1;
        record.note_time(backend.machine.now());
        // Pushing the commit that a ref already holds would pass any lease, so no two may be alike.
        let message = format!("{subject}\n\nBM-Run: {}\nBM-Push: {}", self.lease.run, self.pushes);
        let label = CommitMeta {
            author: self.lease.member.clone(),
            message,
        };
        let update = backend
            .records
            .update(self.issue, self.commit.as_ref(), &record, &label)?;
        self.unsure = Some(Push {
            updates: std::iter::once(update).chain(also).collect(),
            record,
        });
        self.resolve(backend)
    }

    fn check_tip(&self, backend: &TeamBackend) -> Result<(), StepError> {
        if backend.remote.tip(&issue_ref(self.issue))? == self.commit {
            Ok(())
        } else {
            Err(StepError::LeaseLost)
        }
    }
}

/// Holding one lane, while others may hold the issue.
impl Claim {
    pub fn is_aside(&self) -> bool {
        self.record.lane.is_some()
            && self
                .record
                .lease
                .as_ref()
                .is_none_or(|lease| lease.session != self.lease.session)
    }

    pub fn has_lost_its_lane(&self) -> bool {
        self.has_lost_its_lane
    }

    /// Gives up the issue's lease for a new one on the lane.
    pub fn switch_to_lane_lease(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        self.resolve(backend)?;
        let mut record = Record {
            lease: None,
            ..self.record.clone()
        };
        if let Some(lane) = record.own_lane() {
            lane.lease = Some(Lease {
                expires: after(backend.machine.now(), self.term),
                ..self.lease.clone()
            });
        }
        self.push(backend, record, "Work on a lane", None).map(drop)
    }

    /// Takes the issue back, even if the lane is lost, so that what the run cost is recorded. False while another holds it.
    pub fn switch_to_issue_lease(&mut self, backend: &TeamBackend) -> Result<bool, StepError> {
        if !self.follow(backend)? {
            return Ok(true);
        }
        if self.is_held(backend) {
            return Ok(false);
        }
        let mut record = self.record.clone();
        for lane in record.lanes.values_mut() {
            lane.lease.take_if(|lease| lease.run == self.lease.run);
        }
        // Nobody would come back to release a closed issue.
        let is_closed = record.closed.is_some();
        let pushed = if is_closed {
            self.push(backend, Record { lease: None, ..record }, "Release", None)
        } else {
            self.commit(backend, record, "Rejoin", None)
        };
        match pushed {
            Err(StepError::LeaseLost) => Ok(false),
            Ok(_) if is_closed => Err(StepError::LeaseLost),
            pushed => pushed,
        }
    }

    /// A holder of the issue must not find its record changed, so the renewal waits for it.
    fn confirm_lane(&mut self, backend: &TeamBackend) -> Result<(), StepError> {
        if self.has_lost_its_lane {
            return Err(StepError::StateChanged);
        }
        if self.is_held(backend) || !self.is_due(backend, self.lane_lease()) {
            return Ok(());
        }
        self.switch_to_lane_lease(backend).or_else(|halt| {
            if matches!(halt, StepError::LeaseLost) {
                Ok(())
            } else {
                Err(halt)
            }
        })
    }

    /// Settles any unclear push. If that leaves it aside, it takes in what others have written, and says so.
    fn follow(&mut self, backend: &TeamBackend) -> Result<bool, StepError> {
        match self.resolve(backend) {
            Err(StepError::LeaseLost) if self.is_aside() => {}
            resolved => _ = resolved?,
        }
        if !self.is_aside() {
            return Ok(false);
        }
        backend.records.fetch(self.issue)?;
        let stored = backend.records.get(self.issue)?.ok_or(StepError::LeaseLost)?;
        let own_run = self.record.runs.iter().find(|run| run.id == self.lease.run).cloned();
        (self.commit, self.record) = (
            stored.commit,
            Record {
                lane: self.record.lane.take(),
                ..Record::clone(&stored.record)
            },
        );
        own_run.into_iter().for_each(|run| self.record.note_run(run));
        self.has_lost_its_lane |= self.is_aside() && self.lane_lease().is_none();
        Ok(self.is_aside())
    }

    fn lane_lease(&self) -> Option<&Lease> {
        self.record
            .lanes
            .get(self.record.lane.as_ref()?)?
            .lease
            .as_ref()
            .filter(|lease| lease.run == self.lease.run)
    }

    fn is_held(&self, backend: &TeamBackend) -> bool {
        self.record.lease.as_ref().is_some_and(|lease| backend.is_live(lease))
    }
}
