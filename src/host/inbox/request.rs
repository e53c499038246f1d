//! The requests with which an agent changes its inbox.
//!
//! The sandbox lets an agent only read the inbox. So `bm-agent` sends each request over the run's socket, and the `bm`
//! that supervises the run carries it out.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Inbox, Message};
use crate::agent;
use crate::util::error::{Context, Error, Result};
use crate::workflow::model::issue::IssueNumber;

#[derive(Serialize, Deserialize)]
pub(super) enum InboxRequest {
    Write { from: String, text: String },
    Peek,
    Take(Option<IssueNumber>),
}

/// An error as it crosses the socket: a JSON array of the message and the hint.
#[derive(Serialize, Deserialize)]
struct WireError(String, Option<String>);

type Response = Result<Vec<Message>, WireError>;

impl InboxRequest {
    /// Sends the request to the run's `bm`, and returns the messages in the response.
    ///
    /// Returns `None` outside an agent's run, where the caller uses the inbox file itself.
    pub(super) fn send(&self) -> Result<Option<Vec<Message>>> {
        let Some(exchange) = agent::call_inbox::<Response>(&json!(self)) else {
            return Ok(None);
        };
        let response = exchange.context(|| "Could not reach this run's `bm`")?;
        match response {
            Ok(messages) => Ok(Some(messages)),
            Err(WireError(message, None)) => Err(Error::new(message)),
            Err(WireError(message, Some(hint))) => Err(Error::new(message).hint(hint)),
        }
    }
}

impl Inbox {
    /// Carries out a request from the member's agent, and returns the response to send back.
    pub fn handle_request(workspace: &Path, member: &str, request: &Value) -> Value {
        let response: Response = execute(workspace, member, request).map_err(|error| {
            let hint = error.hint_text().map(str::to_owned);
            WireError(error.to_string(), hint)
        });
        json!(response)
    }
}

fn execute(workspace: &Path, member: &str, request: &Value) -> Result<Vec<Message>> {
    match InboxRequest::deserialize(request).context(|| "The inbox request is not valid")? {
        InboxRequest::Write { from, text } => {
            Inbox::new(workspace, None).append(&from, &text, Some(member))?;
            Ok(Vec::new())
        }
        InboxRequest::Peek => Inbox::new(workspace, None).peek(),
        InboxRequest::Take(issue) => Inbox::new(workspace, issue).take(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_request_is_answered_with_the_message_and_the_hint() {
        let dir = tempfile::tempdir().unwrap();
        let request = json!({"Write": {"from": "ada", "text": " "}});
        assert_eq!(
            Inbox::handle_request(dir.path(), "dev-01", &request),
            json!({"Err": ["The message is empty", "Give its text in quotes."]})
        );
    }
}
