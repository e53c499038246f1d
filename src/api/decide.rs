//! Answering a gate. A decision is an ordinary comment, which the team reads like any other.

use super::TeamClient;
use crate::engine::state::scanner::IssueState;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, count};
use crate::workflow::Step;
use crate::workflow::model::issue::{Author, IssueNumber};
use crate::workflow::model::record::RequestTopic;
use crate::workflow::rules::next::{Next, Work};

/// An approver's decision at a gate.
pub enum GateReply {
    Approve {
        note: Option<String>,
        /// The chosen option, counted from 1.
        option: Option<usize>,
    },
    Reject {
        feedback: String,
    },
}

impl GateReply {
    /// Returns the comment that states this decision, at a gate that offers `offered` options.
    pub(super) fn to_comment(&self, number: IssueNumber, offered: usize) -> Result<String> {
        let text = match self {
            Self::Approve { note, option } => {
                approval_text(number, note.as_deref().unwrap_or_default(), *option, offered)?
            }
            Self::Reject { feedback } => rejection_text(feedback)?,
        };
        Ok(text.trim_end().to_owned())
    }
}

fn approval_text(number: IssueNumber, note: &str, option: Option<usize>, offered: usize) -> Result<String> {
    let Some(option) = option else {
        if offered > 0 && note.to_lowercase().contains("option ") {
            let error = Error::new("The note speaks of an option, but none is picked");
            return Err(error.hint("Say which with `--option`."));
        }
        return Ok(format!("Approved\n\n{note}"));
    };

    if !(1..=offered).contains(&option) {
        let error = Error::new(format!("#{number} offers {}", count(offered, "option", "options")));
        return Err(error.hint(format!("`bm issue show {number}` shows the request.")));
    }
    Ok(format!("Approved: option {option}\n\n{note}"))
}

fn rejection_text(feedback: &str) -> Result<String> {
    if feedback.trim().is_empty() {
        return Err(Error::new("A rejection needs a reason").hint("Say what to change."));
    }
    if feedback.starts_with(char::is_alphanumeric) {
        Ok(format!("Rejected: {feedback}"))
    } else {
        // Punctuation straight after the keyword could turn it into a question, and a quote needs its own line.
        Ok(format!("Rejected\n\n{feedback}"))
    }
}

impl TeamClient {
    /// Posts the decision on the issue.
    ///
    /// Returns `false` if the documents under review have changed since the request, so the decision will not count.
    pub fn decide(&self, number: IssueNumber, reply: &GateReply) -> Result<bool> {
        self.refuse_an_agent()?;
        let board = self.board_to_write()?;
        let state = self.issue_state(number)?;

        let request = state
            .record
            .open_request
            .as_ref()
            .filter(|request| request.comment.is_some());
        let open_topic = match request {
            Some(request) if !is_closed_or_moved(&state) => Some(request.topic),
            _ => None,
        };
        match open_topic {
            Some(RequestTopic::Gate | RequestTopic::TeamRules | RequestTopic::Permission) => {}
            // A delegated hat asks and reads the answer by itself.
            None if self.is_delegated(&state) => {}
            Some(RequestTopic::Questions) => {
                return Err(Error::new(format!("#{number} waits for an answer, not a decision"))
                    .hint(format!("Answer with `bm issue comment {number} --body <answer>`.")));
            }
            None => {
                return Err(Error::new(format!("No decision has been asked for on #{number}"))
                    .hint(format!("`bm explain {number}` says what it waits for.")));
            }
        }

        let offered = request.map_or(0, |request| request.options.len());
        let text = reply.to_comment(number, offered)?;
        self.require_an_approver(&board.viewer()?)?;
        board.comment(number, &text)?;
        Ok(state.next != Next::Do(Work::RequestReview))
    }

    /// Returns whether the issue is open, and its card is in a status that the legacy adapter runs.
    fn is_delegated(&self, state: &IssueState) -> bool {
        let Some(card) = &state.issue.card else {
            return false;
        };
        let status = self.team().workflow().status(&card.status);
        state.issue.closed.is_none() && status.is_some_and(|status| status.step == Step::Delegated)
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

    /// Names the approvers, as part of a sentence.
    pub(super) fn approvers(&self) -> String {
        match &self.team().manifest.approvers[..] {
            [] => "a person with write access".to_owned(),
            [only] => format!("`{only}`"),
            approvers => format!("one of {}", code_list(approvers)),
        }
    }
}

/// Returns whether a person has closed the issue or moved its card, either of which voids an open request.
pub(super) fn is_closed_or_moved(state: &IssueState) -> bool {
    state.issue.closed.is_some() || matches!(state.next, Next::Do(Work::AcceptCardMove(_)))
}
