//! Filing an issue, and changing one.

use super::TeamClient;
use crate::board::{Edit, NewIssue};
use crate::team::AgentPreference;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line};
use crate::workflow::model::issue::{Closure, IssueNumber};

pub struct Request {
    pub issue_type: String,
    pub title: String,
    pub body: String,
    pub projects: Vec<String>,
    /// Instead of the type's entry.
    pub status: Option<String>,
    pub parent: Option<IssueNumber>,
    pub wish: AgentPreference,
}

pub struct Change {
    pub title: Option<String>,
    pub body: Option<String>,
    pub projects: Vec<String>,
    /// An empty agent or model takes that label off.
    pub wish: AgentPreference,
}

impl TeamClient {
    /// Returns the issue's number and status.
    pub fn create_issue(&self, request: Request) -> Result<(IssueNumber, &str)> {
        let (team, issue_type) = (self.team(), one_line(&request.issue_type).to_lowercase());
        let status = match &request.status {
            Some(name) => team.status(name)?,
            None => team.workflow().entry_for(&issue_type).ok_or_else(|| {
                let types = code_list(team.workflow().entry.iter().map(|edge| &edge.on));
                Error::new(format!("There is no issue type `{issue_type}`. Types: {types}"))
                    .hint("Run `bm issue new` with one of those, or say where it starts with `--status`.")
            })?,
        };
        let only = team
            .manifest
            .projects
            .first()
            .filter(|_| team.manifest.projects.len() == 1);
        let project = only.map(|project| format!("project/{}", project.name));
        request.parent.map(|parent| self.issue(parent)).transpose()?;
        let issue = NewIssue {
            title: title(&request.title)?,
            body: request.body,
            labels: self.relabel(
                std::iter::once(format!("kind/{issue_type}")).chain(project).collect(),
                &request.projects,
                &request.wish,
            )?,
            parent: request.parent,
            status: Some(status.name.clone()),
        };
        Ok((self.board_to_write()?.create(&issue)?, &status.name))
    }

    pub fn edit(&self, number: IssueNumber, change: Change) -> Result<()> {
        let former = self.issue(number)?.labels;
        let labels =
            Some(self.relabel(former.clone(), &change.projects, &change.wish)?).filter(|labels| *labels != former);
        let title = change.title.as_deref().map(title).transpose()?;
        self.board_to_write()?.edit(
            number,
            &Edit {
                title,
                body: change.body,
                labels,
            },
        )
    }

    fn relabel(&self, mut labels: Vec<String>, projects: &[String], wish: &AgentPreference) -> Result<Vec<String>> {
        let projects = projects
            .iter()
            .map(|name| Ok(&self.team().project(name)?.name))
            .collect::<Result<Vec<_>>>()?;
        self.team().manifest.check_preference(wish)?;
        for (kind, names) in [
            ("project", projects),
            ("agent", wish.agent.iter().collect()),
            ("model", wish.model.iter().collect()),
        ] {
            labels.retain(|label| names.is_empty() || !label.to_lowercase().starts_with(&format!("{kind}/")));
            labels.extend(
                names
                    .iter()
                    .filter(|name| !name.is_empty())
                    .map(|name| format!("{kind}/{name}")),
            );
        }
        Ok(labels)
    }

    pub fn comment(&self, number: IssueNumber, body: &str) -> Result<()> {
        if body.trim().is_empty() {
            return Err(Error::new("The comment is empty").hint("Give its text with `--body` or `--body-file`."));
        }
        self.issue(number)?;
        self.board_to_write()?.comment(number, body).map(drop)
    }

    /// Returns the status as the workflow spells it.
    pub fn move_to(&self, number: IssueNumber, status: &str) -> Result<&str> {
        let target = self.team().status(status)?;
        if self.issue(number)?.closed.is_some() {
            return Err(
                Error::new(format!("#{number} is closed, so a move would start nothing"))
                    .hint(format!("Run `bm issue reopen {number}` first.")),
            );
        }
        self.board_to_write()?.set_status(number, &target.name)?;
        Ok(&target.name)
    }

    pub fn reopen(&self, number: IssueNumber) -> Result<()> {
        if self.issue(number)?.closed.is_none() {
            return Err(Error::new(format!("#{number} is not closed"))
                .hint(format!("`bm explain {number}` says what it waits for.")));
        }
        self.board_to_write()?.reopen(number)
    }

    pub fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.issue(number)?;
        self.board_to_write()?.close(number, closure)
    }
}

fn title(given: &str) -> Result<String> {
    Some(one_line(given))
        .filter(|title| !title.is_empty())
        .ok_or_else(|| Error::new("The title is empty").hint("Give `--title` a few words."))
}
