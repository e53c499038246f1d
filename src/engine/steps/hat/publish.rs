//! Hands a run's work off: the code is pushed first, then the epic branch and the record in one atomic push.

use super::assignment::with_default_branch;
use super::pending_handoff::PendingHandoff;
use super::push_code::{self, PushedCode, require_clean};
use crate::engine::context::Edits;
use crate::engine::run::ending;
use crate::engine::state::documents::read_specs;
use crate::engine::{EpicBranch, StepContext, StepError};
use crate::git::{CommitId, CommitMeta, Merged, NewCommit, Replay};
use crate::util::error::Result;
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::documents::specs;
use crate::workflow::model::layout::{failure_path, questions_path};
use crate::workflow::model::record::{Code, ContentHashes, Effect, Record, RequestTopic, Run};
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::{Artifact, Status};

/// Commits the run's outcome, unless a person has moved or closed the issue meanwhile.
pub(super) fn hand_off(step: &mut StepContext, handoff: &PendingHandoff) -> Result<(), StepError> {
    let status = step.status()?;
    let body = step.secrets().redact(&artifact::body(&handoff.text));
    step.with_retry(StepContext::recheck_issue)?;

    let mut record = step.record_copy();
    record.add_run(handoff.run.clone());
    let hat = &handoff.run.hat;
    // Questions and a report of being blocked are not the artifact that later steps expect, so they get other paths.
    let edits = match &handoff.outcome {
        Outcome::Edge(edge) => return hand_off_along_edge(step, handoff, edge),
        Outcome::Questions => ask_questions(step, &mut record, status, hat, body)?,
        Outcome::Blocked => {
            record.park(&format!("`{hat}` is blocked."), &body);
            let text = handoff_files::failure(&status.name, &format!("It was blocked:\n\n{body}"));
            vec![(failure_path(step.issue.number, status.lane.as_deref()), Some(text))]
        }
    };
    step.commit_notes(&record, &format!("{}: {}", status.name, handoff.outcome.name()), edits)
}

/// Returns an author and a message that credit the run, which may be from an earlier claim.
pub(super) fn commit_meta_for_run(step: &StepContext, run: &Run, subject: &str, code: Option<&Code>) -> CommitMeta {
    let mut trailers = vec![("Hat", run.hat.clone()), ("Outcome", run.result.clone())];
    if let Some(lane) = &run.lane {
        trailers.push(("Lane", lane.clone()));
    }
    if let Some(code) = code {
        trailers.push(("Code-Commit", code.commit.clone()));
    }
    step.commit_meta_as(&run.member, &run.id, subject, &trailers)
}

/// Puts the hat's questions to the approvers in `record`, and returns the edits that commit them.
fn ask_questions(
    step: &StepContext,
    record: &mut Record,
    status: &Status,
    hat: &str,
    mut questions: String,
) -> Result<Edits> {
    let number = step.issue.number;
    let head = EpicBranch::of(step.backend, &step.issue)?.head;
    let earlier = step.backend.remote.read_text(&head, &questions_path(number))?;

    // Another lane may be waiting for answers too.
    if let Some(request) = &record.open_request
        && request.topic == RequestTopic::Questions
        && let Some(earlier) = earlier
    {
        questions = format!("{earlier}\n{questions}");
    }
    let comment = notice::questions(hat, &questions);
    record.ask_approvers(RequestTopic::Questions, ContentHashes::new(), comment);
    step.log("has questions, and waits for an answer");

    Ok(vec![
        (questions_path(number), Some(format!("{questions}\n"))),
        (failure_path(number, status.lane.as_deref()), None),
    ])
}

fn hand_off_along_edge(step: &mut StepContext, handoff: &PendingHandoff, edge: &str) -> Result<(), StepError> {
    let workflow = step.workflow();
    let status = step.status()?;
    let mut code = None;
    if let Some(work) = &handoff.code {
        match push_code::run(step, work, &handoff.run)? {
            PushedCode::Accepted(pushed) => code = Some(pushed),
            PushedCode::Refused(fault) => {
                PendingHandoff::forget(step)?;
                return ending::fail_attempt(step, &fault, Some(handoff.run.clone()));
            }
        }
    }
    let subject = format!("{}: {edge}", status.title());
    let meta = commit_meta_for_run(step, &handoff.run, &subject, code.as_ref());
    let code_commit = code.as_ref().map(|code| code.commit.clone());

    let mut record = step.record_copy();
    record.add_run(Run {
        accepted: true,
        ..handoff.run.clone()
    });
    let is_outdated = status.lane.is_some() && has_branch_moved_on(step, handoff, &record)?;
    if !is_outdated && let Some(code) = code {
        record_code(&mut record, code);
    }
    record_output(step, handoff, &mut record)?;

    if status.lane.is_some() {
        record.finish_lane(edge, code_commit);
    } else {
        record.sent_back_by = if record.is_sent_back(workflow, status, edge) {
            Some(handoff.path.clone())
        } else {
            None
        };
        record.take_edge(workflow, status, edge, &artifact::body(&handoff.text));
    }
    commit_documents(step, handoff, &record, status, &subject, &meta)
}

