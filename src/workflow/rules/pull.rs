//! What people and checks do on a pull request, and what that means for its issue.

use std::fmt::Write;

use jiff::Timestamp;

use super::reply::{self, Reply};
use crate::util::text::{code_list, fenced, shorten};
use crate::workflow::model::issue::{Author, Comment, CommentId};
use crate::workflow::model::record::{PullLink, Pulls};

const CHECK_SUMMARY_BYTES: usize = 2_000;
const CHECK_NAMES_BYTES: usize = 500;
/// How many failed checks have their summaries passed on to the hat.
const MAX_DESCRIBED_CHECKS: usize = 5;

/// A pull request, as the board reports it.
#[derive(Debug, Clone, Default)]
pub struct Pull {
    pub url: String,
    pub state: PullState,
    /// The commit at the tip of its branch.
    pub head: String,
    pub merge_blocker: Option<MergeBlocker>,
    /// Whether GitHub has confirmed that it can merge. GitHub works that out lazily, so having no blocker is no proof.
    pub is_mergeable: bool,
    /// Its reviews and comments, oldest first.
    pub comments: Vec<PullComment>,
    /// The checks on its head. They are read only when a merge is due.
    pub checks: Vec<Check>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum PullState {
    #[default]
    Open,
    Merged,
    /// Closed without being merged.
    Closed,
}

/// Why GitHub would not merge a pull request now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MergeBlocker {
    Draft,
    /// The base must be merged into its branch first.
    Behind,
    /// The base branch requires an approving review.
    NeedsReview,
    /// Some other rule of the base branch is not met.
    Protection,
}

/// A review, or a comment in the conversation, that is not hidden, dismissed or edited by anyone but its author.
#[derive(Debug, Clone)]
pub struct PullComment {
    /// Identifies it among the pull request's reviews and comments.
    pub key: String,
    pub author: Author,
    pub at: Timestamp,
    pub body: String,
    /// Whether its author has edited it. It then decides no gate, but a request for changes still counts.
    pub is_edited: bool,
    /// `None` for a plain comment.
    pub review: Option<Review>,
}

#[derive(Debug, Clone)]
pub struct Review {
    pub state: ReviewState,
    /// The commit that was reviewed.
    pub commit: String,
    pub line_comments: Vec<LineComment>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReviewState {
    Approves,
    RequestsChanges,
    Comments,
}

/// A review's comment on one file, or on one line of a file.
#[derive(Debug, Clone)]
pub struct LineComment {
    pub path: String,
    pub line: Option<u64>,
    pub body: String,
}

/// A CI check on a pull request's head.
#[derive(Debug, Clone)]
pub struct Check {
    pub name: String,
    /// `None` while it runs.
    pub passed: Option<bool>,
    /// Whether the base branch requires it to pass.
    pub is_required: bool,
    pub summary: String,
    pub url: String,
}

/// Which of an issue's two pull requests is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PullKind {
    /// The pull request of the epic branch, in the team repo.
    Documents,
    /// The pull request of the issue's code, in its project.
    Code,
}

/// Something on a pull request that its issue must respond to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PullEvent {
    /// The code was merged, with this commit as its head.
    Merged(String),
    /// A person closed the pull request without merging it.
    Closed(PullKind),
    /// An approver asked for changes to the code. These are all the reviews and comments that are not handled yet.
    Feedback(Vec<Comment>),
    /// Checks failed on the code.
    ChecksFailed {
        /// The key under which each failure is marked as handled.
        keys: Vec<String>,
        /// A description of the failures, for the hat that repairs them.
        details: String,
    },
    /// The base must be merged into the branch first.
    Behind(PullKind),
    /// The pull request waits for something that `bm` cannot provide. `reason` can follow the words "waits for".
    Blocked { url: String, reason: String },
}

/// Returns the event on the code's pull request that must be handled before any further step of the issue.
pub fn code_pull_event(pull: &Pull, pulls: &Pulls) -> Option<PullEvent> {
    match pull.state {
        PullState::Merged => Some(PullEvent::Merged(pull.head.clone())),
        PullState::Closed => Some(PullEvent::Closed(PullKind::Code)),
        PullState::Open => {
            let comments = pull.unhandled_comments(pulls);
            if !comments.iter().any(|comment| comment.wants_changes()) {
                return None;
            }
            let feedback = comments.into_iter().map(PullComment::as_reply).collect();
            Some(PullEvent::Feedback(feedback))
        }
    }
}

