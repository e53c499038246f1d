//! What a record keeps about each agent run: who ran, how the run ended, and what it cost.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::workflow::rules::budget::dollars;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub id: String,
    pub member: String,
    pub hat: String,
    /// The status that the issue was in.
    pub status: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane: Option<String>,
    /// The id of the coding agent.
    #[serde(default)]
    pub agent: String,
    #[serde(default)]
    pub model: Option<String>,
    /// Whether the run's cost is only reported, and counts against no cap.
    #[serde(default)]
    pub advisory: bool,
    /// Whether the agent made a tool call or changed a file before its model became unavailable.
    ///
    /// Such a run has cost something, even if the agent reported no usage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub had_begun: bool,
    pub started: Timestamp,
    pub seconds: u64,
    /// Whether the run's hand-off moved the issue along an edge.
    pub accepted: bool,
    /// The outcome that was handed off, or else one of the constants of this type.
    pub result: String,
    pub exit_code: Option<i32>,
    /// `None` when the agent reports no usage.
    pub cost: Option<Cost>,
}

impl Run {
    /// The attempt failed.
    pub const FAILED: &str = "failed";
    /// The run was stopped before its work was judged.
    pub const STOPPED: &str = "stopped";
    /// The agent or its model could not be used.
    pub const UNAVAILABLE: &str = "unavailable";
    pub const DISK_FULL: &str = "disk full";
    pub const OVER_BUDGET: &str = "over budget";
    /// The run ended so that an approver could be asked about a tool call.
    pub const ASKED_PERMISSION: &str = "asked permission";
    /// The work is finished, but the base fails its checks. The work is checked again when the base is repaired.
    pub const WAITING_FOR_BASE: &str = "held";
    /// The run is still going, or was lost in a crash.
    pub const UNFINISHED: &str = "unfinished";

    /// Returns `agent (model)`, or only the agent if the model is not known.
    pub fn agent_and_model(&self) -> String {
        match &self.model {
            Some(model) => format!("{} ({model})", self.agent),
            None => self.agent.clone(),
        }
    }

    /// Returns whether the run ended without its work being accepted or refused.
    pub fn was_cut_short(&self) -> bool {
        let results_without_verdict = [
            Self::STOPPED,
            Self::UNAVAILABLE,
            Self::DISK_FULL,
            Self::OVER_BUDGET,
            Self::ASKED_PERMISSION,
            Self::WAITING_FOR_BASE,
            Self::UNFINISHED,
        ];
        // A profile may give one of these names to an outcome, so an accepted run never counts.
        !self.accepted && results_without_verdict.contains(&self.result.as_str())
    }
}

/// The tokens and the money that one or more runs used. It displays as `$1.20`, or `~$1.20` for an estimate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Cost {
    pub input_tokens: u64,
    pub cache_read_tokens: u64,
    pub cache_write_tokens: u64,
    pub output_tokens: u64,
    pub usd: f64,
    /// Whether `usd` was worked out from the tokens, because the agent reported no amount.
    #[serde(default)]
    pub estimated: bool,
}

impl Cost {
    /// Returns the sum, which is an estimate if either part is.
    pub fn plus(self, other: Self) -> Self {
        Self {
            input_tokens: self.input_tokens.saturating_add(other.input_tokens),
            cache_read_tokens: self.cache_read_tokens.saturating_add(other.cache_read_tokens),
            cache_write_tokens: self.cache_write_tokens.saturating_add(other.cache_write_tokens),
            output_tokens: self.output_tokens.saturating_add(other.output_tokens),
            usd: self.usd + other.usd,
            estimated: self.estimated || other.estimated,
        }
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let prefix = if self.estimated { "~" } else { "" };
        write!(f, "{prefix}{}", dollars(self.usd))
    }
}
