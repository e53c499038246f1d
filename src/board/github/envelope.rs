//! Checks the `data` and `errors` of a GraphQL reply.
//!
//! GitHub reports a failed operation in `errors`, with HTTP status 200. It also uses `errors` to explain a null in
//! data that is otherwise good, and such an entry does not fail the call.

use serde_json::Value;

use super::failure::{self, CHECK_ACCESS, CHECK_NAME, FIX_AND_RETRY, TRY_LATER};
use super::transport::{Reply, array_items};
use crate::util::error::{Error, Result};

/// Stands for an array index in an error's `path`.
const ANY_INDEX: &str = "*";

/// Fails unless the reply has `data`, and no error other than an explanation of a null.
pub fn check(reply: &Reply, doing: &str) -> Result<()> {
    let errors: Vec<_> = array_items(&reply.body["errors"])
        .iter()
        .filter(|error| !explains_expected_null(error))
        .collect();
    if errors.iter().any(|error| is_rate_limit(error)) {
        return Err(failure::rate_limit_error(reply, doing));
    }
    if let Some(error) = errors.first() {
        return Err(to_error(error, doing));
    }

    if !reply.body["data"].is_object() {
        return Err(Error::unavailable(format!("Cannot {doing}: GitHub's reply holds no data")).hint(TRY_LATER));
    }
    Ok(())
}

/// Returns whether the error only says that an issue is gone, or that a board or an issue refers to something that is
/// gone or that this token may not see.
fn explains_expected_null(error: &Value) -> bool {
    let path: Vec<_> = array_items(&error["path"])
        .iter()
        .map(|key| key.as_str().unwrap_or(ANY_INDEX))
        .collect();
    let is_requested_issue = matches!(path[..], ["repository", "issue"] | ["nodes", ANY_INDEX]);
    let is_reference = matches!(
        path[..],
        [.., "content" | "parent"] | [.., "projectItems" | "subIssues" | "projectsV2", "nodes", ANY_INDEX]
    );

    match error["type"].as_str() {
        Some("NOT_FOUND") => is_requested_issue || is_reference,
        Some("FORBIDDEN") => is_reference,
        _ => false,
    }
}

/// GitHub marks a rate limit in several ways, and sometimes only in the message.
fn is_rate_limit(error: &Value) -> bool {
    matches!(error["type"].as_str(), Some("RATE_LIMITED" | "RATE_LIMIT"))
        || error["code"] == "graphql_rate_limit"
        || error["message"].as_str().is_some_and(failure::mentions_rate_limit)
}

fn to_error(error: &Value, doing: &str) -> Error {
    let explanation = error["message"].as_str().unwrap_or("GitHub gave no reason");
    let message = format!("Cannot {doing}: {explanation}");
    match error["type"].as_str() {
        Some("INTERNAL" | "SERVICE_UNAVAILABLE" | "TIMEOUT") => Error::unavailable(message).hint(TRY_LATER),
        // Some of GitHub's internal errors have no type.
        None if explanation.starts_with("Something went wrong") => Error::unavailable(message).hint(TRY_LATER),
        Some("FORBIDDEN" | "INSUFFICIENT_SCOPES") => Error::new(message).hint(CHECK_ACCESS),
        Some("NOT_FOUND") => Error::new(message).hint(CHECK_NAME),
        _ => Error::new(message).hint(FIX_AND_RETRY),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Checks a reply that has both data and this error.
    fn check_with(error: &Value) -> Result<()> {
        let reply = Reply {
            body: json!({ "data": {}, "errors": [error] }),
            ..Reply::default()
        };
        check(&reply, "read")
    }

    #[test]
    fn every_form_of_rate_limit_gives_a_time_to_wait() {
        for error in [
            json!({ "type": "RATE_LIMITED" }),
            json!({ "type": "RATE_LIMIT" }),
            json!({ "code": "graphql_rate_limit" }),
            json!({ "message": "You have exceeded a secondary rate limit." }),
            json!({ "type": "UNPROCESSABLE", "message": "was submitted too quickly" }),
        ] {
            assert!(check_with(&error).unwrap_err().retry_after().is_some(), "{error}");
        }
    }

    #[test]
    fn an_error_that_explains_a_missing_or_hidden_issue_is_not_a_failure() {
        for error in [
            json!({ "type": "NOT_FOUND", "path": ["repository", "issue"] }),
            json!({ "type": "NOT_FOUND", "path": ["nodes", 3] }),
            json!({ "type": "FORBIDDEN", "path": ["board", "page", "nodes", 0, "content"] }),
        ] {
            assert!(check_with(&error).is_ok(), "{error}");
        }
    }

    #[test]
    fn any_other_error_fails_the_call_even_though_there_is_data() {
        for error in [
            json!({ "type": "NOT_FOUND", "path": ["repository"] }),
            json!({ "type": "FORBIDDEN", "path": ["repository", "issue"] }),
            json!({ "type": "NEW_KIND", "path": ["nodes", 3] }),
            json!("not an object"),
        ] {
            assert!(!check_with(&error).unwrap_err().is_unavailable(), "{error}");
        }
    }

    #[test]
    fn an_internal_error_without_a_type_is_transient() {
        let error = json!({ "message": "Something went wrong while executing" });
        assert!(check_with(&error).unwrap_err().is_unavailable());
    }
}
