//! A person's response, as the dashboard and an assistant send it.

use serde::Deserialize;

use crate::api::{GateReply, Responder, Response, TeamClient};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::IssueNumber;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Form {
    issue: IssueNumber,
    version: String,
    action: Action,
    text: Option<String>,
    option: Option<usize>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Action {
    Approve,
    Reject,
    Answer,
    Retry,
}

impl Form {
    pub fn submit(self, client: &TeamClient, speaker: &Responder) -> Result<String> {
        let (text, option) = (self.text.unwrap_or_default().trim().to_owned(), self.option);
        let response = match self.action {
            Action::Approve => Response::Verdict(GateReply::Approve {
                note: Some(text),
                option,
            }),
            _ if option.is_some() => return Err(Error::new("Only an approval picks an option").hint("Leave it out.")),
            Action::Reject => Response::Verdict(GateReply::Reject { feedback: text }),
            Action::Answer => Response::Answer(text),
            Action::Retry => Response::Retry(text),
        };
        client.respond(self.issue, &self.version, speaker, &response)
    }
}
