//! Tracks the quotas that GitHub reports in the headers of each reply.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::transport::Reply;
use crate::board::Quota;

/// The quotas that a member spends. GitHub's other quotas, such as the small one for search, say nothing about these.
const TRACKED_RESOURCES: [&str; 2] = ["graphql", "core"];
/// GitHub refills a quota every hour.
const MAX_SECONDS_TO_RESET: i64 = 3600;

#[derive(Default)]
pub struct RateLimits {
    by_resource: Mutex<BTreeMap<String, Quota>>,
}

impl RateLimits {
    pub fn update(&self, reply: &Reply) {
        if let Some(quota) = parse_quota(reply, Timestamp::now()) {
            self.lock().insert(quota.resource.clone(), quota);
        }
    }

    pub fn quotas(&self) -> Vec<Quota> {
        self.lock().values().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Quota>> {
        self.by_resource.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Returns the quota that a reply reports, or `None` if the quota is not tracked or its headers are missing or invalid.
fn parse_quota(reply: &Reply, now: Timestamp) -> Option<Quota> {
    let header = |name: &str| reply.header(&format!("x-ratelimit-{name}")).map(str::trim);
    let resource = header("resource")?;
    let limit: u64 = header("limit")?.parse().ok()?;
    let remaining: u64 = header("remaining")?.parse().ok()?;
    let reset: i64 = header("reset")?.parse().ok()?;
    if !TRACKED_RESOURCES.contains(&resource) || limit == 0 {
        return None;
    }

    // The time to the reset is measured on GitHub's clock, so that a wrong clock here does not change the wait.
    let server_time = reply.server_time().unwrap_or(now.as_second());
    let seconds_to_reset = reset.saturating_sub(server_time).clamp(0, MAX_SECONDS_TO_RESET);
    // The extra second makes up for rounding down to whole seconds.
    let resets_at = Timestamp::from_second(now.as_second() + seconds_to_reset + 1).ok()?;
    Some(Quota {
        resource: resource.to_owned(),
        limit,
        remaining,
        resets_at,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// GitHub's clock shows second 100, and this machine's clock shows second 0.
    fn seconds_to_reset(resource: &str, limit: &str, reset: &str) -> Option<i64> {
        let reply = Reply::with_headers(&[
            ("date", "Thu, 01 Jan 1970 00:01:40 GMT"),
            ("x-ratelimit-resource", resource),
            ("x-ratelimit-limit", limit),
            ("x-ratelimit-remaining", "7"),
            ("x-ratelimit-reset", reset),
        ]);
        let quota = parse_quota(&reply, Timestamp::UNIX_EPOCH)?;
        Some(quota.resets_at.as_second())
    }

    #[test]
    fn the_reset_is_measured_on_the_servers_clock() {
        assert_eq!(seconds_to_reset("core", "5000", "400"), Some(301));
    }

    #[test]
    fn the_reset_is_at_most_an_hour_away() {
        assert_eq!(seconds_to_reset("graphql", "5000", "9223372036854775807"), Some(3601));
    }

    #[test]
    fn an_untracked_or_invalid_quota_is_ignored() {
        for (resource, limit) in [("search", "30"), ("core", "0"), ("core", "-1")] {
            assert_eq!(seconds_to_reset(resource, limit, "400"), None);
        }
    }
}
