//! Where a team's files may be in an older form, the loop asks a dialect to read them and to work their statuses.

use super::state::scanner::Scanner;
use super::{LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::files::Files;
use crate::team::{Choice, Loaded, Member, Project};
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Code, Record};
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::rules::relay::AwaitedInput;

pub trait LegacyAdapter: Send + Sync {
    /// Reads any team, and marks the statuses that it works itself as [`Delegated`](crate::workflow::Step::Delegated).
    fn load(&self, files: &dyn Files) -> Result<Loaded>;

    /// For an issue in such a status, once nothing else stands before its step. It writes nothing.
    fn next(&self, scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next>;

    /// What its hat seems to wait for from a person, and a name for this wait. Only a comment on the board answers it.
    fn need(&self, record: &Record) -> Option<(AwaitedInput, String)>;

    /// Does the work that [`next`](Self::next) gave.
    fn perform(&self, turn: &mut StepContext, work: &Work) -> Result<(), StepError>;

    /// What the member would be told in the issue's next run.
    fn prompt(
        &self,
        backend: &TeamBackend,
        rules: &LoadedTeam,
        member: &Member,
        choice: &Choice,
        issue: &Issue,
        record: &Record,
    ) -> Result<String>;

    /// The unmerged code that was written for an issue before it came to a declared step.
    fn earlier_code(&self, backend: &TeamBackend, project: &Project, issue: IssueNumber) -> Result<Option<Code>>;

    /// By the board's link, or else by the dialect's own marks.
    fn parent_of(&self, issue: &Issue) -> Option<IssueNumber>;
}
