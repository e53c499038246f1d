//! An issue's page: what it asks of a person, its documents and how they changed, its stories, and its history.
//!
//! The template `web/issue.html` uses the imports and the private functions of this file.

use std::time::Duration;

use askama::Template;
use similar::{Change, ChangeTag, TextDiff};

use super::graph::Graph;
use super::heading;
use crate::api::{Event, IssueDetail, Waiting};
use crate::util::text::html::from_markdown;
use crate::util::text::{markdown, printable};
use crate::workflow::model::record::RequestTopic;
use crate::workflow::rules::relay::AwaitedInput;

/// After this long, the diff library settles for a diff that is not the shortest.
const DIFF_TIMEOUT: Duration = Duration::from_millis(500);
const DIFF_CONTEXT_LINES: usize = 2;

#[derive(Template)]
#[template(path = "issue.html")]
pub struct Page<'a> {
    team: &'a str,
    detail: &'a IssueDetail,
    graph: Option<Graph<'a>>,
    /// The login that the request's token names. `None` for the operator.
    login: Option<String>,
}

struct DiffLine {
    /// The HTML element that the line is shown in.
    tag: &'static str,
    text: String,
}

impl<'a> Page<'a> {
    pub fn new(team: &'a str, detail: &'a IssueDetail, login: Option<String>) -> Self {
        Self {
            team,
            detail,
            graph: Graph::of(&detail.stories),
            login,
        }
    }

    /// Returns the version that a response must name. It is empty if the page cannot take a response.
    fn version(&self) -> &str {
        match &self.detail.waiting {
            Some(waiting) => waiting.version.as_deref().unwrap_or_default(),
            None => "",
        }
    }

    /// Returns what the team asked or reported. A gate's request is left out: it only points to the documents below.
    fn request_to_show(&self) -> Option<&Waiting> {
        let waiting = self.detail.waiting.as_ref()?;
        if self.is_at_gate() || waiting.summary.is_empty() {
            None
        } else {
            Some(waiting)
        }
    }

    /// Returns the round that is being decided, if the issue waits at a gate.
    fn review_round(&self) -> Option<u32> {
        if self.is_at_gate() { self.detail.round } else { None }
    }

    fn is_at_gate(&self) -> bool {
        self.detail.report.awaits_reply == Some(RequestTopic::Gate)
    }
}

/// Returns each group of changed lines, with the unchanged lines around it.
fn diff_hunks(before: &str, after: &str) -> Vec<Vec<DiffLine>> {
    let diff = TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(before, after);
    let mut hunks = Vec::new();
    for operations in diff.grouped_ops(DIFF_CONTEXT_LINES) {
        let changes = operations.iter().flat_map(|operation| diff.iter_changes(operation));
        hunks.push(changes.map(diff_line).collect());
    }
    hunks
}

fn diff_line(change: Change<&str>) -> DiffLine {
    let tag = match change.tag() {
        ChangeTag::Equal => "span",
        ChangeTag::Delete => "del",
        ChangeTag::Insert => "ins",
    };
    DiffLine {
        tag,
        text: printable(change.value().trim_end()),
    }
}

fn format_duration(seconds: u64) -> String {
    if seconds < 60 {
        format!("{seconds} s")
    } else {
        format!("{} min", seconds / 60)
    }
}
