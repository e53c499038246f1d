//! The board and its issues, in the shapes that `--json` promises.

use serde::Serialize;

use super::TeamClient;
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};

/// An issue as a list shows it.
#[derive(Serialize, PartialEq)]
pub struct Row {
    pub number: IssueNumber,
    pub title: String,
    #[serde(rename = "type")]
    pub issue_type: Option<String>,
    pub status: Option<String>,
    /// Either `open` or `closed`.
    pub state: &'static str,
    pub parent: Option<IssueNumber>,
    /// The member that is working on it.
    pub holder: Option<String>,
}

/// An issue with its body and comments.
#[derive(Serialize)]
pub struct Thread {
    #[serde(flatten)]
    pub row: Row,
    pub labels: Vec<String>,
    pub body: String,
    pub comments: Vec<ThreadComment>,
}

#[derive(Serialize)]
pub struct ThreadComment {
    pub author: String,
    pub body: String,
}

impl TeamClient {
    pub fn open_issues(&self) -> Result<Vec<Row>> {
        Ok(self.backend.board.scan()?.iter().map(|issue| self.row(issue)).collect())
    }

    pub fn all_issues(&self) -> Result<Vec<Row>> {
        Ok(self
            .backend
            .board
            .all_issues()?
            .iter()
            .map(|issue| self.row(issue))
            .collect())
    }

    pub fn thread(&self, number: IssueNumber) -> Result<Thread> {
        let issue = self.issue(number)?;
        let comments = self
            .comments(number)?
            .into_iter()
            .map(|comment| ThreadComment {
                author: comment.author.login,
                body: comment.body,
            })
            .collect();
        Ok(Thread {
            row: self.row(&issue),
            labels: issue.labels,
            body: issue.body,
            comments,
        })
    }

    pub(super) fn row(&self, issue: &Issue) -> Row {
        let workflow = self.team().workflow();
        // The workflow's spelling of a status is preferred to the board's.
        let status = issue.card.as_ref().map(|card| match workflow.status(&card.status) {
            Some(status) => status.name.clone(),
            None => card.status.clone(),
        });

        // A record that cannot be read must not hide the board; `bm explain` reports it.
        let stored = self.backend.records.get(issue.number).ok().flatten();
        let lease = stored
            .iter()
            .flat_map(|stored| stored.record.leases())
            .find(|lease| self.backend.is_live(lease));

        Row {
            number: issue.number,
            title: issue.title.clone(),
            issue_type: workflow.type_of(issue),
            status,
            state: if issue.closed.is_some() { "closed" } else { "open" },
            parent: issue.parent,
            holder: lease.map(|lease| lease.member.clone()),
        }
    }
}

impl Row {
    /// Describes where the issue is: its status, and whether it is closed.
    pub fn describe_status(&self) -> String {
        let status = self.status.as_deref().unwrap_or("not on the board");
        if self.state == "closed" {
            format!("{status} (closed)")
        } else {
            status.to_owned()
        }
    }
}
