//! How much of a board's hourly API quota is left, and how much of it is reserved for publishing finished work.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Enough for about ten hand-offs.
const MIN_RESERVE: u64 = 100;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quota {
    /// The server's name for what it counts: `graphql`, or `core` for REST.
    pub resource: String,
    pub limit: u64,
    pub remaining: u64,
    /// When the quota is refilled, by this machine's clock.
    pub resets_at: Timestamp,
}

impl Quota {
    /// Returns how much is kept for publishing finished work. It is never more than half of the limit.
    pub fn reserve(&self) -> u64 {
        let tenth = self.limit / 10;
        let half = self.limit / 2;
        tenth.max(MIN_RESERVE).min(half)
    }

    pub fn is_down_to_reserve(&self) -> bool {
        self.remaining <= self.reserve()
    }

    /// Returns what the quota counts, in words for a message.
    pub fn unit(&self) -> &str {
        match self.resource.as_str() {
            "graphql" => "GraphQL points",
            "core" => "REST requests",
            other => other,
        }
    }
}