/// Returns what keeps a pull request from being merged, or `None` if nothing does or it has merged already.
pub fn before_merge(pull: &Pull, kind: PullKind, pulls: &Pulls) -> Option<PullEvent> {
    match pull.state {
        PullState::Merged => return None,
        PullState::Closed => return Some(PullEvent::Closed(kind)),
        PullState::Open => {}
    }

    let checks: Vec<_> = pull
        .checks
        .iter()
        .filter(|check| check.is_required || !pulls.skips_optional_checks)
        .collect();
    if kind == PullKind::Code
        && let Some(event) = failed_checks_event(pull, &checks, pulls)
    {
        return Some(event);
    }

    let running: Vec<_> = checks.into_iter().filter(|check| check.passed.is_none()).collect();
    let reason = match pull.merge_blocker {
        Some(MergeBlocker::Behind) => return Some(PullEvent::Behind(kind)),
        Some(MergeBlocker::Draft) => "someone to mark it ready for review".to_owned(),
        Some(MergeBlocker::NeedsReview) => "an approving review, which its base branch requires".to_owned(),
        _ if !running.is_empty() => format!("its checks to finish: {}", check_names(&running)),
        Some(MergeBlocker::Protection) => "the checks or other conditions that its base branch requires".to_owned(),
        None => return None,
    };
    Some(PullEvent::Blocked {
        url: pull.url.clone(),
        reason,
    })
}

fn failed_checks_event(pull: &Pull, checks: &[&Check], pulls: &Pulls) -> Option<PullEvent> {
    let mut failed = Vec::new();
    let mut keys = Vec::new();
    for &check in checks {
        // An optional check goes back to the hat once for each commit. If the hat changes nothing, the merge goes on.
        let key = format!("{}:{}", pull.head, check.name);
        let must_be_reported = check.is_required || !pulls.handled_keys.contains(&key);
        if check.passed == Some(false) && must_be_reported {
            failed.push(check);
            keys.push(key);
        }
    }

    if failed.is_empty() {
        return None;
    }
    let details = describe_failed_checks(&pull.url, &failed);
    Some(PullEvent::ChecksFailed { keys, details })
}

fn describe_failed_checks(pull_url: &str, failed: &[&Check]) -> String {
    let mut text = format!("Checks failed on {pull_url}: {}.", check_names(failed));
    for check in failed.iter().take(MAX_DESCRIBED_CHECKS) {
        let _ = write!(text, "\n\n`{}` {}", check.name, check.url);
        if !check.summary.trim().is_empty() {
            let summary = shorten(&check.summary, CHECK_SUMMARY_BYTES);
            let _ = write!(text, "\n\n{}", fenced("text", &summary));
        }
    }
    text
}

fn check_names(checks: &[&Check]) -> String {
    let names = checks.iter().map(|check| &check.name);
    shorten(&code_list(names), CHECK_NAMES_BYTES)
}

/// Returns the reviews and comments on an epic branch's pull request, as replies to a gate's request.
///
/// Only what was posted since `asked_at` can decide. A review must also be of a commit for which `is_current` holds,
/// which means that the commit has exactly the content that the gate asked about.
pub fn replies(pull: &Pull, pulls: &Pulls, asked_at: Timestamp, is_current: impl Fn(&str) -> bool) -> Vec<Comment> {
    let mut replies = Vec::new();
    for comment in pull.unhandled_comments(pulls) {
        if comment.at < asked_at {
            replies.extend(comment.as_remark());
            continue;
        }

        let mut reply = comment.as_reply();
        if let Some(review) = &comment.review
            && !is_current(&review.commit)
        {
            // With this prefix, the first line no longer parses as a decision.
            reply.body = format!("On an earlier version: {}", reply.body);
        }
        replies.push(reply);
    }
    replies
}

impl Pull {
    fn unhandled_comments(&self, pulls: &Pulls) -> Vec<&PullComment> {
        self.comments
            .iter()
            .filter(|comment| !pulls.handled_keys.contains(&comment.key))
            .collect()
    }
}

impl PullComment {
    fn review_state(&self) -> Option<ReviewState> {
        self.review.as_ref().map(|review| review.state)
    }

    /// Returns whether this sends the code back to a hat.
    ///
    /// GitHub does not let the author of a pull request approve it or request changes, and `bm` may have opened it with
    /// the approver's own token. So the text counts as well as the review's state.
    fn wants_changes(&self) -> bool {
        match self.review_state() {
            Some(ReviewState::Approves) => false,
            Some(ReviewState::RequestsChanges) => true,
            Some(ReviewState::Comments) => !matches!(reply::parse(&self.body), Reply::Approved { .. }),
            None => matches!(reply::parse(&self.body), Reply::Rejected { .. }),
        }
    }

    /// Converts this to a comment on the issue, with the review's state as the keyword on its first line.
    fn as_reply(&self) -> Comment {
        let keyword = match self.review_state() {
            Some(ReviewState::Approves) => "Approved",
            Some(ReviewState::RequestsChanges) => "Rejected",
            Some(ReviewState::Comments) | None => "",
        };
        self.to_comment(&[keyword, &self.body])
    }

