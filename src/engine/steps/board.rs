//! The steps that only change where an issue is: putting it on the board, moving it, and closing it.

use serde_json::json;

use super::notes;
use crate::engine::state::audit::AuditEvent;
use crate::engine::state::scanner::Scanner;
use crate::engine::{StepContext, StepError};
use crate::git::CommitId;
use crate::util::error::Result;
use crate::workflow::model::issue::{Card, Closure};
use crate::workflow::model::record::{Effect, Record};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::pull::PullState;

/// Puts a new issue on the board, in its first status.
pub fn admit(step: &mut StepContext, status: &str) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.enter(status);
    step.commit(record, "Put on the board")
}

/// Takes the status's edge for this outcome.
pub fn advance(step: &mut StepContext, outcome: &str) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.take_edge(step.workflow(), step.status()?, outcome, "");
    step.commit(record, "Move on")
}

/// Takes the edge whose condition the issue meets.
pub fn route(step: &mut StepContext) -> Result<(), StepError> {
    let outcome = step.workflow().route(step.status()?, &step.issue);
    advance(step, outcome)
}

/// Records a person's move of the card. What approvers wrote with it is committed for the next hat to read.
pub fn follow_move(step: &mut StepContext, card: &Card) -> Result<(), StepError> {
    let mut record = step.record_copy();
    let from = record.status.clone().unwrap_or_default();
    let mut replies = Scanner::new(step.backend, step.team).replies(step.issue.number, &record)?;
    replies.retain(|comment| !comment.is_edited_or_hidden);

    record.accept_card_move(card);
    // A story that is claimed as it is being created gets its first card from the team itself.
    if from.is_empty() {
        return step.commit(record, "Put on the board");
    }
    record.mark_read(&replies);

    let subject = format!("Moved to {} by a person", card.status);
    step.log("was moved by a person");
    let details = json!({"about": "move", "from": from, "to": card.status});
    step.audit(AuditEvent::Decision, &subject, details);

    if record.committed_request.is_none() && replies.is_empty() {
        return step.commit(record, &subject);
    }
    let feedback = handoff_files::moved(&from, &card.status, &replies);
    notes::commit_feedback(step, &record, &subject, &feedback)
}

/// Records that a person closed the issue, and whether they merged its code by hand.
pub fn note_closed(step: &mut StepContext) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.mark_closed(&step.issue);
    if !record.delivered {
        record.delivered = has_code_merged(step, &record)?;
    }

    step.log("was closed");
    step.audit(AuditEvent::Decision, "Closed by a person", json!({"about": "close"}));
    // The release pushes this. A commit would leave a lease, and nobody comes back to release a closed issue.
    step.claim.record = record;
    Ok(())
}

/// Queues the closing of the issue.
pub fn close(step: &mut StepContext, closure: Closure) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.pending_effects.push(Effect::Close { closure });
    step.commit(record, "Close")
}

fn has_code_merged(step: &StepContext, record: &Record) -> Result<bool> {
    let Some(code) = &record.code else {
        return Ok(false);
    };
    // A project that has been removed from the team cannot be asked.
    let Ok(project) = step.team.project(&code.project) else {
        return Ok(false);
    };

    let repo = step.backend.repo_of(project)?;
    repo.fetch()?;
    let handed_off = CommitId::parse(&code.commit)?;
    let (_, base) = repo.base()?;
    if repo.is_ancestor(&handed_off, &base)? {
        return Ok(true);
    }

    // A squash or a rebase leaves no ancestry, and only the pull request shows it.
    let pull = step.backend.read_pull(step.team, record.pulls.code.as_ref())?;
    Ok(pull.is_some_and(|pull| pull.state == PullState::Merged))
}
