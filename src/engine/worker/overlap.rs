//! Which other story must go first, because the two will touch the same files.

use crate::engine::state::record_store::Listing;
use crate::team::Team;
use crate::util::error::Result;
use crate::workflow::documents::plan;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Story};
use crate::workflow::{Action, Step};

/// For a story that has yet to start. One that has started goes first, and otherwise the older, so that two members
/// who look at the same moment agree. `is_open` is asked only about a story that has no record.
pub fn overlapping_story(
    records: &Listing,
    team: &Team,
    own: &Story,
    mut is_open: impl FnMut(IssueNumber) -> Result<bool>,
) -> Result<Option<(IssueNumber, String)>> {
    if own.files.is_empty() {
        return Ok(None);
    }
    let record_of = |issue| {
        records
            .get(&issue)
            .and_then(|stored| stored.as_ref().ok())
            .map(|stored| &*stored.record)
    };
    let awaits_stories = |epic: &Record| {
        epic.status_in(team.workflow())
            .is_some_and(|it| it.step == Step::Action(Action::AwaitStories))
    };
    for (number, epic) in records
        .keys()
        .filter_map(|number| Some((*number, record_of(*number)?)))
        .filter(|(_, it)| it.closed.is_none())
    {
        for other in epic
            .stories
            .iter()
            .filter(|other| other.issue != own.issue && other.project == own.project)
        {
            let Some(path) = plan::overlap(&own.files, &other.files) else {
                continue;
            };
            // One that is being created may turn out to be the older.
            let Some(story) = other.issue else {
                return Ok(Some((number, path.clone())));
            };
            let is_due_first = other.issue < own.issue && awaits_stories(epic);
            let goes_first = match record_of(story) {
                Some(record) => {
                    record.closed.is_none() && !record.delivered && (record.start.is_some() || is_due_first)
                }
                None => is_due_first && is_open(story)?,
            };
            if goes_first {
                return Ok(Some((story, path.clone())));
            }
        }
    }
    Ok(None)
}
