//! GraphQL: the envelope, and finding what a request's variables refer to.

mod mutations;
mod queries;

use serde_json::{Value, json};

use crate::model::{IssueKey, Role};
use crate::server::Answer;
use crate::world::World;

/// The `data`, or the one entry of `errors`.
type Outcome<T = Value> = Result<T, Value>;

struct Call<'a> {
    world: &'a mut World,
    login: &'a str,
    variables: &'a Value,
}

pub fn answer(world: &mut World, login: &str, operation: &str, variables: &Value) -> Answer {
    let Some((remaining, reset)) = world.quota else {
        return execute(world, login, operation, variables);
    };
    let left = remaining.checked_sub(1).expect("bm stops before the quota is spent");
    world.quota = Some((left, reset));
    execute(world, login, operation, variables)
        .header("x-ratelimit-resource", "graphql")
        .header("x-ratelimit-limit", 5_000)
        .header("x-ratelimit-remaining", left)
        .header("x-ratelimit-reset", reset)
}

fn execute(world: &mut World, login: &str, operation: &str, variables: &Value) -> Answer {
    let mut call = Call {
        world,
        login,
        variables,
    };
    let outcome = match (queries::named(operation), mutations::named(operation)) {
        (Some(query), _) => query(&call),
        (_, Some(mutation)) => {
            call.world.writes += 1;
            mutation(&mut call)
        }
        _ => panic!("unknown operation {operation}"),
    };
    let body = match outcome {
        Ok(data) => json!({ "data": data }),
        Err(error) => json!({ "data": { "repository": null }, "errors": [error] }),
    };
    Answer::json(200, &body)
}

impl<'a> Call<'a> {
    fn text(&self, variable: &str) -> &'a str {
        self.variables[variable]
            .as_str()
            .unwrap_or_else(|| panic!("${variable} is missing"))
    }

    /// The repository called `$owner/$name`.
    fn repo(&self) -> Outcome<usize> {
        let name = format!("{}/{}", self.text("owner"), self.text("name"));
        let missing = || not_found(&format!("a Repository with the name '{name}'"), &["repository"]);
        self.world.visible_repo(self.login, &name).ok_or_else(missing)
    }

    /// Issue `$number` of that repository.
    fn numbered_issue(&self) -> Outcome<IssueKey> {
        let repo = self.repo()?;
        let number = self.variables["number"].as_u64().expect("$number");
        if !self.world.repos[repo].issues.contains_key(&number) {
            return Err(not_found(
                &format!("an Issue with the number of {number}"),
                &["repository", "issue"],
            ));
        }
        Ok(IssueKey { repo, number })
    }

    fn need(&self, role: Role, repo: usize) -> Outcome<()> {
        if self.world.role(self.login, repo) >= role {
            return Ok(());
        }
        Err(json!({ "type": "FORBIDDEN", "message": format!("{} does not have the correct permissions", self.login) }))
    }
}

fn not_found(what: &str, path: &[&str]) -> Value {
    json!({ "type": "NOT_FOUND", "path": path, "message": format!("Could not resolve to {what}.") })
}

fn unprocessable(message: &str) -> Value {
    json!({ "type": "UNPROCESSABLE", "message": message })
}

/// The indexes in a node id of this kind.
fn indexes<const N: usize>(id: &Value, kind: &str) -> [usize; N] {
    let parse = || {
        let parts = id.as_str()?.strip_prefix(kind)?.split(':').skip(1);
        parts
            .map(|part| part.parse().ok())
            .collect::<Option<Vec<_>>>()?
            .try_into()
            .ok()
    };
    parse().unwrap_or_else(|| panic!("{id} is not the id of a {kind}"))
}

fn issue_key(id: &Value) -> IssueKey {
    let [repo, number] = indexes(id, "issue");
    IssueKey {
        repo,
        number: number as u64,
    }
}
