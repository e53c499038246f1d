//! The REST routes that `bm` uses.

mod pulls;

use axum::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::model::{IssueKey, Role};
use crate::server::Answer;
use crate::world::{ORGANISATION, World, is_account, role_in_organisation};
use crate::{apps, git, render};

struct Call<'a> {
    world: &'a mut World,
    login: &'a str,
    query: &'a str,
    body: &'a Value,
}

pub fn answer(world: &mut World, login: &str, request: &Parts, path: &str, body: &Value) -> Answer {
    let method = request.method.as_str();
    world.writes += usize::from(method != "GET");
    let call = &mut Call {
        world,
        login,
        query: request.uri.query().unwrap_or_default(),
        body,
    };
    let path = percent_decode_str(path).decode_utf8_lossy();
    match (method, &path.split('/').skip(1).collect::<Vec<_>>()[..]) {
        ("GET", ["users", account]) => profile(account),
        ("POST", ["orgs", ORGANISATION, "repos"]) if role_in_organisation(login) < Role::Write => forbidden(),
        ("POST", ["orgs", ORGANISATION, "repos"]) => create_repo(call, ORGANISATION),
        ("GET", ["user", "orgs"]) => call.page(vec![json!({ "login": ORGANISATION })]),
        ("POST", ["orgs", ORGANISATION, "projectsV2", number, "views"]) => create_view(call, number),
        ("PUT", ["user", "installations", id, "repositories", repo]) => apps::add_repo(call.world, login, id, repo),
        ("POST", ["user", "repos"]) => create_repo(call, login),
        (_, ["repos", owner, name, route @ ..]) => match call.world.visible_repo(login, &format!("{owner}/{name}")) {
            Some(repo)
                if method != "GET"
                    && route.last() != Some(&"comments")
                    && call.world.role(login, repo) < Role::Write =>
            {
                forbidden()
            }
            Some(repo) => in_repo(call, repo, method, route),
            None => not_found(),
        },
        _ => panic!("unknown route {method} {path}"),
    }
}

fn in_repo(call: &mut Call, repo: usize, method: &str, route: &[&str]) -> Answer {
    let number = |text: &str| text.parse().expect("a number in the path");
    match (method, route) {
        ("GET", []) => Answer::json(200, &json!({ "id": repo, "node_id": format!("repo:{repo}") })),
        ("GET", ["collaborators", login, "permission"]) => permission(call, repo, login),
        ("POST", ["labels"]) => create_label(call, repo),
        ("GET", ["issues", issue, "events"]) => events(
            call,
            IssueKey {
                repo,
                number: number(issue),
            },
        ),
        ("GET", ["git", "ref", "heads", branch @ ..]) => git::tip(&call.world.repos[repo].path, &branch.join("/"))
            .map_or_else(not_found, |sha| Answer::json(200, &json!({ "object": { "sha": sha } }))),
        ("GET", ["pulls"]) => pulls::list(call, repo),
        ("POST", ["pulls"]) => pulls::open(call, repo),
        ("GET", ["pulls", pull]) => pulls::read(call, repo, number(pull)),
        ("PATCH", ["pulls", pull]) => pulls::close(call, repo, number(pull)),
        ("POST", ["pulls", pull, "reviews"]) => pulls::review(call, repo, number(pull)),
        ("POST", ["statuses", commit]) => pulls::report_status(call, repo, commit),
        ("POST", ["issues", issue, "comments"]) => comment(
            call,
            IssueKey {
                repo,
                number: number(issue),
            },
        ),
        (_, ["issues", "comments", id, "reactions"]) => reactions(call, repo, number(id)),
        ("PUT", ["pulls", pull, "merge"]) => pulls::merge(call, repo, number(pull)),
        _ => panic!("unknown route {method} /repos/OWNER/NAME/{}", route.join("/")),
    }
}

fn profile(login: &str) -> Answer {
    let kind = match login {
        ORGANISATION => "Organization",
        _ if is_account(login) => "User",
        _ => return not_found(),
    };
    Answer::json(
        200,
        &json!({ "id": 1, "node_id": format!("account:{login}"), "login": login, "type": kind }),
    )
}

