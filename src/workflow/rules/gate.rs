//! What the approvers' replies to an open request add up to: a decision, answers, or nothing yet.

use super::comment_command;
use super::options::{self, Pick};
use super::reply::{self, Reply};
use crate::workflow::model::issue::{Comment, CommentId};
use crate::workflow::model::record::{OpenRequest, Record, RequestTopic};
use crate::workflow::outcome;
use crate::workflow::render::marker;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GateResult {
    Decided(Decision),
    /// The request was a hat's questions, and these comments answer them.
    Answered(Vec<Comment>),
    /// An approver tried to reply, the reply did not count, and no hint has been posted yet.
    NeedsHint,
    /// The request still waits for a reply.
    Open,
}

/// An approver's approval or rejection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decision {
    /// `approved` or `rejected`.
    pub outcome: &'static str,
    /// The note on an approval, or the reason for a rejection. It may be empty.
    pub text: String,
    /// The number of the approved option, counted from 1, if the request offered options.
    pub option: Option<usize>,
    /// The comment that holds the decision.
    pub comment: Comment,
    /// The approvers' other replies. The decision may refer to them, so the next hat is given them too.
    pub remarks: Vec<Comment>,
}

/// Returns the comments by people that may be replies. The caller checks that their authors are approvers.
///
/// These are the comments after the open request. With no open request, they are the comments after the last comment
/// that `bm` posted or read. Comment commands are left out.
pub fn replies<'a>(thread: &'a [Comment], record: &'a Record) -> impl Iterator<Item = &'a Comment> {
    let boundary = last_comment_before_replies(record);
    thread.iter().filter(move |comment| {
        let is_later = boundary.is_some_and(|boundary| comment.id > boundary);
        is_later
            && comment.author.is_person
            && !was_posted_by_bm(comment, record)
            && comment_command::parse(comment).is_none()
    })
}

/// Returns `None` while the open request has yet to be posted, since nothing can be a reply to it then.
fn last_comment_before_replies(record: &Record) -> Option<CommentId> {
    if let Some(request) = &record.open_request {
        return request.comment;
    }
    let last_posted = record.own_comments.last().copied();
    let latest = last_posted.max(record.comments_read_up_to);
    Some(latest.unwrap_or(CommentId(0)))
}

/// `bm` may post with a person's token, so the author alone does not tell.
fn was_posted_by_bm(comment: &Comment, record: &Record) -> bool {
    record.own_comments.contains(&comment.id) || marker::is_framed(&comment.body)
}

/// Returns what the replies add up to. `replies` are the approvers' comments that follow the request, oldest first.
///
/// An edited comment never counts, because someone other than its author may have edited it.
pub fn evaluate_replies(request: &OpenRequest, replies: &[Comment]) -> GateResult {
    let unedited: Vec<_> = replies.iter().filter(|comment| !comment.is_edited_or_hidden).collect();

    let tried_to_reply = if request.topic == RequestTopic::Questions {
        if !unedited.is_empty() {
            return GateResult::Answered(unedited.into_iter().cloned().collect());
        }
        !replies.is_empty()
    } else {
        if let Some(decision) = latest_decision(request, &unedited) {
            return GateResult::Decided(decision);
        }
        replies.iter().any(|comment| resembles_a_decision(comment, request))
    };

    if tried_to_reply && !request.hinted {
        GateResult::NeedsHint
    } else {
        GateResult::Open
    }
}

fn latest_decision(request: &OpenRequest, replies: &[&Comment]) -> Option<Decision> {
    let mut newest_first = replies.iter().rev();
    let mut decision = newest_first.find_map(|comment| decision_in(comment, request))?;

    for &comment in replies {
        if *comment != decision.comment && is_remark_on(&decision, comment, request) {
            decision.remarks.push(comment.clone());
        }
    }
    Some(decision)
}

/// Returns whether another reply still matters beside the latest decision.
fn is_remark_on(latest: &Decision, comment: &Comment, request: &OpenRequest) -> bool {
    let Some(earlier) = decision_in(comment, request) else {
        return true;
    };
    // Two reviewers may each have objected. A review's line comments still apply even if another reviewer approves.
    earlier.outcome == outcome::REJECTED && (latest.outcome == outcome::REJECTED || comment.pull_comment_key.is_some())
}

fn resembles_a_decision(comment: &Comment, request: &OpenRequest) -> bool {
    reply::parse(&comment.body) != Reply::Other || mentions_an_option(&comment.body, request)
}

