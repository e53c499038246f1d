//! Words that a person gave somewhere else, such as in chat, and that `bm` posted on the issue for them.
//!
//! The comment alone counts for nothing, since anyone could write its like. Its entry in the team's controls, which
//! takes a push to the team repo, says whose words they are and which version they answer.

use serde::{Deserialize, Serialize};

use crate::util::text::unescape_mentions;
use crate::workflow::model::issue::{Author, Comment, CommentId};
use crate::workflow::model::record::{Record, Topic};
use crate::workflow::render::notice;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Relayed {
    pub comment: CommentId,
    pub login: String,
    pub version: String,
}

/// What an issue can need of a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AwaitedInput {
    Gate,
    Question,
    Error,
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
    /// What people have been asked for, and a name for this very asking: its version.
    pub fn awaited_input(&self) -> Option<(AwaitedInput, String)> {
        match &self.request {
            _ if self.closed.is_some() => None,
            Some(request) => {
                let need = if request.about == Topic::Questions {
                    AwaitedInput::Question
                } else {
                    AwaitedInput::Gate
                };
                request.comment.map(|_| (need, request.key.clone()))
            }
            None if self.parked.is_some() => Some((AwaitedInput::Error, format!("stop.{}", self.visit))),
            None => self
                .budget_notice
                .as_ref()
                .map(|notice| (AwaitedInput::Budget, format!("cap.{}.{notice}", self.visit))),
        }
    }

    pub fn is_at(&self, version: &str) -> bool {
        self.awaited_input().is_some_and(|(_, current)| current == version)
    }
}

/// The thread, in which each relayed comment that answers the current version is its speaker's own.
pub fn credit(mut thread: Vec<Comment>, relayed: &[Relayed], record: &Record) -> Vec<Comment> {
    for entry in relayed.iter().filter(|entry| record.is_at(&entry.version)) {
        if let Some(comment) = thread.iter_mut().find(|comment| comment.id == entry.comment)
            && let Some(framed) = notice::unframe(&comment.body)
        {
            (comment.body, comment.author) = (unescape_mentions(framed.text), Author::person(&entry.login));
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
        record.ask(Topic::Gate, ContentHashes::new(), "Well?".to_owned());
        let version = record.request.as_ref().unwrap().key.clone();
        record.note_posted(&version, CommentId(1));
        let body = notice::frame("ada, in Matrix", Timestamp::UNIX_EPOCH, "Rejected: ask @bob", "said.1");
        let thread = vec![Comment::new(CommentId(2), Author::person("operator"), body)];
        let replies = |relayed: &[Relayed]| -> Vec<_> {
            let thread = credit(thread.clone(), relayed, &record);
            gate::replies(&thread, &record)
                .map(|reply| format!("{}: {}", reply.author.login, reply.body))
                .collect()
        };
        let entry = |version: &str| Relayed {
            comment: CommentId(2),
            login: "ada".into(),
            version: version.into(),
        };

        assert_eq!(replies(&[entry(&version)]), ["ada: Rejected: ask @bob"]);
        assert_eq!(replies(&[entry("an earlier one")]), [""; 0]);
        assert_eq!(replies(&[]), [""; 0]);
    }
}
