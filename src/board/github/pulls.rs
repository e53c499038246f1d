//! GitHub's implementation of [`PullRequests`]. It opens a pull request only once, and merges only the expected commit.

use std::collections::HashMap;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use http::{Method, StatusCode};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::cache::LastChange;
use super::repo_name::RepoName;
use super::transport::{Reply, decode};
use super::{GitHub, failure, text};
use crate::board::{MergeResult, NewPullRequest, OpenPull, PullRequest, PullRequests};
use crate::util::error::{Error, Result};
use crate::workflow::MergeMethod;
use crate::workflow::model::issue::Author;
use crate::workflow::rules::pull::{Check, Pull};

/// The waits while GitHub works out whether a pull request can be merged: between 13 and 26 seconds in all.
const MERGEABILITY_BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_times(7)
    .with_jitter();

pub struct GitHubPulls<'a> {
    pub github: &'a GitHub,
    pub repo: RepoName,
    /// When each pull request was last updated, if a scan has shown that.
    pub updated_at: HashMap<u64, Timestamp>,
}

/// A pull request as the REST API describes it.
#[derive(Deserialize)]
struct RestPull {
    number: u64,
    html_url: String,
    title: Option<String>,
    body: Option<String>,
    /// Null for a deleted account.
    user: Option<User>,
    draft: Option<bool>,
    state: String,
    merged_at: Option<String>,
    /// Null while GitHub is working it out, and always null in a list.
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
    fn find_or_open(&self, proposal: &NewPullRequest) -> Result<PullRequest> {
        match self.find_newest(proposal, RestPull::is_open)? {
            Some(existing) => Ok(existing),
            None => self.create(proposal),
        }
    }

    fn list_open(&self) -> Result<Vec<OpenPull>> {
        let path = format!("/repos/{}/pulls?state=open", self.repo);
        let doing = format!("list the pull requests of {}", self.repo);
        let pulls: Vec<RestPull> = self.github.list_cached(&path, &doing)?;
        Ok(pulls
            .into_iter()
            .filter(RestPull::is_open)
            .map(OpenPull::from)
            .collect())
    }

    fn read(&self, number: u64) -> Result<Pull> {
        self.read_with_merge_state(number)
    }

    fn read_feedback(&self, number: u64) -> Result<Pull> {
        let last_change = match self.updated_at.get(&number) {
            Some(&updated_at) => LastChange::At(updated_at),
            None => LastChange::Unknown,
        };
        self.fetch_with_reviews(number, last_change).map(Pull::from)
    }

    fn checks(&self, number: u64) -> Result<Vec<Check>> {
        self.read_checks(number)
    }

    fn close(&self, number: u64) -> Result<()> {
        let path = format!("/repos/{}/pulls/{number}", self.repo);
        let doing = format!("close {}#{number}", self.repo);
        let body = json!({ "state": "closed" });

        let reply = self.github.write(Method::PATCH, &path, &body, &doing)?;
        failure::require_success(reply, &doing)?;
        Ok(())
    }

    fn comment(&self, number: u64, body: &str) -> Result<()> {
        let path = format!("/repos/{}/issues/{number}/comments", self.repo);
        let doing = format!("comment on {}#{number}", self.repo);
        let body = json!({ "body": text::fit_body(body) });

        let reply = self.github.write(Method::POST, &path, &body, &doing)?;
        failure::require_success(reply, &doing)?;
        Ok(())
    }

    fn merge(&self, number: u64, head: &str, method: MergeMethod) -> Result<MergeResult> {
        let pull = self.wait_until_current(number, head)?;
        if let Some(outcome) = pull.known_outcome(head) {
            return Ok(outcome);
        }
        // GitHub would let an administrator's token bypass branch protection, so the protection is enforced here.
        if pull.is_held_back() {
            return Ok(MergeResult::NotYet);
        }

        let result = self.request_merge(number, &pull, head, method);
        let may_have_merged = match &result {
            // Somebody else may have merged it a moment before.
            Ok(MergeResult::Refused(_)) => true,
            Ok(_) => false,
            // The merge may have succeeded, and its reply been lost.
            Err(error) => error.is_unavailable() && error.retry_after().is_none(),
        };
        if may_have_merged && let Some(outcome) = self.fetch(number)?.known_outcome(head) {
            return Ok(outcome);
        }
        result
    }
}

