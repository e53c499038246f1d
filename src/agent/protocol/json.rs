//! Reads values out of an agent's JSON events. A value that is missing or has the wrong type is never an error.

use serde_json::Value;

/// Stands in for the message of an error event that has none.
pub const UNNAMED_ERROR: &str = "an unnamed error";

/// Returns the string, unless it is blank.
pub fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.trim().is_empty())
}

/// Returns the items of an array. Any other value has no items.
pub fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Returns a number of tokens. A count that is left out is zero.
pub fn token_count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

/// Returns a cost that is given as a number or as a string. A negative cost counts as zero.
pub fn dollars(value: &Value) -> Option<f64> {
    let cost: f64 = match value {
        Value::String(text) => text.parse().ok()?,
        _ => value.as_f64()?,
    };
    Some(cost.max(0.0))
}
