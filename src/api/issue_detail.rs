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
    /// Those of its epic.
    pub stories: Vec<StoryNode>,
    pub timeline: Vec<HistoryEntry>,
}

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
    Said { author: String, text: String },
}

impl TeamClient {
    pub fn issue_detail(&self, number: IssueNumber) -> Result<IssueDetail> {
        let state = self.issue_state(number)?;
        let thread = self
            .backend
            .board
            .comments(&[number])?
            .remove(&number)
            .unwrap_or_default();
        let documents = self.documents_of(&state, &[])?;
        let shown = state
            .record
            .status
            .as_ref()
            .and_then(|status| state.record.shown.get(status));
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

    /// Those that were made, and then those that a plan among the documents would add.
    fn stories(&self, state: &IssueState, documents: &[Document]) -> Result<Vec<StoryNode>> {
        let epic = state.issue.epic();
        let made = self
            .backend
            .records
            .get(epic)?
            .map(|stored| stored.record.stories.clone())
            .unwrap_or_default();
        let children = if made.is_empty() {
            Vec::new()
        } else {
            self.backend.board.children(epic)?
        };
        let mut nodes = Vec::new();
        for story in made {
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
        let plans = documents.iter().filter(|document| document.is_plan);
        for story in plans.flat_map(|plan| plan::parse(&plan.text, self.team().workflow()).unwrap_or_default()) {
            if nodes.iter().all(|node| node.id != story.id) {
                let plan::PlannedStory {
                    id, title, depends_on, ..
                } = story;
                nodes.push(StoryNode {
                    id,
                    title,
                    depends_on,
                    issue: None,
                    status: None,
                    is_closed: false,
                });
            }
        }
        Ok(nodes)
    }
}

fn timeline(record: &Record, thread: &[Comment]) -> Vec<HistoryEntry> {
    let stays = record
        .stays
        .iter()
        .map(|stay| (stay.since, Event::Entered(stay.status.clone())));
    let runs = record
        .runs
        .iter()
        .map(|run| (run.started, Event::Ran(Box::new(run.clone()))));
    let mut moments: Vec<_> = stays
        .chain(runs)
        .map(|(at, event)| (at, HistoryEntry { at: Some(at), event }))
        .collect();
    let mut place = Timestamp::UNIX_EPOCH;
    for comment in thread {
        let framed = notice::unframe(&comment.body);
        // Anyone can write a frame, so only the team's own comments go by the name in theirs.
        let author = match &framed {
            Some(framed) if record.own_comments.contains(&comment.id) => framed.signature.to_owned(),
            Some(framed) => format!("{} (posted by {})", framed.signature, comment.author.login),
            None => comment.author.login.clone(),
        };
        let at = Some(comment.at)
            .filter(|at| *at > Timestamp::UNIX_EPOCH)
            .or(framed.as_ref().and_then(|it| it.at));
        // A comment's time is cut to the second, and it follows the step that it reports.
        place = at
            .and_then(|at| at.checked_add(SignedDuration::from_millis(999)).ok())
            .unwrap_or(place);
        let text = unescape_mentions(framed.map_or(&comment.body, |framed| framed.text));
        moments.push((
            place,
            HistoryEntry {
                at,
                event: Event::Said { author, text },
            },
        ));
    }
    moments.sort_by_key(|(place, _)| *place);
    moments.into_iter().map(|(_, moment)| moment).collect()
}
