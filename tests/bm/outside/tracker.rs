//! Issues and pull requests as either stand-in for GitHub holds them, read without `bm`'s help.

use serde::Deserialize;

use crate::world::{Forge, World};

#[derive(Deserialize)]
pub struct Issue {
    pub number: u64,
    pub parent: Option<u64>,
    pub comments: Vec<Comment>,
}

#[derive(Deserialize)]
pub struct Comment {
    pub author: String,
    pub body: String,
}

/// Those of the team repo.
pub fn issues(world: &World) -> Vec<Issue> {
    if let Forge::Hub(hub) = &world.forge {
        return serde_json::from_value(hub.state()["repos"]["acme/team"]["issues"].take()).unwrap();
    }
    let to_comment = |comment: fake_github::Comment| Comment {
        author: comment.author,
        body: comment.body,
    };
    let to_issue = |issue: fake_github::Issue| Issue {
        number: issue.number,
        parent: issue.parent,
        comments: issue.comments.into_iter().map(to_comment).collect(),
    };
    world
        .github()
        .repo("acme/team")
        .issues()
        .into_iter()
        .map(to_issue)
        .collect()
}

/// Each pull request's title, and whether it was merged.
pub fn pulls(world: &World, repo: &str) -> Vec<(String, bool)> {
    let repo = format!("acme/{repo}");
    if let Forge::Hub(hub) = &world.forge {
        let state = hub.state();
        let pulls = state["repos"][repo]["pulls"].as_array().unwrap().iter();
        return pulls
            .map(|pull| {
                (
                    pull["title"].as_str().unwrap().to_owned(),
                    pull["merge_sha"].is_string(),
                )
            })
            .collect();
    }
    world
        .github()
        .repo(&repo)
        .pulls()
        .into_iter()
        .map(|pull| (pull.title, pull.merged.is_some()))
        .collect()
}
