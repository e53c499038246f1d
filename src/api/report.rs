//! All that is known about one issue: why it is where it is, what it cost, and where its work is.

use serde::Serialize;

use super::{Row, TeamClient};
use crate::engine::EpicBranch;
use crate::engine::run::agent_selector::Readiness;
use crate::engine::run::rescue::{self, Rescued};
use crate::engine::state::agent_pause::AgentPause;
use crate::engine::state::scanner::IssueState;
use crate::team::Member;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Code, Cost, Run, Topic};
use crate::workflow::render::explain::{Explanation, Staffing, explain};
use crate::workflow::rules::next::{Next, Wait, Work};

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub row: Row,
    #[serde(flatten)]
    pub explanation: Explanation,
    pub epic_branch: Option<String>,
    pub code: Option<Code>,
    pub pull_requests: Vec<String>,
    pub runs: Vec<Run>,
    pub cost: Option<Cost>,
    pub rescued: Vec<Rescued>,
    /// Folders on this machine, with work that git could not take.
    pub set_aside: Vec<String>,
    /// Whether it waits for a member, and for nothing else.
    #[serde(skip)]
    pub is_due: bool,
    /// What an approver has been asked and has yet to answer.
    pub awaits_reply: Option<Topic>,
}

impl TeamClient {
    pub fn report(&self, number: IssueNumber) -> Result<Report> {
        self.report_on(&self.issue_state(number)?)
    }

    pub(super) fn report_on(&self, state: &IssueState) -> Result<Report> {
        let (
            IssueState {
                issue, record, next, ..
            },
            number,
        ) = (state, state.issue.number);
        let epic = EpicBranch::of(&self.backend, issue)?;
        let hindrance = self.hindrance(state)?;
        Ok(Report {
            is_due: matches!(next, Next::Do(_)) && hindrance.is_none(),
            row: self.row(issue),
            explanation: hindrance
                .unwrap_or_else(|| explain(self.team().workflow(), number, record, next, &self.staffing(state))),
            epic_branch: epic.tip.map(|_| epic.name),
            code: record.code.clone(),
            pull_requests: record
                .pulls
                .documents
                .iter()
                .chain(&record.pulls.code)
                .map(|link| link.url.clone())
                .collect(),
            runs: record.runs.clone(),
            cost: record.total_cost(),
            rescued: self.rescued(state)?,
            set_aside: rescue::set_aside_folders(&*self.backend.machine, number),
            awaits_reply: if let Next::Wait(Wait::Reply(topic)) = next {
                Some(*topic)
            } else {
                None
            },
        })
    }

    /// What keeps the team from work that is due.
    fn hindrance(
        &self,
        IssueState {
            issue, record, next, ..
        }: &IssueState,
    ) -> Result<Option<Explanation>> {
        if let Some(paused) = self
            .backend
            .records
            .controls()?
            .paused
            .filter(|_| matches!(next, Next::Do(_)))
        {
            return Ok(Some(Explanation {
                why: paused.describe(),
                next: "Run `bm resume`.".to_owned(),
            }));
        }
        let is_able = |member: &&Member| {
            *next == Next::Do(Work::RunHat) && member.can_do(&Work::RunHat, record, self.team().workflow())
        };
        let member = self.team().members.iter().find(is_able);
        let Some((member, selector)) = member.zip(self.selector()) else {
            return Ok(None);
        };
        let (why, next) = match selector.readiness(member, issue, record)? {
            Readiness::Ready(_) => return Ok(None),
            Readiness::NeedsPerson(problem) => {
                (problem.reason, "Correct that, or the team stops work on it.".to_owned())
            }
            Readiness::Paused(AgentPause {
                agent, until, reason, ..
            }) => (
                "It is ready for a hat.".to_owned(),
                format!("{agent} is paused on this machine until {until:.0}, and then goes on: {reason}"),
            ),
            Readiness::Capped { reached, .. } => (
                reached.describe(),
                format!("Raise the cap, as with `{}`.", reached.command(issue.number)),
            ),
        };
        Ok(Some(Explanation { why, next }))
    }

    fn staffing(&self, state: &IssueState) -> Staffing {
        let (team, status) = (self.team(), state.record.status_in(self.team().workflow()));
        let is_able = |member: &&Member| matches!(&state.next, Next::Do(work) if member.can_do(work, &state.record, team.workflow()));
        let roles = team
            .skeletons
            .iter()
            .filter(is_able)
            .map(|skeleton| skeleton.role.clone());
        Staffing {
            able: team
                .members
                .iter()
                .filter(is_able)
                .map(|member| member.name.clone())
                .collect(),
            roles: roles.chain(status.and_then(|status| status.role.clone())).collect(),
            approvers: self.approvers(),
        }
    }

    fn rescued(&self, state: &IssueState) -> Result<Vec<Rescued>> {
        let (backend, team, number) = (&self.backend, self.team(), state.issue.number);
        let mut rescued = rescue::list(&*backend.remote, number)?;
        let place = backend.find_place(team, &state.issue, &state.record)?;
        let name = place.and_then(|place| place.project);
        if let Some(project) = name
            .and_then(|name| team.project(&name).ok())
            .filter(|p| !backend.is_team_repo(p))
        {
            let repo = backend.repo_of(project)?;
            // With the project out of reach, this machine's copy still knows what was saved here.
            let _ = repo.fetch();
            rescued.extend(rescue::list(&*repo, number)?);
        }
        Ok(rescued)
    }
}
