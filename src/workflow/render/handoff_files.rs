//! The text that `bm` itself commits on an epic branch: the request, people's feedback, failures and commit messages.
//!
//! A hat sees nothing of the board. All that it needs to know from there is in these files.

use std::fmt::Write;

use super::marker;
use crate::util::text::{escape_mentions, fenced, fingerprint, one_line, shorten, unescape_mentions};
use crate::workflow::model::issue::{Comment, Issue};
use crate::workflow::model::record::{CommittedRequest, ContentHashes};
use crate::workflow::outcome;
use crate::workflow::rules::gate::Decision;

const LISTED_TITLE_BYTES: usize = 120;
const SUBJECT_BYTES: usize = 100;

/// Returns the text of `request.md`: the issue's title and body.
pub fn request(issue: &Issue) -> String {
    let title = one_line(&issue.title);
    let body = issue.body.replace("\r\n", "\n");
    unescape_mentions(&format!("# {title}\n\n{}\n", marker::without_marker(&body)))
}

/// Returns what the record stores once the issue's current title and body are committed.
pub fn committed_request(issue: &Issue) -> CommittedRequest {
    CommittedRequest {
        epic: issue.epic(),
        fingerprint: fingerprint(&request(issue)),
    }
}

/// Returns the feedback file with one more note at its end. The functions below make such notes.
pub fn append(feedback: Option<&str>, note: &str) -> String {
    let earlier = feedback.unwrap_or("# Decisions and feedback");
    format!("{}\n\n{}\n", earlier.trim_end(), note.trim_end())
}

/// Returns the note on an approval or a rejection. `reviewed` are the hashes of the content that it is about.
pub fn decision(status: &str, decision: &Decision, reviewed: &ContentHashes) -> String {
    let comment = &decision.comment;
    let mut heading = format!("## `{status}`: {} by {}", decision.outcome, comment.author.login);
    if let Some(number) = decision.option {
        let _ = write!(heading, ", with option {number}");
    }

    let source = match &comment.pull_comment_key {
        Some(key) => format!("On the pull request, {key}"),
        None => format!("Comment {}", comment.id.0),
    };
    let versions: Vec<_> = reviewed
        .iter()
        .filter(|(_, hash)| !hash.is_empty())
        .map(|(name, hash)| format!("`{name}` at {hash:.12}"))
        .collect();
    let footer = format!("({source}, covering {}.)", versions.join(" and "));

    join_paragraphs(&[&heading, &decision.text, &quote_comments(&decision.remarks), &footer])
}

/// Returns the note on an approver's decision about a tool call.
pub fn permission_decision(status: &str, decision: &Decision, call: &str) -> String {
    let heading = format!(
        "## `{status}`: a tool call was {} by {}",
        decision.outcome, decision.comment.author.login
    );
    let instruction = if decision.outcome == outcome::APPROVED {
        "You may make exactly this call:"
    } else {
        "Do not make this call:"
    };

    let call = fenced("text", call);
    let remarks = quote_comments(&decision.remarks);
    join_paragraphs(&[&heading, instruction, &call, &decision.text, &remarks])
}

/// Returns the note with a hat's questions and the answers to them.
pub fn answers(status: &str, questions: &str, answers: &[Comment]) -> String {
    let mut note = format!("## `{status}`: questions answered\n\n");
    for line in questions.lines() {
        let _ = writeln!(note, "> {line}");
    }
    format!("{note}\n{}", quote_comments(answers))
}

/// Returns the note on a person's move of the card. The approvers' `comments` from before the move usually say why.
pub fn moved(from: &str, to: &str, comments: &[Comment]) -> String {
    let comments = quote_comments(comments);
    format!("## `{from}`: moved to `{to}` by a person\n\n{comments}")
}

/// Returns the note on a person's command to resume the issue.
pub fn resumed(status: &str, comments: &[Comment]) -> String {
    let comments = quote_comments(comments);
    format!("## `{status}`: set going again by a person\n\n{comments}")
}

/// Returns the note with the review comments on the code's pull request.
pub fn reviewed(status: &str, comments: &[Comment]) -> String {
    let comments = quote_comments(comments);
    format!("## `{status}`: review comments on the pull request\n\n{comments}")
}

/// Returns the file that tells the next attempt why the last attempt failed.
pub fn failure(status: &str, reason: &str) -> String {
    format!("# The last attempt at `{status}` failed\n\n{}\n", reason.trim_end())
}

/// Returns the file that tells a hat why the merge failed.
pub fn failed_merge(details: &str) -> String {
    format!("# The merge failed\n\n{}\n", details.trim_end())
}

/// Returns the artifact of a `run` step. Each item of `results` is a command, how it ended, and the end of its output.
pub fn commands(status: &str, results: &[(String, String, String)]) -> String {
    let mut sections = Vec::new();
    for (command, ending, output) in results {
        let command = one_line(command);
        sections.push(format!("## `{command}` {ending}\n\n{}\n", fenced("text", output)));
    }
    format!("# What `{status}` ran\n\n{}", sections.join("\n"))
}

/// Returns the artifact of the `snapshot` action. Each item of `pulls` is an open pull request's number and title.
pub fn snapshot(issues: &[Issue], pulls: &[(u64, String)]) -> String {
    let short_title = |title: &str| shorten(&one_line(title), LISTED_TITLE_BYTES);
    let mut text = "# What is open\n\nOther people wrote these titles.\n\n## Issues\n\n".to_owned();

    for issue in issues {
        let status = issue.card.iter().map(|card| &card.status);
        let tags: Vec<_> = status.chain(&issue.labels).map(|tag| one_line(tag)).collect();
        let title = short_title(&issue.title);
        let _ = writeln!(text, "- #{} [{}] {title}", issue.number, tags.join(", "));
    }

    text.push_str("\n## Pull requests\n\n");
    for (number, title) in pulls {
        let _ = writeln!(text, "- #{number} {}", short_title(title));
    }
    text
}

/// Returns a commit message with a `BM-<name>: <value>` line for each trailer. The subject cannot close an issue.
pub fn message(subject: &str, trailers: &[(&str, String)]) -> String {
    let subject = shorten(&one_line(subject), SUBJECT_BYTES);
    let mut message = format!("{}\n\n", escape_mentions(&subject));
    for (name, value) in trailers {
        let _ = writeln!(message, "BM-{name}: {}", one_line(value));
    }
    message
}

/// Returns the value of the last `BM-<name>` trailer in a commit message.
pub fn trailer<'a>(message: &'a str, name: &str) -> Option<&'a str> {
    let prefix = format!("BM-{name}: ");
    message.lines().rev().find_map(|line| line.strip_prefix(&prefix))
}

fn quote_comments(comments: &[Comment]) -> String {
    let quotes: Vec<_> = comments
        .iter()
        .map(|comment| format!("{} wrote:\n\n{}", comment.author.login, comment.body.trim()))
        .collect();
    quotes.join("\n\n").replace("\r\n", "\n")
}

/// Joins the paragraphs that are not empty.
fn join_paragraphs(paragraphs: &[&str]) -> String {
    let mut paragraphs = paragraphs.to_vec();
    paragraphs.retain(|paragraph| !paragraph.is_empty());
    paragraphs.join("\n\n")
}
