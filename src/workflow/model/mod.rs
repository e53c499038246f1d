//! A workflow: statuses, the step of each, and the edges between them.

pub mod controls;
pub mod issue;
pub mod layout;
pub mod paths;
pub mod problem;
pub mod record;

use std::time::Duration;

use jiff::SignedDuration;

use super::rules::intake::{self, Intake, Schedule};
use super::rules::proposals::Allowance;
use crate::util::text::same_name;
use issue::{Closure, Issue};

/// Outcomes that the engine itself gives a meaning.
pub mod outcome {
    pub const DONE: &str = "done";
    pub const APPROVED: &str = "approved";
    pub const REJECTED: &str = "rejected";
    pub const FAILED: &str = "failed";
    pub const QUESTIONS: &str = "questions";
    pub const BLOCKED: &str = "blocked";

    /// Whether this outcome returns work for another go.
    pub fn sends_back(outcome: &str) -> bool {
        matches!(outcome, REJECTED | FAILED)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Workflow {
    /// From each issue type to its first status.
    pub entry: Vec<Edge>,
    pub intake: Vec<Intake>,
    pub schedules: Vec<Schedule>,
    pub artifacts: Vec<Artifact>,
    pub statuses: Vec<Status>,
    pub limits: Limits,
    /// Epic branches are never merged.
    pub discards_documents: bool,
    /// The team ran, or still runs, without declared steps, so its issues may hold work that `bm` did not see.
    pub is_inherited: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Status {
    pub name: String,
    /// Set for one of a parallel status's lanes, which has that status's name and edges.
    pub lane: Option<String>,
    pub description: String,
    pub step: Step,
    pub reads: Vec<String>,
    /// Those of its inputs that are marked as perhaps not written.
    pub may_lack: Vec<String>,
    pub writes: Option<String>,
    pub next: Vec<Edge>,
    /// Its own limit on rounds, and where an issue goes instead once that is reached.
    pub rounds: Option<u32>,
    pub instead: Option<Edge>,
    /// The only role that does this step, if it needs no hat.
    pub role: Option<String>,
    pub line: usize,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Step {
    Hat(HatStep),
    /// Hat steps that run at the same time.
    Parallel(Vec<Status>),
    Gate {
        review: Vec<String>,
        /// The artifact whose options the approver picks from.
        options: Option<String>,
    },
    Command(Vec<String>),
    Action(Action),
    Close(Closure),
    /// The manifest gives it no step, but something outside these rules knows what to do.
    Delegated,
    /// Waits for a person to move the card.
    #[default]
    Rest,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct HatStep {
    pub event: String,
    pub verify: bool,
    /// Not for a member who changed the issue's code.
    pub is_independent: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    CreateStories,
    AwaitStories,
    Merge,
    Advance,
    Route,
    Archive,
    Snapshot,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Markdown,
    Plan,
    Criteria,
    SpecChange,
    /// A folder, which only `archive` writes.
    Specs,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum MergeMethod {
    #[default]
    Merge,
    Squash,
    Rebase,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Edge {
    /// An outcome or an issue type, in lower case.
    pub on: String,
    pub to: String,
    pub line: usize,
}

#[derive(Debug, Clone, Default)]
pub struct Artifact {
    pub name: String,
    /// A path in the team repo, with `{project}`, `{epic}` and `{issue}` to fill in.
    pub path: String,
    pub sections: Vec<String>,
    pub format: Format,
    /// The artifacts whose ids it must answer for.
    pub covers: Vec<String>,
    pub proposes: Option<Allowance>,
    pub line: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub poll: Duration,
    pub lease: Duration,
    pub run: Duration,
    pub silence: Duration,
    pub attempts: u32,
    pub retry_delay: Duration,
    pub rounds: u32,
    /// How long a closed issue's merged branches stay.
    pub keep: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            poll: Duration::from_secs(30),
            lease: Duration::from_mins(15),
            run: Duration::from_mins(45),
            silence: Duration::from_mins(10),
            attempts: 3,
            retry_delay: Duration::from_secs(30),
            rounds: 3,
            keep: Duration::from_hours(24 * 14),
        }
    }
}

impl Limits {
    /// Each by its key, spelled as in the manifest.
    pub fn listed(&self) -> [(&'static str, String); 8] {
        let time = |time: Duration| format!("{:#}", SignedDuration::try_from(time).unwrap_or(SignedDuration::MAX));
        [
            ("poll", time(self.poll)),
            ("lease", time(self.lease)),
            ("run", time(self.run)),
            ("silence", time(self.silence)),
            ("attempts", self.attempts.to_string()),
            ("retry_delay", time(self.retry_delay)),
            ("rounds", self.rounds.to_string()),
            ("keep", time(self.keep)),
        ]
    }
}

impl Workflow {
    pub fn status(&self, name: &str) -> Option<&Status> {
        self.statuses.iter().find(|status| same_name(&status.name, name))
    }

    pub fn artifact(&self, name: &str) -> Option<&Artifact> {
        self.artifacts.iter().find(|artifact| same_name(&artifact.name, name))
    }

    pub fn entry_for(&self, issue_type: &str) -> Option<&Status> {
        self.status(&self.entry.iter().find(|edge| same_name(&edge.on, issue_type))?.to)
    }

    /// A `kind/` label is more specific than the native type, and a type that has an entry beats one that has none.
    pub fn type_of(&self, issue: &Issue) -> Option<String> {
        let types: Vec<_> = issue.labelled("kind").chain(issue.native_type.as_deref()).collect();
        let known = types.iter().find(|name| self.entry_for(name).is_some());
        known.or(types.first()).map(|name| name.to_lowercase())
    }

    pub fn written_in(&self, status: &Status) -> Option<&Artifact> {
        self.artifact(status.writes.as_ref()?)
    }

    /// The first that a status reads in this format.
    pub fn read_in(&self, status: &Status, format: Format) -> Option<&Artifact> {
        status
            .reads
            .iter()
            .filter_map(|name| self.artifact(name))
            .find(|artifact| artifact.format == format)
    }

    /// Every status, with lanes in place of a parallel one.
    pub fn steps(&self) -> impl Iterator<Item = &Status> {
        self.statuses.iter().flat_map(Status::steps)
    }

    /// A story's documents land with its epic.
    pub fn lands_documents_of(&self, issue: &Issue) -> bool {
        issue.parent.is_none() && !self.discards_documents
    }

    /// Whether what this step writes comes next before a gate that picks among its options.
    pub fn offers_options(&self, status: &Status) -> bool {
        let Some(artifact) = self.written_in(status) else {
            return false;
        };
        let picks_from = |status: &Status| matches!(&status.step, Step::Gate { options: Some(name), .. } if same_name(name, &artifact.name));
        self.path(status, picks_from, |it| !matches!(it.step, Step::Gate { .. }))
            .is_some()
    }

    /// The living specs that a change is archived into.
    pub fn specs_for(&self, change: &Artifact) -> Option<&Artifact> {
        let reads_it = |status: &&Status| {
            self.read_in(status, Format::SpecChange)
                .is_some_and(|it| it.name == change.name)
        };
        self.written_in(
            self.statuses
                .iter()
                .filter(reads_it)
                .find(|status| status.step == Step::Action(Action::Archive))?,
        )
    }
}

impl Step {
    /// The outcome that needs an edge, and any other, for a step whose outcomes are fixed.
    pub fn outcomes(&self) -> Option<(&'static str, Option<&'static str>)> {
        match self {
            Self::Gate { .. } => Some((outcome::APPROVED, Some(outcome::REJECTED))),
            Self::Command(_) | Self::Action(Action::Merge | Action::Archive) => {
                Some((outcome::DONE, Some(outcome::FAILED)))
            }
            Self::Action(Action::Route) => Some((intake::ELSE, None)),
            Self::Action(_) => Some((outcome::DONE, None)),
            _ => None,
        }
    }

    pub fn is_declared(&self) -> bool {
        !matches!(self, Self::Delegated | Self::Rest)
    }
}

impl Artifact {
    pub fn is_plan(&self) -> bool {
        self.format == Format::Plan
    }

    /// Whether an epic and its stories all mean the same file by it.
    pub fn is_shared(&self) -> bool {
        !self.path.contains("{issue}")
    }
}

impl Status {
    pub fn resting(name: &str, description: &str, line: usize) -> Self {
        Self {
            name: name.to_owned(),
            description: description.to_owned(),
            line,
            ..Self::default()
        }
    }

    /// With its lane, if it is one.
    pub fn title(&self) -> String {
        self.lane
            .as_ref()
            .map_or_else(|| self.name.clone(), |lane| format!("{}/{lane}", self.name))
    }

    pub fn lanes(&self) -> &[Self] {
        if let Step::Parallel(lanes) = &self.step {
            lanes
        } else {
            &[]
        }
    }

    /// Its lanes, or else itself.
    pub fn steps(&self) -> impl Iterator<Item = &Self> {
        self.lanes().iter().chain(self.lanes().is_empty().then_some(self))
    }

    pub fn exits(&self) -> impl Iterator<Item = &Edge> {
        self.next.iter().chain(&self.instead)
    }

    /// The artifacts that it reads, or puts before an approver.
    pub fn inputs(&self) -> impl Iterator<Item = &String> {
        self.reads.iter().chain(if let Step::Gate { review, .. } = &self.step {
            &review[..]
        } else {
            &[]
        })
    }

    pub fn writes_to(&self, artifact: &Artifact) -> bool {
        self.steps()
            .any(|step| step.writes.as_ref().is_some_and(|name| same_name(name, &artifact.name)))
    }

    pub fn edge(&self, outcome: &str) -> Option<&str> {
        self.next
            .iter()
            .find(|edge| edge.on == outcome)
            .map(|edge| edge.to.as_str())
    }
}

impl MergeMethod {
    pub const NAMED: [(&str, Self); 3] = [
        ("merge", Self::Merge),
        ("squash", Self::Squash),
        ("rebase", Self::Rebase),
    ];
}

impl Action {
    pub const NAMED: [(&str, Self); 7] = [
        ("create-stories", Self::CreateStories),
        ("await-stories", Self::AwaitStories),
        ("merge", Self::Merge),
        ("advance", Self::Advance),
        ("route", Self::Route),
        ("archive", Self::Archive),
        ("snapshot", Self::Snapshot),
    ];
}

impl Format {
    pub const NAMED: [(&str, Self); 5] = [
        ("markdown", Self::Markdown),
        ("plan", Self::Plan),
        ("criteria", Self::Criteria),
        ("spec-change", Self::SpecChange),
        ("specs", Self::Specs),
    ];
}
