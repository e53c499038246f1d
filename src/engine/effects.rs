//! Applies a record's pending effects to the board: comments, stories, labels, pull requests and the card's move.
//!
//! The record is an outbox. A step commits its effects there, and whoever holds the issue next applies them. Each
//! effect has a stable key and is looked for first, so applying it again after a crash is harmless.

use super::state::branches::epic_branch_to_merge;
use super::worker::intake::marked_issue;
use super::{StepContext, StepError, pull_requests};
use crate::board::{IssueEdit, NewIssue};
use crate::util::text::{escape_mentions, same_name, shorten, unescape_mentions};
use crate::workflow::model::issue::{Card, Closure, IssueNumber};
use crate::workflow::model::record::{Effect, Record, RequestTopic};
use crate::workflow::render::notice;
use crate::workflow::rules::pull::PullKind;

const MAX_TITLE_LENGTH: usize = 240;

/// Applies each pending effect in order, and then moves the card to the record's status.
///
/// It commits nothing. What was applied is dropped from the claim's record, and the claim's next push carries that.
pub fn flush(step: &mut StepContext) -> Result<(), StepError> {
    while let Some(effect) = step.claim.record.pending_effects.first().cloned() {
        apply(step, effect)?;
        step.claim.record.pending_effects.remove(0);
    }
    move_card(step)
}

fn apply(step: &mut StepContext, effect: Effect) -> Result<(), StepError> {
    let backend = step.backend;
    match effect {
        Effect::Comment { key, text } => post_comment(step, &key, &text),
        Effect::Story {
            id,
            title,
            text,
            labels,
            status,
        } => {
            let epic = step.issue.number;
            let story = NewIssue {
                title: escape_mentions(&shorten(&format!("{id}: {title}"), MAX_TITLE_LENGTH)),
                body: notice::with_marker(&step.secrets().redact(&text), &format!("story.{epic}.{id}")),
                labels,
                parent: Some(epic),
                status: Some(status),
            };
            create_story(step, &id, &story)
        }
        Effect::Labels { labels } => add_labels(step, labels),
        Effect::Issue {
            key,
            title,
            text,
            after,
        } => file_proposed_issue(step, &key, &title, &text, after),
        Effect::PullComment { key, text } => comment_on_reviewed_pull(step, &key, &text),
        Effect::PullRequest { project, branch } => {
            // The merge step reports a project that has been removed.
            let Ok(project) = step.team.project(&project) else {
                return Ok(());
            };
            pull_requests::open(step, PullKind::Code, &*backend.repo_of(project)?, &branch)
        }
        Effect::DocumentsPullRequest => match epic_branch_to_merge(backend, step.workflow(), &step.issue)? {
            Some(branch) => pull_requests::open(step, PullKind::Documents, &*backend.remote, &branch.name),
            None => Ok(()),
        },
        Effect::ClosePullRequests => pull_requests::close_all(step),
        Effect::Acknowledge { command, key, text } => {
            let has_reacted = backend.board.react(command)?;
            if has_reacted {
                return Ok(());
            }
            post_comment(step, &key, &text)
        }
        Effect::Close { closure } => close_issue(step, closure),
    }
}

fn post_comment(step: &mut StepContext, key: &str, text: &str) -> Result<(), StepError> {
    let board = &step.backend.board;
    let number = step.issue.number;
    let thread = board.comments(&[number])?.remove(&number).unwrap_or_default();
    let posted = thread.iter().find(|comment| notice::key_of(&comment.body) == Some(key));

    let id = match posted {
        Some(comment) => comment.id,
        None => {
            step.confirm_claim()?;
            let text = with_review_link(&step.claim.record, key, text);
            board.comment(number, &signed_comment(step, &text, key))?
        }
    };
    step.claim.record.mark_posted(key, id);
    Ok(())
}

/// Adds the documents' pull request to a gate's comment. It is not yet open when that comment is queued.
fn with_review_link(record: &Record, key: &str, text: &str) -> String {
    if let Some(request) = &record.open_request
        && request.key == key
        && request.topic == RequestTopic::Gate
        && let Some(link) = &record.pulls.documents
    {
        return notice::review_on_pull(text, &link.url);
    }
    text.to_owned()
}

