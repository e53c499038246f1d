//! Turns an unsuccessful HTTP reply into an error that says whether to wait, try again or change something.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::transport::{Reply, array_items};
use crate::util::error::{Error, Result};

const DEFAULT_RETRY_AFTER_SECONDS: i64 = 60;
const MAX_RETRY_AFTER_SECONDS: i64 = 3600;
/// The phrases by which GitHub's messages report a rate limit, in lower case.
const RATE_LIMIT_PHRASES: [&str; 4] = [
    "api rate limit",
    "secondary rate limit",
    "abuse detection",
    "submitted too quickly",
];

// The hints that go with GitHub's errors.
pub const TRY_LATER: &str = "Try again in a minute.";
const LOG_IN: &str =
    "The token is wrong or has expired. Set GH_TOKEN to a new one, or run `gh auth login --scopes project`.";
pub const CHECK_ACCESS: &str = "The token needs the `repo` and `project` scopes and write access to the repository \
    and the board. Run `gh auth refresh --scopes repo,project`, or set GH_TOKEN to such a token.";
pub const CHECK_NAME: &str = "Check the name, and run `gh auth status` to see whose token is in use: \
    GitHub hides what a token may not see.";
pub const FIX_AND_RETRY: &str = "Correct what GitHub names, then try again.";

pub fn require_success(reply: Reply, doing: &str) -> Result<Reply> {
    if reply.status.is_success() {
        Ok(reply)
    } else {
        Err(error_for(&reply, doing))
    }
}

/// Makes the error for an unsuccessful reply.
pub fn error_for(reply: &Reply, doing: &str) -> Error {
    if let Some(error) = transient_error(reply, doing) {
        return error;
    }
    let hint = match reply.status.as_u16() {
        403 => CHECK_ACCESS,
        404 => CHECK_NAME,
        _ => FIX_AND_RETRY,
    };
    Error::new(error_message(reply, doing)).hint(hint)
}

/// Returns an error if the reply is a failure that waiting can cure.
pub fn transient_error(reply: &Reply, doing: &str) -> Option<Error> {
    match reply.status.as_u16() {
        // A bad token counts as transient: someone may log in again meanwhile, and no issue is to blame.
        401 => Some(Error::unavailable(error_message(reply, doing)).hint(LOG_IN)),
        429 => Some(rate_limit_error(reply, doing)),
        // GitHub also reports rate limits with 403 and 422.
        403 if has_rate_limit_headers(reply) => Some(rate_limit_error(reply, doing)),
        403 | 422 if mentions_rate_limit(&explanation(reply)) => Some(rate_limit_error(reply, doing)),
        408 | 500.. => Some(Error::unavailable(error_message(reply, doing)).hint(TRY_LATER)),
        _ => None,
    }
}

fn has_rate_limit_headers(reply: &Reply) -> bool {
    reply.header("retry-after").is_some() || reply.header("x-ratelimit-remaining") == Some("0")
}

pub fn mentions_rate_limit(message: &str) -> bool {
    let message = message.to_lowercase();
    RATE_LIMIT_PHRASES.iter().any(|phrase| message.contains(phrase))
}

/// Makes the error for a rate limit, with the time to wait.
pub fn rate_limit_error(reply: &Reply, doing: &str) -> Error {
    let seconds = number_header(reply, "retry-after")
        .or_else(|| seconds_until_reset(reply))
        .unwrap_or(DEFAULT_RETRY_AFTER_SECONDS);
    let seconds = seconds.clamp(1, MAX_RETRY_AFTER_SECONDS).unsigned_abs();

    let message = format!("Cannot {doing}: GitHub's rate limit is reached");
    let hint = format!("Try again in {seconds} seconds. If it recurs, raise `limits.poll` in botminter.yml.");
    Error::rate_limited(message, Duration::from_secs(seconds)).hint(hint)
}

