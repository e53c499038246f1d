//! Commits the files on the epic branch that several kinds of step leave for a later hat to read.

use crate::engine::context::Edits;
use crate::engine::run::code::missing_project;
use crate::engine::{StepContext, StepError, TeamBackend};
use crate::git::CommitId;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::layout::{failed_merge_path, feedback_path};
use crate::workflow::model::record::Record;
use crate::workflow::outcome;
use crate::workflow::render::handoff_files;

/// Commits the record, and appends `feedback` to the issue's feedback file.
pub fn commit_feedback(
    step: &mut StepContext,
    record: &Record,
    subject: &str,
    feedback: &str,
) -> Result<(), StepError> {
    let backend = step.backend;
    let number = step.issue.number;
    step.commit_notes_with(record, subject, |head| {
        Ok(append_feedback(backend, head, number, feedback)?)
    })
}

/// Returns the edit that appends `feedback` to the issue's feedback file as it is at `head`.
pub fn append_feedback(backend: &TeamBackend, head: &CommitId, issue: IssueNumber, feedback: &str) -> Result<Edits> {
    let path = feedback_path(issue);
    let earlier = backend.remote.read_text(head, &path)?;
    let text = handoff_files::append(earlier.as_deref(), feedback);
    Ok(vec![(path, Some(text))])
}

/// Commits `text` as the status's artifact, and takes the edge for `outcome`. It is for steps that have no agent.
pub fn commit_artifact(step: &mut StepContext, mut record: Record, outcome: &str, text: &str) -> Result<(), StepError> {
    let status = step.status()?;
    let place = step.backend.find_place(step.team, &step.issue, &record)?;
    let artifact = step
        .workflow()
        .artifact_written_by(status)
        .ok_or(StepError::StateChanged)?;
    let Some(path) = place.and_then(|place| place.path_of(artifact)) else {
        return Err(missing_project(step.team, &step.issue).into());
    };

    record.written_artifacts.insert(artifact.name.clone());
    record.sent_back_by = if outcome::sends_back(outcome) {
        Some(path.clone())
    } else {
        None
    };
    record.take_edge(step.workflow(), status, outcome, text);

    let edits = vec![(path, Some(text.to_owned()))];
    step.commit_notes(&record, &format!("{}: {outcome}", status.name), edits)
}

/// Takes the `failed` edge of a merge, and commits the details for the hat that repairs it.
pub fn fail_merge(step: &mut StepContext, mut record: Record, details: &str) -> Result<(), StepError> {
    let path = failed_merge_path(step.issue.number);
    record.sent_back_by = Some(path.clone());
    record.take_edge(step.workflow(), step.status()?, outcome::FAILED, details);

    let headline = details.lines().next().unwrap_or_default();
    step.log(&format!("could not merge: {headline}"));
    let edits = vec![(path, Some(handoff_files::failed_merge(details)))];
    step.commit_notes(&record, "The merge failed", edits)
}

/// Sends the issue back to the hat that writes its code, and commits the details of the conflict that it must resolve.
pub fn send_for_repair(step: &mut StepContext, mut record: Record, details: &str) -> Result<(), StepError> {
    let path = failed_merge_path(step.issue.number);
    record.return_for_repair(step.workflow());
    record.sent_back_by = Some(path.clone());

    let edits = vec![(path, Some(handoff_files::failed_merge(details)))];
    step.commit_notes(&record, "The base conflicts", edits)
}