fn comment_on_reviewed_pull(step: &mut StepContext, key: &str, text: &str) -> Result<(), StepError> {
    let Some(link) = step.claim.record.pull_under_review.clone() else {
        return Ok(());
    };
    let Some(pulls) = step.backend.board.pull_requests(&link.repository) else {
        return Ok(());
    };

    let comments = pulls.read(link.number)?.comments;
    let is_posted = comments
        .iter()
        .any(|comment| notice::key_of(&comment.body) == Some(key));
    if !is_posted {
        step.confirm_claim()?;
        pulls.comment(link.number, &signed_comment(step, text, key))?;
    }
    Ok(())
}

/// Returns the comment with the member's name and the effect's key, and with secrets removed.
fn signed_comment(step: &StepContext, text: &str, key: &str) -> String {
    let signature = format!("{} {}", step.member.emoji, step.member.name);
    notice::frame(&signature, step.now(), &step.secrets().redact(text), key)
}

fn add_labels(step: &mut StepContext, mut wanted: Vec<String>) -> Result<(), StepError> {
    let board = &step.backend.board;
    step.confirm_claim()?;
    let issue = board.issue(step.issue.number)?.ok_or(StepError::StateChanged)?;

    wanted.retain(|label| !issue.labels.iter().any(|known| same_name(known, label)));
    if wanted.is_empty() {
        return Ok(());
    }
    let edit = IssueEdit {
        labels: Some([issue.labels, wanted].concat()),
        ..IssueEdit::default()
    };
    board.edit(step.issue.number, &edit)?;
    Ok(())
}

/// Files an issue that a hat proposed, unless an open issue has its title or an earlier try filed it.
fn file_proposed_issue(
    step: &mut StepContext,
    key: &str,
    title: &str,
    text: &str,
    newer_than: IssueNumber,
) -> Result<(), StepError> {
    let backend = step.backend;
    let open_issues = backend.board.scan()?;
    let is_duplicate = open_issues
        .iter()
        .any(|open| same_name(&unescape_mentions(&open.title), title));
    if is_duplicate || backend.find_filed(step.team, key, newer_than)?.is_some() {
        return Ok(());
    }

    step.confirm_claim()?;
    let text = format!("{text}\n\nProposed during work on #{}.", step.issue.number);
    let number = backend.board.create(&marked_issue(title, &text, key))?;
    step.log(&format!("led to the new issue #{number}"));
    Ok(())
}

fn create_story(step: &mut StepContext, id: &str, story: &NewIssue) -> Result<(), StepError> {
    let board = &step.backend.board;
    let children = board.children(step.issue.number)?;
    let key = notice::key_of(&story.body);
    let existing = children.iter().find(|child| notice::key_of(&child.body) == key);

    step.confirm_claim()?;
    let number = match existing {
        None => board.create(story)?,
        Some(child) => {
            // An earlier try may have died between creating the story and putting it on the board.
            if child.card.is_none()
                && let Some(status) = &story.status
            {
                board.set_status_if_unchanged(child.number, None, status)?;
            }
            child.number
        }
    };
    step.log(&format!("has the story #{number}, {}", story.title));

    for planned in &mut step.claim.record.stories {
        if planned.id == id {
            planned.issue = Some(number);
        }
    }
    Ok(())
}

fn close_issue(step: &mut StepContext, closure: Closure) -> Result<(), StepError> {
    move_card(step)?;
    step.confirm_claim()?;
    step.backend.board.close(step.issue.number, closure)?;
    step.claim.record.closed = Some(closure);
    step.log("is closed");
    Ok(())
}

/// Moves the card to the record's status, unless a person has moved it or closed the issue.
fn move_card(step: &mut StepContext) -> Result<(), StepError> {
    let Some(status) = step.claim.record.pending_status().map(str::to_owned) else {
        return Ok(());
    };

    // Earlier effects took time, and a person may have moved the card meanwhile.
    let board = &step.backend.board;
    let card = match board.issue(step.issue.number)? {
        Some(issue) if issue.closed.is_none() => issue.card,
        _ => return Err(StepError::StateChanged),
    };

    let record = &step.claim.record;
    let stamp = match &card {
        Some(card) if record.was_moved_to(card) => return Err(StepError::StateChanged),
        // An earlier try moved it already.
        Some(card) if record.board.is_unseen(card) && same_name(&card.status, &status) => card.stamp,
        _ => {
            step.confirm_claim()?;
            let stamp = board.set_status_if_unchanged(step.issue.number, card.as_ref(), &status)?;
            stamp.ok_or(StepError::StateChanged)?
        }
    };
    step.claim.record.board.mark_seen(&Card { status, stamp });
    Ok(())
}
