//! The markdown that `bm` itself commits on an epic branch: the request, people's words, and failures.

use std::fmt::Write;

use super::notice;
use crate::util::text::{escape_mentions, fenced, fingerprint, one_line, shorten, unescape_mentions};
use crate::workflow::model::issue::{Comment, Issue};
use crate::workflow::model::record::{ContentHashes, Start};
use crate::workflow::rules::gate::Decision;

pub fn request(issue: &Issue) -> String {
    let body = issue.body.replace("\r\n", "\n");
    unescape_mentions(&format!(
        "# {}\n\n{}\n",
        one_line(&issue.title),
        notice::without_marker(&body)
    ))
}

pub fn start(issue: &Issue) -> Start {
    Start {
        epic: issue.epic(),
        fingerprint: fingerprint(&request(issue)),
    }
}

pub fn decision(status: &str, decision: &Decision, covered: &ContentHashes) -> String {
    let Comment {
        author, id, on_pull, ..
    } = &decision.comment;
    let place = on_pull.as_ref().map_or_else(
        || format!("Comment {}", id.0),
        |key| format!("On the pull request, {key}"),
    );
    let option = decision
        .option
        .map(|number| format!(", with option {number}"))
        .unwrap_or_default();
    let heading = format!("## `{status}`: {} by {}{option}", decision.outcome, author.login);
    let covered = covered.iter().filter(|(_, version)| !version.is_empty());
    let covered: Vec<_> = covered
        .map(|(what, version)| format!("`{what}` at {version:.12}"))
        .collect();
    let source = format!("({place}, covering {}.)", covered.join(" and "));
    let parts = [heading, decision.words.clone(), said(&decision.remarks), source];
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n")
}

pub fn ruling(status: &str, decision: &Decision, call: &str) -> String {
    let meaning = if decision.outcome == crate::workflow::outcome::APPROVED {
        "You may make exactly this call"
    } else {
        "Do not make this call"
    };
    let heading = format!(
        "## `{status}`: a tool call was {} by {}",
        decision.outcome, decision.comment.author.login
    );
    let parts = [
        heading,
        format!("{meaning}:"),
        fenced("text", call),
        decision.words.clone(),
        said(&decision.remarks),
    ];
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n")
}

pub fn answers(status: &str, questions: &str, answers: &[Comment]) -> String {
    let questions: String = questions.lines().flat_map(|line| ["> ", line, "\n"]).collect();
    format!("## `{status}`: questions answered\n\n{questions}\n{}", said(answers))
}

/// `comments` are what approvers wrote before the move, which is usually why they made it.
pub fn moved(from: &str, to: &str, comments: &[Comment]) -> String {
    format!("## `{from}`: moved to `{to}` by a person\n\n{}", said(comments))
}

pub fn resumed(status: &str, comments: &[Comment]) -> String {
    format!("## `{status}`: set going again by a person\n\n{}", said(comments))
}

pub fn reviewed(status: &str, comments: &[Comment]) -> String {
    format!(
        "## `{status}`: review comments on the pull request\n\n{}",
        said(comments)
    )
}

/// The feedback file, with one more note at its end.
pub fn append(feedback: Option<&str>, note: &str) -> String {
    format!(
        "{}\n\n{}\n",
        feedback.map_or("# Decisions and feedback", str::trim_end),
        note.trim_end()
    )
}

pub fn failure(status: &str, fault: &str) -> String {
    format!("# The last attempt at `{status}` failed\n\n{}\n", fault.trim_end())
}

pub fn failed_merge(details: &str) -> String {
    format!("# The merge failed\n\n{}\n", details.trim_end())
}

/// The output of a `run` step: each command, how it ended, and the end of what it printed.
pub fn commands(status: &str, ran: &[(String, String, String)]) -> String {
    let each = |(command, how, output): &(String, String, String)| {
        format!("## `{}` {how}\n\n{}\n", one_line(command), fenced("text", output))
    };
    format!(
        "# What `{status}` ran\n\n{}",
        ran.iter().map(each).collect::<Vec<_>>().join("\n")
    )
}

/// The other open issues, newest first, and the open pull requests.
pub fn snapshot(issues: &[Issue], pulls: &[(u64, String)]) -> String {
    let title = |title: &str| shorten(&one_line(title), 120);
    let mut text = "# What is open\n\nOther people wrote these titles.\n\n## Issues\n\n".to_owned();
    for Issue {
        number,
        title: words,
        labels,
        card,
        ..
    } in issues
    {
        let facts: Vec<_> = card
            .iter()
            .map(|card| &card.status)
            .chain(labels)
            .map(|fact| one_line(fact))
            .collect();
        let _ = writeln!(text, "- #{number} [{}] {}", facts.join(", "), title(words));
    }
    text.push_str("\n## Pull requests\n\n");
    pulls.iter().fold(text, |text, (number, words)| {
        format!("{text}- #{number} {}\n", title(words))
    })
}

/// A commit message: a subject that can close no issue, and a trailer for each fact.
pub fn message(subject: &str, trailers: &[(&str, String)]) -> String {
    let mut message = format!("{}\n\n", escape_mentions(&shorten(&one_line(subject), 100)));
    for (name, value) in trailers {
        let _ = writeln!(message, "BM-{name}: {}", one_line(value));
    }
    message
}

/// Reads back what [`message`] wrote.
pub fn trailer<'a>(message: &'a str, name: &str) -> Option<&'a str> {
    message
        .lines()
        .rev()
        .find_map(|line| line.strip_prefix("BM-")?.strip_prefix(name)?.strip_prefix(": "))
}

fn said(comments: &[Comment]) -> String {
    let quote = |comment: &Comment| format!("{} wrote:\n\n{}", comment.author.login, comment.body.trim());
    comments
        .iter()
        .map(quote)
        .collect::<Vec<_>>()
        .join("\n\n")
        .replace("\r\n", "\n")
}
