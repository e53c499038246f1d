//! One status of a workflow: its step, the artifacts that it reads and writes, and the edges that leave it.

use super::issue::Closure;
use super::outcome::FixedOutcomes;
use super::{Action, Artifact};
use crate::util::text::same_name;

/// A column of the board, or one lane of a parallel status.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Status {
    pub name: String,
    /// The lane's name, if this is a lane. A lane has the `name` and the `next` edges of its parallel status.
    pub lane: Option<String>,
    pub description: String,
    pub step: Step,
    /// The names of the artifacts that the step is given.
    pub reads: Vec<String>,
    /// The inputs that the manifest marks with `?`, because some routes never write them.
    pub optional_inputs: Vec<String>,
    /// The name of the artifact that the step writes.
    pub writes: Option<String>,
    /// The edge for each outcome, in the manifest's order.
    pub next: Vec<Edge>,
    /// The limit on rounds for this status, which replaces the workflow's limit.
    pub round_limit: Option<u32>,
    /// Where an issue goes once it is out of rounds here. Without this edge, the issue is parked.
    pub out_of_rounds: Option<Edge>,
    /// The only role whose members may take this step. A hat step has none: it goes to whoever has the hat.
    pub role: Option<String>,
    /// Its line in the manifest.
    pub line: usize,
}

/// What happens to an issue in a status.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Step {
    /// A member runs an agent with a hat (`event`). The artifact that the agent writes gives the outcome.
    Hat(HatStep),
    /// Several hat steps, called lanes, run at the same time (`parallel`). Their outcomes are joined into one.
    Parallel(Vec<Status>),
    /// `bm` posts a request for review, and waits until an approver approves or rejects (`gate`).
    Gate {
        /// The artifacts to review. If there are none, the issue's own text is reviewed.
        review: Vec<String>,
        /// The artifact whose options the approver picks from.
        options: Option<String>,
    },
    /// `bm` runs these shell commands in the project (`run`). The first command that fails ends the step.
    Command(Vec<String>),
    /// `bm` takes a built-in step (`action`).
    Action(Action),
    /// `bm` closes the issue (`close`).
    Close(Closure),
    /// The manifest declares no step, and the legacy adapter decides what happens.
    Delegated,
    /// The status has no step. The issue stays until a person moves its card or gives a comment command.
    #[default]
    Manual,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct HatStep {
    /// The event that a hat's `triggers` must match.
    pub event: String,
    /// Whether the project's checks must pass before the work is handed off.
    pub verify: bool,
    /// Whether members who changed the issue's code are kept from this step.
    pub is_independent: bool,
}

/// A way into a status.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Edge {
    /// The outcome or the issue type that takes this edge, in lower case.
    pub on: String,
    /// The name of the status that it leads to.
    pub to: String,
    /// Its line in the manifest.
    pub line: usize,
}

impl Status {
    /// Returns a status with no step and no edges.
    pub fn manual(name: &str, description: &str, line: usize) -> Self {
        Self {
            name: name.to_owned(),
            description: description.to_owned(),
            line,
            ..Self::default()
        }
    }

    /// Returns the name to show: `review`, or `review/security` for a lane.
    pub fn title(&self) -> String {
        match &self.lane {
            Some(lane) => format!("{}/{lane}", self.name),
            None => self.name.clone(),
        }
    }

    pub fn is_gate(&self) -> bool {
        matches!(self.step, Step::Gate { .. })
    }

    pub fn has_action(&self, action: Action) -> bool {
        self.step == Step::Action(action)
    }

    /// Returns whether this status closes the issue as completed.
    pub fn completes_issue(&self) -> bool {
        self.step == Step::Close(Closure::Completed)
    }

    /// Returns the lanes of a parallel status. Any other status has none.
    pub fn lanes(&self) -> &[Self] {
        match &self.step {
            Step::Parallel(lanes) => lanes,
            _ => &[],
        }
    }

    /// Returns the lanes, or the status itself if it has no lanes.
    pub fn steps(&self) -> impl Iterator<Item = &Self> {
        match self.lanes() {
            [] => std::slice::from_ref(self).iter(),
            lanes => lanes.iter(),
        }
    }

    /// Returns every edge that leaves the status, including the edge for an issue that is out of rounds.
    pub fn exits(&self) -> impl Iterator<Item = &Edge> {
        self.next.iter().chain(&self.out_of_rounds)
    }

    /// Returns the names of the artifacts that the step reads, or that a gate shows to the approvers.
    pub fn inputs(&self) -> impl Iterator<Item = &String> {
        let reviewed: &[String] = match &self.step {
            Step::Gate { review, .. } => review,
            _ => &[],
        };
        self.reads.iter().chain(reviewed)
    }

    /// Returns whether the status, or any of its lanes, writes the artifact.
    pub fn writes_to(&self, artifact: &Artifact) -> bool {
        self.steps()
            .filter_map(|step| step.writes.as_ref())
            .any(|name| same_name(name, &artifact.name))
    }

    /// Returns the name of the status that an outcome leads to.
    pub fn edge(&self, outcome: &str) -> Option<&str> {
        let edge = self.next.iter().find(|edge| edge.on == outcome)?;
        Some(&edge.to)
    }
}

impl Step {
    /// Returns the outcomes of this step, unless the profile names them or the step has none.
    pub fn outcomes(&self) -> Option<FixedOutcomes> {
        match self {
            Self::Gate { .. } => Some(FixedOutcomes::APPROVED_OR_REJECTED),
            Self::Command(_) => Some(FixedOutcomes::DONE_OR_FAILED),
            Self::Action(action) => Some(action.spec().outcomes),
            Self::Hat(_) | Self::Parallel(_) | Self::Close(_) | Self::Delegated | Self::Manual => None,
        }
    }

    /// Returns whether the manifest declares a step for the status.
    pub fn is_declared(&self) -> bool {
        !matches!(self, Self::Delegated | Self::Manual)
    }
}
