//! What the events of one run come to: another hat, a question, a failure, or nothing more.

use serde::{Deserialize, Serialize};

use crate::legacy::conventions;
use crate::legacy::load::is_scanner;
use crate::legacy::ralph::events::{Event, PROGRESS, QUESTION};
use crate::team::Member;
use crate::workflow::model::issue::IssueNumber;

const MOST_LINKS: u32 = 40;
const MOST_REPEATS: u32 = 3;

/// Hats that follow each other on one issue, with no scan between.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Chain {
    /// For the hat that is next.
    pub event: Event,
    links: u32,
    /// How many times in a row this very event has come.
    repeats: u32,
}

#[derive(Debug, PartialEq)]
pub enum FollowUp {
    Link(Event),
    Question(String),
    Failure(String),
    End,
}

impl Chain {
    pub fn new(event: Event) -> Self {
        Self {
            event,
            links: 1,
            repeats: 1,
        }
    }

    /// The error says why the chain may not go on.
    pub fn then(&self, event: Event) -> Result<Self, String> {
        let repeats = if event == self.event { self.repeats + 1 } else { 1 };
        if self.links >= MOST_LINKS {
            Err(format!(
                "Its hats have passed it to each other {MOST_LINKS} times in a row, last with `{}`.",
                event.topic
            ))
        } else if repeats > MOST_REPEATS {
            Err(format!(
                "Its hat sent itself the same `{}` {MOST_REPEATS} times in a row.",
                event.topic
            ))
        } else {
            Ok(Self {
                event,
                links: self.links + 1,
                repeats,
            })
        }
    }
}

/// `default` is the topic that stands in when the hat sent none.
pub fn of(mut events: Vec<Event>, default: Option<&str>, member: &Member, issue: IssueNumber) -> FollowUp {
    events.retain(|event| event.topic != PROGRESS);
    if events.is_empty() {
        events.extend(default.map(|topic| Event {
            topic: topic.to_owned(),
            ..Event::default()
        }));
    }
    let calls_a_hat = |event: &&Event| {
        member.hat_on(&event.topic).is_some_and(|hat| !is_scanner(hat)) && !is_left_to_the_scan(event, member, issue)
    };
    if let Some(question) = events.iter().find(|event| event.topic == QUESTION) {
        FollowUp::Question(question.payload.clone())
    } else if let Some(event) = events.iter().find(calls_a_hat) {
        FollowUp::Link(event.clone())
    } else if let Some(Event { topic, payload }) = events.iter().find(|event| event.topic.ends_with(".failed")) {
        FollowUp::Failure(format!("The hat sent `{topic}`. {payload}").trim_end().to_owned())
    } else {
        FollowUp::End
    }
}

/// Another issue is not under this lease. An event that no status gives would be lost, so that one is followed.
pub fn is_left_to_the_scan(event: &Event, member: &Member, issue: IssueNumber) -> bool {
    member.delegated.iter().any(|(_, topic)| *topic == event.topic)
        && conventions::is_about_another(&event.payload, issue)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_ends_at_its_length_or_sooner_if_it_repeats_itself() {
        let event = |topic: &str| Event {
            topic: topic.to_owned(),
            payload: String::new(),
        };
        let length = |topics: &[&str]| {
            let mut next = topics.iter().cycle().skip(1);
            std::iter::successors(Some(Chain::new(event(topics[0]))), |chain| {
                chain.then(event(next.next()?)).ok()
            })
            .count()
        };
        assert_eq!((length(&["a.go"]), length(&["a.go", "b.go"])), (3, 40));
    }
}
