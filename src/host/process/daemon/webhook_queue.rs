//! Carries webhooks from the HTTP server to the daemon's loop, in batches and at a limited rate.
//!
//! Each wake-up costs a scan of the board, so deliveries that arrive close together cause one wake-up. No delivery is
//! dropped: one that is over the limit joins the next batch.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The shortest time between two batches.
///
/// One action on GitHub sends several deliveries. The first wakes the members, and the rest have this long to arrive.
const DEBOUNCE: Duration = Duration::from_millis(500);

const DELIVERY_LIMIT: RateLimit = RateLimit {
    burst: 20,
    interval: Duration::from_secs(10),
};
/// Each batch of refusals is logged. Outsiders must not be able to push everything else out of the log.
const REFUSAL_LIMIT: RateLimit = RateLimit {
    burst: 1,
    interval: Duration::from_mins(1),
};

/// A webhook that is a reason to scan the board.
#[derive(Debug, Clone)]
pub struct Delivery {
    pub event: &'static str,
    pub id: Option<String>,
}

#[derive(Default)]
pub struct WebhookQueue {
    deliveries: Mutex<Batcher<Delivery>>,
    delivery_arrived: Condvar,
    /// The reasons for which requests were refused.
    refusals: Mutex<Batcher<&'static str>>,
}

/// What has arrived since the last batch was taken.
pub(super) struct Batch<T> {
    pub count: usize,
    pub latest: T,
}

/// Allows `burst` batches in a row after a quiet time, and from then on one batch in each `interval`.
#[derive(Clone, Copy)]
struct RateLimit {
    burst: u32,
    interval: Duration,
}

/// Merges items into one pending batch, and hands the batch out when a rate limit allows.
struct Batcher<T> {
    pending: Option<Batch<T>>,
    /// Each batch that is taken moves this time on by one interval. It may be at most one burst ahead of the clock.
    allowance_used_until: Option<Instant>,
    last_taken_at: Option<Instant>,
}

impl WebhookQueue {
    pub fn push(&self, delivery: Delivery) {
        lock(&self.deliveries).add(delivery);
        self.delivery_arrived.notify_all();
    }

    /// Counts a refused request, for the daemon's log.
    pub fn push_refusal(&self, reason: &'static str) {
        lock(&self.refusals).add(reason);
    }

    /// Blocks until the next delivery arrives or the timeout passes.
    pub(super) fn wait_for_delivery(&self, timeout: Duration) {
        let deliveries = lock(&self.deliveries);
        drop(self.delivery_arrived.wait_timeout(deliveries, timeout));
    }

    /// Returns the pending deliveries, or `None` if there are none or the rate limit holds them back.
    pub(super) fn take_deliveries(&self, now: Instant) -> Option<Batch<Delivery>> {
        lock(&self.deliveries).take(now, DELIVERY_LIMIT)
    }

    /// Returns the pending refusals, or `None` if there are none or the rate limit holds them back.
    pub(super) fn take_refusals(&self, now: Instant) -> Option<Batch<&'static str>> {
        lock(&self.refusals).take(now, REFUSAL_LIMIT)
    }
}

impl<T> Batcher<T> {
    fn add(&mut self, item: T) {
        let count = self.pending.as_ref().map_or(0, |batch| batch.count);
        self.pending = Some(Batch {
            count: count.saturating_add(1),
            latest: item,
        });
    }

    fn take(&mut self, now: Instant, limit: RateLimit) -> Option<Batch<T>> {
        if self.last_taken_at.is_some_and(|taken_at| now < taken_at + DEBOUNCE) {
            return None;
        }

        let already_used_until = self.allowance_used_until.unwrap_or(now).max(now);
        let used_until = already_used_until + limit.interval;
        if used_until > now + limit.interval * limit.burst {
            return None;
        }

        let batch = self.pending.take()?;
        self.allowance_used_until = Some(used_until);
        self.last_taken_at = Some(now);
        Some(batch)
    }
}

// A derived implementation would require `T: Default`.
impl<T> Default for Batcher<T> {
    fn default() -> Self {
        Self {
            pending: None,
            allowance_used_until: None,
            last_taken_at: None,
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(100);

    /// Simulates 2,000 ticks, with a delivery at each tick that `has_delivery` picks. Returns the wake-up ticks.
    fn wakeup_ticks(has_delivery: fn(u32) -> bool) -> Vec<u32> {
        let start = Instant::now();
        let mut batcher = Batcher::default();
        let mut pending_count = 0;
        let mut wakeups = Vec::new();

        for tick in 0..2000 {
            if has_delivery(tick) {
                batcher.add(());
                pending_count += 1;
            }
            if let Some(batch) = batcher.take(start + TICK * tick, DELIVERY_LIMIT) {
                pending_count -= batch.count;
                wakeups.push(tick);
            }
        }

        assert_eq!(pending_count, 0, "a delivery woke nobody");
        wakeups
    }

    #[test]
    fn deliveries_close_behind_the_first_share_one_more_wakeup() {
        assert_eq!(wakeup_ticks(|tick| tick < 4), [0, 5]);
    }

    #[test]
    fn a_flood_is_slowed_to_one_wakeup_in_ten_seconds() {
        let wakeups = wakeup_ticks(|tick| tick < 300 || tick == 1000);
        assert_eq!(wakeups[18..], [90, 95, 100, 200, 300, 1000]);
    }
}
