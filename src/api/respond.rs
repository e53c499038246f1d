//! Relays a response from the dashboard, a chat or an assistant. It counts only for the version that was shown there.

use super::decide::is_closed_or_moved;
use super::{GateReply, TeamClient};
use crate::engine::state::scanner::IssueState;
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Comment, CommentId, IssueNumber};
use crate::workflow::outcome;
use crate::workflow::render::notice;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::gate::{self, Decision};
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::rules::relay::{AwaitedInput, RelayedReply};

/// GitHub takes 65,536 characters, and the frame needs some.
const MAX_RESPONSE_BYTES: usize = 60_000;

/// What a person says to an issue that waits for them.
pub enum Response {
    Verdict(GateReply),
    Answer(String),
    /// With a note for the hat, which may be empty.
    Retry(String),
    /// Free text, which is read as a comment on the issue would be.
    Text(String),
}

/// Who responds, and from where.
pub struct Responder<'a> {
    /// `None` for the person whose login this machine has.
    pub login: Option<&'a str>,
    /// Where the person wrote, such as "in Matrix".
    pub place: &'a str,
    /// Identifies the message, so that passing it on twice posts it once.
    pub key: &'a str,
}

impl TeamClient {
    /// Posts the response on the issue, and returns a sentence that tells the responder what came of it.
    pub fn respond(
        &self,
        number: IssueNumber,
        version: &str,
        responder: &Responder,
        response: &Response,
    ) -> Result<String> {
        self.refuse_an_agent()?;
        let person = match responder.login {
            Some(login) => Author::person(login),
            None => self.board_to_write()?.viewer()?,
        };
        self.require_an_approver(&person)?;

        let state = self.issue_state(number)?;
        let awaited = awaited_input_at(&state, version)?;
        let text = response_text(number, &state, awaited, response)?;
        check_length(&text)?;

        let comment = self.post_once(number, &person, responder, &text)?;
        let relayed = RelayedReply {
            comment,
            login: person.login.clone(),
            version: version.to_owned(),
        };
        self.record_relayed(number, relayed)?;
        Ok(receipt(&state, Comment::new(comment, person, text)))
    }

    /// Posts the text on the person's behalf, unless an earlier attempt has posted it. Returns the comment's id.
    fn post_once(&self, number: IssueNumber, person: &Author, responder: &Responder, text: &str) -> Result<CommentId> {
        let signature = format!("💬 {}, {}", person.login, responder.place);
        let key = format!("said.{}", responder.key);
        let body = notice::frame(&signature, self.backend.machine.now(), text, &key);

        let thread = self.comments(number)?;
        match thread
            .iter()
            .find(|comment| has_same_key_and_text(&comment.body, &body))
        {
            Some(posted) => Ok(posted.id),
            None => self.backend.board.comment(number, &body),
        }
    }

    /// Records in the controls whose words a comment holds, so that the team credits the comment to that person.
    ///
    /// It also drops the entries that can no longer count.
    fn record_relayed(&self, number: IssueNumber, entry: RelayedReply) -> Result<()> {
        let records = &self.backend.records;
        records.change_controls(&entry.login, |controls| {
            for (issue, entries) in &mut controls.relayed {
                // An issue's entries are kept if its record cannot be read.
                if let Ok(Some(stored)) = records.get(*issue) {
                    entries.retain(|known| stored.record.awaits_version(&known.version) && *known != entry);
                }
            }
            controls.relayed.retain(|_, entries| !entries.is_empty());
            controls.relayed.entry(number).or_default().push(entry.clone());
        })
    }
}

/// Compares two framed comments without their headers, which hold the time of posting.
fn has_same_key_and_text(first: &str, second: &str) -> bool {
    let text_of = |body| notice::unframe(body).map(|framed| framed.text);
    notice::key_of(first) == notice::key_of(second) && text_of(first) == text_of(second)
}

/// Returns what the issue waits for. Fails if it no longer waits, or has changed since `version`.
fn awaited_input_at(state: &IssueState, version: &str) -> Result<AwaitedInput> {
    let number = state.issue.number;
    let awaited = if is_closed_or_moved(state) {
        None
    } else {
        state.record.awaited_input()
    };
    let Some((awaited, current_version)) = awaited else {
        let error = Error::new(format!("#{number} no longer waits for that, so this does not count"));
        return Err(error.hint(format!("`bm explain {number}` says where it is.")));
    };

    // The gate is about to ask again when its documents have changed.
    if current_version != version || state.next == Next::Do(Work::RequestReview) {
        let error = Error::new(format!(
            "#{number} has changed since that version, so this does not count"
        ));
        return Err(error.hint("Respond to the newest request."));
    }
    Ok(awaited)
}

/// Returns the comment to post. Fails if the response is not of the kind that the issue waits for.
fn response_text(
    number: IssueNumber,
    state: &IssueState,
    awaited: AwaitedInput,
    response: &Response,
) -> Result<String> {
    match (response, awaited) {
        (Response::Verdict(reply), AwaitedInput::Gate) => {
            let offered = state
                .record
                .open_request
                .as_ref()
                .map_or(0, |request| request.options.len());
            reply.to_comment(number, offered)
        }
        (Response::Answer(text), AwaitedInput::Question) | (Response::Text(text), _) => Ok(text.trim().to_owned()),
        (Response::Retry(note), AwaitedInput::Error) => Ok(format!("/bm retry\n\n{note}").trim_end().to_owned()),
        _ => Err(Error::new(format!("That is not what #{number} waits for"))
            .hint(format!("`bm explain {number}` says what it is."))),
    }
}

fn check_length(text: &str) -> Result<()> {
    let problem = if text.is_empty() {
        "The answer is empty"
    } else if text.len() > MAX_RESPONSE_BYTES {
        "That is too long"
    } else {
        return Ok(());
    };
    Err(Error::new(problem).hint(format!("Write between a word and {MAX_RESPONSE_BYTES} bytes.")))
}

/// Says how the team will read the comment that was just posted.
fn receipt(state: &IssueState, comment: Comment) -> String {
    let number = state.issue.number;
    let login = comment.author.login.clone();
    if comment_command::parse(&comment).is_some() {
        return format!("The command from {login} is on #{number}, where the team will answer it.");
    }
    let Some(request) = &state.record.open_request else {
        return format!("Noted on #{number}, which still waits.");
    };

    match gate::evaluate_replies(request, &[comment]) {
        gate::GateResult::Decided(Decision { outcome, option, .. }) => {
            let verb = if outcome == outcome::APPROVED {
                "approved"
            } else {
                "rejected"
            };
            match option {
                Some(option) => format!("{login} {verb} #{number}, with option {option}."),
                None => format!("{login} {verb} #{number}."),
            }
        }
        gate::GateResult::Answered(_) => format!("{login} answered #{number}."),
        _ => format!("Noted on #{number}, but it decides nothing. Reply `Approved`, or `Rejected: <why>`."),
    }
}
