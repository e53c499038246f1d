//! Who is working on an issue, or on one lane of it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A member's right to work on something until a given time. The member renews the lease while it works.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lease {
    pub member: String,
    pub machine: String,
    /// Identifies the member's loop from its start to its exit. A restarted loop has a new session.
    pub session: String,
    /// An id that is unique to this claim.
    pub run: String,
    /// The time after which another member may take over.
    pub expires: Timestamp,
}

/// The progress of one lane of a parallel status.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lane {
    /// The lease of the member that is working on this lane.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<Lease>,
    /// `None` until the lane's hat has handed off.
    pub outcome: Option<String>,
    /// The commit that the outcome is about. If the code changes, the lane runs again.
    pub code: Option<String>,
    /// How many attempts have failed in this lane.
    pub attempts: u32,
    /// The earliest time for the lane's next attempt.
    pub retry_at: Option<Timestamp>,
}
