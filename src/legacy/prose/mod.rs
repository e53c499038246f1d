//! Works the statuses that have no declared step: auto-advances them, or runs their hats as they were written.

mod chain;
mod fingerprint;
mod follow_up;
pub mod home;
mod launcher;
mod prompt;
mod workspace;
mod workspace_files;

use serde::{Deserialize, Serialize};

pub use chain::follow_chain;
pub use workspace::EVENT_VARIABLE;

use super::load::ADVANCE_AND_CLOSE;
use super::ralph::events::Event;
use crate::engine::state::scanner::Scanner;
use crate::engine::{LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::{Choice, Member, Team};
use crate::util::error::Result;
use crate::workflow::Action;
use crate::workflow::model::issue::{Closure, Issue};
use crate::workflow::model::record::{Effect, Record};
use crate::workflow::rules::next::{Next, Wait, Work};
use crate::workflow::rules::relay::AwaitedInput;
use fingerprint::IssueFingerprint;
use follow_up::Chain;
use workspace::LegacyWorkspace;

/// What an issue's record holds about its visit to a delegated status.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct ProseState {
    /// The fingerprint of all that the status's hat has seen, once it has had its go.
    #[serde(skip_serializing_if = "Option::is_none")]
    seen: Option<String>,
    /// One that is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    chain: Option<Chain>,
    /// Runs in a row during which something changed that the hat may have missed.
    #[serde(rename = "echoes")]
    reruns: u32,
    has_asked: bool,
    stalled: Stall,
}

/// How long the issue has gone with no change but comments that hats may have written. It is stored as a list.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "(String, u32)", into = "(String, u32)")]
struct Stall {
    /// The fingerprint of the issue without those comments.
    fingerprint: String,
    /// For how many runs in a row that fingerprint has stayed the same.
    run_count: u32,
}

impl From<(String, u32)> for Stall {
    fn from((fingerprint, run_count): (String, u32)) -> Self {
        Self { fingerprint, run_count }
    }
}

impl From<Stall> for (String, u32) {
    fn from(stall: Stall) -> Self {
        (stall.fingerprint, stall.run_count)
    }
}

impl ProseState {
    fn of(record: &Record) -> Self {
        Self::deserialize(&record.delegated).unwrap_or_default()
    }

    fn store_in(&self, record: &mut Record) {
        record.delegated = serde_json::json!(self);
    }

    /// The chain to go on with, or else one that starts with the status's own event.
    fn chain_for(&self, team: &Team, member: &Member, record: &Record) -> Option<Chain> {
        let unfinished = self
            .chain
            .clone()
            .filter(|chain| member.hat_on(&chain.event.topic).is_some());
        let routed = || member.event_for(record.status_in(team.workflow())?);
        unfinished.or_else(|| {
            routed().map(|topic| {
                Chain::new(Event {
                    topic: topic.to_owned(),
                    ..Event::default()
                })
            })
        })
    }
}

pub fn next(scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next> {
    if record
        .status_in(scanner.team.workflow())
        .is_some_and(|status| !status.next.is_empty())
    {
        return Ok(Next::Do(Work::Act(Action::Advance)));
    }
    let visit = ProseState::of(record);
    if visit.seen.is_none() || visit.seen != Some(IssueFingerprint::of(scanner, issue)?.fingerprint()) {
        return Ok(Next::Do(Work::RunHat));
    }
    let why = if visit.has_asked {
        "Its hat has asked a question."
    } else {
        "Its hat has looked at it, and left it here."
    };
    let next =
        "The hat runs again when an approver comments, or when the issue, its children or its pull requests change.";
    Ok(Next::Wait(Wait::Delegated {
        why: why.to_owned(),
        next: next.to_owned(),
    }))
}

/// BotMinter's gates are the statuses of `human` and of the product owner, `po`.
pub fn need(record: &Record) -> Option<(AwaitedInput, String)> {
    let (visit, status) = (ProseState::of(record), record.status.as_ref()?.to_lowercase());
    let is_a_gate = status.split(':').any(|part| matches!(part, "human" | "po"));
    let seen = visit
        .seen
        .filter(|_| record.closed.is_none() && (visit.has_asked || is_a_gate))?;
    Some(if visit.has_asked {
        (AwaitedInput::Question, format!("asked.{seen}"))
    } else {
        (AwaitedInput::Gate, format!("left.{}", record.visit))
    })
}

/// Takes the edge of a status that BotMinter auto-advances.
pub fn advance(step: &mut StepContext) -> Result<(), StepError> {
    let from = step.status()?;
    let edge = from.next.first().ok_or(StepError::StateChanged)?;

    let mut record = step.record_copy();
    record.take_edge(step.workflow(), from, &edge.on, "");
    if record.parked.is_none() {
        record.queue_comment(format!("Auto-advance: {} → {}", from.name, edge.to));
        if edge.on == ADVANCE_AND_CLOSE {
            record.delivered = true;
            record.owed.push(Effect::Close {
                closure: Closure::Completed,
            });
        }
    }
    step.commit(record, "Auto-advance")
}

/// Without the notes that the member keeps in its workspace.
pub fn preview(
    backend: &TeamBackend,
    rules: &LoadedTeam,
    member: &Member,
    choice: &Choice,
    issue: &Issue,
    record: &Record,
) -> Result<String> {
    let legacy_workspace = LegacyWorkspace::new(backend, &rules.team, &rules.commit, member, issue, record)?;
    let event = ProseState::of(record)
        .chain_for(&rules.team, member, record)
        .map(|chain| chain.event)
        .unwrap_or_default();
    let status = record.status.as_deref().unwrap_or_default();
    prompt::render(
        &legacy_workspace,
        choice.agent,
        &prompt::PromptContext {
            issue,
            status,
            event: &event,
            answers: &[],
            notes: None,
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_of_a_visit_keeps_its_stored_form() {
        let stored = serde_json::json!({"echoes": 1, "has_asked": true, "stalled": ["abc", 2]});
        let mut record = Record {
            delegated: stored.clone(),
            ..Record::default()
        };

        let state = ProseState::of(&record);
        state.store_in(&mut record);

        assert_eq!(state.reruns, 1);
        assert_eq!(state.stalled.run_count, 2);
        assert_eq!(record.delegated, stored);
    }
}
