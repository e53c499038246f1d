//! The tokens and money that an agent's run has used.

use std::sync::{Mutex, PoisonError};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Usage {
    /// The input that was neither read from the model's cache nor written to it.
    pub input_tokens: u64,
    pub cache_read_tokens: u64,
    pub cache_write_tokens: u64,
    pub output_tokens: u64,
    /// `None` when the agent reports only tokens.
    pub cost_usd: Option<f64>,
}

impl Usage {
    /// Joins token counts and a cost that were reported separately. Returns `None` if neither was reported.
    pub(super) fn from_parts(tokens: Option<Self>, cost_usd: Option<f64>) -> Option<Self> {
        if tokens.is_none() && cost_usd.is_none() {
            return None;
        }
        Some(Self {
            cost_usd,
            ..tokens.unwrap_or_default()
        })
    }

    pub(super) fn plus(self, other: Self) -> Self {
        let cost_usd = match (self.cost_usd, other.cost_usd) {
            (Some(cost), Some(other_cost)) => Some(cost + other_cost),
            (cost, other_cost) => cost.or(other_cost),
        };
        Self {
            input_tokens: self.input_tokens.saturating_add(other.input_tokens),
            cache_read_tokens: self.cache_read_tokens.saturating_add(other.cache_read_tokens),
            cache_write_tokens: self.cache_write_tokens.saturating_add(other.cache_write_tokens),
            output_tokens: self.output_tokens.saturating_add(other.output_tokens),
            cost_usd,
        }
    }

    /// Corrects the usage of an agent that counts cached tokens as input too.
    pub(super) fn without_cached_input(self) -> Self {
        let cached_tokens = self.cache_read_tokens.saturating_add(self.cache_write_tokens);
        Self {
            input_tokens: self.input_tokens.saturating_sub(cached_tokens),
            ..self
        }
    }
}

/// What a run has used so far. The thread that reads the agent's output sets it, and the caller's thread reads it.
#[derive(Default)]
pub struct UsageMeter(Mutex<Option<Usage>>);

impl UsageMeter {
    /// Returns `None` until the agent has reported any usage.
    pub fn get(&self) -> Option<Usage> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn set(&self, usage: Option<Usage>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = usage;
    }
}
