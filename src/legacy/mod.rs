//! Runs teams that were written for BotMinter: their routing is read out of prose, and their hats work the board.
//!
//! The loop sees all this as a [`Dialect`], and knows nothing more of it.

mod generation;
mod load;
mod marks;
pub mod migrate;
pub mod predecessor;
mod prose;
mod quirks;
pub mod ralph;
mod scanner;
mod settings;

pub use generation::{Generation, View};
pub use load::{AutoAdvance, auto_advances, load};
pub use prose::{EVENT_VARIABLE, home};

use crate::error::Result;
use crate::member::survey::Survey;
use crate::member::{Current, Dialect, Halt, Site, Turn};
use crate::team::files::Files;
use crate::team::{Choice, Loaded, Member, Project};
use crate::workflow::issue::{Issue, IssueNumber};
use crate::workflow::next::{Next, Work};
use crate::workflow::record::{Code, Record};
use crate::workflow::relay::Need;

pub struct BotMinter;

impl Dialect for BotMinter {
    fn load(&self, files: &dyn Files) -> Result<Loaded> {
        load(files)
    }

    fn next(&self, survey: &mut Survey, issue: &Issue, record: &Record) -> Result<Next> {
        prose::next(survey, issue, record)
    }

    fn need(&self, record: &Record) -> Option<(Need, String)> {
        prose::need(record)
    }

    fn perform(&self, turn: &mut Turn, work: &Work) -> Result<(), Halt> {
        if *work == Work::RunHat { prose::follow_chain(turn) } else { prose::advance(turn) }
    }

    fn prompt(
        &self,
        site: &Site,
        rules: &Current,
        member: &Member,
        choice: &Choice,
        issue: &Issue,
        record: &Record,
    ) -> Result<String> {
        prose::preview(site, rules, member, choice, issue, record)
    }

    fn earlier_code(&self, site: &Site, project: &Project, issue: IssueNumber) -> Result<Option<Code>> {
        let repo = site.repo_of(project)?;
        repo.fetch()?;
        let (base, branches) = (repo.base()?.1, repo.refs("refs/heads/")?);
        let pulls = site.board.pull_requests(repo.url()).map(|pulls| pulls.open()).transpose()?;
        for (branch, tip) in marks::branches_of(issue, &branches, pulls.as_deref()) {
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
        marks::parent_of(issue)
    }
}
