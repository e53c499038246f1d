//! Opening a pull request once, and merging it at a pinned head.

use std::collections::HashMap;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use http::{Method, StatusCode};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use super::cache::Subject;
use super::repo_name::RepoName;
use super::transport::{Reply, decode};
use super::{GitHub, failure, text};
use crate::board::{Merge, OpenPull, Proposal, PullRequest, PullRequests};
use crate::util::error::{Error, Result};
use crate::workflow::MergeMethod;
use crate::workflow::model::issue::Author;
use crate::workflow::rules::pull;

/// Between 13 and 26 seconds in all.
const WHILE_GITHUB_THINKS: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_times(7)
    .with_jitter();

pub struct GitHubPulls<'a> {
    pub github: &'a GitHub,
    pub repo: RepoName,
    /// When each last changed, where a scan has shown that.
    pub updated: HashMap<u64, Timestamp>,
}

#[derive(Deserialize)]
struct Pull {
    number: u64,
    html_url: String,
    title: Option<String>,
    body: Option<String>,
    /// Null for a deleted account.
    user: Option<User>,
    draft: Option<bool>,
    state: String,
    merged_at: Option<String>,
    /// Null while GitHub works it out, and in lists.
    mergeable: Option<bool>,
    mergeable_state: Option<String>,
    head: Branch,
    base: Branch,
}

#[derive(Deserialize)]
struct User {
    login: String,
    #[serde(rename = "type")]
    kind: String,
}

#[derive(Deserialize)]
struct Branch {
    #[serde(rename = "ref")]
    name: String,
    sha: String,
}

impl PullRequests for GitHubPulls<'_> {
    fn ensure(&self, proposal: &Proposal) -> Result<PullRequest> {
        if let Some(open) = self.search(proposal, Pull::is_open)? {
            return Ok(open);
        }
        let doing = format!("open a pull request for {} in {}", proposal.branch, self.repo);
        let body = json!({
            "head": proposal.branch,
            "base": proposal.base,
            "title": text::title(&proposal.title),
            "body": text::body(&proposal.body),
        });
        match self
            .github
            .write(Method::POST, &format!("/repos/{}/pulls", self.repo), &body, &doing)
        {
            Ok(reply) if reply.status == StatusCode::UNPROCESSABLE_ENTITY => {
                // An earlier try got there first, and may have gone on to merge.
                let has_landed = failure::words(&reply).contains("No commits between");
                let earlier = self.search(proposal, if has_landed { Pull::is_merged } else { Pull::is_open })?;
                earlier.ok_or_else(|| failure::refusal(&reply, &doing))
            }
            Ok(reply) => decode::<Pull>(&failure::successful(reply, &doing)?.body, &doing).map(PullRequest::from),
            Err(error) if error.retry_after().is_some() => Err(error),
            Err(error) => self.search(proposal, Pull::is_open)?.ok_or(error),
        }
    }

    fn open(&self) -> Result<Vec<OpenPull>> {
        let (path, doing) = (
            format!("/repos/{}/pulls?state=open", self.repo),
            format!("list the pull requests of {}", self.repo),
        );
        let brief = |Pull {
                         number,
                         html_url,
                         user,
                         draft,
                         title,
                         body,
                         head,
                         ..
                     }| OpenPull {
            number,
            url: html_url,
            author: user
                .map(|User { login, kind }| Author {
                    login,
                    is_person: kind == "User",
                })
                .unwrap_or_default(),
            is_draft: draft == Some(true),
            title: title.unwrap_or_default(),
            body: body.unwrap_or_default(),
            branch: head.name,
            head: head.sha,
        };
        Ok(self
            .github
            .look_at_list(&path, &doing)?
            .into_iter()
            .filter(Pull::is_open)
            .map(brief)
            .collect())
    }

    fn read(&self, number: u64) -> Result<pull::Pull> {
        self.read_with_merge_state(number)
    }

    fn read_feedback(&self, number: u64) -> Result<pull::Pull> {
        let subject = self
            .updated
            .get(&number)
            .copied()
            .map_or(Subject::Unknown, Subject::UpdatedAt);
        self.read_discussion(number, subject).map(pull::Pull::from)
    }

    fn checks(&self, number: u64) -> Result<Vec<pull::Check>> {
        self.read_checks(number)
    }

    fn close(&self, number: u64) -> Result<()> {
        let (path, doing) = (
            format!("/repos/{}/pulls/{number}", self.repo),
            format!("close {}#{number}", self.repo),
        );
        failure::successful(
            self.github
                .write(Method::PATCH, &path, &json!({ "state": "closed" }), &doing)?,
            &doing,
        )
        .map(drop)
    }

    fn comment(&self, number: u64, body: &str) -> Result<()> {
        let (path, doing) = (
            format!("/repos/{}/issues/{number}/comments", self.repo),
            format!("comment on {}#{number}", self.repo),
        );
        failure::successful(
            self.github
                .write(Method::POST, &path, &json!({ "body": text::body(body) }), &doing)?,
            &doing,
        )
        .map(drop)
    }

    fn merge(&self, number: u64, head: &str, method: MergeMethod) -> Result<Merge> {
        let before = self.read_settled(number, head)?;
        if let Some(outcome) = before.outcome(head) {
            return Ok(outcome);
        }
        // GitHub would let an administrator's token through, so the protection must be heeded here.
        if matches!(
            before.mergeable_state.as_deref(),
            Some("blocked" | "behind" | "draft" | "unknown")
        ) {
            return Ok(Merge::NotYet);
        }
        let doing = format!("merge {}#{number}", self.repo);
        let path = format!("/repos/{}/pulls/{number}/merge", self.repo);
        let method = MergeMethod::NAMED
            .iter()
            .find(|(_, named)| *named == method)
            .map(|(name, _)| name);
        let sent = self.github.write(
            Method::PUT,
            &path,
            &json!({ "sha": head, "merge_method": method }),
            &doing,
        );
        match sent.and_then(|reply| interpret(&reply, &before, &doing)) {
            Err(error) if !error.is_unavailable() || error.retry_after().is_some() => Err(error),
            // The reply may have been lost, or the refusal may be because somebody else has just merged.
            unclear @ (Err(_) | Ok(Merge::Refused(_))) => self.look_up(number)?.outcome(head).map_or(unclear, Ok),
            clear => clear,
        }
    }
}

