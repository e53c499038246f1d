//! What people and checks do on a pull request, and what that means for its issue.

use std::fmt::Write;

use jiff::Timestamp;

use super::reply::{self, Reply};
use crate::util::text::{code_list, fenced, shorten};
use crate::workflow::model::issue::{Author, Comment, CommentId};
use crate::workflow::model::record::{PullLink, Pulls};

const CHECK_SUMMARY_BYTES: usize = 2_000;

#[derive(Debug, Clone, Default)]
pub struct Pull {
    pub url: String,
    pub state: State,
    pub head: String,
    pub hindrance: Option<MergeBlocker>,
    /// The host has worked out that nothing stands in its way.
    pub is_clear: bool,
    /// Oldest first.
    pub voices: Vec<PullComment>,
    /// Read only when a merge is due.
    pub checks: Vec<Check>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Open,
    Merged,
    Closed,
}

/// Why the host would not merge it now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MergeBlocker {
    Draft,
    /// The base must be merged in first.
    Behind,
    NeedsReview,
    Protection,
}

/// A review, or a comment in the conversation, that nobody has hidden, dismissed or put words into.
#[derive(Debug, Clone)]
pub struct PullComment {
    pub key: String,
    pub author: Author,
    pub at: Timestamp,
    pub body: String,
    /// By its own author. It then decides no gate, but an objection still stands.
    pub is_edited: bool,
    pub review: Option<Review>,
}

