//! Asks approvers for a decision at a gate, and records their replies to any kind of request.

use serde_json::json;

use super::notes;
use crate::engine::state::audit::AuditEvent;
use crate::engine::state::documents::{ReviewedFile, content_hashes};
use crate::engine::{EpicBranch, StepContext, StepError};
use crate::git::{CommitId, Repo};
use crate::util::error::Result;
use crate::workflow::model::issue::Comment;
use crate::workflow::model::layout::questions_path;
use crate::workflow::model::record::{Effect, OpenRequest, Record, RequestTopic, ReviewRound};
use crate::workflow::render::handoff_files;
use crate::workflow::render::notice::{self, GateReview, ReviewFile};
use crate::workflow::rules::gate::Decision;
use crate::workflow::rules::options;
use crate::workflow::{Status, Step, Workflow, outcome};

/// The option that an approver picked, and the artifact that offered it.
struct ChosenOption<'a> {
    number: usize,
    title: &'a str,
    path: String,
}

/// Queues the comment that shows the gate's artifacts, and records which versions a decision will cover.
pub fn ask(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let status = step.status()?;
    let Step::Gate { review, .. } = &status.step else {
        return Err(StepError::StateChanged);
    };
    let mut record = step.record_copy();
    let last_round = record.review_rounds.get(&status.name).cloned();

    let head = EpicBranch::of(backend, &step.issue)?.head;
    let reviewed = backend.files_under_review(step.team, &step.issue, &record, review)?;
    let hashes = content_hashes(&*backend.remote, &head, reviewed.iter().map(|file| &file.path))?;
    let mut files = Vec::new();
    for file in reviewed {
        files.push(read_for_review(step, file, &head, last_round.as_ref())?);
    }
    let options = offered_options(step, &files)?;

    let shown = ReviewRound {
        round: last_round.as_ref().map_or(1, |last| last.round + 1),
        commit: head.to_string(),
        previous_commit: last_round.map(|last| last.commit),
    };
    let review = GateReview {
        issue: step.issue.number,
        status,
        round: shown.round,
        commit: head.as_str(),
        files: &files,
        options: &options,
    };
    if step.workflow().lands_documents_of(&step.issue) {
        record.pending_effects.push(Effect::DocumentsPullRequest);
    }
    let comment = notice::gate_request(&review, step.workflow(), &record);
    record.ask_approvers(RequestTopic::Gate, hashes, comment);
    record.offer_options(options);
    record.review_rounds.insert(status.name.clone(), shown);

    step.log(&format!("waits for a decision at {}", status.name));
    step.commit(record, "Ask for a decision")
}

/// Records an approval or a rejection: of a gate's artifacts, of a change to the team's rules, or of a tool call.
pub fn record_decision(step: &mut StepContext, decision: &Decision) -> Result<(), StepError> {
    let backend = step.backend;
    let number = step.issue.number;
    let status = step.status()?;
    let approver = &decision.comment.author.login;

    let mut record = step.record_copy();
    let request = record.open_request.take().ok_or(StepError::StateChanged)?;
    let chosen_option = chosen_option(step, &request, decision)?;
    apply_decision(&mut record, step.workflow(), status, &request, decision);

    let verdict = format!("{} by {approver}", decision.outcome);
    let feedback = match tool_call(&request) {
        Some(call) => {
            step.log(&format!("has its tool call {verdict}"));
            handoff_files::permission_decision(&status.name, decision, call)
        }
        None => {
            step.log(&format!("was {verdict}"));
            handoff_files::decision(&status.name, decision, &request.content_hashes)
        }
    };

    let subject = format!("{}: {verdict}", status.name);
    step.commit_notes_with(&record, &subject, |head| {
        // The decision covers only the versions that were shown, so check the very commit that it is pushed on.
        if request.topic == RequestTopic::Gate
            && content_hashes(&*backend.remote, head, request.content_hashes.keys())? != request.content_hashes
        {
            return Err(StepError::StateChanged);
        }
        let mut edits = notes::append_feedback(backend, head, number, &feedback)?;
        if let Some(option) = &chosen_option {
            let text = backend.remote.read_text(head, &option.path)?.unwrap_or_default();
            let marked = options::with_choice(&text, option.number, option.title, approver);
            edits.push((option.path.clone(), Some(marked)));
        }
        Ok(edits)
    })?;

    let details = json!({
        "about": request.topic,
        "outcome": decision.outcome,
        "by": approver,
        "covering": request.content_hashes,
    });
    step.audit(AuditEvent::Decision, &subject, details);
    Ok(())
}