/// Returns whether the branch has moved on from what a lane saw. That lane must not undo what another lane handed off.
fn has_branch_moved_on(step: &StepContext, handoff: &PendingHandoff, record: &Record) -> Result<bool> {
    let (Some(seen), Some(recorded)) = (&handoff.code, &record.code) else {
        return Ok(false);
    };
    if seen.commit.as_str() == recorded.commit {
        return Ok(false);
    }
    let repo = step.backend.repo_of(step.team.project(&seen.project)?)?;
    repo.fetch()?;
    Ok(repo.branch(&recorded.branch)?.is_some_and(|tip| tip != seen.commit))
}

/// Records new code as handed off, and queues its pull request.
fn record_code(record: &mut Record, code: Code) {
    if record.code.as_ref() == Some(&code) {
        return;
    }
    if record.pulls.code.is_none() {
        record.pending_effects.push(Effect::PullRequest {
            project: code.project.clone(),
            branch: code.branch.clone(),
        });
    }
    record.delivered = false;
    record.pulls.skips_optional_checks = false;
    record.code = Some(code);
}

/// Records what later steps need to know about the run's output, and queues what it asks of the board.
fn record_output(step: &mut StepContext, handoff: &PendingHandoff, record: &mut Record) -> Result<(), StepError> {
    // Once the branch is in `code`, nothing else is needed to show that it is the issue's own.
    if let Some(code) = &record.code
        && let Some(new_branch) = &record.new_branch
        && new_branch.name == code.branch
    {
        record.new_branch = None;
    }
    if let Some(notice) = handoff.left_out.notice() {
        step.log(&notice);
        record.queue_comment(notice);
    }

    record.project.clone_from(&handoff.project);
    record.written_artifacts.insert(handoff.artifact.clone());
    if handoff.code.as_ref().is_some_and(|code| code.is_changed) {
        record.code_authors.insert(handoff.run.member.clone());
    }

    if let Some(artifact) = step.workflow().artifact(&handoff.artifact) {
        record_specs_seen(step, handoff, artifact, record)?;
        queue_proposals(step, handoff, artifact, record)?;
    }
    Ok(())
}

/// For a change to the living specs, records the requirements that it touches as the hat saw them.
fn record_specs_seen(
    step: &StepContext,
    handoff: &PendingHandoff,
    artifact: &Artifact,
    record: &mut Record,
) -> Result<()> {
    if let Some(place) = step.backend.find_place(step.team, &step.issue, record)?
        && let Some(living_specs) = step.workflow().specs_for(artifact)
        && let Some(folder) = place.path_of(living_specs)
    {
        let seen = read_specs(&*step.backend.remote, &handoff.documents.before, &folder)?;
        // The `archive` action reports a change that cannot be parsed.
        let changes = specs::parse(&handoff.text).unwrap_or_default();
        record.spec_hashes = seen.content_hashes(&changes);
    }
    Ok(())
}

/// Queues the labels, comments and issues that the artifact proposes.
fn queue_proposals(
    step: &mut StepContext,
    handoff: &PendingHandoff,
    artifact: &Artifact,
    record: &mut Record,
) -> Result<(), StepError> {
    let Some(allowance) = &artifact.proposes else {
        return Ok(());
    };
    let text = step.secrets().redact(&handoff.text);
    let proposals = match allowance.check_proposals(&text, step.issue.number, &artifact.sections) {
        Ok(proposals) => proposals,
        // They passed when the artifact was judged, so the team's rules or the redaction must have changed them.
        Err(fault) => {
            tracing::warn!(%fault, "the artifact's proposals are no longer allowed, and are dropped");
            return Ok(());
        }
    };

    // A repeat of the effect looks for its issue among those with a higher number.
    let newest_issue = if proposals.issues.is_empty() {
        step.issue.number
    } else {
        step.with_retry(|step| Ok(step.backend.board.latest_number()?))?
    };
    record.queue_proposals(proposals, newest_issue, handoff.viewed.as_ref().map(CommitId::as_str));
    Ok(())
}

/// Commits the run's documents to the epic branch together with the record. If the branch has moved, they are replayed.
fn commit_documents(
    step: &mut StepContext,
    handoff: &PendingHandoff,
    record: &Record,
    status: &Status,
    subject: &str,
    meta: &CommitMeta,
) -> Result<(), StepError> {
    let remote = &*step.backend.remote;
    let documents = &handoff.documents;
    // The artifact is added by name, since an ignore rule could have kept it out of the snapshot.
    let edits = [
        (handoff.path.clone(), Some(handoff.text.clone())),
        (failure_path(step.issue.number, status.lane.as_deref()), None),
    ];
    let commit = remote.commit(&NewCommit {
        parents: vec![&documents.before],
        content: Some(&documents.after),
        edits: &edits,
        meta,
    })?;

    step.commit_on_epic(record, subject, |head| {
        if *head == handoff.epic_head {
            return Ok(commit.clone());
        }
        let onto = with_default_branch(remote, head, &meta.author)?;
        let mut change = Replay {
            from: &documents.before,
            to: &commit,
            keep_both: false,
        };
        let mut replayed = remote.replay(&change, &onto, meta)?;

        // Sibling stories often add to the same knowledge file. Only a conflict in the artifact needs a person.
        if matches!(&replayed, Merged::Conflict(paths) if !paths.contains(&handoff.path)) {
            change.keep_both = true;
            replayed = remote.replay(&change, &onto, meta)?;
        }
        Ok(require_clean(replayed)?)
    })
}
