//! What people and checks add to a pull request, and the branch protection that depends on it.

use serde_json::{Value, json};

use crate::model::{Pull, Repository};
use crate::world::World;
use crate::{git, render};

#[derive(Debug, Clone, Default)]
pub struct Discussion {
    /// Both as GraphQL shows them.
    comments: Vec<Value>,
    reviews: Vec<Value>,
    pub updated_at: i64,
}

/// A commit status.
pub struct Status {
    pub commit: String,
    pub context: String,
    pub state: String,
    pub description: String,
}

pub fn comment(world: &mut World, repo: usize, number: u64, login: &str, body: &str) {
    let comment = voice(world, login, body);
    touch(world, repo, number).comments.push(comment);
}

/// False for what GitHub refuses: the author's approval or request for changes.
pub fn review(world: &mut World, repo: usize, number: u64, login: &str, request: &Value) -> bool {
    let mut review = voice(world, login, request["body"].as_str().unwrap_or_default());
    let head = head(&world.repos[repo], &world.repos[repo].pulls[&number]);
    let notes = request["comments"].as_array().into_iter().flatten();
    let notes = notes.map(|note| json!({ "path": note["path"], "originalLine": note["line"], "body": note["body"], "isMinimized": false }));
    review["comments"] = json!({ "nodes": notes.collect::<Vec<_>>() });
    review["commit"] = json!({ "oid": request["commit_id"].as_str().unwrap_or(&head) });
    review["state"] = match request["event"].as_str() {
        Some("COMMENT") => "COMMENTED",
        _ if pull(world, repo, number).author == login => return false,
        Some("APPROVE") => "APPROVED",
        _ => "CHANGES_REQUESTED",
    }
    .into();
    touch(world, repo, number).reviews.push(review);
    true
}

/// GitHub's words for the first condition that is not met.
pub fn unmet(home: &Repository, pull: &Pull) -> Option<&'static str> {
    let head = head(home, pull);
    let has_passed =
        |name: &String| statuses(home, &head).any(|status| status.context == *name && status.state == "SUCCESS");
    if lacks_review(home, pull) {
        Some("At least 1 approving review is required by reviewers with write access.")
    } else if !home.required_checks.iter().all(has_passed) || is_behind(home, pull) {
        Some("A required status check is expected.")
    } else {
        None
    }
}

pub fn show(world: &World, repo: usize, number: u64) -> Value {
    let home = &world.repos[repo];
    let pull = &world.repos[repo].pulls[&number];
    let head = head(home, pull);
    let checks = statuses(home, &head).map(|Status { context, state, description, .. }| {
        let is_required = home.required_checks.contains(context);
        json!({ "context": context, "state": state, "description": description, "targetUrl": null, "isRequired": is_required })
    });
    let merge_state = match unmet(home, pull) {
        _ if is_behind(home, pull) => "BEHIND",
        Some(_) => "BLOCKED",
        None => "CLEAN",
    };
    json!({ "repository": { "pullRequest": {
        "url": format!("{}/{}/pull/{number}", world.url, home.name),
        "state": if pull.is_open { "OPEN" } else if pull.merged.is_some() { "MERGED" } else { "CLOSED" },
        "isDraft": false,
        "headRefOid": head,
        "mergeStateStatus": merge_state,
        "reviewDecision": lacks_review(home, pull).then_some("REVIEW_REQUIRED"),
        "comments": { "nodes": pull.discussion.comments },
        "reviews": { "nodes": pull.discussion.reviews },
        "statusCheckRollup": { "contexts": { "nodes": checks.collect::<Vec<_>>() } },
    } } })
}

fn lacks_review(home: &Repository, pull: &Pull) -> bool {
    home.protected.contains(&pull.base)
        && pull
            .discussion
            .reviews
            .iter()
            .all(|review| review["state"] != "APPROVED")
}

fn is_behind(home: &Repository, pull: &Pull) -> bool {
    home.requires_current_base && !git::is_ancestor(&home.path, &pull.base, &head(home, pull))
}

fn statuses<'a>(home: &'a Repository, commit: &'a str) -> impl Iterator<Item = &'a Status> {
    home.statuses.iter().filter(move |status| status.commit == commit)
}

fn head(home: &Repository, pull: &Pull) -> String {
    pull.merged
        .clone()
        .or_else(|| git::tip(&home.path, &pull.branch))
        .unwrap_or_default()
}

fn touch(world: &mut World, repo: usize, number: u64) -> &mut Discussion {
    let now = world.now;
    let discussion = &mut pull(world, repo, number).discussion;
    discussion.updated_at = now;
    discussion
}

fn voice(world: &mut World, login: &str, body: &str) -> Value {
    json!({
        "id": format!("voice:{}", world.next_id()),
        "body": body,
        "createdAt": render::time(world.tick()),
        "lastEditedAt": null,
        "isMinimized": false,
        "author": render::actor(login),
    })
}

fn pull(world: &mut World, repo: usize, number: u64) -> &mut Pull {
    world.repos[repo].pulls.get_mut(&number).expect("the pull request")
}