impl GitHubPulls<'_> {
    /// Opens a pull request. If the request fails, it looks for a pull request that was opened nevertheless.
    fn create(&self, proposal: &NewPullRequest) -> Result<PullRequest> {
        let path = format!("/repos/{}/pulls", self.repo);
        let doing = format!("open a pull request for {} in {}", proposal.branch, self.repo);
        let body = json!({
            "head": proposal.branch,
            "base": proposal.base,
            "title": text::fit_title(&proposal.title),
            "body": text::fit_body(&proposal.body),
        });

        let reply = match self.github.write(Method::POST, &path, &body, &doing) {
            Ok(reply) => reply,
            Err(error) if error.retry_after().is_some() => return Err(error),
            Err(error) => return self.find_newest(proposal, RestPull::is_open)?.ok_or(error),
        };

        if reply.status == StatusCode::UNPROCESSABLE_ENTITY {
            // An earlier attempt may have opened the pull request, and may have gone on to merge it.
            let earlier = if failure::explanation(&reply).contains("No commits between") {
                self.find_newest(proposal, RestPull::is_merged)?
            } else {
                self.find_newest(proposal, RestPull::is_open)?
            };
            return earlier.ok_or_else(|| failure::error_for(&reply, &doing));
        }

        let reply = failure::require_success(reply, &doing)?;
        let created: RestPull = decode(&reply.body, &doing)?;
        Ok(created.into())
    }

    /// Finds the newest pull request between the two branches for which `is_wanted` is true.
    fn find_newest(&self, proposal: &NewPullRequest, is_wanted: fn(&RestPull) -> bool) -> Result<Option<PullRequest>> {
        // GitHub ignores the `head` filter unless it has the owner's name.
        let head = text::percent_encode(&format!("{}:{}", self.repo.owner, proposal.branch));
        let path = format!("/repos/{}/pulls?state=all&head={head}", self.repo);
        let doing = format!("list the pull requests of {}", self.repo);

        let mut pulls: Vec<RestPull> = self.github.list(&path, &doing)?;
        pulls.retain(|pull| pull.head.name == proposal.branch && pull.base.name == proposal.base && is_wanted(pull));
        let newest = pulls.into_iter().max_by_key(|pull| pull.number);
        Ok(newest.map(PullRequest::from))
    }

    fn fetch(&self, number: u64) -> Result<RestPull> {
        let path = format!("/repos/{}/pulls/{number}", self.repo);
        self.github.get(&path, &format!("read {}#{number}", self.repo))
    }

    /// Reads a pull request until GitHub has caught up with the push of `head`.
    ///
    /// After a push, a pull request takes a moment to show its new head, and longer to show whether it conflicts.
    fn wait_until_current(&self, number: u64, head: &str) -> Result<RestPull> {
        let mut delays = MERGEABILITY_BACKOFF.build();
        loop {
            let pull = self.fetch(number)?;
            if !self.is_lagging(&pull, head)? {
                return Ok(pull);
            }
            let Some(delay) = delays.next() else {
                let repo = &self.repo;
                let message = format!("GitHub has yet to work out whether {repo}#{number} can be merged");
                return Err(Error::unavailable(message).hint(failure::TRY_LATER));
            };
            std::thread::sleep(delay);
        }
    }

    fn is_lagging(&self, pull: &RestPull, head: &str) -> Result<bool> {
        if !pull.is_open() {
            return Ok(false);
        }
        if pull.head.sha == head {
            return Ok(pull.mergeable.is_none());
        }
        // The pull request shows another commit. The branch itself shows whether that is stale or a later push.
        self.is_branch_at(&pull.head.name, head)
    }

    fn is_branch_at(&self, branch: &str, commit: &str) -> Result<bool> {
        let path = format!("/repos/{}/git/ref/heads/{}", self.repo, text::percent_encode(branch));
        let reference: Option<Value> = self.github.find(&path, &format!("read the branch {branch}"))?;
        Ok(reference.is_some_and(|reference| reference["object"]["sha"] == commit))
    }

    fn request_merge(&self, number: u64, pull: &RestPull, head: &str, method: MergeMethod) -> Result<MergeResult> {
        let path = format!("/repos/{}/pulls/{number}/merge", self.repo);
        let doing = format!("merge {}#{number}", self.repo);
        let method_name = MergeMethod::NAMED
            .iter()
            .find(|(_, named_method)| *named_method == method)
            .map(|(name, _)| name);
        let body = json!({ "sha": head, "merge_method": method_name });

        let reply = self.github.write(Method::PUT, &path, &body, &doing)?;
        interpret_merge_reply(&reply, pull, &doing)
    }
}

