//! Working one lane of a parallel status.
//!
//! A member claims the issue as for any step. While its agent runs it holds only the lane's lease, so that others can
//! claim the issue for other lanes, and it takes the issue back before it writes anything else.

use std::time::Duration;

use crate::engine::context::Turn;
use crate::engine::run::agent::PATIENCE;
use crate::engine::state::claim::Halt;
use crate::engine::{EpicBranch, Stop};
use crate::workflow::documents::artifact;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

impl Turn<'_> {
    /// If the remote is out of reach, the member just keeps the whole issue.
    pub fn step_aside(&mut self) {
        if self.claim.record.lane.is_some() && !self.claim.is_aside() && self.claim.step_aside(self.site).is_ok() {
            self.desk.wake_others();
        }
    }

    /// Waits for whoever holds the issue. After an outage the lane may still be aside, and its next write is a swap like any.
    pub fn rejoin(&mut self) -> Option<Halt> {
        self.patience = if self.claim.is_aside() { PATIENCE } else { self.patience };
        let longest = self.workflow().limits.poll;
        let mut pause = BETWEEN_LOOKS.min(longest);
        while self.claim.record.lane.is_some() {
            match self.patiently(|turn| turn.claim.rejoin(turn.site)) {
                Ok(false) if self.desk.stop_asked() == Some(Stop::Now) => return Some(Halt::Stopped),
                Ok(false) => self.desk.sleep(pause),
                Ok(true) | Err(Halt::Failed(_)) => return self.claim.has_lost_its_lane().then_some(Halt::Overtaken),
                Err(halt) => return Some(halt),
            }
            pause = longest.min(pause * 2);
        }
        None
    }

    pub fn join(&mut self) -> Result<(), Halt> {
        let (remote, status, workflow, mut record) =
            (&*self.site.remote, self.status()?, self.workflow(), self.record());
        let (lane, on) = record.joined(status).ok_or(Halt::Overtaken)?;
        let place = self.site.place_of(self.team, &self.issue, &record)?.ok();
        let path = workflow.written_in(lane).and_then(|artifact| place?.path_of(artifact));
        let head = EpicBranch::of(self.site, &self.issue)?.head;
        let text = path.as_ref().map(|path| remote.read_text(&head, path)).transpose()?.flatten().unwrap_or_default();
        record.sent_back_by = path.filter(|_| record.is_sent_back(workflow, status, &on));
        record.join(workflow, status, &on, &artifact::body(&text));
        self.commit(record, &format!("{}: {on}", status.name))
    }
}
