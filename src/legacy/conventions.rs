//! The conventions by which BotMinter's hats mark issues, comments, branches and pull requests.

use std::sync::LazyLock;

use regex_lite::Regex;

use crate::board::OpenPull;
use crate::git::CommitId;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::render::notice;

pub const FAILURE: &str = "Processing failed:";

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the patterns here are constants")
}

static PARENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?im)^[\s*_-]*parent[*_]*:[\s*_]*#(\d+)"));
static HEADER: LazyLock<Regex> = LazyLock::new(|| pattern(r"^### (.+?) (?:—|–|--?) +\d{4}-\d\d-\d\d"));
static MENTION: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:#|/issues/)(\d+)\b"));
static NAMED: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?i)\b(?:issue|story|epic|bug)(?:_number)?[\s":=#]+(\d+)\b"#));
static BRANCH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)^(?:(?:feat|feature|fix|bugfix|bug|docs|epic|story)/(?:[a-z]+-)?|(?:issue|story|bug)-)(\d+)(?:-|$)")
});
static RESOLVED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)\b(?:close[sd]?|fix(?:e[sd])?|resolve[sd]?|implements)\b:? +\S*(?:#|/issues/)(\d+)\b")
});

fn numbers<'a>(pattern: &'a Regex, text: &'a str) -> impl Iterator<Item = IssueNumber> + 'a {
    pattern.captures_iter(text).filter_map(|found| found[1].parse().ok())
}

pub fn parent_of(issue: &Issue) -> Option<IssueNumber> {
    let labelled = || issue.labelled("parent").find_map(|number| number.parse().ok());
    issue
        .parent
        .or_else(labelled)
        .or_else(|| numbers(&PARENT, &issue.body).next())
}

/// Under a shared token, only its opening tells a hat's comment from a person's.
pub fn is_a_hats(comment: &str) -> bool {
    let comment = comment.trim_start();
    let is_transition =
        comment.starts_with("Status: ") && comment.lines().next().is_some_and(|line| line.contains('→'));
    is_transition
        || ["Auto-advance:", FAILURE]
            .iter()
            .any(|opening| comment.starts_with(opening))
        || notice::key_of(comment).is_some()
        || (HEADER.is_match(comment) && !is_signed_by_a_person(comment))
}

/// BotMinter's gates take "Approved, go ahead" for a decision too.
pub fn opens_with_a_decision(comment: &str) -> bool {
    let opening = comment
        .trim_start_matches(|c: char| !c.is_alphanumeric())
        .to_lowercase();
    ["approve", "lgtm", "reject", "changes requested"]
        .iter()
        .any(|word| opening.starts_with(word))
}

pub fn is_signed_by_a_person(comment: &str) -> bool {
    let persona = HEADER
        .captures(comment.trim_start())
        .map(|header| header[1].to_lowercase());
    persona.is_some_and(|persona| persona.split_whitespace().last() == Some("human"))
}

/// Whether an event's payload is about other issues only.
pub fn is_about_another(payload: &str, issue: IssueNumber) -> bool {
    let mut all = numbers(&NAMED, payload).chain(numbers(&MENTION, payload));
    NAMED.is_match(payload) && all.all(|number| number != issue)
}

/// Generous, since a wrong guess costs only a run.
pub fn mentions(pull: &OpenPull, issue: IssueNumber) -> bool {
    let in_words = numbers(&MENTION, &pull.title).chain(numbers(&MENTION, &pull.body));
    in_words
        .chain(numbers(&BRANCH, &pull.branch))
        .any(|number| number == issue)
}

/// The project's branches that hold an issue's code, those with an open pull request first.
pub fn branches_of<'a>(
    issue: IssueNumber,
    branches: &'a [(String, CommitId)],
    pulls: Option<&[OpenPull]>,
) -> Vec<&'a (String, CommitId)> {
    let is_named = |name: &str| numbers(&BRANCH, name).any(|number| number == issue);
    // A fork's branch can have the same name as one of these, but not its commit too.
    let pull_of =
        |(name, tip): &(String, CommitId)| pulls?.iter().find(|it| it.branch == *name && it.head == tip.as_str());
    let is_for_it = |pull: &OpenPull| {
        numbers(&MENTION, &pull.title)
            .take(1)
            .chain(numbers(&RESOLVED, &pull.body))
            .any(|it| it == issue)
    };
    let is_titled = |branch| pull_of(branch).is_some_and(is_for_it);
    let is_code = |branch: &&(String, CommitId)| !branch.0.starts_with("epic/");
    let mut found: Vec<_> = branches
        .iter()
        .filter(is_code)
        .filter(|branch| is_named(&branch.0) || is_titled(branch))
        .collect();
    found.sort_by_key(|branch| pull_of(branch).is_none());
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::issue;

    #[test]
    fn a_parent_is_linked_labelled_or_named_on_a_line_of_its_own() {
        let with_body = |body: &str| {
            parent_of(&Issue {
                body: body.into(),
                ..issue("a")
            })
        };
        assert_eq!(
            with_body("Export it.\r\n\r\n**Parent:** #12\r\n"),
            Some(IssueNumber(12))
        );
        assert_eq!(with_body("Unlike its parent: #12"), None);
        assert_eq!(
            parent_of(&Issue {
                labels: vec!["parent/7".into()],
                ..issue("a")
            }),
            Some(IssueNumber(7))
        );
    }

    #[test]
    fn a_branch_is_an_issues_by_its_name_or_its_pull_request() {
        let tip = CommitId::parse(&"a".repeat(40)).unwrap();
        let is_its = |branch: &str, title: &str, body: &str| {
            let (branch, title, body) = (branch.to_owned(), title.to_owned(), body.to_owned());
            let pull = OpenPull {
                number: 1,
                branch: branch.clone(),
                head: tip.to_string(),
                title,
                body,
                ..OpenPull::default()
            };
            !branches_of(IssueNumber(7), &[(branch, tip.clone())], Some(&[pull])).is_empty()
        };
        assert!(is_its("fix/7-crash", "", "") && is_its("issue-7", "", "") && is_its("export", "Export (#7)", ""));
        assert!(is_its("export", "", "Closes acme/team#7"));
        assert!(!is_its("export", "[#8] Part of #7", "Parent: #7") && !is_its("release/7", "", ""));
    }

    #[test]
    fn a_header_marks_a_hat_unless_it_says_human() {
        assert!(is_a_hats("### 🏗️ architect — 2026-04-16T12:00:00Z\n\nApproved"));
        assert!(is_a_hats("### 📝 human-assistant — 2026-04-16T12:00:00Z") && is_a_hats("Status: a:b → c:d"));
        assert!(!is_a_hats("### 📝 human — 2026-04-16T12:00:00Z\n\n**REJECT**") && !is_a_hats("### Notes\nApproved"));
    }

    #[test]
    fn a_payload_is_about_another_issue_only_if_it_names_one() {
        let is_about_another = |payload| is_about_another(payload, IssueNumber(7));
        assert!(is_about_another("Start story #8") && is_about_another(r#"{"issue":70}"#));
        assert!(
            !is_about_another("PR #8 is open") && !is_about_another("issue 3, part of #7") && !is_about_another("")
        );
    }
}
