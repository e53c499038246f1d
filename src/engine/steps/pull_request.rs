//! Acts on what people and checks do on an issue's pull requests.

use super::catch_up::{self, CaughtUp};
use super::notes;
use crate::engine::{StepContext, StepError};
use crate::git::CommitId;
use crate::util::error::Error;
use crate::workflow::model::issue::Comment;
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::rules::pull::{PullEvent, PullKind};

pub fn follow(step: &mut StepContext, event: &PullEvent) -> Result<(), StepError> {
    match event {
        PullEvent::Merged(head) => follow_merge(step, head),
        PullEvent::Closed(kind) => follow_close(step, *kind),
        PullEvent::Feedback(comments) => take_review(step, comments),
        PullEvent::ChecksFailed { keys, details } => {
            let mut record = step.record_copy();
            record.pulls.handled_keys.extend(keys.iter().cloned());
            notes::fail_merge(step, record, details)
        }
        PullEvent::Behind(kind) => update_branch(step, *kind),
        PullEvent::Blocked { url, reason } => announce_wait(step, url, reason),
    }
}

/// Moves the issue on to its merge step, since a person who merges the code has decided everything before that.
fn follow_merge(step: &mut StepContext, merged_head: &str) -> Result<(), StepError> {
    let workflow = step.workflow();
    let mut record = step.record_copy();
    record.pulls.code = None;
    let Some(code) = &mut record.code else {
        return step.commit(record, "Forget the pull request");
    };

    let repo = step.backend.repo_of(step.team.project(&code.project)?)?;
    repo.fetch()?;
    let handed_off = CommitId::parse(&code.commit)?;
    // The comparison fails if the branch was squashed and deleted before its head was fetched. Such a head can only be
    // newer than the hand-off.
    let has_all_code = repo
        .is_ancestor(&handed_off, &CommitId::parse(merged_head)?)
        .unwrap_or(true);

    if has_all_code {
        merged_head.clone_into(&mut code.commit);
        record.delivered = true;
        if let Some(current) = record.status_to_resume_in(workflow)
            && let Some(merge) = workflow.next_merge_status(current)
            && !record.is_in(&merge.name)
        {
            record.enter(&merge.name);
        }
        step.log("had its pull request merged");
    }
    step.commit(record, "The pull request was merged")
}

/// Parks the issue, and forgets the pull request in the same commit so that a restart opens a new one.
fn follow_close(step: &mut StepContext, kind: PullKind) -> Result<(), StepError> {
    let mut record = step.record_copy();
    let link = record.pulls.link_mut(kind).take();
    let url = link.map(|link| link.url).unwrap_or_default();
    record.park(
        &format!("A person closed {url} without merging it."),
        "Close this issue too, or restart it to get a new pull request.",
    );
    step.commit(record, "Stop for a closed pull request")
}

fn take_review(step: &mut StepContext, comments: &[Comment]) -> Result<(), StepError> {
    let feedback = handoff_files::reviewed(&step.status()?.name, comments);
    let mut record = step.record_copy();
    record.mark_read(comments);
    record.return_for_repair(step.workflow());
    record.reset_retry_counts();

    step.log("has review comments on its pull request");
    notes::commit_feedback(step, &record, "Review comments on the pull request", &feedback)
}

/// Merges the base into a branch whose pull request must be up to date before it can merge.
fn update_branch(step: &mut StepContext, kind: PullKind) -> Result<(), StepError> {
    match catch_up::run(step, kind)? {
        CaughtUp::Now => step.commit(step.record_copy(), "Merge the base in"),
        CaughtUp::Already => Err(Error::unavailable("The pull request has yet to show its new head").into()),
        CaughtUp::Conflict(details) => match kind {
            PullKind::Code => notes::fail_merge(step, step.record_copy(), &details),
            PullKind::Documents => Err(StepError::needs_person(details)),
        },
    }
}

fn announce_wait(step: &mut StepContext, url: &str, reason: &str) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.pulls.announced_url = Some(url.to_owned());
    record.queue_comment(notice::waiting_to_merge(url, reason));
    step.log(&format!("cannot merge yet: {url} waits for {reason}"));
    step.commit(record, "Wait for the pull request")
}
