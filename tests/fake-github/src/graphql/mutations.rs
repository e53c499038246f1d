//! The mutations that `bm` sends.

use serde_json::json;

use super::{Call, Outcome, indexes, issue_key, unprocessable};
use crate::model::{Choice, Content, Issue, IssueKey, Role};
use crate::render;

pub fn named(operation: &str) -> Option<fn(&mut Call) -> Outcome> {
    Some(match operation {
        "CreateProject" => create_project,
        "ReplaceOptions" => replace_options,
        "CreateIssue" => create_issue,
        "EditIssue" => edit_issue,
        "CloseIssue" => close_issue,
        "ReopenIssue" => reopen_issue,
        "AddComment" => add_comment,
        "AddCard" => add_card,
        "UnarchiveCard" => unarchive_card,
        "MoveCard" => move_card,
        _ => return None,
    })
}

fn create_project(call: &mut Call) -> Outcome {
    let [repo] = indexes(&call.variables["repository"], "repo");
    call.need(Role::Write, repo)?;
    assert_eq!(
        call.text("owner"),
        format!("account:{}", call.world.repos[repo].owner())
    );
    let board = call.world.create_board(repo, call.text("title"));
    Ok(json!({ "createProjectV2": { "projectV2": render::board(call.world, board) } }))
}

/// An option sent without its id is a new option, whatever its name.
fn replace_options(call: &mut Call) -> Outcome {
    let [board] = indexes(&call.variables["field"], "field");
    call.need(Role::Write, call.world.boards[board].repo)?;
    let given = call.variables["options"].as_array().expect("$options");
    if !(1..=50).contains(&given.len()) {
        return Err(unprocessable("A field takes from 1 to 50 options"));
    }
    let options = given.iter().map(|option| {
        let text = |key: &str| option[key].as_str().map(str::to_owned);
        Choice {
            id: text("id").unwrap_or_else(|| call.world.next_id().to_string()),
            name: text("name").expect("an option's name"),
            color: text("color").expect("an option's colour"),
            description: text("description").expect("an option's description"),
        }
    });
    let options = options.collect();
    call.world.replace_options(board, options);
    Ok(json!({ "updateProjectV2Field": { "projectV2Field": { "__typename": "ProjectV2SingleSelectField" } } }))
}

fn create_issue(call: &mut Call) -> Outcome {
    let [repo] = indexes(&call.variables["repository"], "repo");
    call.need(Role::Read, repo)?;
    check_lengths(call)?;
    let issue = Issue {
        author: call.login.to_owned(),
        title: call.text("title").to_owned(),
        body: call.text("body").to_owned(),
        labels: label_names(call).unwrap_or_default(),
        parent: call.variables.get("parent").map(|id| issue_key(id).number),
        ..Issue::default()
    };
    Ok(json!({ "createIssue": { "issue": { "number": call.world.open_issue(repo, issue).number } } }))
}

fn edit_issue(call: &mut Call) -> Outcome {
    let key = issue(call, Role::Write)?;
    check_lengths(call)?;
    call.world.edit_issue(
        call.login,
        key,
        call.variables["title"].as_str(),
        call.variables["body"].as_str(),
    );
    if let Some(labels) = label_names(call) {
        call.world.touch(key).labels = labels;
    }
    Ok(json!({ "updateIssue": { "issue": { "id": render::issue_id(key) } } }))
}

fn close_issue(call: &mut Call) -> Outcome {
    let key = issue(call, Role::Write)?;
    call.world.close_issue(key, call.text("reason"));
    Ok(json!({ "closeIssue": { "issue": { "id": render::issue_id(key) } } }))
}

fn reopen_issue(call: &mut Call) -> Outcome {
    let key = issue(call, Role::Write)?;
    call.world.touch(key).closed = None;
    Ok(json!({ "reopenIssue": { "issue": { "id": render::issue_id(key) } } }))
}

fn add_comment(call: &mut Call) -> Outcome {
    let key = issue(call, Role::Read)?;
    check_lengths(call)?;
    let comment = call.world.comment(call.login, key, call.text("body"));
    Ok(json!({ "addComment": { "commentEdge": { "node": render::comment(&comment) } } }))
}

fn add_card(call: &mut Call) -> Outcome {
    let key = issue(call, Role::Write)?;
    let [board] = indexes(&call.variables["project"], "board");
    let item = call.world.place(board, Content::Issue(key));
    Ok(json!({ "addProjectV2ItemById": { "item": render::current_item(call.world, board, item) } }))
}

fn unarchive_card(call: &mut Call) -> Outcome {
    let [board, item] = writable_item(call)?;
    call.world.tick();
    call.world.boards[board].items[item].is_archived = false;
    Ok(json!({ "unarchiveProjectV2Item": { "item": render::current_item(call.world, board, item) } }))
}

fn move_card(call: &mut Call) -> Outcome {
    let [board, item] = writable_item(call)?;
    let option = call.text("option");
    if call.world.boards[board].items[item].is_archived {
        return Err(unprocessable("The item is archived"));
    }
    if call.variables["clearFirst"] == true {
        call.world.set_status(board, item, None);
    }
    if !call.world.boards[board].options.iter().any(|known| known.id == option) {
        return Err(unprocessable("The field has no such option"));
    }
    call.world.set_status(board, item, Some(option));
    Ok(json!({ "updateProjectV2ItemFieldValue": { "projectV2Item": render::current_item(call.world, board, item) } }))
}

fn issue(call: &Call, role: Role) -> Outcome<IssueKey> {
    let key = issue_key(&call.variables["issue"]);
    call.need(role, key.repo).map(|()| key)
}

fn writable_item(call: &Call) -> Outcome<[usize; 2]> {
    let [board, item] = indexes(&call.variables["item"], "item");
    call.need(Role::Write, call.world.boards[board].repo)
        .map(|()| [board, item])
}

fn label_names(call: &Call) -> Option<Vec<String>> {
    let ids = call.variables["labels"]
        .as_array()?
        .iter()
        .map(|id| indexes(id, "label"));
    Some(
        ids.map(|[repo, label]| call.world.repos[repo].labels[label].clone())
            .collect(),
    )
}

fn check_lengths(call: &Call) -> Outcome<()> {
    let length = |variable: &str| call.variables[variable].as_str().map(|text| text.chars().count());
    match (length("title"), length("body")) {
        (Some(0), _) => Err(unprocessable("Title can't be blank")),
        (Some(257..), _) => Err(unprocessable("Title is too long (maximum is 256 characters)")),
        (_, Some(65_537..)) => Err(unprocessable("Body is too long (maximum is 65536 characters)")),
        _ => Ok(()),
    }
}
