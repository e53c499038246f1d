//! The values that the rules work on: a workflow as the manifest declares it, issues, and their records.

pub mod action;
mod artifact;
mod branch;
pub mod controls;
pub mod issue;
pub mod layout;
mod limits;
pub mod outcome;
pub mod paths;
pub mod problem;
pub mod record;
mod status;

pub use action::Action;
pub use artifact::{Artifact, Format};
pub use limits::Limits;
pub use status::{Edge, HatStep, Status, Step};

use super::rules::intake::{IntakeRule, Schedule};
use crate::util::text::same_name;
use issue::Issue;

/// A team's statuses, the ways into them, and the artifacts that their steps hand off.
///
/// Statuses and artifacts refer to each other by name, in any letter case. A name may be misspelt, which `bm check`
/// reports, so every lookup returns an `Option`.
#[derive(Debug, Clone, Default)]
pub struct Workflow {
    /// The edge from each issue type to its first status.
    pub entry: Vec<Edge>,
    /// The rules that take in untyped issues, pull requests and comment commands.
    pub intake: Vec<IntakeRule>,
    pub schedules: Vec<Schedule>,
    pub artifacts: Vec<Artifact>,
    pub statuses: Vec<Status>,
    pub limits: Limits,
    /// Whether epic branches are never merged (`documents: discard`).
    pub discards_documents: bool,
    /// Whether the team ran, or still runs, without declared steps. Its issues may hold work that `bm` did not see.
    pub is_legacy: bool,
}

impl Workflow {
    pub fn status(&self, name: &str) -> Option<&Status> {
        self.statuses.iter().find(|status| same_name(&status.name, name))
    }

    pub fn artifact(&self, name: &str) -> Option<&Artifact> {
        self.artifacts.iter().find(|artifact| same_name(&artifact.name, name))
    }

    /// Returns the first status of an issue of this type.
    pub fn entry_for(&self, issue_type: &str) -> Option<&Status> {
        let edge = self.entry.iter().find(|edge| same_name(&edge.on, issue_type))?;
        self.status(&edge.to)
    }

    /// Returns the first status of this issue, by its type.
    pub fn entry_of(&self, issue: &Issue) -> Option<&Status> {
        self.entry_for(&self.type_of(issue)?)
    }

    /// Returns the issue's type, in lower case.
    ///
    /// A type that has an entry wins over a type that has none. After that, a `kind/` label wins over the board's
    /// native type, because the label is more specific.
    pub fn type_of(&self, issue: &Issue) -> Option<String> {
        let types: Vec<_> = issue.label_values("kind").chain(issue.native_type.as_deref()).collect();
        let with_entry = types.iter().find(|name| self.entry_for(name).is_some());
        let chosen = with_entry.or(types.first())?;
        Some(chosen.to_lowercase())
    }

    /// Returns the status that an outcome leads to.
    pub fn target_of(&self, from: &Status, outcome: &str) -> Option<&Status> {
        self.status(from.edge(outcome)?)
    }

    /// Returns the edges that leave any status.
    pub fn exits(&self) -> impl Iterator<Item = &Edge> {
        self.statuses.iter().flat_map(Status::exits)
    }

    /// Returns whether an edge from any status leads to `status`.
    pub fn has_edge_to(&self, status: &Status) -> bool {
        self.exits().any(|edge| same_name(&edge.to, &status.name))
    }

    /// Returns the artifact that the status writes.
    pub fn artifact_written_by(&self, status: &Status) -> Option<&Artifact> {
        self.artifact(status.writes.as_ref()?)
    }

    /// Returns the first artifact in this format that the status reads.
    pub fn artifact_read_by(&self, status: &Status, format: Format) -> Option<&Artifact> {
        status
            .reads
            .iter()
            .filter_map(|name| self.artifact(name))
            .find(|artifact| artifact.format == format)
    }

    /// Returns every status, with each parallel status replaced by its lanes.
    pub fn steps(&self) -> impl Iterator<Item = &Status> {
        self.statuses.iter().flat_map(Status::steps)
    }

    /// Returns whether merging this issue also merges its epic branch. A story's documents merge with its epic.
    pub fn lands_documents_of(&self, issue: &Issue) -> bool {
        issue.parent.is_none() && !self.discards_documents
    }

    /// Returns whether the next gate may ask the approver to pick among the options in this status's artifact.
    pub fn offers_options(&self, status: &Status) -> bool {
        let Some(artifact) = self.artifact_written_by(status) else {
            return false;
        };
        let picks_from_artifact = |gate: &Status| match &gate.step {
            Step::Gate {
                options: Some(name), ..
            } => same_name(name, &artifact.name),
            _ => false,
        };
        let path = self.shortest_path(status, picks_from_artifact, |passed| !passed.is_gate());
        path.is_some()
    }

    /// Returns the living specs that the `archive` action merges this change into.
    pub fn specs_for(&self, change: &Artifact) -> Option<&Artifact> {
        let archives_change = |status: &&Status| {
            let read = self.artifact_read_by(status, Format::SpecChange);
            status.has_action(Action::Archive) && read.is_some_and(|read| read.name == change.name)
        };
        let archive = self.statuses.iter().find(archives_change)?;
        self.artifact_written_by(archive)
    }
}

/// How a project's branches are merged into its base.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum MergeMethod {
    #[default]
    Merge,
    Squash,
    Rebase,
}

impl MergeMethod {
    /// Each method with its name in the manifest.
    pub const NAMED: [(&str, Self); 3] = [
        ("merge", Self::Merge),
        ("squash", Self::Squash),
        ("rebase", Self::Rebase),
    ];
}