/// Moves a hat's questions, with the approvers' answers, to the feedback file.
pub fn record_answers(step: &mut StepContext, answers: &[Comment]) -> Result<(), StepError> {
    let backend = step.backend;
    let number = step.issue.number;
    let status = step.status()?;

    let mut record = step.record_copy();
    record.withdraw_request();
    record.reset_retry_counts();
    record.mark_read(answers);
    step.log("has its answers");

    let subject = format!("{}: questions answered", status.name);
    step.commit_notes_with(&record, &subject, |head| {
        let path = questions_path(number);
        let questions = backend.remote.read_text(head, &path)?.unwrap_or_default();
        let feedback = handoff_files::answers(&status.name, &questions, answers);
        let mut edits = notes::append_feedback(backend, head, number, &feedback)?;
        edits.push((path, None));
        Ok(edits)
    })?;

    let last_author = answers.last().map(|answer| &answer.author.login);
    let details = json!({"about": "questions", "by": last_author});
    step.audit(AuditEvent::Decision, &subject, details);
    Ok(())
}

/// Tells approvers how to reply, after a reply that was neither an approval nor a rejection.
pub fn give_hint(step: &mut StepContext) -> Result<(), StepError> {
    let mut record = step.record_copy();
    let request = record.open_request.as_mut().ok_or(StepError::StateChanged)?;
    request.hinted = true;
    let hint = notice::hint(request);
    record.queue_comment(hint);

    step.log("got a reply that does not count");
    step.commit(record, "Give a hint")
}

fn read_for_review(
    step: &StepContext,
    file: ReviewedFile,
    head: &CommitId,
    last_round: Option<&ReviewRound>,
) -> Result<ReviewFile> {
    let remote = &*step.backend.remote;
    Ok(ReviewFile {
        name: file.name,
        url: step.backend.board.file_url(head.as_str(), &file.path),
        text: remote.read_text(head, &file.path)?,
        earlier_text: last_round.and_then(|shown| text_as_shown(remote, shown, &file.path)),
        path: file.path,
        is_plan: file.is_plan,
    })
}

fn text_as_shown(remote: &dyn Repo, shown: &ReviewRound, path: &str) -> Option<String> {
    match CommitId::parse(&shown.commit).and_then(|commit| remote.read_text(&commit, path)) {
        Ok(text) => text,
        // A person may have rewritten the branch's history since. That only costs the diff.
        Err(error) => {
            tracing::debug!(path, %error, "cannot read what the gate's last round showed");
            None
        }
    }
}

/// Returns the titles of the options that the approver may pick from, which may be none.
fn offered_options(step: &StepContext, files: &[ReviewFile]) -> Result<Vec<String>, StepError> {
    if let Some(path) = options_path(step)?
        && let Some(file) = files.iter().find(|file| file.path == path)
        && let Some(text) = &file.text
    {
        // If a person's edit has spoilt the options, the gate asks for a plain decision.
        return Ok(options::offered(text).unwrap_or_default());
    }
    Ok(Vec::new())
}

/// Returns the path of the artifact whose options this gate picks from.
fn options_path(step: &StepContext) -> Result<Option<String>, StepError> {
    let Step::Gate {
        options: Some(name), ..
    } = &step.status()?.step
    else {
        return Ok(None);
    };
    let Some(place) = step.backend.find_place(step.team, &step.issue, &step.claim.record)? else {
        return Ok(None);
    };
    let artifact = step.workflow().artifact(name);
    Ok(artifact.and_then(|artifact| place.path_of(artifact)))
}

fn chosen_option<'a>(
    step: &StepContext,
    request: &'a OpenRequest,
    decision: &Decision,
) -> Result<Option<ChosenOption<'a>>, StepError> {
    if let Some(path) = options_path(step)?
        && let Some(number) = decision.option
        && let Some(title) = request.options.get(number - 1)
    {
        return Ok(Some(ChosenOption { number, title, path }));
    }
    Ok(None)
}

/// Returns the tool call that the request asks permission for, if it is that kind of request.
fn tool_call(request: &OpenRequest) -> Option<&String> {
    if request.topic == RequestTopic::Permission {
        request.content_hashes.keys().next()
    } else {
        None
    }
}

fn apply_decision(
    record: &mut Record,
    workflow: &Workflow,
    status: &Status,
    request: &OpenRequest,
    decision: &Decision,
) {
    record.reset_retry_counts();
    record.mark_read(decision.remarks.iter().chain([&decision.comment]));

    let is_approved = decision.outcome == outcome::APPROVED;
    match tool_call(request) {
        // The same hat runs again, and still needs to know why the work was sent back to it.
        Some(call) => {
            record.tool_permissions.insert(call.clone(), is_approved);
        }
        None => record.sent_back_by = None,
    }

    match request.topic {
        RequestTopic::Permission => {}
        RequestTopic::TeamRules if is_approved => {
            record.approved_rules_commit = request.content_hashes.values().next().cloned()
        }
        RequestTopic::TeamRules => record.take_edge(workflow, status, outcome::FAILED, &decision.text),
        RequestTopic::Gate | RequestTopic::Questions => {
            record.take_edge(workflow, status, decision.outcome, &decision.text)
        }
    }
}
