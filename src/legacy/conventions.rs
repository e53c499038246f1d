//! The conventions by which BotMinter's hats mark issues, comments, branches and pull requests.

use std::sync::LazyLock;

use regex_lite::Regex;

use crate::board::OpenPull;
use crate::git::CommitId;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::render::notice;

/// How a hat starts its report that it has failed.
pub const FAILURE: &str = "Processing failed:";

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the patterns here are constants")
}

/// A line such as `**Parent:** #12`.
static PARENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?im)^[\s*_-]*parent[*_]*:[\s*_]*#(\d+)"));
/// A comment's first line, such as `### architect — 2026-04-16`. It captures the writer's persona.
static HEADER: LazyLock<Regex> = LazyLock::new(|| pattern(r"^### (.+?) (?:—|–|--?) +\d{4}-\d\d-\d\d"));
/// A reference such as `#12` or `/issues/12`, which may also be to a pull request.
static MENTION: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:#|/issues/)(\d+)\b"));
/// A number that is plainly an issue, such as `story 12` or `"issue": 12`.
static NAMED: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?i)\b(?:issue|story|epic|bug)(?:_number)?[\s":=#]+(\d+)\b"#));
/// A branch that is named for an issue, such as `fix/12-crash` or `issue-12`.
static BRANCH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)^(?:(?:feat|feature|fix|bugfix|bug|docs|epic|story)/(?:[a-z]+-)?|(?:issue|story|bug)-)(\d+)(?:-|$)")
});
/// A phrase such as `Closes #12`.
static RESOLVED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)\b(?:close[sd]?|fix(?:e[sd])?|resolve[sd]?|implements)\b:? +\S*(?:#|/issues/)(\d+)\b")
});

fn numbers<'a>(pattern: &'a Regex, text: &'a str) -> impl Iterator<Item = IssueNumber> + 'a {
    pattern.captures_iter(text).filter_map(|found| found[1].parse().ok())
}

/// Returns the issue's parent: by the board's own link, by a `parent/N` label, or by a line of the body.
pub fn parent_of(issue: &Issue) -> Option<IssueNumber> {
    let from_label = || issue.label_values("parent").find_map(|number| number.parse().ok());
    let from_body = || numbers(&PARENT, &issue.body).next();
    issue.parent.or_else(from_label).or_else(from_body)
}

/// Returns whether a hat wrote the comment. Under a shared token, only its opening tells it from a person's comment.
pub fn is_hat_comment(comment: &str) -> bool {
    let comment = comment.trim_start();
    let first_line = comment.lines().next().unwrap_or_default();

    let is_transition = first_line.starts_with("Status: ") && first_line.contains('→');
    let is_report = comment.starts_with("Auto-advance:") || comment.starts_with(FAILURE);
    let has_hat_header = HEADER.is_match(comment) && !is_signed_by_a_person(comment);
    is_transition || is_report || has_hat_header || notice::key_of(comment).is_some()
}

/// Returns whether the comment starts by approving or rejecting. BotMinter's gates accept "Approved, go ahead" too.
pub fn opens_with_a_decision(comment: &str) -> bool {
    let opening = comment
        .trim_start_matches(|c: char| !c.is_alphanumeric())
        .to_lowercase();
    let decisions = ["approve", "lgtm", "reject", "changes requested"];
    decisions.iter().any(|decision| opening.starts_with(decision))
}

/// Returns whether the comment has a header whose persona is `human`.
pub fn is_signed_by_a_person(comment: &str) -> bool {
    let Some(header) = HEADER.captures(comment.trim_start()) else {
        return false;
    };
    let persona = header[1].to_lowercase();
    persona.split_whitespace().last() == Some("human")
}

/// Returns whether an event's payload is only about other issues.
pub fn is_about_another(payload: &str, issue: IssueNumber) -> bool {
    let mut mentioned = numbers(&NAMED, payload).chain(numbers(&MENTION, payload));
    NAMED.is_match(payload) && mentioned.all(|number| number != issue)
}

/// Returns whether the pull request may be about the issue. It errs towards yes, since a wrong guess costs only a run.
pub fn mentions(pull: &OpenPull, issue: IssueNumber) -> bool {
    has_number(&MENTION, &pull.title, issue)
        || has_number(&MENTION, &pull.body, issue)
        || has_number(&BRANCH, &pull.branch, issue)
}

/// Returns the project's branches that hold an issue's code. Branches with an open pull request come first.
pub fn branches_of<'a>(
    issue: IssueNumber,
    branches: &'a [(String, CommitId)],
    pulls: Option<&[OpenPull]>,
) -> Vec<&'a (String, CommitId)> {
    let pulls = pulls.unwrap_or_default();
    let mut with_pull = Vec::new();
    let mut without_pull = Vec::new();

    for branch in branches {
        let (name, tip) = branch;
        // An epic's branch holds documents, and no code.
        if name.starts_with("epic/") {
            continue;
        }

        let is_named_for_issue = has_number(&BRANCH, name, issue);
        // A fork's branch can have the same name as this branch, so the commit must match too.
        match pulls
            .iter()
            .find(|pull| pull.branch == *name && pull.head == tip.as_str())
        {
            Some(pull) if is_named_for_issue || implements(pull, issue) => with_pull.push(branch),
            None if is_named_for_issue => without_pull.push(branch),
            _ => {}
        }
    }

    with_pull.extend(without_pull);
    with_pull
}

/// Returns whether the pull request's title names the issue first, or its body says that it resolves the issue.
fn implements(pull: &OpenPull, issue: IssueNumber) -> bool {
    numbers(&MENTION, &pull.title).next() == Some(issue) || has_number(&RESOLVED, &pull.body, issue)
}

fn has_number(pattern: &Regex, text: &str, issue: IssueNumber) -> bool {
    numbers(pattern, text).any(|number| number == issue)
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
        let holds_code = |branch: &str, title: &str, body: &str| {
            let branch = branch.to_owned();
            let pull = OpenPull {
                number: 1,
                branch: branch.clone(),
                head: tip.to_string(),
                title: title.to_owned(),
                body: body.to_owned(),
                ..OpenPull::default()
            };
            !branches_of(IssueNumber(7), &[(branch, tip.clone())], Some(&[pull])).is_empty()
        };
        assert!(
            holds_code("fix/7-crash", "", "")
                && holds_code("issue-7", "", "")
                && holds_code("export", "Export (#7)", "")
        );
        assert!(holds_code("export", "", "Closes acme/team#7"));
        assert!(!holds_code("export", "[#8] Part of #7", "Parent: #7") && !holds_code("release/7", "", ""));
    }

    #[test]
    fn a_header_marks_a_hat_unless_it_says_human() {
        assert!(is_hat_comment("### 🏗️ architect — 2026-04-16T12:00:00Z\n\nApproved"));
        assert!(is_hat_comment("### 📝 human-assistant — 2026-04-16T12:00:00Z") && is_hat_comment("Status: a:b → c:d"));
        assert!(
            !is_hat_comment("### 📝 human — 2026-04-16T12:00:00Z\n\n**REJECT**")
                && !is_hat_comment("### Notes\nApproved")
        );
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
