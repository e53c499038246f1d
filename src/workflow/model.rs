//! A workflow: statuses, the step of each, and the edges between them.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use jiff::SignedDuration;

use super::issue::{Closure, Issue};
use crate::text::same_name;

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
    pub artifacts: Vec<Artifact>,
    pub statuses: Vec<Status>,
    pub limits: Limits,
    /// The team ran, or still runs, without declared steps, so its issues may hold work that `bm` did not see.
    pub is_inherited: bool,
}

#[derive(Debug, Clone)]
pub struct Status {
    pub name: String,
    pub description: String,
    pub step: Step,
    pub reads: Vec<String>,
    pub next: Vec<Edge>,
    /// The only role that does this gate or action.
    pub role: Option<String>,
    pub line: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    Hat(HatStep),
    Gate {
        review: Vec<String>,
    },
    Action(Action),
    Close(Closure),
    /// The manifest gives it no step, but something outside these rules knows what to do.
    Delegated,
    /// Waits for a person to move the card.
    Rest,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HatStep {
    pub event: String,
    pub writes: String,
    pub verify: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    CreateStories,
    AwaitStories,
    Merge,
    Advance,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum MergeMethod {
    #[default]
    Merge,
    Squash,
    Rebase,
}

#[derive(Debug, Clone)]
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
    pub is_plan: bool,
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

    /// How many steps lie between a status and completion, if nothing is sent back.
    pub fn distance_to_end(&self, from: &Status) -> usize {
        self.walk(from, |_, edge| !outcome::sends_back(&edge.on))
            .into_iter()
            .find(|(status, _)| status.step == Step::Close(Closure::Completed))
            .map_or(usize::MAX, |(_, distance)| distance)
    }

    pub fn reachable_from<'a>(&'a self, from: &'a Status) -> impl Iterator<Item = &'a Status> {
        self.walk(from, |_, _| true).into_iter().map(|(status, _)| status)
    }

    /// Whether every way from `entry` to `status` passes a step that writes the artifact.
    pub fn always_writes(&self, entry: &Status, status: &Status, artifact: &Artifact) -> bool {
        let is_goal = |reached: &Status| reached.name == status.name;
        let writes = |from: &Status| matches!(&from.step, Step::Hat(hat) if same_name(&hat.writes, &artifact.name));
        self.reachable_from(entry).any(is_goal)
            && !self.walk(entry, |from, _| !writes(from)).into_iter().any(|(reached, _)| is_goal(reached))
    }

    /// Whether an issue of this type would write a plan to the path that its parent's has.
    pub fn plans_for_its_epic(&self, issue_type: &str) -> bool {
        let mut route = self.entry_for(issue_type).into_iter().flat_map(|entry| self.reachable_from(entry));
        route.any(|status| self.written_in(status).is_some_and(|artifact| artifact.is_plan && artifact.is_shared()))
    }

    /// The nearest merge step, which may be `from` itself.
    pub fn merge_ahead_of<'a>(&'a self, from: &'a Status) -> Option<&'a Status> {
        self.reachable_from(from).find(|status| status.step == Step::Action(Action::Merge))
    }

    /// Whether an issue that has come this far has always been past the hat that a failed merge would go back to.
    pub fn has_code_by(&self, issue: &Issue, status: &Status) -> bool {
        let entry = self.type_of(issue).and_then(|issue_type| self.entry_for(&issue_type));
        let repair =
            self.merge_ahead_of(status).and_then(|merge| self.written_in(self.status(merge.edge(outcome::FAILED)?)?));
        entry.zip(repair).is_some_and(|(entry, artifact)| self.always_writes(entry, status, artifact))
    }

    pub fn written_in(&self, status: &Status) -> Option<&Artifact> {
        if let Step::Hat(hat) = &status.step { self.artifact(&hat.writes) } else { None }
    }

    /// The statuses that `follow` lets an issue reach, nearest first, each with its distance.
    fn walk<'a>(&'a self, from: &'a Status, follow: impl Fn(&Status, &Edge) -> bool) -> Vec<(&'a Status, usize)> {
        let mut seen = BTreeSet::from([from.name.as_str()]);
        let mut queue = VecDeque::from([(from, 0)]);
        let mut reached = Vec::new();
        while let Some((status, distance)) = queue.pop_front() {
            reached.push((status, distance));
            let targets = status.next.iter().filter(|edge| follow(status, edge));
            let targets = targets.filter_map(|edge| self.status(&edge.to));
            queue.extend(targets.filter(|next| seen.insert(&next.name)).map(|next| (next, distance + 1)));
        }
        reached
    }
}

impl Step {
    pub fn is_declared(&self) -> bool {
        !matches!(self, Self::Delegated | Self::Rest)
    }
}

impl Artifact {
    /// Whether an epic and its stories all mean the same file by it.
    pub fn is_shared(&self) -> bool {
        !self.path.contains("{issue}")
    }
}

impl Status {
    pub fn resting(name: &str, description: &str, line: usize) -> Self {
        let (name, description) = (name.to_owned(), description.to_owned());
        Self { name, description, step: Step::Rest, reads: Vec::new(), next: Vec::new(), role: None, line }
    }

    pub fn edge(&self, outcome: &str) -> Option<&str> {
        self.next.iter().find(|edge| edge.on == outcome).map(|edge| edge.to.as_str())
    }
}

impl MergeMethod {
    pub const NAMED: [(&str, Self); 3] = [("merge", Self::Merge), ("squash", Self::Squash), ("rebase", Self::Rebase)];
}

impl Action {
    pub const NAMED: [(&str, Self); 4] = [
        ("create-stories", Self::CreateStories),
        ("await-stories", Self::AwaitStories),
        ("merge", Self::Merge),
        ("advance", Self::Advance),
    ];
}