#[derive(Debug, Clone)]
pub struct Review {
    pub stance: ReviewState,
    pub commit: String,
    pub notes: Vec<LineNote>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReviewState {
    Approves,
    RequestsChanges,
    Comments,
}

#[derive(Debug, Clone)]
pub struct LineNote {
    pub path: String,
    pub line: Option<u64>,
    pub body: String,
}

#[derive(Debug, Clone)]
pub struct Check {
    pub name: String,
    /// `None` while it runs.
    pub passed: Option<bool>,
    pub is_required: bool,
    pub summary: String,
    pub url: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PullKind {
    /// The epic branch, in the team repo.
    Documents,
    Code,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PullEvent {
    /// The code was merged, at this head.
    Merged(String),
    Closed(PullKind),
    Feedback(Vec<Comment>),
    ChecksFailed {
        keys: Vec<String>,
        details: String,
    },
    Behind(PullKind),
    Blocked {
        url: String,
        reason: String,
    },
}

/// What must be dealt with before any further step on an issue whose code has this pull request.
pub fn on_code(pull: &Pull, known: &Pulls) -> Option<PullEvent> {
    let unheard = || pull.voices.iter().filter(|voice| !known.heard.contains(&voice.key));
    match pull.state {
        State::Merged => Some(PullEvent::Merged(pull.head.clone())),
        State::Closed => Some(PullEvent::Closed(PullKind::Code)),
        State::Open => unheard()
            .any(PullComment::wants_changes)
            .then(|| PullEvent::Feedback(unheard().map(PullComment::as_reply).collect())),
    }
}

/// What keeps an open pull request from being merged.
pub fn before_merge(pull: &Pull, side: PullKind, known: &Pulls) -> Option<PullEvent> {
    let key = |check: &Check| format!("{}:{}", pull.head, check.name);
    let counts = |check: &&Check| check.is_required || !known.skips_optional_checks;
    // An optional check gets the hat's attention once per commit. If the hat lets it stand, it stands.
    let is_failure =
        |check: &&Check| check.passed == Some(false) && (check.is_required || !known.heard.contains(&key(check)));
    let failed: Vec<_> = pull.checks.iter().filter(counts).filter(is_failure).collect();
    let running: Vec<_> = pull
        .checks
        .iter()
        .filter(counts)
        .filter(|check| check.passed.is_none())
        .map(|check| &check.name)
        .collect();
    let reason = match (pull.state, pull.hindrance) {
        (State::Merged, _) => return None,
        (State::Closed, _) => return Some(PullEvent::Closed(side)),
        _ if side == PullKind::Code && !failed.is_empty() => {
            let (keys, details) = (
                failed.iter().map(|check| key(check)).collect(),
                describe(&pull.url, &failed),
            );
            return Some(PullEvent::ChecksFailed { keys, details });
        }
        (_, Some(MergeBlocker::Behind)) => return Some(PullEvent::Behind(side)),
        (_, Some(MergeBlocker::Draft)) => "someone to mark it ready for review".to_owned(),
        (_, Some(MergeBlocker::NeedsReview)) => "an approving review, which its base branch requires".to_owned(),
        _ if !running.is_empty() => format!("its checks to finish: {}", shorten(&code_list(running), 500)),
        (_, Some(MergeBlocker::Protection)) => {
            "the checks or other conditions that its base branch requires".to_owned()
        }
        (_, None) => return None,
    };
    Some(PullEvent::Blocked {
        url: pull.url.clone(),
        reason,
    })
}

/// The voices on an epic's pull request, as replies to a gate's request. `is_current` says whether a commit holds the
/// very content that was asked about.
pub fn replies(pull: &Pull, known: &Pulls, asked_at: Timestamp, is_current: impl Fn(&str) -> bool) -> Vec<Comment> {
    let reply = |voice: &PullComment| match &voice.review {
        _ if voice.at < asked_at => voice.as_remark(),
        Some(review) if !is_current(&review.commit) => {
            let reply = voice.as_reply();
            Some(Comment {
                body: format!("On an earlier version: {}", reply.body),
                ..reply
            })
        }
        _ => Some(voice.as_reply()),
    };
    pull.voices
        .iter()
        .filter(|voice| !known.heard.contains(&voice.key))
        .filter_map(reply)
        .collect()
}

fn describe(url: &str, failed: &[&Check]) -> String {
    let mut text = format!(
        "Checks failed on {url}: {}.",
        shorten(&code_list(failed.iter().map(|check| &check.name)), 500)
    );
    for Check { name, summary, url, .. } in failed.iter().take(5) {
        let _ = write!(text, "\n\n`{name}` {url}");
        if !summary.trim().is_empty() {
            let _ = write!(text, "\n\n{}", fenced("text", &shorten(summary, CHECK_SUMMARY_BYTES)));
        }
    }
    text
}

impl PullComment {
    /// An author cannot approve or request changes on GitHub, so the words count too.
    fn wants_changes(&self) -> bool {
        match (
            self.review.as_ref().map(|review| review.stance),
            reply::parse(&self.body),
        ) {
            (Some(ReviewState::Approves), _) | (Some(ReviewState::Comments) | None, Reply::Approved { .. }) => false,
            (Some(_), _) | (None, Reply::Rejected { .. }) => true,
            (None, _) => false,
        }
    }

    fn as_reply(&self) -> Comment {
        let stance = match self.review.as_ref().map(|review| review.stance) {
            Some(ReviewState::Approves) => "Approved",
            Some(ReviewState::RequestsChanges) => "Rejected",
            _ => "",
        };
        self.comment(&[stance, &self.body])
    }

    /// Without any words that could decide.
    fn as_remark(&self) -> Option<Comment> {
        let words = if reply::parse(&self.body) == Reply::Other {
            &self.body
        } else {
            ""
        };
        Some(self.comment(&[words])).filter(|remark| !remark.body.is_empty())
    }

    fn comment(&self, words: &[&str]) -> Comment {
        let notes = self
            .review
            .iter()
            .flat_map(|review| &review.notes)
            .map(|LineNote { path, line, body }| {
                format!(
                    "On `{path}`{}:\n{body}",
                    line.map(|line| format!(", line {line}")).unwrap_or_default()
                )
            });
        let parts = words
            .iter()
            .filter(|words| !words.trim().is_empty())
            .map(ToString::to_string)
            .chain(notes);
        let body = parts.collect::<Vec<_>>().join("\n\n");
        Comment {
            at: self.at,
            altered: self.is_edited,
            on_pull: Some(self.key.clone()),
            ..Comment::new(CommentId(0), self.author.clone(), body)
        }
    }
}

impl Pulls {
    pub fn link(&mut self, side: PullKind) -> &mut Option<PullLink> {
        match side {
            PullKind::Documents => &mut self.documents,
            PullKind::Code => &mut self.code,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn voice(stance: Option<ReviewState>, body: &str) -> PullComment {
        let review = stance.map(|stance| Review {
            stance,
            commit: "new".into(),
            notes: Vec::new(),
        });
        let at = Timestamp::constant(10, 0);
        PullComment {
            key: "k".into(),
            author: Author::person("owner"),
            at,
            body: body.into(),
            is_edited: false,
            review,
        }
    }

    #[test]
    fn only_a_request_for_change_sends_code_back() {
        let sends_back = |stance, body| {
            on_code(
                &Pull {
                    voices: vec![voice(stance, body)],
                    ..Pull::default()
                },
                &Pulls::default(),
            )
            .is_some()
        };
        assert!(
            sends_back(Some(ReviewState::RequestsChanges), "LGTM") && sends_back(Some(ReviewState::Comments), "Why?")
        );
        assert!(sends_back(None, "Rejected: too slow"));
        assert!(
            !sends_back(None, "Nice weather")
                && !sends_back(Some(ReviewState::Approves), "A nit")
                && !sends_back(Some(ReviewState::Comments), "LGTM")
        );
    }

    #[test]
    fn a_review_decides_only_after_the_request_and_on_its_content() {
        let pull = Pull {
            voices: vec![voice(Some(ReviewState::Approves), "")],
            ..Pull::default()
        };
        let approves = |asked_at, is_current: bool| {
            let replies = replies(&pull, &Pulls::default(), Timestamp::constant(asked_at, 0), |_| {
                is_current
            });
            replies
                .iter()
                .any(|reply| matches!(reply::parse(&reply.body), Reply::Approved { .. }))
        };
        assert_eq!(
            [approves(10, true), approves(11, true), approves(10, false)],
            [true, false, false]
        );
    }

    #[test]
    fn an_optional_check_is_reported_once_and_a_required_one_every_time() {
        let fails = |is_required| {
            let check = Check {
                name: "lint".into(),
                passed: Some(false),
                is_required,
                summary: String::new(),
                url: String::new(),
            };
            let pull = Pull {
                checks: vec![check],
                ..Pull::default()
            };
            let Some(PullEvent::ChecksFailed { keys, .. }) = before_merge(&pull, PullKind::Code, &Pulls::default())
            else {
                panic!("passed")
            };
            before_merge(
                &pull,
                PullKind::Code,
                &Pulls {
                    heard: keys.into_iter().collect(),
                    ..Pulls::default()
                },
            )
            .is_some()
        };
        assert_eq!([fails(false), fails(true)], [false, true]);
    }
}
