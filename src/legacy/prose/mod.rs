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

use super::delegation::ADVANCE_AND_CLOSE;
use super::ralph::events::Event;
use crate::engine::state::scanner::Scanner;
use crate::engine::{LoadedTeam, StepContext, StepError, TeamBackend};
use crate::team::{AgentChoice, Member, Team};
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
    /// The fingerprint of all that the status's hat has seen, once it has run.
    #[serde(skip_serializing_if = "Option::is_none")]
    seen: Option<String>,
    /// The chain of hats that is under way.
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
    /// Reads the state from the record. If it cannot be read, the visit starts afresh, which only costs a run.
    fn of(record: &Record) -> Self {
        if record.adapter_state.is_null() {
            return Self::default();
        }
        Self::deserialize(&record.adapter_state).unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot read the state of a prose hat, so its visit starts afresh");
            Self::default()
        })
    }

    fn store_in(&self, record: &mut Record) {
        record.adapter_state = serde_json::json!(self);
    }

    /// Returns the chain to continue, or else a chain that starts with the status's own event.
    fn chain_for(&self, team: &Team, member: &Member, record: &Record) -> Option<Chain> {
        if let Some(chain) = &self.chain
            && member.hat_for_event(&chain.event.topic).is_some()
        {
            return Some(chain.clone());
        }
        let topic = member.event_for(record.status_in(team.workflow())?)?;
        Some(Chain::new(Event::without_payload(topic)))
    }
}

/// Decides what happens next to an issue in a delegated status.
pub fn next(scanner: &mut Scanner, issue: &Issue, record: &Record) -> Result<Next> {
    let status = record.status_in(scanner.team.workflow());
    if status.is_some_and(|status| !status.next.is_empty()) {
        return Ok(Next::Do(Work::RunAction(Action::Advance)));
    }

    let state = ProseState::of(record);
    let Some(seen) = state.seen else {
        return Ok(Next::Do(Work::RunHat));
    };
    if seen != IssueFingerprint::of(scanner, issue)?.fingerprint() {
        return Ok(Next::Do(Work::RunHat));
    }

    let why = if state.has_asked {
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

/// Returns what the issue awaits from a person, with a key that stays the same for as long as that wait lasts.
pub fn awaited_input(record: &Record) -> Option<(AwaitedInput, String)> {
    let state = ProseState::of(record);
    let status = record.status.as_ref()?.to_lowercase();
    let seen = state.seen?;
    if record.closed.is_some() {
        return None;
    }

    // BotMinter's gates are the statuses of `human` and of the product owner, `po`.
    let is_gate = status.split(':').any(|part| matches!(part, "human" | "po"));
    if state.has_asked {
        Some((AwaitedInput::Question, format!("asked.{seen}")))
    } else if is_gate {
        Some((AwaitedInput::Gate, format!("left.{}", record.visit)))
    } else {
        None
    }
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
            record.pending_effects.push(Effect::Close {
                closure: Closure::Completed,
            });
        }
    }
    step.commit(record, "Auto-advance")
}

/// Returns the prompt that the issue's next prose hat would get, without the notes in the member's workspace.
pub fn preview(
    backend: &TeamBackend,
    loaded_team: &LoadedTeam,
    member: &Member,
    choice: &AgentChoice,
    issue: &Issue,
    record: &Record,
) -> Result<String> {
    let team = &loaded_team.team;
    let workspace = LegacyWorkspace::new(backend, team, &loaded_team.commit, member, issue, record)?;
    let chain = ProseState::of(record).chain_for(team, member, record);
    let event = chain.map(|chain| chain.event).unwrap_or_default();

    let context = prompt::PromptContext {
        issue,
        status: record.status.as_deref().unwrap_or_default(),
        event: &event,
        answers: &[],
        notes: None,
    };
    prompt::render(&workspace, choice.agent, &context)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_of_a_visit_keeps_its_stored_form() {
        let stored = serde_json::json!({"echoes": 1, "has_asked": true, "stalled": ["abc", 2]});
        let mut record = Record {
            adapter_state: stored.clone(),
            ..Record::default()
        };

        let state = ProseState::of(&record);
        state.store_in(&mut record);

        assert_eq!(state.reruns, 1);
        assert_eq!(state.stalled.run_count, 2);
        assert_eq!(record.adapter_state, stored);
    }
}
