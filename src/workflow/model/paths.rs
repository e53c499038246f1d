//! Questions about the paths through a workflow.

use std::collections::{BTreeSet, VecDeque};

use super::issue::{Closure, Issue};
use crate::workflow::{Action, Artifact, Edge, Status, Step, Workflow, outcome};

impl Workflow {
    /// Every way in, each named as a person would know it.
    pub fn starts(&self) -> Vec<Edge> {
        let taken = self.intake.iter().map(|rule| Edge {
            on: rule.title(),
            to: rule.status.clone(),
            line: rule.line,
        });
        let scheduled = self.schedules.iter().map(|it| Edge {
            on: it.start_title(),
            to: it.status.clone(),
            line: it.line,
        });
        self.entry.iter().cloned().chain(taken).chain(scheduled).collect()
    }

    /// How many steps lie between a status and completion, if nothing is sent back.
    pub fn distance_to_end(&self, from: &Status) -> usize {
        let reached = self.walk(from, |from, edge| {
            !outcome::sends_back(&edge.on) && from.edge(&edge.on).is_some()
        });
        way_to(&reached, |status| status.step == Step::Close(Closure::Completed))
            .map_or(usize::MAX, |way| way.len() - 1)
    }

    pub fn reachable_from<'a>(&'a self, from: &'a Status) -> impl Iterator<Item = &'a Status> {
        self.walk(from, |_, _| true).into_iter().map(|(status, _)| status)
    }

    /// A shortest one to a goal, through statuses that each let it pass.
    pub fn path<'a>(
        &'a self,
        from: &'a Status,
        is_goal: impl Fn(&Status) -> bool,
        passes: impl Fn(&Status) -> bool,
    ) -> Option<Vec<&'a Status>> {
        way_to(&self.walk(from, |from, _| passes(from)), is_goal)
    }

    /// Whether every way from `entry` to `status` passes a step that writes the artifact.
    pub fn always_writes(&self, entry: &Status, status: &Status, artifact: &Artifact) -> bool {
        let is_goal = |reached: &Status| reached.name == status.name;
        self.reachable_from(entry).any(is_goal) && self.path(entry, is_goal, |it| !it.writes_to(artifact)).is_none()
    }

    /// Whether an issue of this type would write a plan to the path that its parent's has.
    pub fn plans_for_its_epic(&self, issue_type: &str) -> bool {
        let mut route = self
            .entry_for(issue_type)
            .into_iter()
            .flat_map(|entry| self.reachable_from(entry));
        route.any(|status| {
            self.written_in(status)
                .is_some_and(|artifact| artifact.is_plan() && artifact.is_shared())
        })
    }

    /// The nearest merge step, which may be `from` itself.
    pub fn merge_ahead_of<'a>(&'a self, from: &'a Status) -> Option<&'a Status> {
        self.reachable_from(from)
            .find(|status| status.step == Step::Action(Action::Merge))
    }

    /// Whether an issue that has come this far has always been past the hat that a failed merge would go back to.
    pub fn has_code_by(&self, issue: &Issue, status: &Status) -> bool {
        let entry = self.type_of(issue).and_then(|issue_type| self.entry_for(&issue_type));
        let repair = self
            .merge_ahead_of(status)
            .and_then(|merge| self.written_in(self.status(merge.edge(outcome::FAILED)?)?));
        entry
            .zip(repair)
            .is_some_and(|(entry, artifact)| self.always_writes(entry, status, artifact))
    }

    /// The statuses that `follow` lets an issue reach, nearest first, each with the place of the one before it.
    fn walk<'a>(
        &'a self,
        from: &'a Status,
        follow: impl Fn(&Status, &Edge) -> bool,
    ) -> Vec<(&'a Status, Option<usize>)> {
        let mut seen = BTreeSet::from([from.name.as_str()]);
        let (mut queue, mut reached) = (VecDeque::from([(from, None)]), Vec::new());
        while let Some((status, before)) = queue.pop_front() {
            let targets = status
                .exits()
                .filter(|edge| follow(status, edge))
                .filter_map(|edge| self.status(&edge.to));
            queue.extend(
                targets
                    .filter(|next| seen.insert(&next.name))
                    .map(|next| (next, Some(reached.len()))),
            );
            reached.push((status, before));
        }
        reached
    }
}

fn way_to<'a>(reached: &[(&'a Status, Option<usize>)], is_goal: impl Fn(&Status) -> bool) -> Option<Vec<&'a Status>> {
    let goal = reached.iter().position(|(status, _)| is_goal(status))?;
    let mut way: Vec<_> = std::iter::successors(Some(goal), |at| reached[*at].1)
        .map(|at| reached[at].0)
        .collect();
    way.reverse();
    Some(way)
}
