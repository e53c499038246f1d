//! The questions that the engine asks about a team whose files are in an older form. `legacy/` answers them.
//!
//! Every team has an adapter. For a team that was written for `bm`, each answer is the neutral one.

use super::state::scanner::Scanner;
use super::{LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::files::Files;
use crate::team::{AgentChoice, LoadResult, Member};
use crate::util::error::Result;
use crate::workflow::Workflow;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::Record;
use crate::workflow::rules::next::Next;
use crate::workflow::rules::relay::AwaitedInput;

pub trait LegacyAdapter: Send + Sync {
    /// Reads any team, and marks the statuses that the adapter works as [`Delegated`](crate::workflow::Step::Delegated).
    fn load(&self, files: &dyn Files) -> Result<LoadResult>;

    /// Decides what happens to an issue in a delegated status, once nothing else comes first. It writes nothing.
    fn next(&self, scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next>;

    /// Returns what a delegated status seems to await from a person, and a key that names this wait.
    ///
    /// Only a comment on the board answers it.
    fn awaited_input(&self, record: &Record) -> Option<(AwaitedInput, String)>;

    /// Runs the hat of a delegated status.
    fn run_hat(&self, step: &mut StepContext) -> Result<(), StepError>;

    /// Moves an issue out of a delegated status that needs no hat.
    fn advance(&self, step: &mut StepContext) -> Result<(), StepError>;

    /// Returns the prompt of the next run in a delegated status.
    fn prompt(
        &self,
        backend: &TeamBackend,
        loaded_team: &LoadedTeam,
        member: &Member,
        choice: &AgentChoice,
        issue: &Issue,
        record: &Record,
    ) -> Result<String>;

    /// Adds to `record` the code that was written before the issue came to its first declared step.
    ///
    /// Fails with [`StepError::NeedsPerson`], once, if some of that code seems to be missing.
    fn adopt_earlier_code(&self, step: &mut StepContext, record: &mut Record) -> Result<(), StepError>;

    /// Returns whether any step would read notes on this issue. Notes that nobody reads are not worth an epic branch.
    fn has_reader_for_notes(&self, workflow: &Workflow, record: &Record) -> bool;

    /// Returns whether an issue may have passed earlier statuses without writing their artifacts.
    fn may_skip_artifacts(&self, workflow: &Workflow) -> bool;

    /// Returns whether a sub-issue must wait for its epic and for the stories that it depends on.
    fn waits_for_epic(&self, workflow: &Workflow, issue: &Issue) -> bool;

    /// Returns whether the epic is in a delegated status. Such an epic never comes to a step that awaits its stories.
    fn is_epic_delegated(&self, scanner: &mut Scanner, epic: IssueNumber) -> Result<bool>;

    /// Returns whether an issue can have a parent that the board does not link it to.
    fn has_own_parent_links(&self, workflow: &Workflow) -> bool;

    /// Returns an issue's parent, by the board's link or else by the adapter's own conventions.
    fn parent_of(&self, issue: &Issue) -> Option<IssueNumber>;
}
