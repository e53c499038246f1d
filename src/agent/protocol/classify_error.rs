//! Tells an unusable model from a failed task, for agents that give only an error's text.

use crate::agent::{Ending, Outage};

/// Phrases of errors that are the fault of this task.
const TASK_FAULT_PHRASES: &[&str] = &[
    "context window",
    "context length",
    "too long",
    "too large",
    "max session turns",
];
/// Phrases of errors that last until a person acts.
const NEEDS_PERSON_PHRASES: &[&str] = &[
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
/// Phrases of errors that waiting will cure.
const TRANSIENT_PHRASES: &[&str] = &[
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

const HTTP_STATUS_DIGITS: usize = 3;

enum ErrorClass {
    TaskFault,
    NeedsPerson,
    Transient,
}

/// Returns the ending of a run that failed with `message`. Pass `http_status` if the agent gave it separately.
pub fn ending_for_error(agent_name: &str, message: &str, http_status: Option<u64>) -> Ending {
    let reason = format!("{agent_name}: {message}");
    let needs_person = match classify(message, http_status) {
        ErrorClass::TaskFault => return Ending::Failed(reason),
        ErrorClass::NeedsPerson => true,
        ErrorClass::Transient => false,
    };
    Ending::Unavailable(Outage {
        reason,
        until: None,
        needs_person,
    })
}

fn classify(message: &str, http_status: Option<u64>) -> ErrorClass {
    let message = message.to_lowercase().replace('_', " ");
    let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));

    // The order matters. A prompt that is too long may mention a limit, and an empty balance may come with a 429.
    match http_status.or_else(|| status_in(&message)) {
        Some(401..=404) => ErrorClass::NeedsPerson,
        None | Some(400 | 413) if mentions(TASK_FAULT_PHRASES) => ErrorClass::TaskFault,
        _ if mentions(NEEDS_PERSON_PHRASES) => ErrorClass::NeedsPerson,
        Some(408 | 429 | 500..) => ErrorClass::Transient,
        _ if mentions(TRANSIENT_PHRASES) => ErrorClass::Transient,
        _ => ErrorClass::TaskFault,
    }
}

/// Finds the number in a text such as "unexpected status 502" or "status: 502".
fn status_in(message: &str) -> Option<u64> {
    let (_, after_word) = message.split_once("status")?;
    let digits = after_word.trim_start_matches([':', ' ']).get(..HTTP_STATUS_DIGITS)?;
    digits.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outage(message: &str, http_status: Option<u64>) -> Option<Outage> {
        match ending_for_error("Agent", message, http_status) {
            Ending::Unavailable(outage) => Some(outage),
            _ => None,
        }
    }

    #[test]
    fn a_refused_login_or_an_empty_balance_needs_a_person() {
        assert!(outage("unexpected status 403 Forbidden", None).unwrap().needs_person);
        assert!(outage("code: insufficient_quota", Some(429)).unwrap().needs_person);
    }

    #[test]
    fn a_server_error_is_an_outage_that_waiting_cures() {
        assert!(!outage("unexpected status 502", None).unwrap().needs_person);
    }

    #[test]
    fn an_error_that_another_task_would_not_meet_is_no_outage() {
        assert_eq!(outage("The prompt is too long for your quota", Some(400)), None);
        assert_eq!(outage("The tool crashed", None), None);
    }
}
