//! Searches of the graph that a workflow's statuses and edges form.

use std::collections::{BTreeSet, VecDeque};

use super::issue::Issue;
use crate::workflow::{Action, Artifact, Edge, Status, Workflow, outcome};

/// A status that a search has reached.
struct Visited<'a> {
    status: &'a Status,
    /// The index, among the search's results, of the status from which this status was reached.
    previous: Option<usize>,
}

impl Workflow {
    /// Returns every way into the workflow: `entry`, `intake` and `schedules`. Each edge's `on` is a name to show.
    pub fn starts(&self) -> Vec<Edge> {
        let mut starts = self.entry.clone();
        for rule in &self.intake {
            starts.push(Edge {
                on: rule.title(),
                to: rule.status.clone(),
                line: rule.line,
            });
        }
        for schedule in &self.schedules {
            starts.push(Edge {
                on: schedule.start_title(),
                to: schedule.status.clone(),
                line: schedule.line,
            });
        }
        starts
    }

    /// Returns how many steps lie between a status and completion if no work is sent back, or else `usize::MAX`.
    pub fn distance_to_end(&self, from: &Status) -> usize {
        let leads_forward = |status: &Status, edge: &Edge| {
            // The edge for an issue that is out of rounds is an exit too, but no outcome takes it.
            let is_outcome = status.edge(&edge.on).is_some();
            is_outcome && !outcome::sends_back(&edge.on)
        };
        let visited = self.search(from, leads_forward);
        match path_to_nearest(&visited, Status::completes_issue) {
            Some(path) => path.len() - 1,
            None => usize::MAX,
        }
    }

    /// Returns `from` and every status that can follow it, nearest first.
    pub fn reachable_from<'a>(&'a self, from: &'a Status) -> impl Iterator<Item = &'a Status> {
        let visited = self.search(from, |_, _| true);
        visited.into_iter().map(|visited| visited.status)
    }

    /// Returns whether an issue in `from` is in `to` or can get there.
    pub fn can_reach(&self, from: &Status, to: &Status) -> bool {
        self.reachable_from(from).any(|status| status.name == to.name)
    }

    /// Returns a shortest path from `from` to a goal, with both ends. Each status before the goal satisfies `may_pass`.
    pub fn shortest_path<'a>(
        &'a self,
        from: &'a Status,
        is_goal: impl Fn(&Status) -> bool,
        may_pass: impl Fn(&Status) -> bool,
    ) -> Option<Vec<&'a Status>> {
        let visited = self.search(from, |status, _| may_pass(status));
        path_to_nearest(&visited, is_goal)
    }

    /// Returns a shortest path from `from` to `to` on which no step before `to` writes the artifact.
    pub fn path_without_writing<'a>(
        &'a self,
        from: &'a Status,
        to: &Status,
        artifact: &Artifact,
    ) -> Option<Vec<&'a Status>> {
        self.shortest_path(
            from,
            |status| status.name == to.name,
            |status| !status.writes_to(artifact),
        )
    }

    /// Returns whether `entry` leads to `status`, and every path between them passes a step that writes the artifact.
    pub fn always_writes(&self, entry: &Status, status: &Status, artifact: &Artifact) -> bool {
        self.can_reach(entry, status) && self.path_without_writing(entry, status, artifact).is_none()
    }

    /// Returns whether an issue of this type writes a plan to a path that an epic shares with its stories.
    ///
    /// Such a type is a kind of epic. As a story, it would overwrite its parent's plan.
    pub fn is_epic_type(&self, issue_type: &str) -> bool {
        let Some(entry) = self.entry_for(issue_type) else {
            return false;
        };
        self.reachable_from(entry)
            .filter_map(|status| self.artifact_written_by(status))
            .any(|artifact| artifact.is_plan() && artifact.is_shared())
    }

    /// Returns the nearest merge step, which may be `from` itself.
    pub fn next_merge_status<'a>(&'a self, from: &'a Status) -> Option<&'a Status> {
        self.reachable_from(from)
            .find(|status| status.has_action(Action::Merge))
    }

    /// Returns the status that the `failed` edge of the nearest merge step leads to. Its hat repairs the code.
    pub fn repair_status<'a>(&'a self, from: &'a Status) -> Option<&'a Status> {
        self.target_of(self.next_merge_status(from)?, outcome::FAILED)
    }

    /// Returns whether the issue should have code by the time it is in `status`.
    ///
    /// That is so if every path to `status` passes the hat that would repair a failed merge.
    pub fn should_have_code_at(&self, issue: &Issue, status: &Status) -> bool {
        if let Some(entry) = self.entry_of(issue)
            && let Some(repair) = self.repair_status(status)
            && let Some(artifact) = self.artifact_written_by(repair)
        {
            self.always_writes(entry, status, artifact)
        } else {
            false
        }
    }

    /// Searches breadth first, along the edges that `may_follow` accepts. Returns each status once, nearest first.
    fn search<'a>(&'a self, from: &'a Status, may_follow: impl Fn(&Status, &Edge) -> bool) -> Vec<Visited<'a>> {
        let mut seen = BTreeSet::from([from.name.as_str()]);
        let mut queue = VecDeque::from([Visited {
            status: from,
            previous: None,
        }]);
        let mut visited = Vec::new();

        while let Some(current) = queue.pop_front() {
            for edge in current.status.exits() {
                if may_follow(current.status, edge)
                    && let Some(target) = self.status(&edge.to)
                    && seen.insert(&target.name)
                {
                    queue.push_back(Visited {
                        status: target,
                        previous: Some(visited.len()),
                    });
                }
            }
            visited.push(current);
        }
        visited
    }
}

/// Returns the path from the start of a search to the nearest goal that it reached.
fn path_to_nearest<'a>(visited: &[Visited<'a>], is_goal: impl Fn(&Status) -> bool) -> Option<Vec<&'a Status>> {
    let mut current = visited.iter().find(|candidate| is_goal(candidate.status))?;
    let mut path = vec![current.status];
    while let Some(previous) = current.previous {
        current = &visited[previous];
        path.push(current.status);
    }
    path.reverse();
    Some(path)
}
