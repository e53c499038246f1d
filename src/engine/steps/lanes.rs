//! Working one lane of a parallel status.
//!
//! A member claims the issue as for any step. While its agent runs it holds only the lane's lease, so that others can
//! claim the issue for other lanes, and it takes the issue back before it writes anything else.

use std::time::Duration;

use crate::engine::context::StepContext;
use crate::engine::run::agent::PATIENCE;
use crate::engine::state::claim::StepError;
use crate::engine::{EpicBranch, Stop};
use crate::workflow::documents::artifact;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

impl StepContext<'_> {
    /// If the remote is out of reach, the member just keeps the whole issue.
    pub fn step_aside(&mut self) {
        if self.claim.record.lane.is_some()
            && !self.claim.is_aside()
            && self.claim.switch_to_lane_lease(self.backend).is_ok()
        {
            self.member_host.wake_others();
        }
    }

    /// Waits for whoever holds the issue. After an outage the lane may still be aside, and its next write is a swap like any.
    pub fn rejoin(&mut self) -> Option<StepError> {
        self.patience = if self.claim.is_aside() { PATIENCE } else { self.patience };
        let longest = self.workflow().limits.poll;
        let mut pause = BETWEEN_LOOKS.min(longest);
        while self.claim.record.lane.is_some() {
            match self.with_retry(|turn| turn.claim.switch_to_issue_lease(turn.backend)) {
                Ok(false) if self.member_host.stop_asked() == Some(Stop::Now) => return Some(StepError::Stopped),
                Ok(false) => self.member_host.sleep(pause),
                Ok(true) | Err(StepError::Failed(_)) => {
                    return self.claim.has_lost_its_lane().then_some(StepError::StateChanged);
                }
                Err(halt) => return Some(halt),
            }
            pause = longest.min(pause * 2);
        }
        None
    }

    pub fn join(&mut self) -> Result<(), StepError> {
        let (remote, status, workflow, mut record) =
            (&*self.backend.remote, self.status()?, self.workflow(), self.record());
        let (lane, on) = record.joined(status).ok_or(StepError::StateChanged)?;
        let place = self.backend.place_of(self.team, &self.issue, &record)?.ok();
        let path = workflow.written_in(lane).and_then(|artifact| place?.path_of(artifact));
        let head = EpicBranch::of(self.backend, &self.issue)?.head;
        let text = path
            .as_ref()
            .map(|path| remote.read_text(&head, path))
            .transpose()?
            .flatten()
            .unwrap_or_default();
        record.sent_back_by = path.filter(|_| record.is_sent_back(workflow, status, &on));
        record.join(workflow, status, &on, &artifact::body(&text));
        self.commit(record, &format!("{}: {on}", status.name))
    }
}
