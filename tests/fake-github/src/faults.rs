//! Ways for a request to go wrong on purpose.

use serde_json::{Value, json};

use crate::server::Answer;

#[derive(Debug, Clone)]
pub enum Fault {
    /// A 502, and the request is not applied.
    BadGateway,
    /// The request is applied, then the connection closes without a reply.
    LostReply,
    /// The hourly budget is spent, and comes back after this many seconds. GraphQL says so with HTTP 200.
    RateLimit(i64),
    /// A 403 that asks for a pause of this many seconds.
    SecondaryLimit(i64),
    /// This status and body, and the request is not applied.
    Reply(u16, Value),
}

#[derive(Default)]
pub struct Faults {
    planned: Vec<Planned>,
    /// Accounts whose token is refused.
    pub revoked: Vec<String>,
}

struct Planned {
    matching: String,
    times: usize,
    fault: Fault,
}

impl Faults {
    pub fn add(&mut self, matching: &str, times: usize, fault: Fault) {
        self.planned.push(Planned {
            matching: matching.to_owned(),
            times,
            fault,
        });
    }

    pub fn take(&mut self, request: &str) -> Option<Fault> {
        let planned = self
            .planned
            .iter_mut()
            .find(|planned| planned.times > 0 && request.contains(&planned.matching))?;
        planned.times -= 1;
        Some(planned.fault.clone())
    }
}

impl Fault {
    /// What is sent instead of serving the request, if anything.
    pub(crate) fn answer(&self, is_graphql: bool, now: i64) -> Option<Answer> {
        let spent = "API rate limit exceeded";
        Some(match self {
            Self::LostReply => return None,
            Self::BadGateway => Answer::raw(502, "<html>Bad Gateway</html>".into()),
            Self::RateLimit(seconds) => if is_graphql {
                Answer::json(
                    200,
                    &json!({ "errors": [{ "type": "RATE_LIMITED", "message": spent }] }),
                )
            } else {
                Answer::refusal(403, spent)
            }
            .header("x-ratelimit-remaining", 0)
            .header("x-ratelimit-reset", now + seconds),
            Self::SecondaryLimit(seconds) => {
                Answer::refusal(403, "You have exceeded a secondary rate limit.").header("retry-after", seconds)
            }
            Self::Reply(status, body) => Answer::json(*status, body),
        })
    }
}
