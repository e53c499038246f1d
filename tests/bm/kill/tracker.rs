//! The board as it is stored, read without `bm`'s help and past every fault.

use serde::Deserialize;
use serde_json::Value;

use super::history::Remote;
use super::person::{APPROVAL, APPROVER, REJECTION};
use crate::world::{Forge, Hub, World};

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Issue {
    pub number: u64,
    pub title: String,
    pub parent: Option<u64>,
    pub status: Option<String>,
    pub is_closed: bool,
    pub comments: Vec<Comment>,
}

#[derive(Clone, Deserialize)]
pub struct Comment {
    pub id: u64,
    pub author: String,
    pub body: String,
}

#[derive(Clone, Deserialize)]
pub struct Pull {
    pub head: String,
    pub merge_sha: Option<String>,
}

/// A gate's request, and all that was posted between it and the next.
pub struct Round<'a> {
    pub gate: &'a str,
    pub request: &'a Comment,
    pub replies: &'a [Comment],
}

pub fn issues(world: &World) -> Vec<Issue> {
    let mut issues = if let Forge::Hub(hub) = &world.forge {
        on_the_hub(hub)
    } else {
        on_the_board_branch(world)
    };
    issues.sort_by_key(|issue| issue.number);
    issues
}

/// Those of both repositories. `None` for a local board, which merges without them.
pub fn pulls(world: &World) -> Option<Vec<Pull>> {
    let Forge::Hub(hub) = &world.forge else { return None };
    let repos = hub.state()["repos"].take();
    Some(
        ["acme/team", "acme/app"]
            .map(|repo| Vec::deserialize(&repos[repo]["pulls"]).unwrap())
            .concat(),
    )
}

fn on_the_hub(hub: &Hub) -> Vec<Issue> {
    let state = hub.state();
    let cards = state["projects"]["acme/1"]["items"].as_array().unwrap();
    let read = |issue: &Value| {
        let card = cards.iter().find(|card| card["number"] == issue["number"]);
        let status = card
            .and_then(|card| card["values"]["Status"].as_str())
            .map(str::to_owned);
        let is_closed = issue["state"].as_str().unwrap().eq_ignore_ascii_case("closed");
        Issue {
            status,
            is_closed,
            ..Issue::deserialize(issue).unwrap()
        }
    };
    state["repos"]["acme/team"]["issues"]
        .as_array()
        .unwrap()
        .iter()
        .map(read)
        .collect()
}

fn on_the_board_branch(world: &World) -> Vec<Issue> {
    let read = |(name, text): (String, String)| {
        let head: Value = serde_yaml::from_str(text.split_once("\n---\n").unwrap().0).unwrap();
        let number = name.trim_end_matches(".md").parse().unwrap();
        let is_closed = head["closed"].is_string();
        Issue {
            number,
            is_closed,
            ..Issue::deserialize(&head).unwrap()
        }
    };
    let files = Remote::open(world, "team").files("refs/heads/board").into_iter();
    let mut issues: Vec<_> = files.filter(|(name, _)| name.ends_with(".md")).map(read).collect();
    issues.sort_by_key(|issue| issue.number);
    issues
}

impl Issue {
    pub fn is_epic(&self) -> bool {
        self.title.starts_with("Epic")
    }

    pub fn rounds(&self) -> Vec<Round<'_>> {
        let parts = self.comments.chunk_by(|_, next| next.gate().is_none());
        parts
            .filter_map(|part| {
                Some(Round {
                    gate: part[0].gate()?,
                    request: &part[0],
                    replies: &part[1..],
                })
            })
            .collect()
    }
}

impl Comment {
    /// What marks it as the team's own.
    pub fn key(&self) -> Option<&str> {
        Some(self.body.rsplit_once("<!-- bm:")?.1)
    }

    /// The gate at which it requests a decision.
    pub fn gate(&self) -> Option<&str> {
        self.body.split_once("**Review requested: `")?.1.split('`').next()
    }

    pub fn is_hint(&self) -> bool {
        self.body.contains("That did not count as a decision")
    }
}

impl Round<'_> {
    /// The outcome, and the id of the comment that gave it.
    pub fn decision(&self) -> Option<(&'static str, u64)> {
        self.replies
            .iter()
            .filter(|reply| reply.author == APPROVER)
            .find_map(|reply| match reply.body.trim() {
                APPROVAL => Some(("approved", reply.id)),
                REJECTION => Some(("rejected", reply.id)),
                _ => None,
            })
    }
}
