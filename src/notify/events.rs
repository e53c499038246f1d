//! What people should hear about. It is read from the records as they stand, so nothing is queued and nothing goes stale.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::api::TeamClient;
use crate::engine::TeamBackend;
use crate::host::LocalTeam;
use crate::util::error::Result;
use crate::util::text::{escape_mentions, one_line, shorten};
use crate::workflow::model::issue::{Closure, IssueNumber};
use crate::workflow::model::record::Record;
use crate::workflow::rules::budget::day_of;
use crate::workflow::rules::relay::AwaitedInput;

/// A finished issue is news for this long.
const NEWS_FOR: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Gate,
    Question,
    Error,
    Budget,
    Paused,
    Done,
    #[serde(skip_deserializing)]
    Test,
}

/// Those that hold work up.
pub const URGENT: [Event; 5] = [Event::Gate, Event::Question, Event::Error, Event::Budget, Event::Paused];

pub struct Item {
    /// The same for as long as it is the same news.
    pub key: String,
    pub event: Event,
    /// For what is over. A channel is not told of what came before it.
    pub happened: Option<Timestamp>,
    subject: Subject,
}

enum Subject {
    Asking {
        issue: IssueNumber,
        version: Option<String>,
        member: Option<String>,
    },
    Finished(IssueNumber),
    Team {
        headline: String,
        summary: String,
    },
}

/// An item in words. It is also the body of a webhook.
#[derive(Clone, Serialize)]
pub struct Notice {
    pub id: String,
    pub event: Event,
    pub team: String,
    pub headline: String,
    /// Markdown.
    pub summary: String,
    pub issue: Option<IssueNumber>,
    pub title: Option<String>,
    pub status: Option<String>,
    pub version: Option<String>,
    /// Those that a gate offers.
    pub options: Vec<String>,
    pub member: Option<String>,
    /// The issue's page on the dashboard, if that has an address for people.
    pub url: Option<String>,
}

impl Event {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// It asks the board nothing.
pub fn gather(local_team: &LocalTeam, client: &TeamClient) -> Result<Vec<Item>> {
    let (records, now, mut items) = (&client.backend.records, Timestamp::now(), Vec::new());
    for (issue, stored) in records.recent()? {
        items.extend(
            stored
                .ok()
                .and_then(|stored| of_issue(&client.backend, issue, &stored.record, now)),
        );
    }
    let mut of_team = |key: String, event, headline: String, summary: String| {
        items.push(Item {
            key,
            event,
            happened: None,
            subject: Subject::Team { headline, summary },
        });
    };
    let (controls, today) = (records.controls()?, day_of(now));
    if let Some(paused) = controls.paused {
        let summary = paused.with_next_step();
        of_team(
            format!("paused.{}", paused.at),
            Event::Paused,
            "The team is paused".to_owned(),
            summary,
        );
    }
    if let Some(cap) = controls.day_notice.filter(|cap| cap.ends_with(&today.to_string())) {
        let summary = "Work waits until midnight UTC, unless you raise the cap with `bm budget`.".to_owned();
        of_team(
            format!("budget.{cap}"),
            Event::Budget,
            "Today's budget is spent".to_owned(),
            summary,
        );
    }
    for pause in local_team.pauses().into_iter().filter(|pause| pause.needs_person) {
        let (key, headline) = (
            format!("paused.{}.{today}", pause.agent),
            format!("{} cannot be used", pause.agent),
        );
        of_team(key, Event::Paused, headline, pause.reason);
    }
    Ok(items)
}

fn of_issue(backend: &TeamBackend, issue: IssueNumber, record: &Record, now: Timestamp) -> Option<Item> {
    if let Some(at) = record
        .closed_at
        .filter(|at| record.closed == Some(Closure::Completed) && now.duration_since(*at) < NEWS_FOR)
    {
        let key = format!("{issue}.done.{}", record.visit);
        return Some(Item {
            key,
            event: Event::Done,
            happened: Some(at),
            subject: Subject::Finished(issue),
        });
    }
    let (need, asking) = record
        .awaited_input()
        .or_else(|| backend.adapter.need(record))
        .filter(|_| !record.has_pending_effects() && record.lease.is_none())?;
    let event = match need {
        AwaitedInput::Gate => Event::Gate,
        AwaitedInput::Question => Event::Question,
        AwaitedInput::Error => Event::Error,
        AwaitedInput::Budget => Event::Budget,
    };
    let version = record.awaited_input().map(|(_, version)| version);
    let (key, member) = (
        format!("{issue}.{asking}"),
        record.runs.last().map(|run| run.member.clone()),
    );
    Some(Item {
        key,
        event,
        happened: None,
        subject: Subject::Asking { issue, version, member },
    })
}

impl Item {
    /// Reads the board. `None` if a person has seen to it meanwhile.
    pub fn notice(&self, team: &str, client: &TeamClient, dashboard: Option<&str>) -> Result<Option<Notice>> {
        let bare = Notice {
            id: self.key.clone(),
            event: self.event,
            ..Notice::about(team, "", "")
        };
        let (row, what, notice) = match &self.subject {
            Subject::Team { headline, summary } => {
                return Ok(Some(Notice {
                    headline: headline.clone(),
                    summary: summary.clone(),
                    ..bare
                }));
            }
            Subject::Finished(issue) => (client.thread(*issue)?.row, "is done", bare),
            Subject::Asking { issue, version, member } => {
                let waiting = client.waiting_at(*issue)?.filter(|waiting| waiting.version == *version);
                let Some(waiting) = waiting else { return Ok(None) };
                let what = match waiting.need {
                    AwaitedInput::Gate => "needs a decision",
                    AwaitedInput::Question => "has a question",
                    AwaitedInput::Error => "has stopped",
                    AwaitedInput::Budget => "has reached a cap",
                };
                let (summary, version, member) = (waiting.summary, waiting.version, member.clone());
                (
                    waiting.row,
                    what,
                    Notice {
                        summary,
                        version,
                        member,
                        options: waiting.options,
                        ..bare
                    },
                )
            }
        };
        Ok(Some(Notice {
            headline: format!("#{} {what}: {}", row.number, shorten(&one_line(&row.title), 200)),
            url: dashboard.map(|address| format!("{address}/#/issues/{}", row.number)),
            issue: Some(row.number),
            title: Some(row.title),
            status: row.status,
            ..notice
        }))
    }
}

impl Notice {
    pub fn about(team: &str, headline: &str, summary: &str) -> Self {
        Self {
            id: String::new(),
            event: Event::Test,
            team: team.to_owned(),
            headline: headline.to_owned(),
            summary: summary.to_owned(),
            issue: None,
            title: None,
            status: None,
            version: None,
            options: Vec::new(),
            member: None,
            url: None,
        }
    }

