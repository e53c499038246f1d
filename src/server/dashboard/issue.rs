//! An issue's page: what it asks, its documents and how they changed, its stories, and its history.

use askama::Template;
use similar::{ChangeTag, TextDiff};

use super::graph::Graph;
use super::heading;
use crate::api::{Event, IssueDetail, Waiting};
use crate::util::text::html::from_markdown;
use crate::util::text::markdown;
use crate::workflow::model::record::Topic;
use crate::workflow::rules::relay::AwaitedInput;

const DIFF_PATIENCE: std::time::Duration = std::time::Duration::from_millis(500);

#[derive(Template)]
#[template(path = "issue.html")]
pub struct Page<'a> {
    team: &'a str,
    dossier: &'a IssueDetail,
    graph: Option<Graph<'a>>,
    /// Whose link it is, if not the operator's.
    login: Option<String>,
}

struct Line {
    /// The element that it is shown in.
    tag: &'static str,
    text: String,
}

impl<'a> Page<'a> {
    pub fn new(team: &'a str, dossier: &'a IssueDetail, login: Option<String>) -> Self {
        Self {
            team,
            dossier,
            graph: Graph::of(&dossier.stories),
            login,
        }
    }

    fn version(&self) -> &str {
        self.dossier
            .waiting
            .as_ref()
            .and_then(|waiting| waiting.version.as_deref())
            .unwrap_or_default()
    }

    /// A gate's request only points at the documents, which are on the page.
    fn request(&self) -> Option<&Waiting> {
        let is_told =
            |waiting: &&Waiting| self.dossier.report.awaits_reply != Some(Topic::Gate) && !waiting.summary.is_empty();
        self.dossier.waiting.as_ref().filter(is_told)
    }

    fn round(&self) -> Option<u32> {
        self.dossier
            .round
            .filter(|_| self.dossier.report.awaits_reply == Some(Topic::Gate))
    }
}

/// Each run of changes, with the lines around it.
fn changes(before: &str, after: &str) -> Vec<Vec<Line>> {
    let diff = TextDiff::configure().timeout(DIFF_PATIENCE).diff_lines(before, after);
    let line = |change: similar::Change<&str>| Line {
        tag: match change.tag() {
            ChangeTag::Equal => "span",
            ChangeTag::Delete => "del",
            ChangeTag::Insert => "ins",
        },
        text: crate::util::text::printable(change.value().trim_end()),
    };
    diff.grouped_ops(2)
        .iter()
        .map(|group| group.iter().flat_map(|op| diff.iter_changes(op)).map(line).collect())
        .collect()
}

fn took(seconds: u64) -> String {
    if seconds < 60 {
        format!("{seconds} s")
    } else {
        format!("{} min", seconds / 60)
    }
}
