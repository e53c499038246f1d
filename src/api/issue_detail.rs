//! One issue with all that a page about it shows: its history, its documents and its stories.

use jiff::{SignedDuration, Timestamp};

use super::preview::Document;
use super::{Report, TeamClient, Waiting};
use crate::engine::state::scanner::IssueState;
use crate::util::error::Result;
use crate::util::text::unescape_mentions;
use crate::workflow::documents::plan;
use crate::workflow::model::issue::{Comment, Issue, IssueNumber};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::render::notice;

pub struct IssueDetail {
    pub report: Report,
    pub request: String,
    pub waiting: Option<Waiting>,
    /// At a gate, how many times it has asked.
    pub round: Option<u32>,
    pub documents: Vec<Document>,
    /// The stories of the issue's epic.
    pub stories: Vec<StoryNode>,
    pub timeline: Vec<HistoryEntry>,
}

/// A story in its epic's dependency graph.
pub struct StoryNode {
    pub id: String,
    pub title: String,
    pub depends_on: Vec<String>,
    /// `None` while it is only planned.
    pub issue: Option<IssueNumber>,
    pub status: Option<String>,
    pub is_closed: bool,
}

pub struct HistoryEntry {
    /// A local board does not say when a person wrote.
    pub at: Option<Timestamp>,
    pub event: Event,
}

pub enum Event {
    Entered(String),
    Ran(Box<Run>),
    Commented { author: String, text: String },
}

impl TeamClient {
    pub fn issue_detail(&self, number: IssueNumber) -> Result<IssueDetail> {
        let state = self.issue_state(number)?;
        let thread = self.comments(number)?;
        let documents = self.documents_of(&state, &[])?;
        let shown = state
            .record
            .status
            .as_ref()
            .and_then(|status| state.record.review_rounds.get(status));
        Ok(IssueDetail {
            report: self.report_on(&state)?,
            request: unescape_mentions(notice::without_marker(&state.issue.body)),
            waiting: self.waiting(&state, &thread),
            round: shown.map(|shown| shown.round),
            stories: self.stories(&state, &documents)?,
            documents,
            timeline: timeline(&state.record, &thread),
        })
    }

    /// Returns the stories in the epic's record, and then any others that a plan among the documents would add.
    fn stories(&self, state: &IssueState, documents: &[Document]) -> Result<Vec<StoryNode>> {
        let epic = state.issue.epic();
        let recorded = match self.backend.records.get(epic)? {
            Some(stored) => stored.record.stories.clone(),
            None => Vec::new(),
        };
        let children = if recorded.is_empty() {
            Vec::new()
        } else {
            self.backend.board.children(epic)?
        };

        let mut nodes = Vec::new();
        for story in recorded {
            let child = children.iter().find(|child| Some(child.number) == story.issue);
            let title = |child: &Issue| unescape_mentions(child.title.trim_start_matches(&format!("{}: ", story.id)));
            nodes.push(StoryNode {
                title: child.map(title).unwrap_or_default(),
                status: child.and_then(|child| self.row(child).status),
                is_closed: child.is_some_and(|child| child.closed.is_some()),
                issue: story.issue,
                depends_on: story.depends_on,
                id: story.id,
            });
        }

        for document in documents.iter().filter(|document| document.is_plan) {
            // An invalid plan adds no stories, and is still shown as a document.
            let planned = plan::parse(&document.text, self.team().workflow()).unwrap_or_default();
            for story in planned {
                if nodes.iter().all(|node| node.id != story.id) {
                    nodes.push(StoryNode {
                        id: story.id,
                        title: story.title,
                        depends_on: story.depends_on,
                        issue: None,
                        status: None,
                        is_closed: false,
                    });
                }
            }
        }
        Ok(nodes)
    }
}

/// Merges the issue's statuses, runs and comments in order of time.
fn timeline(record: &Record, thread: &[Comment]) -> Vec<HistoryEntry> {
    // Each entry is paired with the time that it sorts by.
    let mut entries = Vec::new();
    for period in &record.status_periods {
        let event = Event::Entered(period.status.clone());
        entries.push((
            period.since,
            HistoryEntry {
                at: Some(period.since),
                event,
            },
        ));
    }
    for run in &record.runs {
        let event = Event::Ran(Box::new(run.clone()));
        entries.push((
            run.started,
            HistoryEntry {
                at: Some(run.started),
                event,
            },
        ));
    }

    // A comment with no time stays behind the comment before it.
    let mut sort_time = Timestamp::UNIX_EPOCH;
    for comment in thread {
        let entry = comment_entry(record, comment);
        // A comment's time is cut to the second, and it must follow the step that it reports.
        if let Some(at) = entry.at
            && let Ok(end_of_second) = at.checked_add(SignedDuration::from_millis(999))
        {
            sort_time = end_of_second;
        }
        entries.push((sort_time, entry));
    }

    entries.sort_by_key(|(sort_time, _)| *sort_time);
    entries.into_iter().map(|(_, entry)| entry).collect()
}

fn comment_entry(record: &Record, comment: &Comment) -> HistoryEntry {
    let framed = notice::unframe(&comment.body);
    // Anyone can write a frame, so its signature is trusted only in the team's own comments.
    let author = match &framed {
        Some(framed) if record.own_comments.contains(&comment.id) => framed.signature.to_owned(),
        Some(framed) => format!("{} (posted by {})", framed.signature, comment.author.login),
        None => comment.author.login.clone(),
    };
    // A board with no clock leaves the time at the epoch.
    let at = if comment.at > Timestamp::UNIX_EPOCH {
        Some(comment.at)
    } else {
        framed.as_ref().and_then(|framed| framed.at)
    };
    let text = unescape_mentions(framed.map_or(&comment.body, |framed| framed.text));
    HistoryEntry {
        at,
        event: Event::Commented { author, text },
    }
}