    /// Markdown of at most `limit` bytes that mentions nobody. Only the summary is cut, so `footer` is always there.
    pub fn text(&self, footer: &str, limit: usize) -> String {
        let head = escape_mentions(&format!("**{}**", self.headline));
        let tail_with = |more: String| {
            let parts = [&more, self.url.as_deref().unwrap_or_default(), footer];
            parts
                .into_iter()
                .filter(|part| !part.is_empty())
                .collect::<Vec<_>>()
                .join("\n\n")
        };
        let (mut summary, mut tail) = (escape_mentions(&self.summary), tail_with(String::new()));
        // The rest is room for the blank lines, an ellipsis, and the end of a code block that was cut.
        let room = |tail: &str| limit.saturating_sub(head.len() + tail.len() + 16);
        if summary.len() > room(&tail) {
            tail = tail_with(self.what_a_cut_must_not_lose());
            summary = shorten(&summary, room(&tail));
        }
        if summary.lines().filter(|line| line.starts_with("```")).count() % 2 == 1 {
            summary.push_str("\n```");
        }
        [head, summary, tail]
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("\n\n")
    }

    fn what_a_cut_must_not_lose(&self) -> String {
        let whole = self
            .issue
            .map(|number| format!("That is cut short. `bm issue show {number}` has all of it."));
        let options = (1..)
            .zip(&self.options)
            .map(|(number, title)| format!("{number}. {}", shorten(title, 120)));
        let choice = self
            .options
            .first()
            .map(|_| "\nA plain approval takes option 1. `Option 2` takes that one.".to_owned());
        escape_mentions(
            &whole
                .into_iter()
                .chain(options)
                .chain(choice)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }

    /// For a place where a reply would reach nobody.
    pub fn how_to_respond(&self) -> String {
        match (self.event, self.issue) {
            (Event::Gate, Some(n)) => {
                format!("`bm issue read {n}`, then `bm approve {n}` or `bm reject {n} -m <why>`.")
            }
            (Event::Question, Some(n)) => format!("Answer with `bm issue comment {n} --body <answer>`."),
            (Event::Error, Some(n)) => format!("`bm explain {n}` says more."),
            _ => String::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_keeps_the_options_and_the_footer() {
        let options = vec!["Files".to_owned(), "A database".to_owned()];
        let summary = format!("```diff\n{}```\n\n1. Files", "+ é\n".repeat(999));
        let text = Notice {
            issue: Some(IssueNumber(7)),
            options,
            ..Notice::about("t", "Hear", &summary)
        }
        .text("Reply.", 500);
        assert!(text.len() <= 500);
        let end = "…\n```\n\nThat is cut short. `bm issue show 7` has all of it.\n1. Files\n2. A database\n\n";
        assert!(text.contains(end) && text.ends_with("Reply."), "{text}");
    }
}
