//! Which of GitHub's events are a reason to look at the board. Nothing else is ever taken from a payload.

use serde::Deserialize;

use crate::workflow::render::notice;

const WAKING: [&str; 12] = [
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

/// The event's name, if it should wake the members. When in doubt, as with a form-encoded body, it does.
pub fn waking(event: &str, body: &[u8]) -> Option<&'static str> {
    let event = WAKING.into_iter().find(|known| *known == event)?;
    let payload: Payload = serde_json::from_slice(body).unwrap_or_default();
    let (action, text) = (payload.action.as_deref(), |text: Option<Text>| {
        text.and_then(|text| text.body)
    });
    // The team's writes are known by their marks, since a member and a person often share one login.
    // Its card moves do wake, because that is how a member on another machine hears of a hand-off.
    let is_noise = match event {
        "issue_comment" => {
            action == Some("created") && text(payload.comment).is_some_and(|body| notice::key_of(&body).is_some())
        }
        "push" => {
            payload.git_ref.is_some_and(|name| !name.starts_with("refs/heads/"))
                || text(payload.head_commit).is_some_and(|message| message.contains("\nBM-Run: "))
        }
        "check_run" | "check_suite" => action.is_some_and(|action| action != "completed"),
        "status" => payload.state.as_deref() == Some("pending"),
        _ => false,
    };
    (!is_noise).then_some(event)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_may_give_work_wakes_and_the_teams_own_writes_do_not() {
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
                waking(event, payload.to_string().as_bytes()).is_some(),
                wakes,
                "{event} {payload}"
            );
        }
    }
}
