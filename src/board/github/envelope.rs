//! GraphQL's envelope: `errors` fail a call even on HTTP 200, unless they only explain a gap in the data.

use serde_json::Value;

use super::failure::{self, CHECK_ACCESS, CHECK_NAME, FIX_AND_REPEAT, TRY_LATER};
use super::transport::Reply;
use crate::util::error::{Error, Result};

/// The reply's `data`.
pub fn open<'a>(reply: &'a Reply, doing: &str) -> Result<&'a Value> {
    let errors: Vec<_> = reply.body["errors"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|error| !is_gap(error))
        .collect();
    if errors.iter().any(|error| is_rate_limit(error)) {
        return Err(failure::rate_limited(reply, doing));
    }
    if let Some(error) = errors.first() {
        return Err(explain(error, doing));
    }
    match &reply.body["data"] {
        data @ Value::Object(_) => Ok(data),
        _ => Err(Error::unavailable(format!("Cannot {doing}: GitHub's reply holds no data")).hint(TRY_LATER)),
    }
}

/// A null where an issue is gone, or where a board or an issue refers to something this token may not see.
fn is_gap(error: &Value) -> bool {
    let path: Vec<_> = error["path"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|key| key.as_str().unwrap_or("*"))
        .collect();
    let is_gone = matches!(path[..], ["repository", "issue"] | ["nodes", "*"]);
    let is_reference = matches!(
        path[..],
        [.., "content" | "parent"] | [.., "projectItems" | "subIssues" | "projectsV2", "nodes", "*"]
    );
    match error["type"].as_str() {
        Some("NOT_FOUND") => is_gone || is_reference,
        Some("FORBIDDEN") => is_reference,
        _ => false,
    }
}

fn is_rate_limit(error: &Value) -> bool {
    matches!(error["type"].as_str(), Some("RATE_LIMITED" | "RATE_LIMIT"))
        || error["code"] == "graphql_rate_limit"
        || error["message"].as_str().is_some_and(failure::mentions_rate_limit)
}

fn explain(error: &Value, doing: &str) -> Error {
    let words = error["message"].as_str().unwrap_or("GitHub gave no reason");
    let message = format!("Cannot {doing}: {words}");
    match error["type"].as_str() {
        Some("INTERNAL" | "SERVICE_UNAVAILABLE" | "TIMEOUT") => Error::unavailable(message).hint(TRY_LATER),
        None if words.starts_with("Something went wrong") => Error::unavailable(message).hint(TRY_LATER),
        Some("FORBIDDEN" | "INSUFFICIENT_SCOPES") => Error::new(message).hint(CHECK_ACCESS),
        Some("NOT_FOUND") => Error::new(message).hint(CHECK_NAME),
        _ => Error::new(message).hint(FIX_AND_REPEAT),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn with_error(error: Value) -> Result<Value> {
        open(
            &Reply {
                body: json!({ "data": {}, "errors": [error] }),
                ..Reply::default()
            },
            "read",
        )
        .cloned()
    }

    #[test]
    fn every_form_of_rate_limit_asks_for_a_pause() {
        for error in [
            json!({ "type": "RATE_LIMITED" }),
            json!({ "type": "RATE_LIMIT" }),
            json!({ "code": "graphql_rate_limit" }),
            json!({ "message": "You have exceeded a secondary rate limit." }),
            json!({ "type": "UNPROCESSABLE", "message": "was submitted too quickly" }),
        ] {
            assert!(with_error(error).unwrap_err().retry_after().is_some());
        }
    }

    #[test]
    fn gaps_are_not_failures() {
        assert!(with_error(json!({ "type": "NOT_FOUND", "path": ["repository", "issue"] })).is_ok());
        assert!(with_error(json!({ "type": "NOT_FOUND", "path": ["nodes", 3] })).is_ok());
        assert!(with_error(json!({ "type": "FORBIDDEN", "path": ["board", "page", "nodes", 0, "content"] })).is_ok());
    }

    #[test]
    fn anything_else_fails_despite_the_data() {
        for error in [
            json!({ "type": "NOT_FOUND", "path": ["repository"] }),
            json!({ "type": "FORBIDDEN", "path": ["repository", "issue"] }),
            json!({ "type": "NEW_KIND", "path": ["nodes", 3] }),
            json!("not an object"),
        ] {
            assert!(!with_error(error).unwrap_err().is_unavailable());
        }
        assert!(
            with_error(json!({ "message": "Something went wrong while executing" }))
                .unwrap_err()
                .is_unavailable()
        );
    }
}
