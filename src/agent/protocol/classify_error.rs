//! Tells an unusable model from a failed task, for agents that give only an error's text.

use crate::agent::{Ending, Outage};

/// Looked for first, since such a message may also speak of a limit.
const THE_TASKS_FAULT: &[&str] = &[
    "context window",
    "context length",
    "too long",
    "too large",
    "max session turns",
];
const NEEDS_A_PERSON: &[&str] = &[
    "api key",
    "unauthorized",
    "unauthenticated",
    "authentication",
    "log in",
    "sign in",
    "missing environment variable",
    "insufficient quota",
    "plan and billing",
    "credit balance",
    "model not found",
];
const PASSES: &[&str] = &[
    "rate limit",
    "usage limit",
    "retry limit",
    "too many requests",
    "resource exhausted",
    "quota",
    "overloaded",
    "at capacity",
    "high demand",
    "server error",
    "service unavailable",
    "stream disconnected",
    "stream closed",
    "connection failed",
    "connection error",
    "cannot connect",
    "unable to connect",
    "fetch failed",
];

/// `status` is the HTTP status, if the agent gave it apart.
pub fn judge(agent: &str, message: &str, status: Option<u64>) -> Ending {
    let plain = message.to_lowercase().replace('_', " ");
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| plain.contains(phrase));
    let status = status.or_else(|| {
        plain
            .split_once("status")?
            .1
            .trim_start_matches([':', ' '])
            .get(..3)?
            .parse()
            .ok()
    });
    let reason = format!("{agent}: {message}");
    let needs_person = match status {
        Some(401..=404) => true,
        None | Some(400 | 413) if says(THE_TASKS_FAULT) => return Ending::Failed(reason),
        _ if says(NEEDS_A_PERSON) => true,
        Some(408 | 429 | 500..) => false,
        _ if says(PASSES) => false,
        _ => return Ending::Failed(reason),
    };
    Ending::Unavailable(Outage {
        reason,
        until: None,
        needs_person,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_any_task_would_meet_is_an_outage() {
        let needs_person = |message, status| match judge("Agent", message, status) {
            Ending::Unavailable(outage) => Some(outage.needs_person),
            _ => None,
        };
        assert_eq!(needs_person("unexpected status 403 Forbidden", None), Some(true));
        assert_eq!(needs_person("code: insufficient_quota", Some(429)), Some(true));
        assert_eq!(needs_person("unexpected status 502", None), Some(false));
        assert_eq!(needs_person("The prompt is too long for your quota", Some(400)), None);
        assert_eq!(needs_person("The tool crashed", None), None);
    }
}