fn create_repo(call: &mut Call, owner: &str) -> Answer {
    let name = format!("{owner}/{}", call.text("name"));
    if call.world.repo_named(&name).is_some() {
        return invalid("name already exists on this account");
    }
    let repo = call.world.create_repo(&name, call.body["private"] == true);
    Answer::json(201, &json!({ "node_id": format!("repo:{repo}") }))
}

fn create_view(call: &mut Call, number: &str) -> Answer {
    let view = (call.text("name").to_owned(), call.text("filter").to_owned());
    let board = call
        .world
        .boards_of(ORGANISATION)
        .find(|&board| call.world.boards[board].number.to_string() == number);
    let Some(board) = board else { return not_found() };
    call.world.boards[board].views.push(view);
    Answer::json(201, &json!({ "name": call.text("name") }))
}

fn permission(call: &Call, repo: usize, login: &str) -> Answer {
    let permission = match call.world.role(login, repo) {
        Role::Admin => "admin",
        Role::Write => "write",
        Role::Read => "read",
        Role::None if is_account(login) => "none",
        Role::None => return not_found(),
    };
    Answer::json(200, &json!({ "permission": permission }))
}

fn create_label(call: &mut Call, repo: usize) -> Answer {
    let name = call.text("name");
    call.world.tick();
    let labels = &mut call.world.repos[repo].labels;
    if labels.iter().any(|label| label.eq_ignore_ascii_case(name)) {
        return invalid("name already exists");
    }
    labels.push(name.to_owned());
    Answer::json(
        201,
        &json!({ "node_id": format!("label:{repo}:{}", labels.len() - 1), "name": name }),
    )
}

fn comment(call: &mut Call, key: IssueKey) -> Answer {
    let body = call.text("body");
    if call.world.repos[key.repo].pulls.contains_key(&key.number) {
        crate::reviews::comment(call.world, key.repo, key.number, call.login, body);
        return Answer::json(201, &json!({}));
    }
    Answer::json(201, &json!({ "id": call.world.comment(call.login, key, body).id }))
}

/// Adds one if the request names any, and lists them.
fn reactions(call: &mut Call, repo: usize, comment: u64) -> Answer {
    let all = &mut call.world.repos[repo].reactions;
    all.extend(
        call.body["content"]
            .as_str()
            .map(|content| (comment, content.to_owned())),
    );
    let own = all.iter().filter(|(id, _)| *id == comment);
    Answer::json(200, &own.map(|(_, content)| json!({ "content": content })).collect())
}

fn events(call: &Call, key: IssueKey) -> Answer {
    let renames = call.world.issue(key).renames.iter().map(|rename| {
        json!({
            "event": "renamed",
            "actor": { "login": rename.by, "type": render::actor(&rename.by)["__typename"] },
            "created_at": render::time(rename.at),
            "rename": { "to": rename.to },
        })
    });
    call.page(renames.collect())
}

impl<'a> Call<'a> {
    fn text(&self, key: &str) -> &'a str {
        self.body[key]
            .as_str()
            .unwrap_or_else(|| panic!("the request has no `{key}`"))
    }

    fn parameter(&self, name: &str) -> Option<String> {
        let value = self
            .query
            .split('&')
            .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
        Some(percent_decode_str(value).decode_utf8_lossy().into_owned())
    }

    fn page(&self, all: Vec<Value>) -> Answer {
        let number: usize = self
            .parameter("page")
            .map_or(1, |page| page.parse().expect("a page number"));
        let mut pages = all.chunks(self.world.page_size).skip(number - 1);
        let answer = Answer::json(200, &json!(pages.next().unwrap_or_default()));
        match pages.next() {
            Some(_) => answer.header("link", format!("<?page={}>; rel=\"next\"", number + 1)),
            None => answer,
        }
    }
}

fn not_found() -> Answer {
    Answer::refusal(404, "Not Found")
}

fn forbidden() -> Answer {
    Answer::refusal(403, "Resource not accessible by personal access token")
}

fn invalid(reason: &str) -> Answer {
    Answer::json(
        422,
        &json!({ "message": "Validation Failed", "errors": [{ "message": reason }] }),
    )
}
