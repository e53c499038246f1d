//! Lets other members work an issue's other lanes while this member's process runs.
//!
//! A member claims the issue as for any step. While its process runs it holds only the lane's lease, and it takes the
//! issue back before it writes anything else. Outside a parallel status, both functions do nothing.

use std::time::Duration;

use crate::engine::state::claim::Holding;
use crate::engine::{StepContext, StepError};

const FIRST_RECLAIM_DELAY: Duration = Duration::from_millis(500);

/// Swaps the issue's lease for the lane's. If that fails, the member keeps the whole issue.
pub fn release_issue(step: &mut StepContext) {
    if step.claim.record.current_lane.is_none() || step.claim.holding() == Holding::Lane {
        return;
    }
    match step.claim.switch_to_lane_lease(step.backend) {
        Ok(()) => step.host.wake_others(),
        Err(error) => tracing::debug!(?error, "cannot switch to the lane's lease"),
    }
}

/// Takes the issue back, waiting for whoever holds it. Fails if the lane was lost meanwhile.
pub fn reclaim_issue(step: &mut StepContext) -> Result<(), StepError> {
    if step.claim.holding() == Holding::Lane {
        step.enable_retries();
    }
    if step.claim.record.current_lane.is_none() {
        return Ok(());
    }

    let longest_delay = step.workflow().limits.poll;
    let mut delay = FIRST_RECLAIM_DELAY.min(longest_delay);
    loop {
        match step.with_retry(|step| step.claim.switch_to_issue_lease(step.backend)) {
            Ok(Holding::Issue) => break,
            Ok(Holding::Lane) if step.host.must_stop_now() => return Err(StepError::Stopped),
            Ok(Holding::Lane) => step.host.sleep(delay),
            // The step may go on with only the lane, since its next write is a swap like any other.
            Err(StepError::Failed(error)) => {
                tracing::debug!(%error, "cannot take the issue back from a lane");
                break;
            }
            Err(reason) => return Err(reason),
        }
        delay = longest_delay.min(delay * 2);
    }

    if step.claim.has_lost_its_lane() {
        return Err(StepError::StateChanged);
    }
    Ok(())
}
