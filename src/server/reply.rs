//! Parses a person's response to a gate, a question or an error, as the dashboard and an assistant send it.

use serde::Deserialize;

use crate::api::{GateReply, Responder, Response, TeamClient};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::IssueNumber;

/// The JSON of a response.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Form {
    issue: IssueNumber,
    /// Identifies the request that the person saw, so that the response cannot apply to a later request.
    version: String,
    action: Action,
    /// The reason, the answer or a note, depending on the action.
    text: Option<String>,
    /// Which of a gate's options to approve, counted from 1.
    option: Option<usize>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Action {
    Approve,
    Reject,
    Answer,
    Retry,
}

impl Form {
    /// Posts the response on the issue, and returns a sentence that confirms it.
    pub fn submit(self, client: &TeamClient, responder: &Responder) -> Result<String> {
        if self.option.is_some() && self.action != Action::Approve {
            return Err(Error::new("Only an approval picks an option").hint("Leave it out."));
        }

        let text = self.text.unwrap_or_default().trim().to_owned();
        let response = match self.action {
            Action::Approve => Response::Verdict(GateReply::Approve {
                note: Some(text),
                option: self.option,
            }),
            Action::Reject => Response::Verdict(GateReply::Reject { feedback: text }),
            Action::Answer => Response::Answer(text),
            Action::Retry => Response::Retry(text),
        };
        client.respond(self.issue, &self.version, responder, &response)
    }
}