/// Returns the time until the hourly quota is refilled, if that quota is the limit that was reached.
fn seconds_until_reset(reply: &Reply) -> Option<i64> {
    if number_header(reply, "x-ratelimit-remaining")? != 0 {
        return None;
    }
    let reset = number_header(reply, "x-ratelimit-reset")?;
    let now = reply.server_time().unwrap_or_else(|| Timestamp::now().as_second());
    Some(reset.saturating_sub(now))
}

fn number_header(reply: &Reply, name: &str) -> Option<i64> {
    reply.header(name)?.trim().parse().ok()
}

/// Returns GitHub's own explanation of a failure. For a validation failure, the useful part is in `errors`.
pub fn explanation(reply: &Reply) -> String {
    let mut parts = Vec::new();
    if let Some(message) = reply.body["message"].as_str() {
        parts.push(message.to_owned());
    }
    parts.extend(array_items(&reply.body["errors"]).iter().filter_map(describe_entry));

    if parts.is_empty() {
        reply.status.canonical_reason().unwrap_or("no reason given").into()
    } else {
        parts.join(": ")
    }
}

/// Describes an entry of `errors`. GitHub sends a string, an object with a message, or only a field and a code.
fn describe_entry(entry: &Value) -> Option<String> {
    if let Some(message) = entry.as_str().or(entry["message"].as_str()) {
        return Some(message.to_owned());
    }
    let field = entry["field"].as_str()?;
    let code = entry["code"].as_str()?;
    Some(format!("{field} {code}"))
}

/// Returns the status and the explanation, as in "GitHub answered 404 (Not Found)".
pub fn describe(reply: &Reply) -> String {
    format!("GitHub answered {} ({})", reply.status.as_u16(), explanation(reply))
}

fn error_message(reply: &Reply, doing: &str) -> String {
    format!("Cannot {doing}: {}", describe(reply))
}

#[cfg(test)]
mod tests {
    use http::StatusCode;
    use serde_json::json;

    use super::*;
    use crate::util::error::Kind;

    fn error(status: u16, headers: &[(&str, &str)], message: &str) -> Error {
        let reply = Reply {
            status: StatusCode::from_u16(status).unwrap(),
            body: json!({ "message": message }),
            ..Reply::with_headers(headers)
        };
        error_for(&reply, "read")
    }

    fn seconds_to_wait(status: u16, headers: &[(&str, &str)], message: &str) -> Option<u64> {
        error(status, headers, message).retry_after().map(|wait| wait.as_secs())
    }

    #[test]
    fn the_wait_comes_from_retry_after_then_the_reset_then_a_default() {
        let date = ("date", "Thu, 01 Jan 1970 00:01:40 GMT");
        let reset = ("x-ratelimit-reset", "400");
        let none_left = ("x-ratelimit-remaining", "0");
        let some_left = ("x-ratelimit-remaining", "9");
        let retry_after = ("retry-after", "7");
        let secondary = "You have exceeded a secondary rate limit";

        assert_eq!(
            seconds_to_wait(403, &[retry_after, none_left, reset, date], ""),
            Some(7)
        );
        assert_eq!(seconds_to_wait(403, &[none_left, reset, date], ""), Some(300));
        assert_eq!(seconds_to_wait(403, &[some_left, reset, date], secondary), Some(60));
        assert_eq!(seconds_to_wait(429, &[], ""), Some(60));
    }

    #[test]
    fn the_wait_is_between_a_second_and_an_hour() {
        let wait_for = |retry_after| seconds_to_wait(429, &[("retry-after", retry_after)], "");
        assert_eq!(wait_for("-5"), Some(1));
        assert_eq!(wait_for("9223372036854775807"), Some(3600));
    }

    #[test]
    fn server_errors_and_bad_tokens_are_transient() {
        assert_eq!(error(502, &[], "").kind, Kind::Unavailable { retry_after: None });
        assert!(error(401, &[], "").is_unavailable());
    }

    #[test]
    fn forbidden_and_not_found_are_permanent_and_point_to_the_token() {
        for status in [403, 404] {
            let error = error(status, &[], "No");
            assert_eq!(error.kind, Kind::Failed);
            assert!(error.hint_text().unwrap().contains("`gh auth "));
        }
    }
}
