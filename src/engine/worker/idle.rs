//! Why a member has nothing to do just now, and when it should look again.

use std::time::Duration;

use jiff::Timestamp;

use super::backoff::Backoff;
use crate::engine::state::agent_pause::AgentPause;
use crate::workflow::model::record::after;

/// A wait up to this long is one that `bm run --until-idle` sits through.
const SHORT: Duration = Duration::from_mins(2);

#[derive(Debug, Clone, Default)]
pub struct Idle {
    pub poll: Duration,
    /// The next attempt that is due, or the next look at what another member here went for.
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
        let backoffs = self.backoffs.iter().map(|backoff| backoff.until);
        let due = backoffs
            .chain(self.retry)
            .chain(self.pause.as_ref().map(|pause| pause.until));
        due.map(|at| at.duration_since(now).try_into().unwrap_or_default())
            .fold(self.poll, Duration::min)
    }

    /// Whether there will soon be something to do without any person's help.
    pub fn is_worth_waiting_for(&self, now: Timestamp) -> bool {
        let is_soon = |until| until <= after(now, SHORT);
        let may_pass = |backoff: &Backoff| backoff.streak <= if backoff.error.is_unavailable() { 6 } else { 2 };
        self.retry.is_some()
            || self
                .pause
                .as_ref()
                .is_some_and(|pause| !pause.needs_person && pause.streak <= 4 && is_soon(pause.until))
            || self
                .backoffs
                .iter()
                .any(|backoff| may_pass(backoff) && is_soon(backoff.until))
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
