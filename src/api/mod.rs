//! What people see and do on a board: filing, deciding, and asking why. Every surface calls this.

mod board;
mod controls;
mod decide;
mod issue_detail;
mod issues;
mod preview;
mod report;
mod respond;
mod spending;
mod team_overview;

pub use board::{Row, Thread};
pub use decide::GateReply;
pub use issue_detail::{Event, IssueDetail, StoryNode};
pub use issues::{Change, Request};
pub use report::Report;
pub use respond::{Responder, Response};
pub use spending::{Allowances, Spending, Sum};
pub use team_overview::{AtWork, TeamOverview, Waiting};

use crate::board::{Board, no_such_issue};
use crate::engine::run::agent_selector::AgentSelector;
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::engine::{LoadedTeam, TeamBackend};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Issue, IssueNumber};

/// A person's visit to a team, with the team repo freshly pulled.
pub struct TeamClient {
    pub backend: TeamBackend,
    pub rules: LoadedTeam,
    /// Set when the visitor is no person but this member's agent.
    pub agent_of: Option<String>,
    /// That agent's work is to change the board, though never to decide for a person.
    pub agent_steers: bool,
    /// Set when the visitor has no login, and sees the board through a member's App.
    pub no_login: Option<Error>,
    /// This machine's default agent, if it has its own.
    pub usual_agent: Option<String>,
}

impl TeamClient {
    pub fn team(&self) -> &Team {
        &self.rules.team
    }

    fn board_to_write(&self) -> Result<&dyn Board> {
        if !self.agent_steers {
            self.refuse_an_agent()?;
        }
        self.no_login.clone().map_or(Ok(&*self.backend.board), Err)
    }

    /// The team takes every write for a person's decision.
    fn refuse_an_agent(&self) -> Result<()> {
        only_a_person("change the board", self.agent_of.as_deref())
    }

    /// `None` when this machine's default agent is not one of the team's.
    fn selector(&self) -> Option<AgentSelector<'_>> {
        let manifest = &self.team().manifest;
        let usual = manifest.agent(self.usual_agent.as_ref().unwrap_or(&manifest.default_agent))?;
        Some(AgentSelector::new(&self.backend, self.team(), usual))
    }

    fn issue(&self, number: IssueNumber) -> Result<Issue> {
        self.backend.board.issue(number)?.ok_or_else(|| no_such_issue(number))
    }

    fn issue_state(&self, number: IssueNumber) -> Result<IssueState> {
        Scanner::new(&self.backend, self.team())
            .one(number)?
            .ok_or_else(|| no_such_issue(number))
    }
}

/// Fails if the caller is the agent of some member. This stops a confused agent; the sandbox stops the rest.
pub fn only_a_person(deed: &str, agent_of: Option<&str>) -> Result<()> {
    let Some(member) = agent_of else { return Ok(()) };
    Err(
        Error::new(format!("Only a person may {deed}, and this is a run of {member}"))
            .hint("Say it in your artifact. `outcome: questions` or `outcome: blocked` gets a person."),
    )
}
