//! The operations that people perform on a team. The CLI, the dashboard, the chat bot and the MCP server all call it.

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
pub use issues::{IssueChange, IssueRequest};
pub use report::Report;
pub use respond::{Responder, Response};
pub use spending::{Allowances, Spending, Sum};
pub use team_overview::{ActiveLease, TeamOverview, Waiting};

use crate::board::{Board, no_such_issue};
use crate::engine::run::agent_selector::AgentSelector;
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::engine::{LoadedTeam, TeamBackend};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Comment, Issue, IssueNumber};

/// A user's handle for reading and changing a team's board, with the team repo freshly pulled.
pub struct TeamClient {
    pub backend: TeamBackend,
    pub loaded_team: LoadedTeam,
    /// Set when the caller is not a person but this member's agent.
    pub agent_of: Option<String>,
    /// Whether that agent may change the board. It may never decide for a person.
    pub agent_may_change_board: bool,
    /// Set when the caller has no login, and sees the board through a member's App.
    pub no_login: Option<Error>,
    /// This machine's default agent, if it has its own.
    pub default_agent: Option<String>,
}

impl TeamClient {
    pub fn team(&self) -> &Team {
        &self.loaded_team.team
    }

    /// Returns the board, or fails if the caller may not change it.
    fn board_to_write(&self) -> Result<&dyn Board> {
        if !self.agent_may_change_board {
            self.refuse_an_agent()?;
        }
        match &self.no_login {
            Some(error) => Err(error.clone()),
            None => Ok(&*self.backend.board),
        }
    }

    /// Fails if the caller is an agent, since the team treats every write as a person's decision.
    fn refuse_an_agent(&self) -> Result<()> {
        require_person("change the board", self.agent_of.as_deref())
    }

    /// Returns the agent selector, or `None` when this machine's default agent is not one of the team's.
    fn selector(&self) -> Option<AgentSelector<'_>> {
        let manifest = &self.team().manifest;
        let default_agent = manifest.agent(self.default_agent.as_ref().unwrap_or(&manifest.default_agent))?;
        Some(AgentSelector::new(&self.backend, self.team(), default_agent))
    }

    fn issue(&self, number: IssueNumber) -> Result<Issue> {
        self.backend.board.issue(number)?.ok_or_else(|| no_such_issue(number))
    }

    /// Fails if the board has no such issue.
    fn require_issue(&self, number: IssueNumber) -> Result<()> {
        self.issue(number)?;
        Ok(())
    }

    fn comments(&self, number: IssueNumber) -> Result<Vec<Comment>> {
        let mut threads = self.backend.board.comments(&[number])?;
        Ok(threads.remove(&number).unwrap_or_default())
    }

    fn issue_state(&self, number: IssueNumber) -> Result<IssueState> {
        Scanner::new(&self.backend, self.team())
            .one(number)?
            .ok_or_else(|| no_such_issue(number))
    }
}

/// Fails if the caller is the agent of some member. This stops a confused agent; the sandbox stops the rest.
pub fn require_person(action: &str, agent_of: Option<&str>) -> Result<()> {
    let Some(member) = agent_of else { return Ok(()) };
    Err(
        Error::new(format!("Only a person may {action}, and this is a run of {member}"))
            .hint("Say it in your artifact. `outcome: questions` or `outcome: blocked` gets a person."),
    )
}
