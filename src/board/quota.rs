//! How much of a host's hourly allowance is left, and how much of that is kept for publishing finished work.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Enough for about ten hand-offs.
const SMALLEST_RESERVE: u64 = 100;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quota {
    /// The host's name for what it counts: `graphql`, or `core` for REST.
    pub resource: String,
    pub limit: u64,
    pub remaining: u64,
    /// By this machine's clock.
    pub resets_at: Timestamp,
}

impl Quota {
    pub fn reserve(&self) -> u64 {
        (self.limit / 10).max(SMALLEST_RESERVE).min(self.limit / 2)
    }

    pub fn is_down_to_reserve(&self) -> bool {
        self.remaining <= self.reserve()
    }

    pub fn unit(&self) -> &str {
        match self.resource.as_str() {
            "graphql" => "GraphQL points",
            "core" => "REST requests",
            other => other,
        }
    }
}
