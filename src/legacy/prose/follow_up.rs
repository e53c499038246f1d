//! What the events of one run come to: another hat, a question, a failure, or nothing more.

use serde::{Deserialize, Serialize};

use crate::legacy::conventions;
use crate::legacy::ralph::events::{Event, PROGRESS, QUESTION};
use crate::legacy::scanner::is_scanner;
use crate::team::Member;
use crate::workflow::model::issue::IssueNumber;

const MAX_CHAIN_LENGTH: u32 = 40;
const MAX_REPEATS: u32 = 3;

/// Hats that follow each other on one issue, with no scan between.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Chain {
    /// The event that triggers the next hat.
    pub event: Event,
    #[serde(rename = "links")]
    length: u32,
    /// How many times in a row this very event has come.
    repeats: u32,
}

#[derive(Debug, PartialEq)]
pub enum FollowUp {
    NextHat(Event),
    Question(String),
    Failure(String),
    End,
}

impl Chain {
    pub fn new(event: Event) -> Self {
        Self {
            event,
            length: 1,
            repeats: 1,
        }
    }

    /// Returns the chain with one more event. The error says why the chain may not go on.
    pub fn extended_by(&self, event: Event) -> Result<Self, String> {
        let topic = &event.topic;
        if self.length >= MAX_CHAIN_LENGTH {
            return Err(format!(
                "Its hats have passed it to each other {MAX_CHAIN_LENGTH} times in a row, last with `{topic}`."
            ));
        }

        let repeats = if event == self.event { self.repeats + 1 } else { 1 };
        if repeats > MAX_REPEATS {
            return Err(format!(
                "Its hat sent itself the same `{topic}` {MAX_REPEATS} times in a row."
            ));
        }
        Ok(Self {
            event,
            length: self.length + 1,
            repeats,
        })
    }
}

/// Decides what follows from the events of a run. `default_topic` counts as sent if the hat sent nothing.
pub fn of(mut events: Vec<Event>, default_topic: Option<&str>, member: &Member, issue: IssueNumber) -> FollowUp {
    events.retain(|event| event.topic != PROGRESS);
    if events.is_empty()
        && let Some(topic) = default_topic
    {
        events.push(Event::without_payload(topic));
    }

    let triggers_hat = |event: &&Event| {
        let has_hat = member.hat_for_event(&event.topic).is_some_and(|hat| !is_scanner(hat));
        has_hat && !is_left_to_the_scan(event, member, issue)
    };
    if let Some(question) = events.iter().find(|event| event.topic == QUESTION) {
        FollowUp::Question(question.payload.clone())
    } else if let Some(event) = events.iter().find(triggers_hat) {
        FollowUp::NextHat(event.clone())
    } else if let Some(Event { topic, payload }) = events.iter().find(|event| event.topic.ends_with(".failed")) {
        FollowUp::Failure(format!("The hat sent `{topic}`. {payload}").trim_end().to_owned())
    } else {
        FollowUp::End
    }
}

/// Returns whether the event is about another issue, which this lease does not cover and a scan will find.
///
/// A scan never sends an event that no status routes to, so such an event is followed here rather than lost.
pub fn is_left_to_the_scan(event: &Event, member: &Member, issue: IssueNumber) -> bool {
    let is_routed = member.delegated.iter().any(|(_, topic)| *topic == event.topic);
    is_routed && conventions::is_about_another(&event.payload, issue)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends the topics in rotation until the chain refuses to go on.
    fn longest_chain(topics: &[&str]) -> usize {
        let mut events = topics.iter().cycle().map(|topic| Event::without_payload(topic));
        let mut chain = Chain::new(events.next().unwrap());
        let mut length = 1;
        while let Ok(longer) = chain.extended_by(events.next().unwrap()) {
            chain = longer;
            length += 1;
        }
        length
    }

    #[test]
    fn a_chain_ends_at_its_length_or_sooner_if_it_repeats_itself() {
        assert_eq!(longest_chain(&["a.go"]), 3);
        assert_eq!(longest_chain(&["a.go", "b.go"]), 40);
    }
}
