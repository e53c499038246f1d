//! Creates, edits, closes and reopens issues.

use super::operations::{
    CloseIssue, CreateIssue, EditIssue, ReopenIssue, close_issue, create_issue, edit_issue, reopen_issue,
};
use super::{GitHubBoard, text};
use crate::board::{IssueEdit, NewIssue};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Closure, IssueNumber};

impl GitHubBoard {
    pub(super) fn create_issue(&self, issue: &NewIssue) -> Result<IssueNumber> {
        // The status and the parent are checked before the first write, so that a mistake leaves nothing behind.
        if let Some(status) = &issue.status {
            self.check_status_exists(status)?;
        }
        let parent = match issue.parent {
            Some(parent) => Some(self.node_id(parent)?),
            None => None,
        };

        let variables = create_issue::Variables {
            repository: self.layout()?.repository_id.clone(),
            title: text::fit_title(&issue.title),
            body: text::fit_body(&issue.body),
            labels: self.label_ids(&issue.labels)?,
            parent,
        };
        let number = self.github.graphql::<CreateIssue>(variables)?.number;

        if let Some(status) = &issue.status {
            self.move_card(number, status)
                .map_err(|cause| created_without_status(number, status, cause))?;
        }
        Ok(number)
    }

    pub(super) fn edit_issue(&self, number: IssueNumber, edit: &IssueEdit) -> Result<()> {
        let issue = self.node_id(number)?;
        let labels = match &edit.labels {
            Some(names) => Some(self.label_ids(names)?),
            None => None,
        };
        self.github.graphql::<EditIssue>(edit_issue::Variables {
            issue,
            title: edit.title.as_deref().map(text::fit_title),
            body: edit.body.as_deref().map(text::fit_body),
            labels,
        })?;
        Ok(())
    }

    pub(super) fn reopen_issue(&self, number: IssueNumber) -> Result<()> {
        let issue = self.node_id(number)?;
        self.github.graphql::<ReopenIssue>(reopen_issue::Variables { issue })?;
        Ok(())
    }

    pub(super) fn close_issue(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        let issue = self.node_id(number)?;
        let reason = match closure {
            Closure::Completed => close_issue::IssueClosedStateReason::COMPLETED,
            Closure::NotPlanned => close_issue::IssueClosedStateReason::NOT_PLANNED,
        };
        let variables = close_issue::Variables { issue, reason };
        self.github.graphql::<CloseIssue>(variables)?;
        Ok(())
    }
}

/// Makes an error that says that the issue exists, so that nobody creates it again. It has the kind of `cause`.
fn created_without_status(number: IssueNumber, status: &str, cause: Error) -> Error {
    let mut error = Error::new(format!("Issue #{number} was created, but may have no status. {cause}"));
    error.kind = cause.kind;
    error
        .caused_by(cause)
        .hint(format!("Run `bm issue move {number} {status}`."))
}
