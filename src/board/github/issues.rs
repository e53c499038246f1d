//! Reading issues from their own side, which does not lag as the board's list does.

use super::cache::Subject;
use super::operations::{Children, IssueByNumber, NewestIssues, children, issue_by_number, newest_issues};
use super::paging::{self, Pager};
use super::repo_name::RepoName;
use super::{GitHubBoard, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Card, Issue, IssueNumber};

impl GitHubBoard {
    pub(super) fn read_issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        let layout = self.layout()?;
        let Some((issue, _)) = self.fetch(number)? else {
            return Ok(None);
        };
        let card = issue.item_on(&layout.project).and_then(wire::Item::card);
        let editor = self.editor(&issue)?;
        Ok(Some(present(issue, card, editor)))
    }

    pub(super) fn read_children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        let (layout, repo) = (self.layout()?, self.repo()?);
        let number = graphql_int(parent).ok_or_else(|| no_such_issue(parent))?;
        let found = paging::every(|after| {
            let RepoName { owner, name } = repo.clone();
            let (page, _) = self.github.look::<Children>(
                children::Variables {
                    owner,
                    name,
                    number,
                    after,
                },
                Subject::Unknown,
            )?;
            page.ok_or_else(|| no_such_issue(parent))
        })?;
        let ours = found
            .into_iter()
            .filter(|child| child.repository.id == layout.repository);
        ours.map(|child| {
            let card = child.item_on(&layout.project).and_then(wire::Item::card);
            self.listed(child, card)
        })
        .collect()
    }

    /// Several are read, since issues opened in the same second come in no promised order.
    pub(super) fn read_latest_number(&self) -> Result<IssueNumber> {
        let RepoName { owner, name } = self.repo()?;
        let mut newest = Pager::new();
        newest.add(
            self.github
                .run::<NewestIssues>(newest_issues::Variables { owner, name })?,
        )?;
        Ok(newest
            .items
            .iter()
            .map(|issue| issue.number)
            .max()
            .unwrap_or(IssueNumber(0)))
    }

    /// The issue, and the server's clock when it was read.
    pub(super) fn fetch(&self, number: IssueNumber) -> Result<Option<(wire::Issue, Option<i64>)>> {
        let RepoName { owner, name } = self.repo()?;
        let Some(number) = graphql_int(number) else {
            return Ok(None);
        };
        let (issue, now) = self
            .github
            .look::<IssueByNumber>(issue_by_number::Variables { owner, name, number }, Subject::Unknown)?;
        Ok(issue.inspect(|issue| self.remember(issue)).map(|issue| (issue, now)))
    }

    pub(super) fn find_node_id(&self, number: IssueNumber) -> Result<Option<String>> {
        let known = self.memory().node_ids.get(&number).cloned();
        if known.is_some() {
            Ok(known)
        } else {
            Ok(self.fetch(number)?.map(|(issue, _)| issue.id))
        }
    }

    pub(super) fn node_id(&self, number: IssueNumber) -> Result<String> {
        self.find_node_id(number)?.ok_or_else(|| no_such_issue(number))
    }

    /// Presents an issue that came as one of many.
    pub(super) fn listed(&self, issue: wire::Issue, card: Option<Card>) -> Result<Issue> {
        self.remember(&issue);
        let editor = self.editor_in_list(&issue)?;
        Ok(present(issue, card, editor))
    }

    fn remember(&self, issue: &wire::Issue) {
        self.memory().node_ids.insert(issue.number, issue.id.clone());
    }
}

pub fn no_such_issue(number: IssueNumber) -> Error {
    Error::new(format!("There is no issue #{number}")).hint("Run `bm board --all` to list the issues.")
}

/// GraphQL's `Int` has 32 bits, so no issue has a larger number.
fn graphql_int(number: IssueNumber) -> Option<i64> {
    i32::try_from(number.0).ok().map(i64::from)
}

fn present(issue: wire::Issue, card: Option<Card>, editor: Option<Author>) -> Issue {
    Issue {
        number: issue.number,
        closed: issue.closure(),
        author: wire::author(issue.author.as_ref()),
        editor,
        native_type: issue.issue_type.map(|native| native.name),
        labels: issue
            .labels
            .iter()
            .flat_map(wire::Nodes::iter)
            .map(|label| label.name.clone())
            .collect(),
        // A number means nothing outside its repository.
        parent: issue
            .parent
            .filter(|parent| parent.repository.id == issue.repository.id)
            .map(|parent| parent.number),
        card,
        title: issue.title,
        body: issue.body,
    }
}
