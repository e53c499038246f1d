//! Puts an event into words, and fits those words to a channel's size limit.

use serde::Serialize;

use super::events::{ActiveEvent, EventDetails, EventKind};
use crate::api::{Row, TeamClient};
use crate::util::error::Result;
use crate::util::text::{escape_mentions, one_line, shorten};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::relay::AwaitedInput;

const MAX_TITLE_BYTES: usize = 200;
const MAX_OPTION_BYTES: usize = 120;
/// Room for the blank lines between the parts of a message, an ellipsis, and the end of a code block that was cut.
const RESERVED_BYTES: usize = 16;
const CODE_FENCE: &str = "```";

/// An event in words. A webhook is sent this as JSON, so the names of the fields must not change.
#[derive(Clone, Serialize)]
pub struct Notification {
    /// The event's key. A notification that is sent again has the same id.
    pub id: String,
    pub event: EventKind,
    pub team: String,
    pub headline: String,
    /// Markdown.
    pub summary: String,
    pub issue: Option<IssueNumber>,
    pub title: Option<String>,
    pub status: Option<String>,
    /// The version that a response must name.
    pub version: Option<String>,
    /// The options that a gate offers.
    pub options: Vec<String>,
    /// The member that last ran on the issue.
    pub member: Option<String>,
    /// The issue's page on the dashboard, if the dashboard has an address that people can reach.
    pub url: Option<String>,
}

impl Notification {
    /// Makes a test notification, which has no id and is about no issue.
    pub fn new(team: &str, headline: &str, summary: &str) -> Self {
        Self {
            id: String::new(),
            event: EventKind::Test,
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

    /// Makes the notification for an event, which may read the board. Returns `None` if a person has already responded.
    pub(super) fn for_event(
        event: &ActiveEvent,
        team: &str,
        client: &TeamClient,
        dashboard_url: Option<&str>,
    ) -> Result<Option<Self>> {
        let mut notification = Self {
            id: event.key.clone(),
            event: event.kind,
            ..Self::new(team, "", "")
        };

        match &event.details {
            EventDetails::Team { headline, summary } => {
                notification.headline.clone_from(headline);
                notification.summary.clone_from(summary);
            }
            EventDetails::IssueDone(issue) => {
                let row = client.thread(*issue)?.row;
                notification.set_issue(row, "is done", dashboard_url);
            }
            EventDetails::IssueWaits { issue, version, member } => {
                let waiting = match client.waiting_at(*issue)? {
                    Some(waiting) if waiting.version == *version => waiting,
                    _ => return Ok(None),
                };
                notification.set_issue(waiting.row, describe_wait(waiting.need), dashboard_url);
                notification.summary = waiting.summary;
                notification.version = waiting.version;
                notification.options = waiting.options;
                notification.member.clone_from(member);
            }
        }
        Ok(Some(notification))
    }

    /// Fills in the headline and the fields about the issue. `situation` follows the issue's number in the headline.
    fn set_issue(&mut self, row: Row, situation: &str, dashboard_url: Option<&str>) {
        let number = row.number;
        let short_title = shorten(&one_line(&row.title), MAX_TITLE_BYTES);
        self.headline = format!("#{number} {situation}: {short_title}");
        self.url = dashboard_url.map(|url| format!("{url}/#/issues/{number}"));
        self.issue = Some(number);
        self.title = Some(row.title);
        self.status = row.status;
    }

    /// Returns markdown of at most `max_bytes` that mentions nobody.
    ///
    /// Only the summary is cut, so `footer` is always there.
    pub(super) fn to_markdown(&self, footer: &str, max_bytes: usize) -> String {
        let headline = escape_mentions(&format!("**{}**", self.headline));
        let url = self.url.as_deref().unwrap_or_default();
        let room_for_summary = |ending: &str| max_bytes.saturating_sub(headline.len() + ending.len() + RESERVED_BYTES);

        let mut summary = escape_mentions(&self.summary);
        let mut ending = join_paragraphs(&[url, footer]);
        if summary.len() > room_for_summary(&ending) {
            ending = join_paragraphs(&[&self.truncation_note(), url, footer]);
            summary = shorten(&summary, room_for_summary(&ending));
        }

        let fence_count = summary.lines().filter(|line| line.starts_with(CODE_FENCE)).count();
        if fence_count % 2 == 1 {
            summary.push('\n');
            summary.push_str(CODE_FENCE);
        }
        join_paragraphs(&[&headline, &summary, &ending])
    }

    /// Returns what follows a summary that was cut: where to read the rest, and the options that may have been cut off.
    fn truncation_note(&self) -> String {
        let mut lines = Vec::new();
        if let Some(number) = self.issue {
            lines.push(format!("That is cut short. `bm issue show {number}` has all of it."));
        }
        for (index, option) in self.options.iter().enumerate() {
            lines.push(format!("{}. {}", index + 1, shorten(option, MAX_OPTION_BYTES)));
        }
        if !self.options.is_empty() {
            lines.push("\nA plain approval takes option 1. `Option 2` takes that one.".to_owned());
        }
        escape_mentions(&lines.join("\n"))
    }

    /// Returns how to respond from the command line, for a channel where a reply would reach nobody. It may be empty.
    pub(super) fn cli_instructions(&self) -> String {
        let Some(number) = self.issue else {
            return String::new();
        };
        match self.event {
            EventKind::Gate => {
                format!("`bm issue read {number}`, then `bm approve {number}` or `bm reject {number} -m <why>`.")
            }
            EventKind::Question => format!("Answer with `bm issue comment {number} --body <answer>`."),
            EventKind::Error => format!("`bm explain {number}` says more."),
            EventKind::Budget | EventKind::Paused | EventKind::Done | EventKind::Test => String::new(),
        }
    }
}

fn describe_wait(awaited: AwaitedInput) -> &'static str {
    match awaited {
        AwaitedInput::Gate => "needs a decision",
        AwaitedInput::Question => "has a question",
        AwaitedInput::Error => "has stopped",
        AwaitedInput::Budget => "has reached a cap",
    }
}

/// Joins the paragraphs that are not empty, with a blank line between them.
fn join_paragraphs(paragraphs: &[&str]) -> String {
    let mut paragraphs = paragraphs.to_vec();
    paragraphs.retain(|paragraph| !paragraph.is_empty());
    paragraphs.join("\n\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_that_is_cut_keeps_the_options_and_the_footer() {
        let summary = format!("```diff\n{}```\n\n1. Files", "+ é\n".repeat(999));
        let notification = Notification {
            issue: Some(IssueNumber(7)),
            options: vec!["Files".to_owned(), "A database".to_owned()],
            ..Notification::new("t", "Hear", &summary)
        };

        let text = notification.to_markdown("Reply.", 500);
        let after_cut = "…\n```\n\nThat is cut short. `bm issue show 7` has all of it.\n1. Files\n2. A database\n\n";
        assert!(text.len() <= 500);
        assert!(text.contains(after_cut), "{text}");
        assert!(text.ends_with("Reply."), "{text}");
    }
}
