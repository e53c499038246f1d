//! Holding an issue. Every change to its record is a compare-and-swap, so a holder that was displaced can write nothing.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::Site;
use super::records::{Stored, issue_ref};
use crate::error::{Error, Result};
use crate::git::{CommitId, Label, Update};
use crate::workflow::issue::IssueNumber;
use crate::workflow::record::{Lease, Record, after};

/// Why work on an issue ended early.
#[derive(Debug)]
pub enum Halt {
    /// Another member holds it now.
    Lost,
    /// The facts that the step rested on have changed, so it must be decided again.
    Overtaken,
    /// The operator asked.
    Stopped,
    Failed(Error),
}

impl From<Error> for Halt {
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
}

#[derive(Clone)]
struct Push {
    updates: Vec<Update>,
    record: Record,
}

impl Claim {
    /// Not held until the first [`commit`](Self::commit), which is the claim itself.
    pub fn new(issue: IssueNumber, record: Record, at: Option<CommitId>, lease: Lease, term: Duration) -> Self {
        Self { issue, record, lease, term, commit: at, unsure: None, pushes: 0 }
    }

    /// The same hold, for another run.
    pub fn again(self, lease: Lease, term: Duration) -> Self {
        Self { lease, term, ..self }
    }

    pub fn as_stored(&self) -> Option<Stored> {
        Some(Stored { commit: self.commit.clone()?, record: Arc::new(self.record.clone()) })
    }

    /// Pushes `record` with a renewed lease, and `also` with it or not at all. False when `also` was stale.
    pub fn commit(
        &mut self,
        site: &Site,
        mut record: Record,
        subject: &str,
        also: Option<Update>,
    ) -> Result<bool, Halt> {
        self.resolve(site)?;
        record.lease = Some(Lease { expires: after(site.machine.now(), self.term), ..self.lease.clone() });
        self.push(site, record, subject, also)
    }

    pub fn renew_if_due(&mut self, site: &Site) -> Result<(), Halt> {
        let expires = self.record.lease.as_ref().map_or(Timestamp::MIN, |lease| lease.expires);
        if after(site.machine.now(), self.term * 2 / 3) >= expires {
            self.commit(site, self.record.clone(), "Renew", None)?;
        }
        Ok(())
    }

    /// Asks the remote whether the issue is still ours. It is the last thing done before a write that cannot be fenced.
    pub fn confirm(&mut self, site: &Site) -> Result<(), Halt> {
        self.resolve(site)?;
        self.renew_if_due(site)?;
        site.remote.fetch()?;
        self.check_tip(site)
    }

    pub fn release(mut self, site: &Site) -> Result<(), Halt> {
        self.resolve(site)?;
        let record = Record { lease: None, ..self.record.clone() };
        self.push(site, record, "Release", None).map(drop)
    }

    /// Repeats an unclear push, which is harmless, and so learns what became of it.
    pub fn resolve(&mut self, site: &Site) -> Result<bool, Halt> {
        let Some(push) = self.unsure.clone() else { return Ok(true) };
        let accepted = site.remote.swap(&push.updates);
        if !accepted.as_ref().is_err_and(Error::is_unavailable) {
            self.unsure = None;
        }
        if !accepted? {
            return self.check_tip(site).map(|()| false);
        }
        self.commit.clone_from(&push.updates[0].new);
        self.record = push.record;
        Ok(true)
    }

    fn push(&mut self, site: &Site, mut record: Record, subject: &str, also: Option<Update>) -> Result<bool, Halt> {
        self.pushes += 1;
        record.closed_at = record.closed.map(|_| record.closed_at.unwrap_or_else(|| site.machine.now()));
        // Pushing the commit that a ref already holds would pass any lease, so no two may be alike.
        let message = format!("{subject}\n\nBM-Run: {}\nBM-Push: {}", self.lease.run, self.pushes);
        let label = Label { author: self.lease.member.clone(), message };
        let update = site.records.update(self.issue, self.commit.as_ref(), &record, &label)?;
        self.unsure = Some(Push { updates: std::iter::once(update).chain(also).collect(), record });
        self.resolve(site)
    }

    fn check_tip(&self, site: &Site) -> Result<(), Halt> {
        if site.remote.tip(&issue_ref(self.issue))? == self.commit { Ok(()) } else { Err(Halt::Lost) }
    }
}