/// GitHub answers 405 for both lasting and transient obstacles. Only its message tells them apart.
fn interpret_merge_reply(reply: &Reply, pull: &RestPull, doing: &str) -> Result<MergeResult> {
    let explanation = failure::explanation(reply);
    let try_later = |reason: &str| Error::unavailable(format!("Cannot {doing}: {reason}")).hint(failure::TRY_LATER);

    match reply.status.as_u16() {
        200 if reply.body["merged"] == true => Ok(MergeResult::Merged),
        200..300 => Err(try_later("GitHub did not confirm it")),
        405 | 409 if explanation.contains("Base branch was modified") => Ok(MergeResult::BaseMoved),
        405 if explanation.contains("already in progress") => Err(try_later(&explanation)),
        405 if pull.mergeable == Some(false) => {
            let base = &pull.base.name;
            Ok(MergeResult::Refused(format!(
                "{explanation} (it conflicts with {base})"
            )))
        }
        405 | 422 => Ok(MergeResult::Refused(explanation)),
        409 => Ok(MergeResult::HeadMoved),
        _ => Err(failure::error_for(reply, doing)),
    }
}

impl RestPull {
    fn is_open(&self) -> bool {
        self.state == "open"
    }

    fn is_merged(&self) -> bool {
        self.merged_at.is_some()
    }

    /// Returns whether it is a draft, or does not satisfy branch protection, or is not yet known to.
    fn is_held_back(&self) -> bool {
        matches!(
            self.mergeable_state.as_deref(),
            Some("blocked" | "behind" | "draft" | "unknown")
        )
    }

    /// Returns the outcome of merging `head`, if the pull request's state already decides it.
    fn known_outcome(&self, head: &str) -> Option<MergeResult> {
        if self.head.sha != head {
            Some(MergeResult::HeadMoved)
        } else if self.is_merged() {
            Some(MergeResult::Merged)
        } else if !self.is_open() {
            let reason = "The pull request was closed without being merged";
            Some(MergeResult::Refused(reason.to_owned()))
        } else {
            None
        }
    }
}

impl From<RestPull> for PullRequest {
    fn from(pull: RestPull) -> Self {
        Self {
            number: pull.number,
            url: pull.html_url,
        }
    }
}

impl From<RestPull> for OpenPull {
    fn from(pull: RestPull) -> Self {
        let author = match pull.user {
            Some(user) => Author {
                login: user.login,
                is_person: user.kind == "User",
            },
            None => Author::default(),
        };
        Self {
            number: pull.number,
            url: pull.html_url,
            author,
            is_draft: pull.draft == Some(true),
            title: pull.title.unwrap_or_default(),
            body: pull.body.unwrap_or_default(),
            branch: pull.head.name,
            head: pull.head.sha,
        }
    }
}
