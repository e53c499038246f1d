//! Filing an issue, and changing one.

use super::TeamClient;
use crate::board::{IssueEdit, NewIssue};
use crate::team::AgentPreference;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line};
use crate::workflow::model::issue::{Closure, IssueNumber};

/// A new issue, as a user describes it.
pub struct IssueRequest {
    pub issue_type: String,
    pub title: String,
    pub body: String,
    pub projects: Vec<String>,
    /// The status to start in, instead of the entry status of the issue's type.
    pub status: Option<String>,
    pub parent: Option<IssueNumber>,
    pub agent_preference: AgentPreference,
}

/// An edit to an issue. Whatever is not given stays as it is.
pub struct IssueChange {
    pub title: Option<String>,
    pub body: Option<String>,
    pub projects: Vec<String>,
    /// An empty agent or model takes that label off.
    pub agent_preference: AgentPreference,
}

impl TeamClient {
    /// Files an issue, and returns its number and status.
    pub fn create_issue(&self, request: IssueRequest) -> Result<(IssueNumber, &str)> {
        let team = self.team();
        let issue_type = one_line(&request.issue_type).to_lowercase();
        let status = match &request.status {
            Some(name) => team.status(name)?,
            None => team.workflow().entry_for(&issue_type).ok_or_else(|| {
                let types = code_list(team.workflow().entry.iter().map(|edge| &edge.on));
                Error::new(format!("There is no issue type `{issue_type}`. Types: {types}"))
                    .hint("Run `bm issue new` with one of those, or say where it starts with `--status`.")
            })?,
        };
        if let Some(parent) = request.parent {
            self.require_issue(parent)?;
        }

        let mut labels = vec![format!("kind/{issue_type}")];
        if let [only_project] = &team.manifest.projects[..] {
            labels.push(format!("project/{}", only_project.name));
        }
        let issue = NewIssue {
            title: clean_title(&request.title)?,
            body: request.body,
            labels: self.relabel(labels, &request.projects, &request.agent_preference)?,
            parent: request.parent,
            status: Some(status.name.clone()),
        };
        let number = self.board_to_write()?.create(&issue)?;
        Ok((number, &status.name))
    }

    pub fn edit(&self, number: IssueNumber, change: IssueChange) -> Result<()> {
        let old_labels = self.issue(number)?.labels;
        let new_labels = self.relabel(old_labels.clone(), &change.projects, &change.agent_preference)?;
        let edit = IssueEdit {
            title: change.title.as_deref().map(clean_title).transpose()?,
            body: change.body,
            labels: if new_labels == old_labels {
                None
            } else {
                Some(new_labels)
            },
        };
        self.board_to_write()?.edit(number, &edit)
    }

    /// Checks the given projects, agent and model, and returns `labels` with their labels replaced.
    fn relabel(
        &self,
        mut labels: Vec<String>,
        projects: &[String],
        preference: &AgentPreference,
    ) -> Result<Vec<String>> {
        let mut project_names = Vec::new();
        for name in projects {
            project_names.push(self.team().project(name)?.name.clone());
        }
        self.team().manifest.check_preference(preference)?;

        replace_labels(&mut labels, "project/", &project_names);
        replace_labels(&mut labels, "agent/", preference.agent.as_slice());
        replace_labels(&mut labels, "model/", preference.model.as_slice());
        Ok(labels)
    }

    pub fn comment(&self, number: IssueNumber, body: &str) -> Result<()> {
        if body.trim().is_empty() {
            return Err(Error::new("The comment is empty").hint("Give its text with `--body` or `--body-file`."));
        }
        self.require_issue(number)?;
        self.board_to_write()?.comment(number, body)?;
        Ok(())
    }

    /// Moves the issue's card, and returns the status as the workflow spells it.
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
        self.require_issue(number)?;
        self.board_to_write()?.close(number, closure)
    }
}

/// Replaces the labels that start with `prefix`. No names change nothing, and an empty name only removes labels.
fn replace_labels(labels: &mut Vec<String>, prefix: &str, names: &[String]) {
    if names.is_empty() {
        return;
    }
    labels.retain(|label| !label.to_lowercase().starts_with(prefix));
    for name in names {
        if !name.is_empty() {
            labels.push(format!("{prefix}{name}"));
        }
    }
}

fn clean_title(given: &str) -> Result<String> {
    let title = one_line(given);
    if title.is_empty() {
        return Err(Error::new("The title is empty").hint("Give `--title` a few words."));
    }
    Ok(title)
}