    /// Converts this to a comment on the issue, without any text that could decide. Returns `None` if nothing is left.
    fn as_remark(&self) -> Option<Comment> {
        let remark = match reply::parse(&self.body) {
            Reply::Other => self.to_comment(&[&self.body]),
            _ => self.to_comment(&[]),
        };
        if remark.body.is_empty() { None } else { Some(remark) }
    }

    /// Builds a comment from the paragraphs that are not blank, followed by the review's line comments.
    fn to_comment(&self, paragraphs: &[&str]) -> Comment {
        let mut parts: Vec<_> = paragraphs
            .iter()
            .filter(|paragraph| !paragraph.trim().is_empty())
            .map(ToString::to_string)
            .collect();
        if let Some(review) = &self.review {
            parts.extend(review.line_comments.iter().map(LineComment::describe));
        }

        Comment {
            at: self.at,
            is_edited_or_hidden: self.is_edited,
            pull_comment_key: Some(self.key.clone()),
            ..Comment::new(CommentId(0), self.author.clone(), parts.join("\n\n"))
        }
    }
}

impl LineComment {
    fn describe(&self) -> String {
        match self.line {
            Some(line) => format!("On `{}`, line {line}:\n{}", self.path, self.body),
            None => format!("On `{}`:\n{}", self.path, self.body),
        }
    }
}

impl Pulls {
    /// Returns the record's link to the pull request of this kind, to be read or changed.
    pub fn link_mut(&mut self, kind: PullKind) -> &mut Option<PullLink> {
        match kind {
            PullKind::Documents => &mut self.documents,
            PullKind::Code => &mut self.code,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POSTED_AT: Timestamp = Timestamp::constant(10, 0);

    /// Returns a pull request with one review in this state, or with one plain comment.
    fn pull_with_comment(state: Option<ReviewState>, body: &str) -> Pull {
        let review = state.map(|state| Review {
            state,
            commit: "new".into(),
            line_comments: Vec::new(),
        });
        let comment = PullComment {
            key: "k".into(),
            author: Author::person("owner"),
            at: POSTED_AT,
            body: body.into(),
            is_edited: false,
            review,
        };
        Pull {
            comments: vec![comment],
            ..Pull::default()
        }
    }

    fn sends_code_back(state: Option<ReviewState>, body: &str) -> bool {
        code_pull_event(&pull_with_comment(state, body), &Pulls::default()).is_some()
    }

    #[test]
    fn a_request_for_changes_sends_code_back() {
        assert!(sends_code_back(Some(ReviewState::RequestsChanges), "LGTM"));
        assert!(sends_code_back(Some(ReviewState::Comments), "Why?"));
        assert!(sends_code_back(None, "Rejected: too slow"));
    }

    #[test]
    fn an_approval_or_a_plain_comment_does_not_send_code_back() {
        assert!(!sends_code_back(None, "Nice weather"));
        assert!(!sends_code_back(Some(ReviewState::Approves), "A nit"));
        assert!(!sends_code_back(Some(ReviewState::Comments), "LGTM"));
    }

    fn review_approves_gate(asked_at: Timestamp, is_current: impl Fn(&str) -> bool) -> bool {
        let pull = pull_with_comment(Some(ReviewState::Approves), "");
        replies(&pull, &Pulls::default(), asked_at, is_current)
            .iter()
            .any(|reply| matches!(reply::parse(&reply.body), Reply::Approved { .. }))
    }

    #[test]
    fn a_review_of_the_current_content_decides_a_gate() {
        assert!(review_approves_gate(POSTED_AT, |_| true));
    }

    #[test]
    fn a_review_from_before_the_request_decides_nothing() {
        assert!(!review_approves_gate(Timestamp::constant(11, 0), |_| true));
    }

    #[test]
    fn a_review_of_other_content_decides_nothing() {
        assert!(!review_approves_gate(POSTED_AT, |_| false));
    }

    fn failed_optional_check() -> Check {
        Check {
            name: "lint".into(),
            passed: Some(false),
            is_required: false,
            summary: String::new(),
            url: String::new(),
        }
    }

    /// Reports a failed check once, and returns what then keeps the pull request from being merged.
    fn event_after_first_report(check: Check) -> Option<PullEvent> {
        let pull = Pull {
            checks: vec![check],
            ..Pull::default()
        };
        let mut pulls = Pulls::default();
        let Some(PullEvent::ChecksFailed { keys, .. }) = before_merge(&pull, PullKind::Code, &pulls) else {
            panic!("the failed check was not reported")
        };
        pulls.handled_keys.extend(keys);
        before_merge(&pull, PullKind::Code, &pulls)
    }

    #[test]
    fn a_failed_optional_check_is_reported_once() {
        assert_eq!(event_after_first_report(failed_optional_check()), None);
    }

    #[test]
    fn a_failed_required_check_is_reported_every_time() {
        let required = Check {
            is_required: true,
            ..failed_optional_check()
        };
        let event = event_after_first_report(required);
        assert!(matches!(event, Some(PullEvent::ChecksFailed { .. })));
    }
}
