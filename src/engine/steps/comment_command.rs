//! Carries out an approver's comment command, such as `/bm retry`.

use serde_json::json;

use super::catch_up::{self, CaughtUp};
use super::notes;
use crate::engine::state::audit::AuditEvent;
use crate::engine::state::claim::PushOutcome;
use crate::engine::state::scanner::Scanner;
use crate::engine::{StepContext, StepError};
use crate::util::text::{code_list, shorten};
use crate::workflow::model::controls::CapOverride;
use crate::workflow::model::issue::{Closure, Comment};
use crate::workflow::model::layout::questions_path;
use crate::workflow::model::record::{Effect, Record, RequestTopic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::budget::day_of;
use crate::workflow::rules::comment_command::{self, CommentCommand, Verb};
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::Wait;
use crate::workflow::rules::pull::PullKind;
use crate::workflow::{Action, Step};

const HOW_TO_RAISE: &str = "Write `/bm budget`, then `run`, `issue` or `day`, then the new cap in US dollars.";
const MAX_AUDITED_LENGTH: usize = 200;

/// Carries the command out, or queues a comment that says why not.
pub fn apply(step: &mut StepContext, command: &CommentCommand) -> Result<(), StepError> {
    let comment = &command.comment;
    log_command(step, comment);

    let mut record = step.record_copy();
    let blocker = Scanner::new(step.backend, step.team).blocker(&step.issue, &record)?;
    let waits_for_base = matches!(blocker, Some(Wait::FailingBase { .. }));
    let is_merging = record
        .status_in(step.workflow())
        .is_some_and(|status| status.step == Step::Action(Action::Merge));

    match &command.verb {
        Some(Verb::Retry | Verb::Continue) if waits_for_base => {
            record.base_wait = Some(BaseWait::Released);
            resume(step, comment, record)
        }
        Some(Verb::Retry) if has_failed(&record) => resume(step, comment, record),
        Some(Verb::Continue) if has_failed(&record) || awaits_answers(&record) || is_merging => {
            record.pulls.skips_optional_checks = true;
            resume(step, comment, record)
        }
        Some(Verb::Retry | Verb::Continue) if record.budget_notice.is_some() => {
            decline(step, comment, &format!("It waits for a higher cap. {HOW_TO_RAISE}"))
        }
        Some(Verb::Retry) => decline(step, comment, "Nothing has failed, so there is nothing to retry."),
        Some(Verb::Continue) => {
            let reason = "Nothing has stopped, so there is nothing to continue. A gate needs a decision.";
            decline(step, comment, reason)
        }
        Some(Verb::Budget(Some(cap))) => set_cap(step, comment, *cap),
        Some(Verb::Budget(None)) => decline(step, comment, HOW_TO_RAISE),
        Some(Verb::Rebase) => merge_base_in(step, comment),
        Some(Verb::Cancel) => cancel(step, comment),
        None => apply_team_command(step, comment, &command.word),
    }
}

fn log_command(step: &StepContext, comment: &Comment) {
    let author = &comment.author.login;
    step.log(&format!("got a command from {author}"));

    let line = comment.body.lines().find(|line| line.to_lowercase().contains("/bm"));
    let line = step.secrets().redact(line.unwrap_or_default());
    let summary = format!("{} by {author}", shorten(&line, MAX_AUDITED_LENGTH));
    step.audit(AuditEvent::Command, &summary, json!({"by": author}));
}

/// Returns whether the issue is parked, or waits to try a failed step again.
fn has_failed(record: &Record) -> bool {
    record.parked.is_some() || record.retry_at.is_some() || record.lanes.values().any(|lane| lane.retry_at.is_some())
}

fn awaits_answers(record: &Record) -> bool {
    let request = record.open_request.as_ref();
    request.is_some_and(|request| request.topic == RequestTopic::Questions)
}

/// Carries out a command that the team's `intake` rules define, by moving the issue to the rule's status.
fn apply_team_command(step: &mut StepContext, comment: &Comment, word: &str) -> Result<(), StepError> {
    let workflow = step.workflow();
    let rule = workflow.intake_for(&Source::Command(word.to_owned()), true);
    let Some(target) = rule.and_then(|rule| workflow.status(&rule.status)) else {
        let words = comment_command::built_in().chain(workflow.commands());
        let known = code_list(words.map(|word| format!("/bm {word}")));
        return decline(step, comment, &format!("That is no command. There are {known}."));
    };

    let mut record = step.record_copy();
    match record.start_by_command(workflow, target) {
        Ok(()) => resume(step, comment, record),
        Err(reason) => decline(step, comment, &reason),
    }
}

/// Restarts the issue. The command's comment, and what approvers wrote before it, are committed for the hat to read.
fn resume(step: &mut StepContext, comment: &Comment, mut record: Record) -> Result<(), StepError> {
    let backend = step.backend;
    let number = step.issue.number;
    let mut replies = Scanner::new(backend, step.team).replies(number, &record)?;
    replies.retain(|reply| !reply.is_edited_or_hidden && reply.id < comment.id);
    replies.push(comment.clone());

    record.mark_read(&replies);
    if awaits_answers(&record) {
        record.withdraw_request();
    }
    record.resume();
    let status = record.status.clone().unwrap_or_default();
    record.acknowledge(comment, &format!("Going on at `{status}`."));

    let subject = format!("{status}: set going by {}", comment.author.login);
    step.commit_notes_with(&record, &subject, |head| {
        let path = questions_path(number);
        let feedback = match backend.remote.read_text(head, &path)? {
            Some(questions) => handoff_files::answers(&status, &questions, &replies),
            None => handoff_files::resumed(&status, &replies),
        };
        let mut edits = notes::append_feedback(backend, head, number, &feedback)?;
        edits.push((path, None));
        Ok(edits)
    })
}

fn set_cap(step: &mut StepContext, comment: &Comment, cap: CapOverride) -> Result<(), StepError> {
    let issue = Some(step.issue.number);
    let today = day_of(step.now());

    let mut record = step.record_copy();
    record.acknowledge(comment, &cap.describe(issue));
    if let Some(warning) = step.team.manifest.uncapped_agents_warning() {
        record.queue_comment(warning);
    }

    let records = &step.backend.records;
    let update = records.controls_update(&step.member.name, |controls| controls.set(cap, issue, today))?;
    if step.commit_with_update(record, "Set a cap", Some(update))? == PushOutcome::OtherRefMoved {
        tracing::debug!("another member changed the controls; the command stays pending");
    }
    Ok(())
}

/// Carries out `/bm rebase`, on the issue's code or, if it has none, on its epic branch.
fn merge_base_in(step: &mut StepContext, comment: &Comment) -> Result<(), StepError> {
    let has_code = step.claim.record.code.is_some() && !step.claim.record.delivered;
    let kind = if has_code { PullKind::Code } else { PullKind::Documents };
    let caught_up = match catch_up::run(step, kind) {
        // A command that stayed pending would hold up every later command.
        Err(StepError::Failed(error)) if !error.is_unavailable() => {
            return decline(step, comment, &format!("That failed: {error}"));
        }
        result => result?,
    };

    let mut record = step.record_copy();
    match caught_up {
        CaughtUp::Now => record.acknowledge(comment, "The base is merged in."),
        CaughtUp::Already => record.acknowledge(comment, "It already has everything from its base."),
        CaughtUp::Conflict(details) if has_code => {
            record.acknowledge(comment, &format!("{details} A hat will resolve that."));
            record.reset_retry_counts();
            return notes::send_for_repair(step, record, &details);
        }
        CaughtUp::Conflict(details) => {
            return decline(step, comment, &format!("{details} Only a person can resolve that."));
        }
    }
    step.commit(record, "Merge the base in")
}

fn cancel(step: &mut StepContext, comment: &Comment) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.withdraw_request();
    record.acknowledge(comment, "Cancelled. The branches stay.");
    record.pending_effects.push(Effect::ClosePullRequests);
    record.pending_effects.push(Effect::Close {
        closure: Closure::NotPlanned,
    });
    step.commit(record, "Cancel")
}

fn decline(step: &mut StepContext, comment: &Comment, reason: &str) -> Result<(), StepError> {
    let mut record = step.record_copy();
    record.commands_handled_up_to = Some(comment.id);
    record.queue_comment(reason.to_owned());
    step.commit(record, "Decline a command")
}
