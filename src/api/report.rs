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
use crate::workflow::model::record::{Code, Cost, RequestTopic, Run};
use crate::workflow::render::explain::{Explanation, Staffing, explain};
use crate::workflow::rules::next::{Next, Wait, Work};

/// What `bm explain` shows.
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
    pub awaits_reply: Option<RequestTopic>,
}

impl TeamClient {
    pub fn report(&self, number: IssueNumber) -> Result<Report> {
        self.report_on(&self.issue_state(number)?)
    }

    pub(super) fn report_on(&self, state: &IssueState) -> Result<Report> {
        let IssueState {
            issue, record, next, ..
        } = state;
        let number = issue.number;
        let epic = EpicBranch::of(&self.backend, issue)?;

        let blocker = self.explain_blocker(state)?;
        let is_due = matches!(next, Next::Do(_)) && blocker.is_none();
        let row = self.row(issue);
        let explanation = match blocker {
            Some(blocker) => blocker,
            None => explain(self.team().workflow(), number, record, next, &self.staffing(state)),
        };
        let pull_links = record.pulls.documents.iter().chain(&record.pulls.code);

        Ok(Report {
            is_due,
            row,
            explanation,
            epic_branch: epic.on_remote().map(|branch| branch.name),
            code: record.code.clone(),
            pull_requests: pull_links.map(|link| link.url.clone()).collect(),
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

    /// Explains what keeps the team from work that is due: a pause, a spending cap or an unusable agent.
    fn explain_blocker(&self, state: &IssueState) -> Result<Option<Explanation>> {
        let IssueState {
            issue, record, next, ..
        } = state;
        let controls = self.backend.records.controls()?;
        if let Some(paused) = controls.paused
            && matches!(next, Next::Do(_))
        {
            return Ok(Some(Explanation {
                why: paused.describe(),
                next: "Run `bm resume`.".to_owned(),
            }));
        }

        if *next != Next::Do(Work::RunHat) {
            return Ok(None);
        }
        let is_able = |member: &&Member| member.can_do(&Work::RunHat, record, self.team().workflow());
        let Some(member) = self.team().members.iter().find(is_able) else {
            return Ok(None);
        };
        let Some(selector) = self.selector() else {
            return Ok(None);
        };

        let explanation = match selector.readiness(member, issue, record)? {
            Readiness::Ready(_) => return Ok(None),
            Readiness::NeedsPerson(problem) => Explanation {
                why: problem.reason,
                next: "Correct that, or the team stops work on it.".to_owned(),
            },
            Readiness::Paused(AgentPause {
                agent, until, reason, ..
            }) => Explanation {
                why: "It is ready for a hat.".to_owned(),
                next: format!("{agent} is paused on this machine until {until:.0}, and then goes on: {reason}"),
            },
            Readiness::Capped { reached, .. } => Explanation {
                why: reached.describe(),
                next: format!("Raise the cap, as with `{}`.", reached.command(issue.number)),
            },
        };
        Ok(Some(explanation))
    }

    /// Returns the members that can do the issue's next work, and the roles that could be hired for it.
    fn staffing(&self, state: &IssueState) -> Staffing {
        let team = self.team();
        let is_able = |member: &&Member| match &state.next {
            Next::Do(work) => member.can_do(work, &state.record, team.workflow()),
            Next::Wait(_) => false,
        };

        let able_members = team.members.iter().filter(is_able);
        let able_skeletons = team.role_templates.iter().filter(is_able);
        let mut roles: Vec<_> = able_skeletons.map(|skeleton| skeleton.role.clone()).collect();
        if let Some(status) = state.record.status_in(team.workflow()) {
            roles.extend(status.role.clone());
        }
        Staffing {
            able_members: able_members.map(|member| member.name.clone()).collect(),
            roles,
            approvers: self.approvers(),
        }
    }

    /// Lists the issue's rescued work, in the team repo and in its project's repository.
    fn rescued(&self, state: &IssueState) -> Result<Vec<Rescued>> {
        let number = state.issue.number;
        let mut rescued = rescue::list(&*self.backend.remote, number)?;

        if let Some(place) = self.backend.find_place(self.team(), &state.issue, &state.record)?
            && let Some(name) = place.project
            && let Ok(project) = self.team().project(&name)
            && !self.backend.is_team_repo(project)
        {
            let repo = self.backend.repo_of(project)?;
            // With the project out of reach, this machine's copy still knows what was saved here.
            if let Err(error) = repo.fetch() {
                tracing::debug!(project = name, %error, "cannot fetch, so only rescues known here are listed");
            }
            rescued.extend(rescue::list(&*repo, number)?);
        }
        Ok(rescued)
    }
}
