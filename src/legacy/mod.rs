//! Runs teams that were written for BotMinter: their routing is read out of prose, and their hats work the board.
//!
//! The engine sees all this as a [`LegacyAdapter`], and knows nothing more of it.

mod conventions;
mod delegation;
pub mod detect_botminter;
mod earlier_code;
mod generation;
mod load;
pub mod migrate;
mod prose;
mod quirks;
pub mod ralph;
mod scanner;
mod settings;

pub use delegation::{AutoAdvance, auto_advances};
pub use generation::{Generation, ModernLayout};
pub use load::load;
pub use prose::{EVENT_VARIABLE, home};

use crate::engine::state::scanner::Scanner;
use crate::engine::{LegacyAdapter, LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::files::Files;
use crate::team::{AgentChoice, LoadResult, Member};
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::Record;
use crate::workflow::render::notice;
use crate::workflow::rules::next::Next;
use crate::workflow::rules::relay::AwaitedInput;
use crate::workflow::{Step, Workflow};

/// The engine's adapter for teams that were written for BotMinter.
pub struct BotMinter;

impl LegacyAdapter for BotMinter {
    fn load(&self, files: &dyn Files) -> Result<LoadResult> {
        load(files)
    }

    fn next(&self, scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next> {
        prose::next(scanner, issue, record)
    }

    fn awaited_input(&self, record: &Record) -> Option<(AwaitedInput, String)> {
        prose::awaited_input(record)
    }

    fn run_hat(&self, step: &mut StepContext) -> Result<(), StepError> {
        prose::follow_chain(step)
    }

    fn advance(&self, step: &mut StepContext) -> Result<(), StepError> {
        prose::advance(step)
    }

    fn prompt(
        &self,
        backend: &TeamBackend,
        loaded_team: &LoadedTeam,
        member: &Member,
        choice: &AgentChoice,
        issue: &Issue,
        record: &Record,
    ) -> Result<String> {
        prose::preview(backend, loaded_team, member, choice, issue, record)
    }

    fn adopt_earlier_code(&self, step: &mut StepContext, record: &mut Record) -> Result<(), StepError> {
        if !step.workflow().is_legacy {
            return Ok(());
        }
        earlier_code::adopt(step, record)
    }

    /// Prose hats read the board, so notes matter only once the issue has come to a declared step.
    fn has_reader_for_notes(&self, workflow: &Workflow, record: &Record) -> bool {
        let is_declared = record
            .status_in(workflow)
            .is_some_and(|status| status.step.is_declared());
        !workflow.is_legacy || record.committed_request.is_some() || is_declared
    }

    /// The earlier steps may have been taken by prose hats, before they were declared.
    fn may_skip_artifacts(&self, workflow: &Workflow) -> bool {
        workflow.is_legacy
    }

    /// Prose hats made sub-issues at any time, and those did not wait for their epic. A story that `bm` made has a key.
    fn waits_for_epic(&self, workflow: &Workflow, issue: &Issue) -> bool {
        !workflow.is_legacy || notice::key_of(&issue.body).is_some()
    }

    fn is_epic_delegated(&self, scanner: &mut Scanner, epic: IssueNumber) -> Result<bool> {
        let workflow = scanner.team.workflow();
        if !workflow.is_legacy {
            return Ok(false);
        }
        let card = scanner.issue(epic)?.and_then(|epic| epic.card);
        let status = card.and_then(|card| workflow.status(&card.status));
        Ok(status.is_some_and(|status| status.step == Step::Delegated))
    }

    fn has_own_parent_links(&self, workflow: &Workflow) -> bool {
        workflow.is_legacy
    }

    fn parent_of(&self, issue: &Issue) -> Option<IssueNumber> {
        conventions::parent_of(issue)
    }
}
