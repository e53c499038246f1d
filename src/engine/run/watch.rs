//! Keeps a claim alive while a process runs, and stops the process when the step should not go on.

use std::time::Duration;

use super::lane_lease;
use crate::agent::{OnTick, TickAction};
use crate::engine::worker::quota_reserve;
use crate::engine::{StepContext, StepError};
use crate::workflow::model::record::time_after;

/// The lease is renewed after a third of its term. With this many checks in a term, a failed renewal has more tries.
const CHECKS_PER_LEASE: u32 = 6;

/// What came of a watched process.
pub struct Watched<T> {
    pub result: T,
    /// Why the step must not go on, whatever the process returned.
    pub interruption: Option<StepError>,
}

/// Runs `process` while renewing the lease and watching the issue.
///
/// `process` must call its argument often, and end when that says to stop. `on_tick` is called first at each tick,
/// and may stop the process too.
pub fn run<'a, T>(
    step: &mut StepContext<'a>,
    mut on_tick: impl FnMut(&mut StepContext<'a>) -> TickAction,
    process: impl FnOnce(&mut OnTick) -> T,
) -> Watched<T> {
    let mut next_check = time_after(step.now(), check_interval(step));
    let mut interruption = None;
    lane_lease::release_issue(step);

    let result = process(&mut || {
        if on_tick(step) == TickAction::Stop {
            return TickAction::Stop;
        }
        if step.host.must_stop_now() || matches!(step.check_paused(), Err(StepError::Stopped)) {
            interruption = Some(StepError::Stopped);
        } else if step.now() >= next_check {
            let mut delay = check_interval(step);
            match check_claim_and_issue(step) {
                Ok(()) => {}
                // Not knowing is no reason to throw work away: the swap still guards the hand-off.
                Err(StepError::Failed(error)) => {
                    tracing::debug!(%error, "cannot check the issue during a run");
                    let longest_delay = step.workflow().limits.lease / 3;
                    delay = error.retry_after().unwrap_or(delay).min(longest_delay);
                }
                Err(reason) => interruption = Some(reason),
            }
            quota_reserve::save(step.backend, &step.member.name);
            next_check = time_after(step.now(), delay);
        }

        if interruption.is_some() {
            TickAction::Stop
        } else {
            TickAction::Continue
        }
    });

    let reclaimed = lane_lease::reclaim_issue(step);
    Watched {
        result,
        interruption: interruption.or(reclaimed.err()),
    }
}

fn check_interval(step: &StepContext) -> Duration {
    let limits = step.workflow().limits;
    limits.poll.min(limits.lease / CHECKS_PER_LEASE)
}

fn check_claim_and_issue(step: &mut StepContext) -> Result<(), StepError> {
    step.confirm_claim()?;

    // The hand-off reads the issue again in any case, and the last of the quota is kept for that.
    if quota_reserve::reached(step.backend, &step.member.name).is_some() {
        return Ok(());
    }
    step.recheck_issue()?;
    step.check_cancelled()
}
