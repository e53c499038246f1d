//! Does what an approver's chat message asks, through the same code as the command line, and words the answer.

use std::fmt::Write;

use super::command::{self, HELP, Request};
use super::state::ThreadSubject;
use crate::api::{self, Responder, Response, TeamClient};
use crate::chat::platform::Message;
use crate::host::{LocalTeam, inbox};
use crate::team::AgentPreference;
use crate::util::error::Result;
use crate::util::text::{escape_mentions, fingerprint, one_line, shorten};
use crate::workflow::render::notice;
use crate::workflow::rules::budget::dollars;

pub struct Caller<'a> {
    pub local_team: &'a LocalTeam,
    pub client: &'a TeamClient,
    pub login: &'a str,
    /// As in "in Matrix".
    pub place: &'a str,
}

impl Caller<'_> {
    /// `topic` is what the message replies to. `None` when it asks for nothing.
    pub fn answer(&self, message: &Message, topic: Option<&ThreadSubject>) -> Result<Option<String>> {
        let key = &fingerprint(&message.key);
        let respond = |ThreadSubject { issue, version }: &ThreadSubject, words| {
            let speaker = Responder {
                login: Some(self.login),
                place: self.place,
                key,
            };
            self.client.respond(*issue, version, &speaker, &Response::Words(words))
        };
        let answer = match (command::parse(&message.text), topic) {
            (None, None) => return Ok(None),
            // Another of the team's accounts may have said what it replies to, and hears it too.
            (Some(Request::Order(_)), None) if message.about.is_some() => return Ok(None),
            (Some(Request::Status), _) => self.status(),
            (Some(Request::Tell { member, text }), _) => {
                inbox::tell(self.local_team, self.login, member, text).map(|delivery| delivery.describe(member))
            }
            (
                Some(Request::New {
                    issue_type,
                    project,
                    title,
                    body,
                }),
                _,
            ) => {
                let credit = format!("{body}\n\nFiled by {} {}.", self.login, self.place);
                self.file(api::Request {
                    issue_type: issue_type.to_owned(),
                    title: title.to_owned(),
                    body: notice::with_marker(credit.trim_start(), &format!("chat.{key}")),
                    projects: project.map(str::to_owned).into_iter().collect(),
                    status: None,
                    parent: None,
                    wish: AgentPreference::default(),
                })
            }
            (Some(Request::Order(words)), Some(topic)) => respond(topic, format!("/bm {words}")),
            (Some(Request::Help), _) | (Some(Request::Order(_)), None) => Ok(HELP.to_owned()),
            (None, Some(topic)) => respond(topic, message.text.clone()),
        };
        answer.map(Some)
    }

    /// The marker in its text keeps a second try from filing it again.
    fn file(&self, request: api::Request) -> Result<String> {
        let open = self.client.backend.board.scan()?;
        let filed = open
            .iter()
            .find(|issue| notice::key_of(&issue.body) == notice::key_of(&request.body));
        let number = filed.map_or_else(
            || self.client.create_issue(request).map(|(number, _)| number),
            |issue| Ok(issue.number),
        )?;
        Ok(format!("Filed #{number}."))
    }

    fn status(&self) -> Result<String> {
        let (overview, at_work) = (self.client.overview()?, self.client.at_work()?);
        let spent = dollars(self.client.allowances()?.spent_today);
        let mut text = format!(
            "**{}**: {} open, {spent} spent today.\n",
            self.local_team.name(),
            overview.rows.len()
        );
        for waiting in &overview.waiting {
            let (number, title) = (waiting.row.number, shorten(&one_line(&waiting.row.title), 80));
            let _ = write!(text, "\n- #{number} waits for you ({}): {title}", waiting.need.name());
        }
        for work in &at_work {
            let _ = write!(
                text,
                "\n- {} works on #{} at {}",
                work.lease.member, work.issue, work.status
            );
        }
        if overview.waiting.is_empty() && at_work.is_empty() {
            text.push_str("\nNothing waits for you, and nobody is at work.");
        }
        Ok(escape_mentions(&text))
    }
}
