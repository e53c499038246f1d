//! Commits an issue's title and body to the epic branch, as the request that its hats work from.

use crate::engine::{StepContext, StepError};
use crate::util::error::Result;
use crate::workflow::model::layout::request_path;
use crate::workflow::model::record::Untrusted;
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::proposals;

/// Commits the request when work starts, and again whenever a person edits it.
pub fn commit(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let mut record = step.record_copy();
    let is_first = record.committed_request.is_none();
    record.committed_request = Some(handoff_files::committed_request(&step.issue));
    if !is_first {
        record.reset_retry_counts();
    }

    if record.untrusted.is_none() && is_untrusted(step)? {
        record.untrusted = Some(Untrusted::Text);
    }
    if let Some(place) = backend.find_place(step.team, &step.issue, &record)? {
        record.project = place.project;
    }
    if is_first {
        backend.adapter.adopt_earlier_code(step, &mut record)?;
    }

    let subject = format!("Request: {}", step.issue.title);
    let text = handoff_files::request(&step.issue);
    let edits = vec![(request_path(step.issue.number), Some(text))];
    step.commit_notes(&record, &subject, edits)
}

/// Returns whether the issue's text may come from someone outside the team.
fn is_untrusted(step: &StepContext) -> Result<bool> {
    let issue = &step.issue;
    let epic = step.backend.records.epic_of(issue)?;
    if epic.is_some_and(|epic| epic.record.untrusted.is_some()) {
        return Ok(true);
    }

    // A hat may have proposed the issue because untrusted text told it to.
    if notice::key_of(&issue.body).is_some_and(|key| key.starts_with(proposals::PROPOSED_KEY_PREFIX)) {
        return Ok(true);
    }

    // Where the team takes in no issues from outside, the approver who put this issue on the board has accepted it.
    let takes_in_from_anyone = step.workflow().intake_for(&Source::Issue, false).is_some();
    if !takes_in_from_anyone {
        return Ok(false);
    }
    let last_writer = issue.editor.as_ref().unwrap_or(&issue.author);
    Ok(!step.backend.is_insider(step.team, last_writer)?)
}
