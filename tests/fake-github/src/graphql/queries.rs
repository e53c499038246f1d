//! The queries that `bm` sends.

use serde_json::{Value, json};

use super::{Call, Outcome, indexes, issue_key, not_found};
use crate::model::{Content, IssueKey, Role};
use crate::render;

pub fn named(operation: &str) -> Option<fn(&Call) -> Outcome> {
    Some(match operation {
        "Viewer" => |call| Ok(json!({ "viewer": { "__typename": "User", "login": call.login } })),
        "Layout" => layout,
        "Projects" => projects,
        "Fittings" => fittings,
        "RecentRepositories" => recent_repositories,
        "Labels" => labels,
        "Scan" => scan,
        "IssueByNumber" => {
            |call| Ok(json!({ "repository": { "issue": render::issue(call.world, call.numbered_issue()?) } }))
        }
        "IssuesById" => |call| nodes(call, |key| render::issue(call.world, key)),
        "Children" => children,
        "NewestIssues" => newest_issues,
        "PullByNumber" | "PullChecks" => |call| {
            Ok(crate::reviews::show(
                call.world,
                call.repo()?,
                call.variables["number"].as_u64().expect("$number"),
            ))
        },
        "Threads" => threads,
        _ => return None,
    })
}

fn layout(call: &Call) -> Outcome {
    let world = &*call.world;
    let repo = call.repo()?;
    let number = &call.variables["project"];
    let board = world
        .boards_of(call.text("owner"))
        .find(|&board| *number == world.boards[board].number);
    let missing = || {
        not_found(
            &format!("a ProjectV2 with the number {number}"),
            &["repository", "owner", "projectV2"],
        )
    };
    let board = render::board(world, board.ok_or_else(missing)?);
    Ok(json!({ "repository": { "id": format!("repo:{repo}"), "owner": { "projectV2": board } } }))
}

fn projects(call: &Call) -> Outcome {
    let boards = call
        .world
        .boards_of(call.text("owner"))
        .map(|board| render::board(call.world, board));
    Ok(json!({ "repositoryOwner": { "projectsV2": page(call, boards, "after") } }))
}

fn fittings(call: &Call) -> Outcome {
    let [index] = indexes(&call.variables["project"], "board");
    let world = &*call.world;
    let board = &call.world.boards[index];
    let views: Vec<_> = board
        .views
        .iter()
        .map(|(name, filter)| json!({ "name": name, "filter": filter }))
        .collect();
    let automations: Vec<_> = board
        .automations
        .iter()
        .map(|name| json!({ "name": name, "enabled": true }))
        .collect();
    Ok(json!({ "node": {
        "url": format!("{}/orgs/{}/projects/{}", world.url, world.repos[board.repo].owner(), board.number),
        "closed": false,
        "viewerCanUpdate": world.role(call.login, board.repo) >= Role::Write,
        "views": { "nodes": views },
        "workflows": { "nodes": automations },
    } }))
}

fn recent_repositories(call: &Call) -> Outcome {
    let owned = call
        .world
        .repos
        .iter()
        .rev()
        .filter(|repo| repo.owner() == call.text("owner"));
    let nodes: Vec<_> = owned.map(|repo| json!({ "nameWithOwner": repo.name })).collect();
    Ok(json!({ "repositoryOwner": { "repositories": { "nodes": nodes } } }))
}

fn labels(call: &Call) -> Outcome {
    let repo = call.repo()?;
    let labels = call.world.repos[repo].labels.iter().enumerate();
    let labels = labels.map(|(index, name)| json!({ "id": format!("label:{repo}:{index}"), "name": name }));
    Ok(json!({ "repository": { "labels": page(call, labels, "after") } }))
}

fn scan(call: &Call) -> Outcome {
    let [board] = indexes(&call.variables["project"], "board");
    let [repo] = indexes(&call.variables["repository"], "repo");
    call.need(Role::Read, repo)?;
    let mut data = json!({});
    if call.variables["withCards"] == true {
        data["board"] = json!({ "page": page(call, cards(call, board), "cardsAfter") });
    }
    if call.variables["withOpen"] == true {
        let open = call.world.repos[repo]
            .issues
            .values()
            .rev()
            .filter(|issue| issue.closed.is_none());
        let open = open.map(|issue| json!({ "id": render::issue_id(IssueKey { repo, number: issue.number }) }));
        let pulls = call.world.repos[repo].pulls.values().filter(|pull| pull.is_open);
        let pulls =
            pulls.map(|pull| json!({ "number": pull.number, "updatedAt": render::time(pull.discussion.updated_at) }));
        data["repository"] =
            json!({ "page": page(call, open, "openAfter"), "pulls": { "nodes": pulls.collect::<Vec<_>>() } });
    }
    Ok(data)
}

/// Oddities pass every filter, and a lagging list has not noticed closures, so a caller has to check for itself.
fn cards(call: &Call, index: usize) -> impl Iterator<Item = Value> {
    let world = &*call.world;
    let board = &call.world.boards[index];
    let hides_closed = match call.variables["filter"].as_str() {
        None => false,
        Some("is:issue is:open") => board.frozen.is_none(),
        Some(filter) => panic!("unknown filter {filter}"),
    };
    let is_closed = |content| matches!(content, Content::Issue(key) if world.issue(key).closed.is_some());
    let items = board.frozen.as_ref().unwrap_or(&board.items).iter().enumerate();
    items
        .filter(move |(_, item)| !(item.is_archived || hides_closed && is_closed(item.content)))
        .map(move |(position, item)| {
            let mut node = render::item(world, index, position, item);
            node["content"] = render::content(world, item.content);
            node
        })
}

fn children(call: &Call) -> Outcome {
    let parent = call.numbered_issue()?;
    let children = call.world.repos[parent.repo]
        .issues
        .values()
        .filter(|issue| issue.parent == Some(parent.number));
    let children = children.map(|issue| {
        render::issue(
            call.world,
            IssueKey {
                number: issue.number,
                ..parent
            },
        )
    });
    Ok(json!({ "repository": { "issue": { "subIssues": page(call, children, "after") } } }))
}

fn newest_issues(call: &Call) -> Outcome {
    let numbers = call.world.repos[call.repo()?]
        .issues
        .keys()
        .rev()
        .map(|number| json!({ "number": number }));
    Ok(json!({ "repository": { "issues": page(call, numbers, "after") } }))
}

fn threads(call: &Call) -> Outcome {
    nodes(call, |key| {
        let comments = call.world.issue(key).comments.iter().map(render::comment);
        json!({ "__typename": "Issue", "id": render::issue_id(key), "comments": page(call, comments, "after") })
    })
}

fn nodes(call: &Call, show: impl Fn(IssueKey) -> Value) -> Outcome {
    let ids = call.variables["ids"].as_array().expect("$ids");
    if ids.len() > 100 {
        return Err(json!({ "type": "ARGUMENT_LIMIT", "message": "You may not provide more than 100 node ids" }));
    }
    Ok(json!({ "nodes": ids.iter().map(issue_key).map(show).collect::<Vec<_>>() }))
}

fn page(call: &Call, all: impl Iterator<Item = Value>, cursor: &str) -> Value {
    render::page(call.world, all.collect(), &call.variables[cursor])
}
