//! What an agent would be told, and what an approver is asked to read.

use serde::Serialize;

use super::TeamClient;
use crate::engine::run::agent_selector::AgentSelector;
use crate::engine::state::scanner::IssueState;
use crate::engine::{Assignment, EpicBranch, StepError};
use crate::git::CommitId;
use crate::team::{CodingAgent, Member};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, RequestTopic};
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::{Step, Workflow};

#[derive(Serialize)]
pub struct Prompt {
    pub member: String,
    pub hat: String,
    pub prompt: String,
}

/// An artifact of an issue, at one commit.
#[derive(Serialize)]
pub struct Document {
    pub path: String,
    pub commit: String,
    pub text: String,
    #[serde(skip)]
    pub name: String,
    #[serde(skip)]
    pub is_plan: bool,
    /// The text as the gate's previous round showed it.
    #[serde(skip)]
    pub earlier: Option<String>,
}

impl TeamClient {
    /// Returns the prompt of the issue's next run, for the named member or else the first member that has the hat.
    pub fn prompt(&self, number: IssueNumber, member: Option<&str>, default_agent: &CodingAgent) -> Result<Prompt> {
        let team = self.team();
        let IssueState {
            issue,
            mut record,
            next,
            ..
        } = self.issue_state(number)?;

        // The run would come after any move that the team has yet to record.
        match next {
            Next::Do(Work::AcceptCardMove(card)) => record.accept_card_move(&card),
            Next::Do(Work::AddToBoard(status)) => record.enter(&status),
            _ => {}
        }
        let named = member.map(|name| team.member(name)).transpose()?;
        record.current_lane = lane_to_preview(team.workflow(), &record, named);

        let no_prompt = |why: &str| {
            Error::new(format!("#{number} has no prompt. {}", why.trim_end_matches('.')))
                .hint(format!("`bm explain {number}` says what it waits for."))
        };
        let status = record
            .status_in(team.workflow())
            .filter(|status| matches!(status.step, Step::Hat(_) | Step::Delegated));
        let status = status.ok_or_else(|| no_prompt("It is not in a status that a hat works"))?;

        let member = match named {
            Some(member) => member,
            None => team
                .members
                .iter()
                .find(|member| member.hat_for(status).is_some())
                .ok_or_else(|| no_prompt(&format!("No member has a hat for `{}`", status.name)))?,
        };
        let hat = member
            .hat_for(status)
            .ok_or_else(|| no_prompt(&format!("{} has no hat for it", member.name)))?;
        let choice = AgentSelector::new(&self.backend, team, default_agent)
            .first_choice(member, &issue, &record)
            .map_err(|problem| no_prompt(&problem.reason))?;

        let prompt = if status.step == Step::Delegated {
            self.backend
                .adapter
                .prompt(&self.backend, &self.loaded_team, member, &choice, &issue, &record)?
        } else {
            let assignment = match Assignment::new(&self.backend, team, member, &issue, &record) {
                Ok(assignment) => assignment,
                Err(StepError::NeedsPerson(problem)) => return Err(no_prompt(&problem.reason)),
                Err(StepError::Failed(error)) => return Err(error),
                // Only a step that holds a claim can end in these ways.
                Err(StepError::LeaseLost | StepError::StateChanged | StepError::Stopped) => {
                    return Err(no_prompt("It changed while it was being read"));
                }
            };
            assignment.prompt(&self.loaded_team.commit, choice.agent)?
        };
        Ok(Prompt {
            member: member.name.clone(),
            hat: hat.id.clone(),
            prompt,
        })
    }

    /// Returns the named artifacts. With no names, returns those under review, or else all that the issue has written.
    pub fn documents(&self, number: IssueNumber, names: &[String]) -> Result<Vec<Document>> {
        self.documents_of(&self.issue_state(number)?, names)
    }

    pub(super) fn documents_of(&self, state: &IssueState, names: &[String]) -> Result<Vec<Document>> {
        let IssueState { issue, record, .. } = state;
        let team = self.team();
        for name in names {
            // This fails for a name that the workflow does not have.
            team.artifact(name)?;
        }

        let head = EpicBranch::of(&self.backend, issue)?.head;
        let selection = if names.is_empty() {
            default_selection(team.workflow(), record, head)?
        } else {
            Selection::at(head, names.to_vec())
        };

        let remote = &self.backend.remote;
        let mut documents = Vec::new();
        for file in self.backend.files_under_review(team, issue, record, &selection.names)? {
            let Some(text) = remote.read_text(&selection.commit, &file.path)? else {
                continue;
            };
            let earlier = match &selection.previous_round {
                // The earlier text only serves to show what changed, so the document is returned without it.
                Some(commit) => remote.read_text(commit, &file.path).unwrap_or_else(|error| {
                    tracing::debug!(path = file.path, %error, "cannot read the previous round's document");
                    None
                }),
                None => None,
            };
            documents.push(Document {
                path: file.path,
                commit: selection.commit.to_string(),
                text,
                name: file.name,
                is_plan: file.is_plan,
                earlier,
            });
        }
        Ok(documents)
    }
}

/// Returns the lane that the named member has a hat for. Failing that, the record's lane, or the status's first lane.
fn lane_to_preview(workflow: &Workflow, record: &Record, member: Option<&Member>) -> Option<String> {
    let status = record.status.as_deref().and_then(|name| workflow.status(name));
    let lanes = status.map(|status| status.lanes()).unwrap_or_default();

    if let Some(member) = member
        && let Some(own) = lanes.iter().find(|lane| member.hat_for(lane).is_some())
        && own.lane.is_some()
    {
        return own.lane.clone();
    }
    if record.current_lane.is_some() {
        return record.current_lane.clone();
    }
    lanes.first()?.lane.clone()
}

/// Which artifacts to show, and at which commit.
struct Selection {
    names: Vec<String>,
    commit: CommitId,
    /// The commit that the gate's previous round showed.
    previous_round: Option<CommitId>,
}

impl Selection {
    fn at(commit: CommitId, names: Vec<String>) -> Self {
        Self {
            names,
            commit,
            previous_round: None,
        }
    }
}

/// Selects the artifacts under review at a gate, and elsewhere all that the issue has written.
fn default_selection(workflow: &Workflow, record: &Record, head: CommitId) -> Result<Selection> {
    if let Some(status) = record.status_in(workflow)
        && let Step::Gate { review, .. } = &status.step
    {
        let mut selection = Selection::at(head, review.clone());
        // An approver must see the very version that a decision would cover.
        let is_asked = record
            .open_request
            .as_ref()
            .is_some_and(|request| request.topic == RequestTopic::Gate);
        if is_asked && let Some(shown) = record.review_rounds.get(&status.name) {
            selection.commit = CommitId::parse(&shown.commit)?;
            selection.previous_round = shown.previous_commit.as_deref().map(CommitId::parse).transpose()?;
        }
        return Ok(selection);
    }

    let artifacts = workflow.artifacts.iter().map(|artifact| artifact.name.clone());
    let written = artifacts
        .filter(|name| record.written_artifacts.contains(name))
        .collect();
    Ok(Selection::at(head, written))
}
