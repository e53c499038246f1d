//! Responding from a dashboard, a chat or an assistant, to the very version that was shown there.

use super::{GateReply, TeamClient};
use crate::engine::state::scanner::IssueState;
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Comment, CommentId, IssueNumber};
use crate::workflow::outcome;
use crate::workflow::render::notice;
use crate::workflow::rules::comment_command;
use crate::workflow::rules::gate::{self, Decision};
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::rules::relay::{AwaitedInput, Relayed};

/// GitHub takes 65,536 characters, and the frame needs some.
const LONGEST: usize = 60_000;

pub enum Response {
    Verdict(GateReply),
    Answer(String),
    /// With a note for the hat, which may be empty.
    Retry(String),
    /// Read as a comment on the issue would be.
    Words(String),
}

pub struct Responder<'a> {
    /// `None` for the person whose login this machine has.
    pub login: Option<&'a str>,
    /// As in "in Matrix".
    pub place: &'a str,
    /// Names the message, so that passing it on twice posts it once.
    pub key: &'a str,
}

impl TeamClient {
    /// Says what came of it, in a sentence for the speaker.
    pub fn respond(
        &self,
        number: IssueNumber,
        version: &str,
        speaker: &Responder,
        response: &Response,
    ) -> Result<String> {
        self.refuse_an_agent()?;
        let person = speaker
            .login
            .map_or_else(|| self.board_to_write()?.viewer(), |login| Ok(Author::person(login)))?;
        self.require_an_approver(&person)?;
        let state = self.issue_state(number)?;
        let need = current_need(&state, version)?;
        let words = match (response, need) {
            (Response::Verdict(verdict), AwaitedInput::Gate) => verdict.words(
                number,
                state.record.request.as_ref().map_or(0, |request| request.options.len()),
            )?,
            (Response::Answer(words), AwaitedInput::Question) | (Response::Words(words), _) => words.trim().to_owned(),
            (Response::Retry(note), AwaitedInput::Error) => format!("/bm retry\n\n{note}").trim_end().to_owned(),
            _ => {
                return Err(Error::new(format!("That is not what #{number} waits for"))
                    .hint(format!("`bm explain {number}` says what it is.")));
            }
        };
        if words.is_empty() || words.len() > LONGEST {
            return Err(Error::new(if words.is_empty() {
                "The answer is empty"
            } else {
                "That is too long"
            })
            .hint(format!("Write between a word and {LONGEST} bytes.")));
        }
        let comment = self.post_for(number, &person, speaker, &words)?;
        self.vouch(
            number,
            Relayed {
                comment,
                login: person.login.clone(),
                version: version.to_owned(),
            },
        )?;
        Ok(receipt(&state, Comment::new(comment, person, words)))
    }

    fn post_for(&self, number: IssueNumber, person: &Author, speaker: &Responder, words: &str) -> Result<CommentId> {
        let (board, signature) = (&self.backend.board, format!("💬 {}, {}", person.login, speaker.place));
        let body = notice::frame(
            &signature,
            self.backend.machine.now(),
            words,
            &format!("said.{}", speaker.key),
        );
        let is_it = |comment: &&Comment| {
            let text = |body| notice::unframe(body).map(|framed| framed.text);
            notice::key_of(&comment.body) == notice::key_of(&body) && text(&comment.body) == text(&body)
        };
        let thread = board.comments(&[number])?.remove(&number).unwrap_or_default();
        thread
            .iter()
            .find(is_it)
            .map_or_else(|| board.comment(number, &body), |posted| Ok(posted.id))
    }

    /// Entries that can no longer count go at the same time.
    fn vouch(&self, number: IssueNumber, entry: Relayed) -> Result<()> {
        let records = &self.backend.records;
        records.change_controls(&entry.login, |controls| {
            for (issue, entries) in &mut controls.relayed {
                if let Ok(Some(stored)) = records.get(*issue) {
                    entries.retain(|known| stored.record.is_at(&known.version) && *known != entry);
                }
            }
            controls.relayed.retain(|_, entries| !entries.is_empty());
            controls.relayed.entry(number).or_default().push(entry.clone());
        })
    }
}

fn current_need(
    IssueState {
        issue, record, next, ..
    }: &IssueState,
    version: &str,
) -> Result<AwaitedInput> {
    let (number, is_moved) = (issue.number, matches!(next, Next::Do(Work::FollowMove(_))));
    match record.awaited_input().filter(|_| issue.closed.is_none() && !is_moved) {
        Some((need, current)) if current == version && *next != Next::Do(Work::AskAtGate) => Ok(need),
        Some(_) => Err(Error::new(format!(
            "#{number} has changed since that version, so this does not count"
        ))
        .hint("Respond to the newest request.")),
        None => Err(
            Error::new(format!("#{number} no longer waits for that, so this does not count"))
                .hint(format!("`bm explain {number}` says where it is.")),
        ),
    }
}

fn receipt(IssueState { issue, record, .. }: &IssueState, said: Comment) -> String {
    let (number, login) = (issue.number, said.author.login.clone());
    if comment_command::parse(&said).is_some() {
        return format!("The command from {login} is on #{number}, where the team will answer it.");
    }
    match record.request.as_ref().map(|request| gate::judge(request, &[said])) {
        Some(gate::GateResult::Decided(Decision { outcome, option, .. })) => {
            let verb = if outcome == outcome::APPROVED {
                "approved"
            } else {
                "rejected"
            };
            let option = option
                .map(|option| format!(", with option {option}"))
                .unwrap_or_default();
            format!("{login} {verb} #{number}{option}.")
        }
        Some(gate::GateResult::Answered(_)) => format!("{login} answered #{number}."),
        Some(_) => format!("Noted on #{number}, but it decides nothing. Reply `Approved`, or `Rejected: <why>`."),
        None => format!("Noted on #{number}, which still waits."),
    }
}
