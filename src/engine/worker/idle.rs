//! Why a member has nothing to do just now, and when it should look again.

use std::time::Duration;

use jiff::Timestamp;

use super::backoff::Backoff;
use crate::engine::state::agent_pause::AgentPause;
use crate::workflow::model::record::time_after;

/// The longest wait that `bm run --until-idle` sits through.
const MAX_SHORT_WAIT: Duration = Duration::from_mins(2);
/// After more failures in a row than these, `bm run --until-idle` stops waiting for the cause to pass.
const MAX_OUTAGE_STREAK: u32 = 6;
const MAX_ERROR_STREAK: u32 = 2;
const MAX_PAUSE_STREAK: u32 = 4;

/// What a member that found no work is waiting for.
#[derive(Debug, Clone, Default)]
pub struct Idle {
    pub poll: Duration,
    /// When the next attempt is due, or when to check an issue that another member here tried to claim.
    pub retry: Option<Timestamp>,
    /// Set when there is work for an agent that is paused.
    pub pause: Option<AgentPause>,
    /// Why work waits for a person, if the team is paused or at a cap.
    pub held_back: Option<String>,
    pub backoffs: Vec<Backoff>,
    /// Some member is at work, or has work to do.
    pub is_team_busy: bool,
}

impl Idle {
    /// Makes sure that the member looks again no later than `at`.
    pub(super) fn retry_by(&mut self, at: Timestamp) {
        self.retry = Some(self.retry.map_or(at, |earlier| earlier.min(at)));
    }

    /// Notes that there is work for a paused agent. Of several pauses, the first to end is kept.
    pub(super) fn wait_for_agent(&mut self, pause: AgentPause) {
        if self.pause.as_ref().is_none_or(|known| pause.until < known.until) {
            self.pause = Some(pause);
        }
    }

    /// Returns how long the member can wait before something is due. That is at most one poll.
    pub fn time_to_next_pass(&self, now: Timestamp) -> Duration {
        let backoff_ends = self.backoffs.iter().map(|backoff| backoff.until);
        let pause_end = self.pause.as_ref().map(|pause| pause.until);

        let mut shortest = self.poll;
        for due in backoff_ends.chain(self.retry).chain(pause_end) {
            // The conversion fails for a time in the past, which needs no wait.
            let wait = Duration::try_from(due.duration_since(now)).unwrap_or_default();
            shortest = shortest.min(wait);
        }
        shortest
    }

    /// Returns whether there will soon be something to do without any person's help.
    pub fn is_worth_waiting_for(&self, now: Timestamp) -> bool {
        if self.retry.is_some() {
            return true;
        }

        let soon = time_after(now, MAX_SHORT_WAIT);
        if let Some(pause) = &self.pause
            && !pause.needs_person
            && pause.streak <= MAX_PAUSE_STREAK
            && pause.until <= soon
        {
            return true;
        }

        self.backoffs.iter().any(|backoff| {
            let max_streak = if backoff.error.is_unavailable() {
                MAX_OUTAGE_STREAK
            } else {
                MAX_ERROR_STREAK
            };
            backoff.streak <= max_streak && backoff.until <= soon
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::error::Error;

    const NOW: Timestamp = Timestamp::UNIX_EPOCH;

    fn after_failing(times: usize, error: &Error) -> Idle {
        let backoff = (0..times).fold(None, |earlier, _| {
            Some(Backoff::new(error.clone(), earlier.as_ref(), NOW))
        });
        Idle {
            poll: Duration::from_secs(30),
            backoffs: backoff.into_iter().collect(),
            ..Idle::default()
        }
    }

    #[test]
    fn the_wait_grows_with_each_backoff_but_never_outlasts_a_poll() {
        let wait = |times| {
            after_failing(times, &Error::unavailable("down"))
                .time_to_next_pass(NOW)
                .as_millis()
        };
        assert_eq!([0, 1, 3, 99].map(wait), [30_000, 500, 2_000, 30_000]);
    }

    #[test]
    fn only_what_may_soon_pass_is_waited_for() {
        let waits = |times, error| after_failing(times, &error).is_worth_waiting_for(NOW);
        assert!(waits(6, Error::unavailable("down")) && !waits(7, Error::unavailable("down")));
        assert!(!waits(3, Error::new("refused")));
        assert!(!waits(1, Error::rate_limited("limit", Duration::from_hours(1))));
    }
}
