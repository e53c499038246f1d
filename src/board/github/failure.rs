//! What an unsuccessful reply means: wait, try again, or change something.

use std::time::Duration;

use serde_json::Value;

use super::transport::Reply;
use crate::util::error::{Error, Result};

const DEFAULT_PAUSE_SECONDS: i64 = 60;
const LONGEST_PAUSE_SECONDS: i64 = 3600;

pub const TRY_LATER: &str = "Try again in a minute.";
const LOG_IN: &str =
    "The token is wrong or has expired. Set GH_TOKEN to a new one, or run `gh auth login --scopes project`.";
pub const CHECK_ACCESS: &str = "The token needs the `repo` and `project` scopes and write access to the repository \
    and the board. Run `gh auth refresh --scopes repo,project`, or set GH_TOKEN to such a token.";
pub const CHECK_NAME: &str = "Check the name, and run `gh auth status` to see whose token is in use: \
    GitHub hides what a token may not see.";
pub const FIX_AND_REPEAT: &str = "Correct what GitHub names, then try again.";

pub fn successful(reply: Reply, doing: &str) -> Result<Reply> {
    if reply.status.is_success() {
        Ok(reply)
    } else {
        Err(refusal(&reply, doing))
    }
}

pub fn refusal(reply: &Reply, doing: &str) -> Error {
    if let Some(error) = passing(reply, doing) {
        return error;
    }
    Error::new(describe(reply, doing)).hint(match reply.status.as_u16() {
        403 => CHECK_ACCESS,
        404 => CHECK_NAME,
        _ => FIX_AND_REPEAT,
    })
}

/// The failures that waiting can cure.
pub fn passing(reply: &Reply, doing: &str) -> Option<Error> {
    let says_slow_down = || {
        reply.header("retry-after").is_some()
            || reply.header("x-ratelimit-remaining") == Some("0")
            || mentions_rate_limit(&words(reply))
    };
    match reply.status.as_u16() {
        // Someone may log in again meanwhile, and no issue is to blame.
        401 => Some(Error::unavailable(describe(reply, doing)).hint(LOG_IN)),
        429 => Some(rate_limited(reply, doing)),
        403 if says_slow_down() => Some(rate_limited(reply, doing)),
        422 if mentions_rate_limit(&words(reply)) => Some(rate_limited(reply, doing)),
        408 | 500.. => Some(Error::unavailable(describe(reply, doing)).hint(TRY_LATER)),
        _ => None,
    }
}

pub fn rate_limited(reply: &Reply, doing: &str) -> Error {
    let number = |name| reply.header(name)?.trim().parse::<i64>().ok();
    let until_reset = || {
        let now = reply.date().unwrap_or_else(|| jiff::Timestamp::now().as_second());
        (number("x-ratelimit-remaining")? == 0).then_some(number("x-ratelimit-reset")?.saturating_sub(now))
    };
    let seconds = number("retry-after")
        .or_else(until_reset)
        .unwrap_or(DEFAULT_PAUSE_SECONDS);
    let seconds = seconds.clamp(1, LONGEST_PAUSE_SECONDS).unsigned_abs();
    Error::rate_limited(
        format!("Cannot {doing}: GitHub's rate limit is reached"),
        Duration::from_secs(seconds),
    )
    .hint(format!(
        "Try again in {seconds} seconds. If it recurs, raise `limits.poll` in botminter.yml."
    ))
}

pub fn mentions_rate_limit(message: &str) -> bool {
    let message = message.to_lowercase();
    [
        "api rate limit",
        "secondary rate limit",
        "abuse detection",
        "submitted too quickly",
    ]
    .iter()
    .any(|phrase| message.contains(phrase))
}

/// GitHub's own explanation. A validation failure keeps the useful part in `errors`.
pub fn words(reply: &Reply) -> String {
    let details = reply.body["errors"].as_array().into_iter().flatten().filter_map(detail);
    let parts: Vec<_> = reply.body["message"]
        .as_str()
        .map(str::to_owned)
        .into_iter()
        .chain(details)
        .collect();
    if parts.is_empty() {
        reply.status.canonical_reason().unwrap_or("no reason given").into()
    } else {
        parts.join(": ")
    }
}

fn detail(error: &Value) -> Option<String> {
    let coded = || Some(format!("{} {}", error["field"].as_str()?, error["code"].as_str()?));
    error
        .as_str()
        .or(error["message"].as_str())
        .map(str::to_owned)
        .or_else(coded)
}

fn describe(reply: &Reply, doing: &str) -> String {
    format!(
        "Cannot {doing}: GitHub answered {} ({})",
        reply.status.as_u16(),
        words(reply)
    )
}

#[cfg(test)]
mod tests {
    use http::StatusCode;
    use serde_json::json;

    use super::*;
    use crate::util::error::Kind;

    fn judge(status: u16, headers: &[(&str, &str)], message: &str) -> Error {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        let body = json!({ "message": message });
        refusal(
            &Reply {
                status: StatusCode::from_u16(status).unwrap(),
                headers,
                body,
            },
            "read",
        )
    }

    fn pause(status: u16, headers: &[(&str, &str)], message: &str) -> Option<u64> {
        judge(status, headers, message)
            .retry_after()
            .map(|pause| pause.as_secs())
    }

    #[test]
    fn the_pause_comes_from_retry_after_then_the_reset_then_a_default() {
        let (date, reset) = (("date", "Thu, 01 Jan 1970 00:01:40 GMT"), ("x-ratelimit-reset", "400"));
        let (spent, left) = (("x-ratelimit-remaining", "0"), ("x-ratelimit-remaining", "9"));
        assert_eq!(pause(403, &[("retry-after", "7"), spent, reset, date], ""), Some(7));
        assert_eq!(pause(403, &[spent, reset, date], ""), Some(300));
        assert_eq!(
            pause(403, &[left, reset, date], "You have exceeded a secondary rate limit"),
            Some(60)
        );
        assert_eq!(pause(429, &[], ""), Some(60));
    }

    #[test]
    fn an_absurd_pause_is_bounded() {
        assert_eq!(pause(429, &[("retry-after", "-5")], ""), Some(1));
        assert_eq!(pause(429, &[("retry-after", "9223372036854775807")], ""), Some(3600));
    }

    #[test]
    fn only_server_faults_and_logins_are_worth_waiting_for() {
        assert_eq!(judge(502, &[], "").kind, Kind::Unavailable { retry_after: None });
        assert!(judge(401, &[], "").is_unavailable());
        for status in [403, 404] {
            let error = judge(status, &[], "No");
            assert_eq!(error.kind, Kind::Failed);
            assert!(error.next_step().unwrap().contains("`gh auth "));
        }
    }
}
