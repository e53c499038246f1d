//! Reads GitHub's webhooks: checks the signature, and decides whether the event is a reason to scan the board.
//!
//! Nothing else is ever taken from a payload. Members read the board itself.

use http::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use crate::host::process::daemon::Delivery;
use crate::host::provider::WebhookRefusal;
use crate::util::signing;
use crate::workflow::render::notice;

const UNSIGNED: WebhookRefusal =
    WebhookRefusal::Unauthorized("X-Hub-Signature-256 is missing. Give the webhook its secret.\n");
const WRONG_SIGNATURE: WebhookRefusal =
    WebhookRefusal::Unauthorized("The signature is wrong. Give both sides the same secret.\n");
const NO_EVENT: WebhookRefusal = WebhookRefusal::Malformed("X-GitHub-Event is missing.\n");

/// The id is logged and stored, and the signature does not cover it.
const LONGEST_DELIVERY_ID: usize = 100;

const WAKING_EVENTS: [&str; 12] = [
    "issues",
    "issue_comment",
    "sub_issues",
    "projects_v2_item",
    "pull_request",
    "pull_request_review",
    "pull_request_review_comment",
    "pull_request_review_thread",
    "check_run",
    "check_suite",
    "status",
    "push",
];

#[derive(Default, Deserialize)]
struct Payload {
    action: Option<String>,
    state: Option<String>,
    #[serde(rename = "ref")]
    git_ref: Option<String>,
    comment: Option<Text>,
    head_commit: Option<Text>,
}

#[derive(Deserialize)]
struct Text {
    #[serde(alias = "message")]
    body: Option<String>,
}

/// The [`WebhookReader`](crate::host::provider::WebhookReader) for GitHub's format.
pub fn read(
    secret: Option<&SecretString>,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<Option<Delivery>, WebhookRefusal> {
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());

    if let Some(secret) = secret {
        let signature = header("x-hub-signature-256").ok_or(UNSIGNED)?;
        if !is_signed(secret, body, signature) {
            return Err(WRONG_SIGNATURE);
        }
    }

    let event = header("x-github-event").ok_or(NO_EVENT)?;
    let Some(event) = waking_event(event, body) else {
        return Ok(None);
    };
    let id = header("x-github-delivery").filter(|id| id.len() <= LONGEST_DELIVERY_ID);
    Ok(Some(Delivery {
        event,
        id: id.map(str::to_owned),
    }))
}

fn is_signed(secret: &SecretString, body: &[u8], signature: &str) -> bool {
    signature
        .strip_prefix("sha256=")
        .is_some_and(|tag| signing::is_valid_signature(secret.expose_secret(), body, tag))
}

/// Returns the event's name if the event should wake the members.
fn waking_event(event: &str, body: &[u8]) -> Option<&'static str> {
    let event = WAKING_EVENTS.into_iter().find(|known| *known == event)?;
    // A body that is not JSON, such as a form-encoded one, counts as empty and so wakes the members.
    let payload: Payload = serde_json::from_slice(body).unwrap_or_default();
    if is_noise(event, payload) { None } else { Some(event) }
}

/// True for the team's own comments and pushes, and for checks that have not finished.
///
/// The team's writes are known by their markers, because a member and a person often share one login. The team's card
/// moves do wake, because that is how a member on another machine learns of a hand-off.
fn is_noise(event: &str, payload: Payload) -> bool {
    let action = payload.action.as_deref();
    match event {
        "issue_comment" => {
            let body = payload.comment.and_then(|comment| comment.body);
            action == Some("created") && body.is_some_and(|body| notice::key_of(&body).is_some())
        }
        "push" => {
            let is_outside_branches = payload.git_ref.is_some_and(|name| !name.starts_with("refs/heads/"));
            let message = payload.head_commit.and_then(|commit| commit.body);
            is_outside_branches || message.is_some_and(|message| message.contains("\nBM-Run: "))
        }
        "check_run" | "check_suite" => action.is_some_and(|action| action != "completed"),
        "status" => payload.state.as_deref() == Some("pending"),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_events_that_may_bring_work_wake_the_members() {
        let comment = |action, body: &str| json!({"action": action, "comment": {"body": body}});
        let push = |name, message| json!({"ref": name, "head_commit": {"message": message}});
        let own = notice::with_marker("Review requested", "key");
        for (event, payload, wakes) in [
            ("issue_comment", comment("created", "Approved"), true),
            ("issue_comment", comment("created", &own), false),
            ("issue_comment", comment("deleted", &own), true),
            ("push", push("refs/heads/main", "Fix"), true),
            ("push", json!({"ref": "refs/heads/gone", "head_commit": null}), true),
            ("push", push("refs/heads/story/1-a", "Build\n\nBM-Run: r"), false),
            ("push", push("refs/bm/issues/1", "Claim"), false),
            ("check_run", json!({"action": "created"}), false),
            ("check_suite", json!({"action": "completed"}), true),
            ("status", json!({"state": "pending"}), false),
            ("projects_v2_item", json!("not an object"), true),
            ("star", json!({}), false),
        ] {
            assert_eq!(
                waking_event(event, payload.to_string().as_bytes()).is_some(),
                wakes,
                "{event} {payload}"
            );
        }
    }

    #[test]
    fn only_the_complete_signature_of_the_exact_body_is_accepted() {
        // Test case 2 of RFC 4231.
        let key = SecretString::from("Jefe");
        let body = b"what do ya want for nothing?";
        let genuine = "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
        assert!(is_signed(&key, body, genuine));
        assert!(!is_signed(&key, &body[1..], genuine));
        for wrong in [
            "",
            "sha256=",
            "sha256=é",
            &genuine[7..],
            &genuine[..69],
            &genuine[..70],
            &format!("{genuine}00"),
        ] {
            assert!(!is_signed(&key, body, wrong), "{wrong}");
        }
    }
}
