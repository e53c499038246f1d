//! The fake's state in the shapes of GitHub's GraphQL schema. A node id is a kind and indexes, as in `issue:0:7`.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::model::{Comment, Content, IssueKey, Item, Oddity};
use crate::world::World;

pub fn time(second: i64) -> String {
    Timestamp::from_second(second).expect("a time").to_string()
}

/// GraphQL shows a bot without its suffix.
pub fn actor(login: &str) -> Value {
    match login.strip_suffix("[bot]") {
        Some(name) => json!({ "__typename": "Bot", "login": name }),
        None => json!({ "__typename": "User", "login": login }),
    }
}

pub fn issue_id(key: IssueKey) -> String {
    format!("issue:{}:{}", key.repo, key.number)
}

pub fn page(world: &World, all: Vec<Value>, after: &Value) -> Value {
    let start = after
        .as_str()
        .map_or(0, |cursor| cursor.parse().expect("a cursor of ours"));
    let total = all.len();
    let end = start + world.page_size;
    json!({
        "totalCount": total,
        "pageInfo": { "hasNextPage": end < total, "endCursor": end.to_string() },
        "nodes": all.into_iter().take(end).skip(start).collect::<Vec<_>>(),
    })
}

pub fn issue(world: &World, key: IssueKey) -> Value {
    let issue = world.issue(key);
    let repository = json!({ "id": format!("repo:{}", key.repo) });
    let items: Vec<_> = (0..world.boards.len())
        .filter_map(|board| item_of_issue(world, board, key))
        .collect();
    json!({
        "__typename": "Issue",
        "id": issue_id(key),
        "number": issue.number,
        "title": issue.title,
        "body": issue.body,
        "closed": issue.closed.is_some(),
        "stateReason": issue.closed,
        "createdAt": time(issue.created_at),
        "updatedAt": time(issue.updated_at),
        "lastEditedAt": issue.edited.as_ref().map(|(_, at)| time(*at)),
        "author": actor(&issue.author),
        "editor": issue.edited.as_ref().map(|(login, _)| actor(login)),
        "issueType": issue.native_type.as_ref().map(|name| json!({ "name": name })),
        "repository": repository,
        "parent": issue.parent.map(|number| json!({ "number": number, "repository": repository })),
        "labels": { "nodes": issue.labels.iter().map(|name| json!({ "name": name })).collect::<Vec<_>>() },
        "projectItems": { "nodes": items },
    })
}

fn item_of_issue(world: &World, board: usize, key: IssueKey) -> Option<Value> {
    let index = world.item_of(board, key)?;
    let stored = &world.boards[board];
    let items = match &stored.frozen {
        Some(frozen) if stored.is_frozen_everywhere => frozen,
        _ => &stored.items,
    };
    Some(item(world, board, index, items.get(index)?))
}

pub fn comment(comment: &Comment) -> Value {
    json!({
        "fullDatabaseId": comment.id.to_string(),
        "body": comment.body,
        "createdAt": time(comment.created_at),
        "lastEditedAt": comment.edited_at.map(time),
        "isMinimized": comment.is_hidden,
        "author": actor(&comment.author),
    })
}

pub fn current_item(world: &World, board: usize, index: usize) -> Value {
    item(world, board, index, &world.boards[board].items[index])
}

pub fn item(world: &World, board: usize, index: usize, item: &Item) -> Value {
    let status = item.status.as_ref().and_then(|(id, at)| {
        let option = world.boards[board].options.iter().find(|option| option.id == *id)?;
        Some(
            json!({ "__typename": "ProjectV2ItemFieldSingleSelectValue", "name": option.name, "updatedAt": time(*at) }),
        )
    });
    json!({
        "id": format!("item:{board}:{index}"),
        "isArchived": item.is_archived,
        "project": { "id": format!("board:{board}") },
        "status": status,
    })
}

pub fn content(world: &World, content: Content) -> Value {
    match content {
        Content::Issue(key) => issue(world, key),
        Content::Odd(Oddity::Draft) => json!({ "__typename": "DraftIssue" }),
        Content::Odd(Oddity::PullRequest) => json!({ "__typename": "PullRequest" }),
        Content::Odd(Oddity::Unheard) => json!({ "__typename": "Daydream" }),
        Content::Odd(Oddity::Redacted) => Value::Null,
    }
}

pub fn board(world: &World, index: usize) -> Value {
    let board = &world.boards[index];
    let options = board.options.iter().map(|option| {
        json!({ "id": option.id, "name": option.name, "color": option.color, "description": option.description })
    });
    json!({
        "id": format!("board:{index}"),
        "number": board.number,
        "title": board.title,
        "closed": false,
        "repositories": { "totalCount": 1, "nodes": [{ "nameWithOwner": world.repos[board.repo].name }] },
        "status": {
            "__typename": "ProjectV2SingleSelectField",
            "id": format!("field:{index}"),
            "options": options.collect::<Vec<_>>(),
        },
    })
}