/// Returns the decision that one comment makes, without remarks.
fn decision_in(comment: &Comment, request: &OpenRequest) -> Option<Decision> {
    let decision = |outcome, text, option| Decision {
        outcome,
        text,
        option,
        comment: comment.clone(),
        remarks: Vec::new(),
    };
    let approval_of = |pick: Pick| decision(outcome::APPROVED, pick.note, Some(pick.number));

    if let Some(pick) = offered_pick(&comment.body, request) {
        return Some(approval_of(pick));
    }
    match reply::parse(&comment.body) {
        Reply::Approved { note } if request.options.is_empty() => Some(decision(outcome::APPROVED, note, None)),
        // The approver may mean another option than the first, so only a clear pick in the note counts.
        Reply::Approved { note } if mentions_an_option(&note, request) => offered_pick(&note, request).map(approval_of),
        // A plain approval takes the first option, which the hat recommends.
        Reply::Approved { note } => Some(approval_of(Pick { number: 1, note })),
        Reply::Rejected { feedback } => Some(decision(outcome::REJECTED, feedback, None)),
        Reply::NearMiss | Reply::Other => None,
    }
}

/// Returns the option that the text picks, if the request offers that option.
fn offered_pick(text: &str, request: &OpenRequest) -> Option<Pick> {
    options::picked(text).filter(|pick| (1..=request.options.len()).contains(&pick.number))
}

fn mentions_an_option(text: &str, request: &OpenRequest) -> bool {
    !request.options.is_empty() && text.to_lowercase().contains("option ")
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::workflow::model::issue::Author;
    use crate::workflow::model::record::ContentHashes;

    fn comment(id: u64, body: &str) -> Comment {
        Comment::new(CommentId(id), Author::person("owner"), body.into())
    }

    /// Judges a thread in which the request is comment 10.
    fn check(topic: RequestTopic, thread: &[Comment]) -> GateResult {
        let mut record = Record::default();
        record.ask_approvers(topic, ContentHashes::new(), String::new());
        record.mark_posted(".1", CommentId(10));

        let replies: Vec<_> = replies(thread, &record).cloned().collect();
        evaluate_replies(record.open_request.as_ref().unwrap(), &replies)
    }

    fn decision_at_gate(thread: &[Comment]) -> Decision {
        match check(RequestTopic::Gate, thread) {
            GateResult::Decided(decision) => decision,
            other => panic!("expected a decision, but got {other:?}"),
        }
    }

    #[test]
    fn the_latest_decision_wins() {
        let decision = decision_at_gate(&[
            comment(11, "Approved"),
            comment(12, "Rejected: wait"),
            comment(13, "Hm"),
        ]);

        assert_eq!(decision.outcome, "rejected");
        assert_eq!(decision.text, "wait");
    }

    #[test]
    fn a_second_rejection_keeps_the_first_as_a_remark() {
        let thread = [comment(11, "Rejected: too slow"), comment(12, "Rejected: too big")];
        assert_eq!(decision_at_gate(&thread).remarks, thread[..1]);
    }

    #[test]
    fn only_a_persons_own_comment_after_the_request_is_a_reply() {
        let before_request = comment(9, "Approved");
        let request = comment(10, "Approved");
        let by_bot = Comment {
            author: Author::bot("ci"),
            ..comment(11, "Approved")
        };
        let framed = marker::frame("🦸 dev-01", Timestamp::UNIX_EPOCH, "Which one?", "k.1");
        let thread = [before_request, request, by_bot, comment(12, &framed)];

        assert_eq!(check(RequestTopic::Gate, &thread), GateResult::Open);
        assert_eq!(check(RequestTopic::Questions, &thread), GateResult::Open);
    }

    #[test]
    fn an_edited_reply_gets_only_a_hint() {
        let edited = [Comment {
            is_edited_or_hidden: true,
            ..comment(11, "Approved")
        }];

        assert_eq!(check(RequestTopic::Gate, &edited), GateResult::NeedsHint);
        assert_eq!(check(RequestTopic::Questions, &edited), GateResult::NeedsHint);
    }

    #[test]
    fn a_reply_that_quotes_our_marker_is_still_a_reply() {
        let thread = [comment(11, "Approved\n\n> ### 🦸 dev-01 — now\n<!-- bm:k.1 -->")];
        assert!(matches!(check(RequestTopic::Gate, &thread), GateResult::Decided(_)));
    }
}
