//! Which other story must go first, because the two will touch the same files.

use crate::engine::state::record_store::{RecordListing, readable_record};
use crate::team::Team;
use crate::util::error::Result;
use crate::workflow::documents::plan;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Story;
use crate::workflow::{Action, Step};

/// Returns an issue that `own`, which has yet to start, must wait for, and a path that both will touch.
///
/// A story that has started goes first. Otherwise the older story does, so that two members who look at the same moment
/// agree. `is_open` is asked only about a story that has no record.
pub fn overlapping_story(
    records: &RecordListing,
    team: &Team,
    own: &Story,
    mut is_open: impl FnMut(IssueNumber) -> Result<bool>,
) -> Result<Option<(IssueNumber, String)>> {
    if own.files.is_empty() {
        return Ok(None);
    }

    for &epic_number in records.keys() {
        let Some(epic) = readable_record(records, epic_number).filter(|epic| epic.closed.is_none()) else {
            continue;
        };
        let status = epic.status_in(team.workflow());
        let awaits_stories = status.is_some_and(|status| status.step == Step::Action(Action::AwaitStories));

        for other in &epic.stories {
            if other.issue == own.issue || other.project != own.project {
                continue;
            }
            let Some(path) = plan::overlap(&own.files, &other.files) else {
                continue;
            };
            // A story that is still being created may turn out to be older, so `own` waits for its epic.
            let Some(story) = other.issue else {
                return Ok(Some((epic_number, path.clone())));
            };

            let is_due_first = other.issue < own.issue && awaits_stories;
            let goes_first = match readable_record(records, story) {
                Some(record) => {
                    record.closed.is_none() && !record.delivered && (record.committed_request.is_some() || is_due_first)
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
