//! Does what an approver's chat message asks, through the same code as the command line, and writes the answer.

use super::command::{self, ChatCommand, HELP, IssueToFile};
use super::state::ThreadSubject;
use crate::api::{self, Responder, Response, TeamClient};
use crate::chat::platform::IncomingMessage;
use crate::host::{LocalTeam, inbox};
use crate::team::AgentPreference;
use crate::util::error::Result;
use crate::util::text::{escape_mentions, fingerprint, one_line, shorten};
use crate::workflow::render::notice;
use crate::workflow::rules::budget::dollars;

const MAX_TITLE_BYTES_IN_STATUS: usize = 80;

/// Acts for one approver.
pub struct MessageHandler<'a> {
    pub local_team: &'a LocalTeam,
    pub client: &'a TeamClient,
    /// The approver's login on the board.
    pub login: &'a str,
    /// Where the approver wrote, as in "in Matrix".
    pub origin: &'a str,
}

impl MessageHandler<'_> {
    /// Acts on a message, and returns the answer. Returns `None` if the message asks for nothing.
    ///
    /// `subject` is set if the message replies to one of the team's posts about an issue.
    pub fn handle(&self, message: &IncomingMessage, subject: Option<&ThreadSubject>) -> Result<Option<String>> {
        // Every write carries this key, so that handling the message a second time repeats nothing on the board.
        let key = fingerprint(&message.key);

        let answer = match (command::parse(&message.text), subject) {
            (None, None) => return Ok(None),
            (None, Some(subject)) => self.respond(subject, message.text.clone(), &key)?,
            (Some(ChatCommand::Comment(text)), Some(subject)) => self.respond(subject, format!("/bm {text}"), &key)?,
            // It may reply to a post by another of the team's accounts. That account receives it too, with the subject.
            (Some(ChatCommand::Comment(_)), None) if message.in_reply_to.is_some() => return Ok(None),
            (Some(ChatCommand::Comment(_)), None) | (Some(ChatCommand::Help), _) => HELP.to_owned(),
            (Some(ChatCommand::Status), _) => self.status()?,
            (Some(ChatCommand::New(issue)), _) => self.file_issue(&issue, &key)?,
            (Some(ChatCommand::Tell { member, text }), _) => {
                let delivery = inbox::send_to_member(self.local_team, self.login, member, text)?;
                delivery.describe(member)
            }
        };
        Ok(Some(answer))
    }

    /// Responds to a waiting issue, as if the approver had written `text` in a comment.
    fn respond(&self, subject: &ThreadSubject, text: String, key: &str) -> Result<String> {
        let responder = Responder {
            login: Some(self.login),
            place: self.origin,
            key,
        };
        let response = Response::Text(text);
        self.client
            .respond(subject.issue, &subject.version, &responder, &response)
    }

    /// Files an issue, unless an earlier attempt has filed an issue with this key.
    fn file_issue(&self, issue: &IssueToFile, key: &str) -> Result<String> {
        let text = format!("{}\n\nFiled by {} {}.", issue.body, self.login, self.origin);
        let body = notice::with_marker(text.trim_start(), &format!("chat.{key}"));

        let open_issues = self.client.backend.board.scan()?;
        let already_filed = open_issues
            .iter()
            .find(|open| notice::key_of(&open.body) == notice::key_of(&body));
        let number = match already_filed {
            Some(filed) => filed.number,
            None => {
                let (number, _status) = self.client.create_issue(api::IssueRequest {
                    issue_type: issue.issue_type.to_owned(),
                    title: issue.title.to_owned(),
                    body,
                    projects: issue.project.map(str::to_owned).into_iter().collect(),
                    status: None,
                    parent: None,
                    agent_preference: AgentPreference::default(),
                })?;
                number
            }
        };
        Ok(format!("Filed #{number}."))
    }

    fn status(&self) -> Result<String> {
        let overview = self.client.overview()?;
        let at_work = self.client.active_leases()?;
        let spent = dollars(self.client.allowances()?.spent_today);

        let mut lines = Vec::new();
        for waiting in &overview.waiting {
            let number = waiting.row.number;
            let title = shorten(&one_line(&waiting.row.title), MAX_TITLE_BYTES_IN_STATUS);
            lines.push(format!("- #{number} waits for you ({}): {title}", waiting.need.name()));
        }
        for work in &at_work {
            let member = &work.lease.member;
            lines.push(format!("- {member} works on #{} at {}", work.issue, work.status));
        }
        if lines.is_empty() {
            lines.push("Nothing waits for you, and nobody is at work.".to_owned());
        }

        let team = self.local_team.name();
        let heading = format!("**{team}**: {} open, {spent} spent today.", overview.rows.len());
        Ok(escape_mentions(&format!("{heading}\n\n{}", lines.join("\n"))))
    }
}
