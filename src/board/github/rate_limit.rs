//! The quotas that GitHub reports in the headers of each reply.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::transport::Reply;
use crate::board::Quota;

/// The budgets that a member spends. Search has a small one of its own, which says nothing about these.
const RESOURCES: [&str; 2] = ["graphql", "core"];
const LONGEST_WINDOW_SECONDS: i64 = 3600;

#[derive(Default)]
pub struct RateLimits(Mutex<BTreeMap<String, Quota>>);

impl RateLimits {
    pub fn update(&self, reply: &Reply) {
        if let Some(quota) = quota_in(reply, Timestamp::now()) {
            self.lock().insert(quota.resource.clone(), quota);
        }
    }

    pub fn quotas(&self) -> Vec<Quota> {
        self.lock().values().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Quota>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The reset is taken relative to the server's clock, so that a wrong clock here neither ends nor prolongs a pause.
fn quota_in(reply: &Reply, now: Timestamp) -> Option<Quota> {
    let header = |name: &str| reply.header(&format!("x-ratelimit-{name}")).map(str::trim);
    let reset: i64 = header("reset")?.parse().ok()?;
    let seconds = reset
        .saturating_sub(reply.date().unwrap_or(now.as_second()))
        .clamp(0, LONGEST_WINDOW_SECONDS);
    Some(Quota {
        resource: header("resource").filter(|name| RESOURCES.contains(name))?.to_owned(),
        limit: header("limit")?.parse().ok().filter(|limit| *limit > 0)?,
        remaining: header("remaining")?.parse().ok()?,
        resets_at: Timestamp::from_second(now.as_second() + seconds + 1).ok()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_to_reset(resource: &str, limit: &str, reset: &str) -> Option<i64> {
        let headers = [
            ("date", "Thu, 01 Jan 1970 00:01:40 GMT"),
            ("x-ratelimit-resource", resource),
            ("x-ratelimit-limit", limit),
            ("x-ratelimit-remaining", "7"),
            ("x-ratelimit-reset", reset),
        ];
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        Some(
            quota_in(
                &Reply {
                    headers,
                    ..Reply::default()
                },
                Timestamp::UNIX_EPOCH,
            )?
            .resets_at
            .as_second(),
        )
    }

    #[test]
    fn a_reset_follows_the_servers_clock_and_is_bounded() {
        assert_eq!(seconds_to_reset("core", "5000", "400"), Some(301));
        assert_eq!(seconds_to_reset("graphql", "5000", "9223372036854775807"), Some(3601));
    }

    #[test]
    fn other_budgets_and_nonsense_are_passed_over() {
        for (resource, limit) in [("search", "30"), ("core", "0"), ("core", "-1")] {
            assert_eq!(seconds_to_reset(resource, limit, "400"), None);
        }
    }
}
