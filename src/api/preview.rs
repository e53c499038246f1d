//! What an agent would be told, and what an approver is asked to read.

use serde::Serialize;

use super::TeamClient;
use crate::engine::run::agent_selector::AgentSelector;
use crate::engine::state::scanner::IssueState;
use crate::engine::{Assignment, EpicBranch, StepError};
use crate::git::CommitId;
use crate::team::CodingAgent;
use crate::util::error::{Error, Result};
use crate::workflow::Step;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Topic;
use crate::workflow::rules::next::{Next, Work};

#[derive(Serialize)]
pub struct Prompt {
    pub member: String,
    pub hat: String,
    pub prompt: String,
}

#[derive(Serialize)]
pub struct Document {
    pub path: String,
    pub commit: String,
    pub text: String,
    #[serde(skip)]
    pub name: String,
    #[serde(skip)]
    pub is_plan: bool,
    /// As the gate's last round showed it.
    #[serde(skip)]
    pub earlier: Option<String>,
}

impl TeamClient {
    /// The prompt of the issue's next run, for the named member or the first that has the hat.
    pub fn prompt(&self, number: IssueNumber, member: Option<&str>, usual: &CodingAgent) -> Result<Prompt> {
        let (
            team,
            IssueState {
                issue,
                mut record,
                next,
                ..
            },
        ) = (self.team(), self.issue_state(number)?);
        match next {
            Next::Do(Work::FollowMove(card)) => record.follow_card(&card),
            Next::Do(Work::Admit(status)) => record.enter(&status),
            _ => {}
        }
        let lanes = record
            .status
            .as_deref()
            .and_then(|name| team.workflow().status(name))
            .map_or(&[][..], |it| it.lanes());
        let named = member.map(|name| team.member(name)).transpose()?;
        let own = lanes
            .iter()
            .find(|lane| named.is_some_and(|member| member.hat_for(lane).is_some()));
        record.lane = own
            .and_then(|lane| lane.lane.clone())
            .or(record.lane.take())
            .or_else(|| lanes.first()?.lane.clone());
        let cannot = |why: &str| {
            Error::new(format!("#{number} has no prompt. {}", why.trim_end_matches('.')))
                .hint(format!("`bm explain {number}` says what it waits for."))
        };
        let status = record
            .status_in(team.workflow())
            .filter(|status| matches!(status.step, Step::Hat(_) | Step::Delegated));
        let status = status.ok_or_else(|| cannot("It is not in a status that a hat works"))?;
        let member = match named {
            Some(member) => member,
            None => (team.members.iter().find(|member| member.hat_for(status).is_some()))
                .ok_or_else(|| cannot(&format!("No member has a hat for `{}`", status.name)))?,
        };
        let hat = member
            .hat_for(status)
            .ok_or_else(|| cannot(&format!("{} has no hat for it", member.name)))?;
        let choice = AgentSelector::new(&self.backend, team, usual)
            .first_choice(member, &issue, &record)
            .map_err(|problem| cannot(&problem.reason))?;
        let prompt = if status.step == Step::Delegated {
            self.backend
                .adapter
                .prompt(&self.backend, &self.rules, member, &choice, &issue, &record)?
        } else {
            let assignment = match Assignment::new(&self.backend, team, member, &issue, &record) {
                Ok(assignment) => assignment,
                Err(StepError::NeedsPerson(problem)) => return Err(cannot(&problem.reason)),
                Err(StepError::Failed(error)) => return Err(error),
                // Only a step that holds a claim can end in these ways.
                Err(StepError::LeaseLost | StepError::StateChanged | StepError::Stopped) => {
                    return Err(cannot("It changed while it was being read"));
                }
            };
            assignment.prompt(&self.rules.commit, choice.agent)?
        };
        Ok(Prompt {
            member: member.name.clone(),
            hat: hat.id.clone(),
            prompt,
        })
    }

    /// The named artifacts. With no names: those under review, or else all that the issue has written.
    pub fn documents(&self, number: IssueNumber, names: &[String]) -> Result<Vec<Document>> {
        self.documents_of(&self.issue_state(number)?, names)
    }

    pub(super) fn documents_of(
        &self,
        IssueState { issue, record, .. }: &IssueState,
        names: &[String],
    ) -> Result<Vec<Document>> {
        let (backend, team, mut before) = (&self.backend, self.team(), None);
        names.iter().try_for_each(|name| team.artifact(name).map(drop))?;
        let mut commit = EpicBranch::of(backend, issue)?.head;
        let mut names = names.to_vec();
        match record
            .status_in(team.workflow())
            .map(|status| (&status.name, &status.step))
        {
            _ if !names.is_empty() => {}
            Some((gate, Step::Gate { review, .. })) => {
                names.clone_from(review);
                // An approver must see the very version that a decision would cover.
                let is_asked = record
                    .request
                    .as_ref()
                    .is_some_and(|request| request.about == Topic::Gate);
                if let Some(shown) = record.shown.get(gate).filter(|_| is_asked) {
                    commit = CommitId::parse(&shown.commit)?;
                    before = shown.before.as_deref().map(CommitId::parse).transpose()?;
                }
            }
            _ => {
                let artifacts = team.workflow().artifacts.iter().map(|artifact| artifact.name.clone());
                names.extend(artifacts.filter(|name| record.written.contains(name)));
            }
        }
        let mut documents = Vec::new();
        for file in backend.reviewed(team, issue, record, &names)? {
            let Some(text) = backend.remote.read_text(&commit, &file.path)? else {
                continue;
            };
            let earlier = before
                .as_ref()
                .and_then(|before| backend.remote.read_text(before, &file.path).ok()?);
            let (path, name, is_plan) = (file.path, file.name, file.is_plan);
            documents.push(Document {
                path,
                commit: commit.to_string(),
                text,
                name,
                is_plan,
                earlier,
            });
        }
        Ok(documents)
    }
}
