//! Where the server leaves news for the supervisor, and how much of it gets through.
//!
//! Each wake-up costs a scan, so deliveries are merged and wake-ups are rationed.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// One act on GitHub sends several deliveries. The first wakes the members, and the rest get this long to arrive.
const GATHERING: Duration = Duration::from_millis(500);
/// After a quiet time this many wake-ups come at once, and then one each [`SPACING`].
const BURST: u32 = 20;
const SPACING: Duration = Duration::from_secs(10);
/// Strangers must not be able to push everything else out of the log.
const SPACING_OF_REFUSALS: Duration = Duration::from_mins(1);

#[derive(Debug, Clone)]
pub struct Delivery {
    pub event: &'static str,
    pub id: Option<String>,
}

#[derive(Default)]
pub struct WebhookQueue {
    deliveries: Mutex<Queue<Delivery>>,
    rung: Condvar,
    refusals: Mutex<Queue<&'static str>>,
}

/// What has arrived since it was last taken.
pub(super) struct Batch<T> {
    pub count: usize,
    pub latest: T,
}

struct Queue<T> {
    batch: Option<Batch<T>>,
    /// When the batches taken so far would be through, had they been evenly spaced.
    busy_until: Option<Instant>,
    taken_at: Option<Instant>,
}

impl WebhookQueue {
    pub fn push(&self, delivery: Delivery) {
        lock(&self.deliveries).add(delivery);
        self.rung.notify_all();
    }

    /// Returns after this time at the latest.
    pub(super) fn listen(&self, time: Duration) {
        drop(self.rung.wait_timeout(lock(&self.deliveries), time));
    }

    pub fn note_refusal(&self, reason: &'static str) {
        lock(&self.refusals).add(reason);
    }

    pub(super) fn take_deliveries(&self, now: Instant) -> Option<Batch<Delivery>> {
        lock(&self.deliveries).take(now, BURST, SPACING)
    }

    pub(super) fn take_refusals(&self, now: Instant) -> Option<Batch<&'static str>> {
        lock(&self.refusals).take(now, 1, SPACING_OF_REFUSALS)
    }
}

impl<T> Queue<T> {
    fn add(&mut self, latest: T) {
        let count = self.batch.as_ref().map_or(0, |batch| batch.count);
        self.batch = Some(Batch {
            count: count.saturating_add(1),
            latest,
        });
    }

    fn take(&mut self, now: Instant, burst: u32, spacing: Duration) -> Option<Batch<T>> {
        let busy_until = self.busy_until.map_or(now, |until| until.max(now)) + spacing;
        let has_gathered = self.taken_at.is_none_or(|at| now >= at + GATHERING);
        let batch = self
            .batch
            .take_if(|_| has_gathered && busy_until <= now + spacing * burst)?;
        (self.busy_until, self.taken_at) = (Some(busy_until), Some(now));
        Some(batch)
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self {
            batch: None,
            busy_until: None,
            taken_at: None,
        }
    }
}

fn lock<T>(queue: &Mutex<T>) -> MutexGuard<'_, T> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tenths of a second at which members are woken, when deliveries come at those that `arrives` picks.
    fn wake_ups(arrives: fn(u32) -> bool) -> Vec<u32> {
        let (mut queue, start, mut uncounted) = (Queue::default(), Instant::now(), 0);
        let wakes = |tenth: &u32| {
            let now = start + Duration::from_millis(100) * *tenth;
            if arrives(*tenth) {
                queue.add(());
                uncounted += 1;
            }
            queue
                .take(now, BURST, SPACING)
                .map(|batch| uncounted -= batch.count)
                .is_some()
        };
        let woken = (0..2000).filter(wakes).collect();
        assert_eq!(uncounted, 0, "a delivery woke nobody");
        woken
    }

    #[test]
    fn the_first_delivery_wakes_at_once_and_a_flood_is_rationed() {
        assert_eq!(wake_ups(|tenth| tenth < 4), [0, 5]);
        assert_eq!(
            wake_ups(|tenth| tenth < 300 || tenth == 1000)[18..],
            [90, 95, 100, 200, 300, 1000]
        );
    }
}
