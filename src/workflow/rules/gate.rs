//! What the approvers' replies to an open request come to.

use super::reply::{self, Reply};
use super::{comment_command, options};
use crate::workflow::model::issue::{Comment, CommentId};
use crate::workflow::model::record::{Record, Request, Topic};
use crate::workflow::outcome;
use crate::workflow::render::notice;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GateResult {
    Decided(Decision),
    Answered(Vec<Comment>),
    /// Someone tried to reply and it did not count. They are told once.
    NeedsHint,
    Open,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decision {
    /// `approved` or `rejected`.
    pub outcome: &'static str,
    pub words: String,
    /// The number of the option that an approval is for, where some were offered.
    pub option: Option<usize>,
    pub comment: Comment,
    /// What approvers wrote beside it, which it may well refer to.
    pub remarks: Vec<Comment>,
}

/// What people wrote after the open request or, when there is none, since the team last spoke or listened.
pub fn replies<'a>(thread: &'a [Comment], record: &'a Record) -> impl Iterator<Item = &'a Comment> {
    let since = match &record.request {
        Some(request) => request.comment,
        None => record
            .own_comments
            .last()
            .copied()
            .max(record.comments_read_up_to)
            .or(Some(CommentId(0))),
    };
    let is_own = |comment: &Comment| record.own_comments.contains(&comment.id) || notice::is_framed(&comment.body);
    thread.iter().filter(move |comment| {
        since.is_some_and(|since| comment.id > since)
            && comment.author.is_person
            && !is_own(comment)
            && comment_command::parse(comment).is_none()
    })
}

/// `replies` are the approvers' comments that follow the request, oldest first.
pub fn judge(request: &Request, replies: &[Comment]) -> GateResult {
    let unedited = || replies.iter().filter(|comment| !comment.altered);
    let names_an_option =
        |comment: &Comment| !request.options.is_empty() && comment.body.to_lowercase().contains("option ");
    let missed = if request.about == Topic::Questions {
        if unedited().next().is_some() {
            return GateResult::Answered(unedited().cloned().collect());
        }
        !replies.is_empty()
    } else {
        if let Some(decision) = unedited().rev().find_map(|comment| decision(comment, request)) {
            // Two reviewers may each have objected, and a review's line comments hold even if another approves.
            let still_matters = |comment: &&Comment| match self::decision(comment, request) {
                None => true,
                Some(earlier) => {
                    earlier.outcome == outcome::REJECTED
                        && (decision.outcome == outcome::REJECTED || comment.on_pull.is_some())
                }
            };
            let remarks = unedited()
                .filter(|comment| **comment != decision.comment)
                .filter(still_matters)
                .cloned()
                .collect();
            return GateResult::Decided(Decision { remarks, ..decision });
        }
        replies
            .iter()
            .any(|comment| reply::parse(&comment.body) != Reply::Other || names_an_option(comment))
    };
    if missed && !request.hinted {
        GateResult::NeedsHint
    } else {
        GateResult::Open
    }
}

/// A plain approval is for the first option, which is the one recommended, unless its note may mean another.
fn decision(comment: &Comment, request: &Request) -> Option<Decision> {
    let picked = options::picked(&comment.body).filter(|(number, _)| (1..=request.options.len()).contains(number));
    let (outcome, words, option) = match (reply::parse(&comment.body), picked) {
        (_, Some((number, note))) => (outcome::APPROVED, note, Some(number)),
        (Reply::Approved { note }, _) if !request.options.is_empty() && note.to_lowercase().contains("option ") => {
            let (number, note) =
                options::picked(&note).filter(|(number, _)| (1..=request.options.len()).contains(number))?;
            (outcome::APPROVED, note, Some(number))
        }
        (Reply::Approved { note }, _) => (outcome::APPROVED, note, request.options.first().map(|_| 1)),
        (Reply::Rejected { feedback }, _) => (outcome::REJECTED, feedback, None),
        (Reply::NearMiss | Reply::Other, _) => return None,
    };
    Some(Decision {
        outcome,
        words,
        option,
        comment: comment.clone(),
        remarks: Vec::new(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::issue::Author;
    use crate::workflow::model::record::ContentHashes;

    fn comment(id: u64, body: &str) -> Comment {
        Comment::new(CommentId(id), Author::person("owner"), body.into())
    }

    fn check(about: Topic, thread: &[Comment]) -> GateResult {
        let mut record = Record::default();
        record.ask(about, ContentHashes::new(), String::new());
        record.note_posted(".1", CommentId(10));
        judge(
            record.request.as_ref().unwrap(),
            &replies(thread, &record).cloned().collect::<Vec<_>>(),
        )
    }

    #[test]
    fn the_latest_decision_wins() {
        let thread = [
            comment(11, "Approved"),
            comment(12, "Rejected: wait"),
            comment(13, "Hm"),
        ];
        let GateResult::Decided(decision) = check(Topic::Gate, &thread) else {
            panic!("undecided")
        };
        assert_eq!((decision.outcome, decision.words.as_str()), ("rejected", "wait"));
    }

    #[test]
    fn a_second_rejection_does_not_silence_the_first() {
        let thread = [comment(11, "Rejected: too slow"), comment(12, "Rejected: too big")];
        let GateResult::Decided(decision) = check(Topic::Gate, &thread) else {
            panic!("undecided")
        };
        assert_eq!(decision.remarks, thread[..1]);
    }

    #[test]
    fn earlier_comments_bots_and_our_own_words_are_no_replies() {
        let bot = Comment {
            author: Author::bot("ci"),
            ..comment(11, "Approved")
        };
        let repeated = comment(
            12,
            &notice::frame("🦸 dev-01", jiff::Timestamp::UNIX_EPOCH, "Which one?", "k.1"),
        );
        let thread = [comment(9, "Approved"), comment(10, "Approved"), bot, repeated];
        assert_eq!(check(Topic::Gate, &thread), GateResult::Open);
        assert_eq!(check(Topic::Questions, &thread), GateResult::Open);
    }

    #[test]
    fn an_edited_reply_earns_only_a_hint() {
        let edited = [Comment {
            altered: true,
            ..comment(11, "Approved")
        }];
        assert_eq!(check(Topic::Gate, &edited), GateResult::NeedsHint);
        assert_eq!(check(Topic::Questions, &edited), GateResult::NeedsHint);
    }

    #[test]
    fn a_reply_that_quotes_our_marker_is_still_a_reply() {
        let thread = [comment(11, "Approved\n\n> ### 🦸 dev-01 — now\n<!-- bm:k.1 -->")];
        assert!(matches!(check(Topic::Gate, &thread), GateResult::Decided(_)));
    }
}
