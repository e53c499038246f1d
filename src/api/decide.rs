//! Answering a gate. A decision is an ordinary comment, which the team reads like any other.

use super::TeamClient;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, count};
use crate::workflow::Step;
use crate::workflow::model::issue::{Author, IssueNumber};
use crate::workflow::model::record::Topic;
use crate::workflow::rules::next::{Next, Work};

pub enum GateReply {
    Approve {
        note: Option<String>,
        option: Option<usize>,
    },
    Reject {
        feedback: String,
    },
}

impl GateReply {
    /// The comment that says so, at a gate that offers this many options.
    pub(super) fn words(&self, number: IssueNumber, offered: usize) -> Result<String> {
        let words = match self {
            Self::Approve {
                option: Some(option), ..
            } if !(1..=offered).contains(option) => {
                return Err(
                    Error::new(format!("#{number} offers {}", count(offered, "option", "options")))
                        .hint(format!("`bm issue show {number}` shows the request.")),
                );
            }
            Self::Approve {
                note: Some(note),
                option: None,
            } if offered > 0 && note.to_lowercase().contains("option ") => {
                return Err(
                    Error::new("The note speaks of an option, but none is picked").hint("Say which with `--option`.")
                );
            }
            Self::Approve { note, option } => {
                let option = option.map(|number| format!(": option {number}")).unwrap_or_default();
                format!("Approved{option}\n\n{}", note.as_deref().unwrap_or_default())
            }
            Self::Reject { feedback } if feedback.trim().is_empty() => {
                return Err(Error::new("A rejection needs a reason").hint("Say what to change."));
            }
            // A mark straight after the keyword could turn it into a question, and a quote needs its own line.
            Self::Reject { feedback } if !feedback.starts_with(char::is_alphanumeric) => {
                format!("Rejected\n\n{feedback}")
            }
            Self::Reject { feedback } => format!("Rejected: {feedback}"),
        };
        Ok(words.trim_end().to_owned())
    }
}

impl TeamClient {
    /// False when what is under review has changed since the request, so that the decision will not count.
    pub fn decide(&self, number: IssueNumber, verdict: &GateReply) -> Result<bool> {
        self.refuse_an_agent()?;
        let board = self.board_to_write()?;
        let state = self.issue_state(number)?;
        let is_moved = matches!(state.next, Next::Do(Work::FollowMove(_)));
        let status = state
            .issue
            .card
            .as_ref()
            .and_then(|card| self.team().workflow().status(&card.status));
        let is_delegated = state.issue.closed.is_none() && status.is_some_and(|status| status.step == Step::Delegated);
        let request = state.record.request.filter(|request| request.comment.is_some());
        let offered = request.as_ref().map_or(0, |request| request.options.len());
        match request
            .filter(|_| state.issue.closed.is_none() && !is_moved)
            .map(|request| request.about)
        {
            Some(Topic::Gate | Topic::TeamRules | Topic::Permission) => {}
            // Its hat asks and reads the answer by itself.
            None if is_delegated => {}
            Some(Topic::Questions) => {
                return Err(Error::new(format!("#{number} waits for an answer, not a decision"))
                    .hint(format!("Answer with `bm issue comment {number} --body <answer>`.")));
            }
            None => {
                return Err(Error::new(format!("No decision has been asked for on #{number}"))
                    .hint(format!("`bm explain {number}` says what it waits for.")));
            }
        }
        let words = verdict.words(number, offered)?;
        self.require_an_approver(&board.viewer()?)?;
        board.comment(number, &words)?;
        Ok(state.next != Next::Do(Work::AskAtGate))
    }

    pub fn require_an_approver(&self, person: &Author) -> Result<()> {
        if self.backend.is_approver(self.team(), person)? {
            return Ok(());
        }
        Err(Error::new(format!(
            "`{}` is not an approver, so the decision would not count",
            person.login
        ))
        .hint(format!(
            "Ask {}, or change `approvers` in botminter.yml. On a local board, BM_USER sets your name.",
            self.approvers()
        )))
    }

    pub(super) fn approvers(&self) -> String {
        match &self.team().manifest.approvers[..] {
            [] => "a person with write access".to_owned(),
            [only] => format!("`{only}`"),
            approvers => format!("one of {}", code_list(approvers)),
        }
    }
}
