//! Reads issues through their repository. Unlike the board's list of items, these reads do not lag behind writes.

use super::cache::LastChange;
use super::connection::Dated;
use super::operations::{Children, IssueByNumber, NewestIssues, children, issue_by_number, newest_issues};
use super::paging::{self, Pager};
use super::repo_name::RepoName;
use super::{GitHubBoard, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Card, Issue, IssueNumber};

impl GitHubBoard {
    pub(super) fn read_issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        let layout = self.layout()?;
        let Some(issue) = self.fetch_issue(number)?.value else {
            return Ok(None);
        };
        let card = issue.card_on(&layout.project_id);
        let editor = self.last_editor(&issue)?;
        Ok(Some(to_issue(issue, card, editor)))
    }

    pub(super) fn read_children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        let layout = self.layout()?;
        let repo = self.repo()?;
        let number = to_graphql_int(parent).ok_or_else(|| no_such_issue(parent))?;

        let sub_issues = paging::read_all(|after| {
            let variables = children::Variables {
                owner: repo.owner.clone(),
                name: repo.name.clone(),
                number,
                after,
            };
            let page = self.github.graphql_cached::<Children>(variables, LastChange::Unknown)?;
            page.ok_or_else(|| no_such_issue(parent))
        })?;

        let mut children = Vec::new();
        for sub_issue in sub_issues {
            // GitHub allows a sub-issue to be in another repository.
            if sub_issue.repository.id == layout.repository_id {
                let card = sub_issue.card_on(&layout.project_id);
                children.push(self.to_listed_issue(sub_issue, card)?);
            }
        }
        Ok(children)
    }

    /// Reads several of the newest issues, because GitHub promises no order for issues opened in the same second.
    pub(super) fn read_latest_number(&self) -> Result<IssueNumber> {
        let RepoName { owner, name } = self.repo()?;
        let variables = newest_issues::Variables { owner, name };
        let page = self.github.graphql::<NewestIssues>(variables)?;

        // Only the first page is needed. The pager checks that it is not wrongly empty.
        let mut newest = Pager::new();
        newest.add(page)?;
        let highest = newest.items.iter().map(|issue| issue.number).max();
        Ok(highest.unwrap_or(IssueNumber(0)))
    }

    /// Reads an issue in GitHub's own form. The value is `None` if there is no such issue.
    pub(super) fn fetch_issue(&self, number: IssueNumber) -> Result<Dated<Option<wire::Issue>>> {
        let RepoName { owner, name } = self.repo()?;
        let Some(number) = to_graphql_int(number) else {
            return Ok(Dated {
                value: None,
                server_time: None,
            });
        };

        let variables = issue_by_number::Variables { owner, name, number };
        let fetched = self
            .github
            .graphql_cached_dated::<IssueByNumber>(variables, LastChange::Unknown)?;
        if let Some(issue) = &fetched.value {
            self.cache_node_id(issue);
        }
        Ok(fetched)
    }

    /// Returns the id by which GraphQL knows an issue, or `None` if there is no such issue.
    pub(super) fn find_node_id(&self, number: IssueNumber) -> Result<Option<String>> {
        let cached = self.memory().node_ids.get(&number).cloned();
        if cached.is_some() {
            return Ok(cached);
        }
        let issue = self.fetch_issue(number)?.value;
        Ok(issue.map(|issue| issue.id))
    }

    pub(super) fn node_id(&self, number: IssueNumber) -> Result<String> {
        self.find_node_id(number)?.ok_or_else(|| no_such_issue(number))
    }

    /// Converts an issue that was read as part of a list.
    pub(super) fn to_listed_issue(&self, issue: wire::Issue, card: Option<Card>) -> Result<Issue> {
        self.cache_node_id(&issue);
        let editor = self.last_editor_in_list(&issue)?;
        Ok(to_issue(issue, card, editor))
    }

    fn cache_node_id(&self, issue: &wire::Issue) {
        self.memory().node_ids.insert(issue.number, issue.id.clone());
    }
}

pub fn no_such_issue(number: IssueNumber) -> Error {
    Error::new(format!("There is no issue #{number}")).hint("Run `bm board --all` to list the issues.")
}

/// Returns `None` for a number that no issue can have, since GraphQL's `Int` has 32 bits.
fn to_graphql_int(number: IssueNumber) -> Option<i64> {
    i32::try_from(number.0).ok().map(i64::from)
}

fn to_issue(issue: wire::Issue, card: Option<Card>, editor: Option<Author>) -> Issue {
    let labels = match &issue.labels {
        Some(labels) => labels.iter().map(|label| label.name.clone()).collect(),
        None => Vec::new(),
    };
    // The number of a parent in another repository would name the wrong issue here.
    let parent = match &issue.parent {
        Some(parent) if parent.repository.id == issue.repository.id => Some(parent.number),
        _ => None,
    };
    Issue {
        number: issue.number,
        closed: issue.closure(),
        author: wire::to_author(issue.author.as_ref()),
        editor,
        native_type: issue.issue_type.map(|issue_type| issue_type.name),
        labels,
        parent,
        card,
        title: issue.title,
        body: issue.body,
    }
}
