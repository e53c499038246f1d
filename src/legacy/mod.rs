//! Runs teams that were written for BotMinter: their routing is read out of prose, and their hats work the board.
//!
//! The loop sees all this as a [`LegacyAdapter`], and knows nothing more of it.

mod conventions;
pub mod detect_botminter;
mod generation;
mod load;
pub mod migrate;
mod prose;
mod quirks;
pub mod ralph;
mod scanner;
mod settings;

pub use generation::{Generation, View};
pub use load::{AutoAdvance, auto_advances, load};
pub use prose::{EVENT_VARIABLE, home};

use crate::engine::state::scanner::Scanner;
use crate::engine::{LegacyAdapter, LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::files::Files;
use crate::team::{Choice, Loaded, Member, Project};
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Code, Record};
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::rules::relay::AwaitedInput;

pub struct BotMinter;

impl LegacyAdapter for BotMinter {
    fn load(&self, files: &dyn Files) -> Result<Loaded> {
        load(files)
    }

    fn next(&self, scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next> {
        prose::next(scanner, issue, record)
    }

    fn need(&self, record: &Record) -> Option<(AwaitedInput, String)> {
        prose::need(record)
    }

    fn perform(&self, turn: &mut StepContext, work: &Work) -> Result<(), StepError> {
        if *work == Work::RunHat {
            prose::follow_chain(turn)
        } else {
            prose::advance(turn)
        }
    }

    fn prompt(
        &self,
        backend: &TeamBackend,
        rules: &LoadedTeam,
        member: &Member,
        choice: &Choice,
        issue: &Issue,
        record: &Record,
    ) -> Result<String> {
        prose::preview(backend, rules, member, choice, issue, record)
    }

    fn earlier_code(&self, backend: &TeamBackend, project: &Project, issue: IssueNumber) -> Result<Option<Code>> {
        let repo = backend.repo_of(project)?;
        repo.fetch()?;
        let (base, branches) = (repo.base()?.1, repo.refs("refs/heads/")?);
        let pulls = backend
            .board
            .pull_requests(repo.url())
            .map(|pulls| pulls.open())
            .transpose()?;
        for (branch, tip) in conventions::branches_of(issue, &branches, pulls.as_deref()) {
            if !repo.is_ancestor(tip, &base)? {
                return Ok(Some(Code {
                    project: project.name.clone(),
                    branch: branch.clone(),
                    commit: tip.to_string(),
                }));
            }
        }
        Ok(None)
    }

    fn parent_of(&self, issue: &Issue) -> Option<IssueNumber> {
        conventions::parent_of(issue)
    }
}
