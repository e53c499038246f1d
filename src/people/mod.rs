//! What people see and do on a board: filing, deciding, and asking why. Every surface calls this.

mod decide;
mod issues;
mod overview;
mod preview;
mod report;

pub use decide::Verdict;
pub use issues::{Change, Request};
pub use overview::{Row, Thread};
pub use report::Report;

use crate::board::{Board, no_such_issue};
use crate::error::{Error, Result};
use crate::member::survey::{Case, Survey};
use crate::member::{Current, Site};
use crate::team::Team;
use crate::workflow::issue::{Issue, IssueNumber};

/// A person's visit to a team, with the team repo freshly pulled.
pub struct Visit {
    pub site: Site,
    pub rules: Current,
    /// Set when the visitor is no person but this member's agent.
    pub agent_of: Option<String>,
    /// Set when the visitor has no login, and sees the board through a member's App.
    pub no_login: Option<Error>,
}

impl Visit {
    pub fn team(&self) -> &Team {
        &self.rules.team
    }

    /// The team takes every write for a person's decision. This stops a confused agent, not a determined one.
    fn board_to_write(&self) -> Result<&dyn Board> {
        let Some(member) = &self.agent_of else { return self.no_login.clone().map_or(Ok(&*self.site.board), Err) };
        Err(Error::new(format!("Only a person may change the board, and this is a run of {member}"))
            .hint("Say it in your artifact. `outcome: questions` or `outcome: blocked` gets a person."))
    }

    fn issue(&self, number: IssueNumber) -> Result<Issue> {
        self.site.board.issue(number)?.ok_or_else(|| no_such_issue(number))
    }

    fn case(&self, number: IssueNumber) -> Result<Case> {
        Survey::new(&self.site, self.team()).one(number)?.ok_or_else(|| no_such_issue(number))
    }
}