impl GitHubPulls<'_> {
    /// The newest pull request for the proposal's branches that passes `wanted`.
    fn search(&self, proposal: &Proposal, wanted: fn(&Pull) -> bool) -> Result<Option<PullRequest>> {
        // Without the owner's name GitHub ignores `head`.
        let head = text::escape(&format!("{}:{}", self.repo.owner, proposal.branch));
        let path = format!("/repos/{}/pulls?state=all&head={head}", self.repo);
        let pulls: Vec<Pull> = self
            .github
            .list(&path, &format!("list the pull requests of {}", self.repo))?;
        let fits = |pull: &Pull| pull.head.name == proposal.branch && pull.base.name == proposal.base && wanted(pull);
        Ok(pulls
            .into_iter()
            .filter(fits)
            .max_by_key(|pull| pull.number)
            .map(PullRequest::from))
    }

    fn look_up(&self, number: u64) -> Result<Pull> {
        self.github.get(
            &format!("/repos/{}/pulls/{number}", self.repo),
            &format!("read {}#{number}", self.repo),
        )
    }

    /// After a push, a pull request takes a moment to show its new head, and longer to know whether it conflicts.
    fn read_settled(&self, number: u64, head: &str) -> Result<Pull> {
        let mut pauses = WHILE_GITHUB_THINKS.build();
        loop {
            let pull = self.look_up(number)?;
            let is_pending = pull.is_open()
                && if pull.head.sha == head {
                    pull.mergeable.is_none()
                } else {
                    self.is_at(&pull.head.name, head)?
                };
            if !is_pending {
                return Ok(pull);
            }
            let Some(pause) = pauses.next() else {
                let message = format!(
                    "GitHub has yet to work out whether {}#{number} can be merged",
                    self.repo
                );
                return Err(Error::unavailable(message).hint(failure::TRY_LATER));
            };
            std::thread::sleep(pause);
        }
    }

    fn is_at(&self, branch: &str, commit: &str) -> Result<bool> {
        let path = format!("/repos/{}/git/ref/heads/{}", self.repo, text::escape(branch));
        let found = self
            .github
            .find::<serde_json::Value>(&path, &format!("read the branch {branch}"))?;
        Ok(found.is_some_and(|branch| branch["object"]["sha"] == commit))
    }
}

impl Pull {
    fn is_open(&self) -> bool {
        self.state == "open"
    }

    fn is_merged(&self) -> bool {
        self.merged_at.is_some()
    }

    /// What is decided without asking for a merge.
    fn outcome(&self, head: &str) -> Option<Merge> {
        if self.head.sha != head {
            Some(Merge::HeadMoved)
        } else if self.is_merged() {
            Some(Merge::Merged)
        } else {
            (!self.is_open()).then(|| Merge::Refused("The pull request was closed without being merged".to_owned()))
        }
    }
}

impl From<Pull> for PullRequest {
    fn from(pull: Pull) -> Self {
        Self {
            number: pull.number,
            url: pull.html_url,
        }
    }
}

/// A 405 stands for lasting and passing obstacles alike; only its words tell them apart.
fn interpret(reply: &Reply, pull: &Pull, doing: &str) -> Result<Merge> {
    let words = failure::words(reply);
    match reply.status.as_u16() {
        200 if reply.body["merged"] == true => Ok(Merge::Merged),
        200..300 => {
            Err(Error::unavailable(format!("Cannot {doing}: GitHub did not confirm it")).hint(failure::TRY_LATER))
        }
        405 | 409 if words.contains("Base branch was modified") => Ok(Merge::BaseMoved),
        405 if words.contains("already in progress") => {
            Err(Error::unavailable(format!("Cannot {doing}: {words}")).hint(failure::TRY_LATER))
        }
        405 if pull.mergeable == Some(false) => Ok(Merge::Refused(format!(
            "{words} (it conflicts with {})",
            pull.base.name
        ))),
        405 | 422 => Ok(Merge::Refused(words)),
        409 => Ok(Merge::HeadMoved),
        _ => Err(failure::refusal(reply, doing)),
    }
}
