//! Creating, editing and closing issues.

use super::operations::{
    CloseIssue, CreateIssue, EditIssue, ReopenIssue, close_issue, create_issue, edit_issue, reopen_issue,
};
use super::{GitHubBoard, text};
use crate::board::{Edit, NewIssue};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Closure, IssueNumber};

impl GitHubBoard {
    pub(super) fn create_issue(&self, issue: &NewIssue) -> Result<IssueNumber> {
        // What can be refused is looked up first, so that a mistake leaves nothing behind.
        if let Some(status) = &issue.status {
            self.option_id(status)?;
        }
        let parent = issue.parent.map(|parent| self.node_id(parent)).transpose()?;
        let variables = create_issue::Variables {
            repository: self.layout()?.repository.clone(),
            title: text::title(&issue.title),
            body: text::body(&issue.body),
            labels: self.label_ids(&issue.labels)?,
            parent,
        };
        let number = self.github.run::<CreateIssue>(variables)?.number;
        if let Some(status) = &issue.status {
            self.move_card(number, status)
                .map_err(|cause| without_status(number, status, &cause))?;
        }
        Ok(number)
    }

    pub(super) fn edit_issue(&self, number: IssueNumber, edit: &Edit) -> Result<()> {
        let variables = edit_issue::Variables {
            issue: self.node_id(number)?,
            title: edit.title.as_deref().map(text::title),
            body: edit.body.as_deref().map(text::body),
            labels: edit.labels.as_deref().map(|names| self.label_ids(names)).transpose()?,
        };
        self.github.run::<EditIssue>(variables).map(drop)
    }

    pub(super) fn reopen_issue(&self, number: IssueNumber) -> Result<()> {
        self.github
            .run::<ReopenIssue>(reopen_issue::Variables {
                issue: self.node_id(number)?,
            })
            .map(drop)
    }

    pub(super) fn close_issue(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        let reason = match closure {
            Closure::Completed => close_issue::IssueClosedStateReason::COMPLETED,
            Closure::NotPlanned => close_issue::IssueClosedStateReason::NOT_PLANNED,
        };
        self.github
            .run::<CloseIssue>(close_issue::Variables {
                issue: self.node_id(number)?,
                reason,
            })
            .map(drop)
    }
}

/// Says that the issue exists, so that nobody creates it again.
fn without_status(number: IssueNumber, status: &str, cause: &Error) -> Error {
    let mut error = Error::new(format!("Issue #{number} was created, but may have no status. {cause}"));
    error.kind = cause.kind;
    error.hint(format!("Run `bm issue move {number} {status}`."))
}
