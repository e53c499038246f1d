//! Replies that a person gave somewhere else, such as in chat, and that `bm` posted on the issue for them.
//!
//! The posted comment alone proves nothing, since anyone could write a comment like it. So `bm` also adds an entry to
//! the team's controls, which takes a push to the team repo. The entry says whose reply it is and what it replies to.

use serde::{Deserialize, Serialize};

use crate::util::text::unescape_mentions;
use crate::workflow::model::issue::{Author, Comment, CommentId};
use crate::workflow::model::record::{Record, RequestTopic};
use crate::workflow::render::notice;

/// The entry in the controls for one relayed comment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RelayedReply {
    pub comment: CommentId,
    /// The person who gave the reply.
    pub login: String,
    /// The version that the person replied to, from [`Record::awaited_input`].
    pub version: String,
}

/// What an issue can need from a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AwaitedInput {
    /// A decision: at a gate, on a change to the team's rules, or on a tool call.
    Gate,
    /// Answers to a hat's questions.
    Question,
    /// A retry, because the issue is parked.
    Error,
    /// A higher cap.
    Budget,
}

impl AwaitedInput {
    pub const ALL: [Self; 4] = [Self::Gate, Self::Question, Self::Error, Self::Budget];

    pub fn name(self) -> &'static str {
        match self {
            Self::Gate => "gate",
            Self::Question => "question",
            Self::Error => "error",
            Self::Budget => "budget",
        }
    }
}

impl Record {
    /// Returns what people have been asked for, and its version.
    ///
    /// The version differs each time that they are asked. So a late reply to an earlier request cannot pass for a reply
    /// to the current request.
    pub fn awaited_input(&self) -> Option<(AwaitedInput, String)> {
        if self.closed.is_some() {
            return None;
        }

        if let Some(request) = &self.open_request {
            let input = match request.topic {
                RequestTopic::Questions => AwaitedInput::Question,
                RequestTopic::Gate | RequestTopic::TeamRules | RequestTopic::Permission => AwaitedInput::Gate,
            };
            let is_posted = request.comment.is_some();
            return if is_posted {
                Some((input, request.key.clone()))
            } else {
                None
            };
        }
        if self.parked.is_some() {
            return Some((AwaitedInput::Error, format!("stop.{}", self.visit)));
        }

        let notice = self.budget_notice.as_ref()?;
        Some((AwaitedInput::Budget, format!("cap.{}.{notice}", self.visit)))
    }

    /// Returns whether the issue still waits for the input with this version.
    pub fn awaits_version(&self, version: &str) -> bool {
        self.awaited_input().is_some_and(|(_, current)| current == version)
    }
}

/// Returns the thread with each relayed reply to the current version as if the person had posted it themselves.
pub fn attribute_relayed(mut thread: Vec<Comment>, relayed: &[RelayedReply], record: &Record) -> Vec<Comment> {
    for entry in relayed {
        if record.awaits_version(&entry.version)
            && let Some(comment) = thread.iter_mut().find(|comment| comment.id == entry.comment)
            && let Some(framed) = notice::unframe(&comment.body)
        {
            comment.body = unescape_mentions(framed.text);
            comment.author = Author::person(&entry.login);
        }
    }
    thread
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::workflow::model::record::ContentHashes;
    use crate::workflow::rules::gate;

    #[test]
    fn only_an_entry_for_the_current_version_makes_a_relayed_comment_a_reply() {
        let mut record = Record::default();
        record.ask_approvers(RequestTopic::Gate, ContentHashes::new(), "Well?".to_owned());
        let version = record.open_request.as_ref().unwrap().key.clone();
        record.mark_posted(&version, CommentId(1));

        let body = notice::frame("ada, in Matrix", Timestamp::UNIX_EPOCH, "Rejected: ask @bob", "said.1");
        let thread = vec![Comment::new(CommentId(2), Author::person("operator"), body)];
        let replies = |relayed: &[RelayedReply]| -> Vec<_> {
            let thread = attribute_relayed(thread.clone(), relayed, &record);
            gate::replies(&thread, &record)
                .map(|reply| format!("{}: {}", reply.author.login, reply.body))
                .collect()
        };
        let entry = |version: &str| RelayedReply {
            comment: CommentId(2),
            login: "ada".into(),
            version: version.into(),
        };

        assert_eq!(replies(&[entry(&version)]), ["ada: Rejected: ask @bob"]);
        assert!(replies(&[entry("an earlier one")]).is_empty());
        assert!(replies(&[]).is_empty());
    }
}
