//! Joins the lanes of a parallel status, once each has its outcome.

use crate::engine::{EpicBranch, StepContext, StepError};
use crate::workflow::documents::artifact;

/// Takes the status's edge for the outcome of the lane that decides.
pub fn join(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let status = step.status()?;
    let workflow = step.workflow();
    let mut record = step.record_copy();
    let (deciding_lane, outcome) = record.joined_outcome(status).ok_or(StepError::StateChanged)?;

    let place = backend.find_place(step.team, &step.issue, &record)?;
    let path = match (place, workflow.artifact_written_by(deciding_lane)) {
        (Some(place), Some(artifact)) => place.path_of(artifact),
        _ => None,
    };
    let head = EpicBranch::of(backend, &step.issue)?.head;
    let text = match &path {
        Some(path) => backend.remote.read_text(&head, path)?.unwrap_or_default(),
        None => String::new(),
    };

    record.sent_back_by = if record.is_sent_back(workflow, status, &outcome) {
        path
    } else {
        None
    };
    record.join(workflow, status, &outcome, &artifact::body(&text));
    step.commit(record, &format!("{}: {outcome}", status.name))
}
