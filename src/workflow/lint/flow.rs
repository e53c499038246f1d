//! Finds the mistakes in a workflow that show only along its paths, such as a dead end or a read before any write.

use crate::util::text::{nearest, same_name};
use crate::workflow::documents::plan;
use crate::workflow::model::problem::{Level, Problem, ProblemKind};
use crate::workflow::rules::intake::{HAS_PARENT, IntakeRule, Source};
use crate::workflow::{Action, Artifact, ERROR_STATUS, Format, Status, Step, Workflow};

/// Returns the problems along a workflow's paths. `file` is the manifest's name.
///
/// `changes_code` says whether a hat that works a status has `access: write`.
pub fn check(workflow: &Workflow, changes_code: impl Fn(&Status) -> bool, file: &str) -> Vec<Problem> {
    let mut checker = FlowChecker {
        workflow,
        file,
        problems: Vec::new(),
    };

    checker.check_statuses_are_reachable();
    checker.check_for_dead_ends();
    for status in workflow.steps() {
        checker.check_inputs_are_written_first(status);
    }
    for status in &workflow.statuses {
        if changes_code(status) {
            checker.check_code_is_verified(status);
            checker.check_code_is_merged(status);
        }
    }
    for rule in &workflow.intake {
        checker.check_intake_is_safe(rule, &changes_code);
    }
    checker.check_stories_are_awaited();
    checker.check_covered_artifacts_are_written();
    checker.check_route_conditions();
    checker.check_for_shared_paths();

    checker.problems
}

struct FlowChecker<'a> {
    workflow: &'a Workflow,
    file: &'a str,
    problems: Vec<Problem>,
}

impl FlowChecker<'_> {
    fn report(&mut self, level: Level, kind: ProblemKind, line: usize, message: String, fix: &str) {
        let problem = Problem::new(level, self.file, line, message);
        self.problems.push(problem.with_kind(kind).fix(fix));
    }

    fn error(&mut self, line: usize, message: String, fix: &str) {
        self.report(Level::Error, ProblemKind::Other, line, message, fix);
    }

    fn warning(&mut self, line: usize, message: String, fix: &str) {
        self.report(Level::Warning, ProblemKind::Other, line, message, fix);
    }

    fn check_statuses_are_reachable(&mut self) {
        let workflow = self.workflow;
        let first_statuses = first_statuses(workflow);

        for status in &workflow.statuses {
            let is_reachable = first_statuses.iter().any(|first| workflow.can_reach(first, status));
            if status.step.is_declared() && !is_reachable {
                let message = format!("`{}` is unreachable: no entry leads to it", status.name);
                let fix = "name it in `entry` or in another status's `next`, or remove it";
                self.warning(status.line, message, fix);
            }
        }
    }

    fn check_for_dead_ends(&mut self) {
        let workflow = self.workflow;
        // A command can take an issue out of any status that has no step.
        let has_commands = workflow.commands().next().is_some();

        for status in &workflow.statuses {
            let name = &status.name;
            if same_name(name, ERROR_STATUS) {
                continue;
            }

            if !workflow.reachable_from(status).any(|later| is_an_end(workflow, later)) {
                let message = format!("`{name}` is a dead end: no path from it closes the issue");
                let fix = "give it an edge that leads on to a status with `close`";
                self.report(Level::Error, ProblemKind::DeadEnd, status.line, message, fix);
            } else if status.step == Step::Manual && workflow.has_edge_to(status) && !has_commands {
                let message = format!("`{name}` is a dead end: an issue stays there until someone moves its card");
                let fix = "give it `close: completed`, or a `gate` so that people are asked";
                self.report(Level::Warning, ProblemKind::DeadEnd, status.line, message, fix);
            }
        }
    }

    fn check_inputs_are_written_first(&mut self, status: &Status) {
        for name in status.inputs() {
            // The living specs need no earlier step, since they outlast every issue.
            if let Some(artifact) = self.workflow.artifact(name)
                && artifact.format != Format::Specs
                && !status.optional_inputs.contains(name)
            {
                self.check_input_is_written_first(status, artifact);
            }
        }
    }

    fn check_input_is_written_first(&mut self, reader: &Status, artifact: &Artifact) {
        let workflow = self.workflow;
        let Some(path) = path_on_which_input_is_missing(workflow, reader, artifact) else {
            return;
        };

        let title = reader.title();
        let name = &artifact.name;
        let writes_before_reader = |writer: &Status| writer.writes_to(artifact) && workflow.can_reach(writer, reader);
        if workflow.statuses.iter().any(writes_before_reader) {
            let path = format_path(&path);
            let message = format!("`{title}` reads `{name}` before it is written, on the path {path}");
            let fix = format!("write it on that path too, or say `{name}?` if it may be absent");
            self.warning(reader.line, message, &fix);
        } else {
            let message = format!("`{title}` reads `{name}`, which is never written before it");
            let fix = format!("give an earlier step `writes: {name}`, or stop reading it");
            self.error(reader.line, message, &fix);
        }
    }

    fn check_code_is_verified(&mut self, writer: &Status) {
        let is_merge = |status: &Status| status.has_action(Action::Merge);
        if let Some(path) = self
            .workflow
            .shortest_path(writer, is_merge, |status| !runs_checks(status))
        {
            let message = format!(
                "code from `{}` skips verification on its way to a merge: {}",
                writer.name,
                format_path(&path)
            );
            let fix = "add `verify: true` to it, or to a later step on that path";
            self.warning(writer.line, message, fix);
        }
    }

    fn check_code_is_merged(&mut self, writer: &Status) {
        let is_no_merge = |status: &Status| !status.has_action(Action::Merge);
        if let Some(path) = self
            .workflow
            .shortest_path(writer, Status::completes_issue, is_no_merge)
        {
            let message = format!(
                "an issue can be completed with the code from `{}` unmerged: {}",
                writer.name,
                format_path(&path)
            );
            self.warning(writer.line, message, "put a status with `action: merge` on that path");
        }
    }

    /// Checks that no hat changes a pull request under review, and that an untrusted author's work passes a gate.
    fn check_intake_is_safe(&mut self, rule: &IntakeRule, changes_code: impl Fn(&Status) -> bool) {
        let workflow = self.workflow;
        let Some(start) = workflow.status(&rule.status) else {
            return;
        };
        let needs_approval = |status: &Status| {
            changes_code(status) || matches!(status.step, Step::Action(action) if action.spec().needs_approval)
        };

        if rule.source == Source::PullRequest
            && let Some(path) = workflow.shortest_path(start, &changes_code, |_| true)
        {
            let path = format_path(&path);
            let message = format!("a pull request under review leads to a hat that changes code: {path}");
            self.error(rule.line, message, "use only hats with `access: read` for it");
        } else if rule.is_for_anyone
            && let Some(path) = workflow.shortest_path(start, needs_approval, |status| !status.is_gate())
        {
            let message = format!("anyone can have the team change a repository: {}", format_path(&path));
            self.error(rule.line, message, "put a `gate` on that path");
        }
    }

    fn check_stories_are_awaited(&mut self) {
        let workflow = self.workflow;
        let awaits_stories = |status: &Status| status.has_action(Action::AwaitStories);

        for status in &workflow.statuses {
            if status.has_action(Action::CreateStories) && !workflow.reachable_from(status).any(awaits_stories) {
                let message = format!(
                    "the stories of `{}` would never start, since their epic never waits for them",
                    status.name
                );
                let fix = "put a status with `action: await-stories` after it";
                self.error(status.line, message, fix);
            }
        }
    }

    fn check_covered_artifacts_are_written(&mut self) {
        let workflow = self.workflow;
        for artifact in &workflow.artifacts {
            for name in &artifact.covers {
                if let Some(covered) = workflow.artifact(name)
                    && !is_written(workflow, covered)
                {
                    let message = format!("`{}` covers `{}`, which no step writes", artifact.name, covered.name);
                    let fix = format!("give a step `writes: {}`", covered.name);
                    self.warning(artifact.line, message, &fix);
                }
            }
        }
    }

    /// Any label may be a condition, so this reports only a condition that is one typo away from a known condition.
    fn check_route_conditions(&mut self) {
        let workflow = self.workflow;
        let mut known: Vec<_> = workflow.entry.iter().map(|edge| format!("kind/{}", edge.on)).collect();
        known.push(HAS_PARENT.to_owned());

        let routes = workflow
            .statuses
            .iter()
            .filter(|status| status.has_action(Action::Route));
        for edge in routes.flat_map(|route| &route.next) {
            let is_one_typo_away = |condition: &&String| strsim::damerau_levenshtein(condition, &edge.on) == 1;
            if !known.contains(&edge.on)
                && let Some(meant) = known.iter().find(is_one_typo_away)
            {
                let message = format!("`{}` is treated as a label", edge.on);
                self.warning(edge.line, message, &format!("write `{meant}`, if you mean that"));
            }
        }
    }

    /// Checks that no two issues which can run at the same time write the same file.
    fn check_for_shared_paths(&mut self) {
        let workflow = self.workflow;
        let has_stories = workflow.artifacts.iter().any(Artifact::is_plan);

        for artifact in &workflow.artifacts {
            if !artifact.is_shared() || artifact.format == Format::Specs {
                continue;
            }
            let writers = if !artifact.path.contains("{epic}") && is_written(workflow, artifact) {
                "issues"
            } else if has_stories && is_written_by_type(workflow, artifact, plan::DEFAULT_TYPE) {
                "the stories of an epic"
            } else {
                continue;
            };

            let name = &artifact.name;
            let message = format!("{writers} would all write `{name}` to one file, and may do so at once");
            let fix = "put `{issue}` in its path";
            let kind = ProblemKind::SharedArtifactPath;
            self.report(Level::Warning, kind, artifact.line, message, fix);
        }
    }
}

/// Returns the statuses from which to search for reachable statuses.
///
/// An edge to a misspelt name is reported already. The status that it probably means is included, so that the same
/// mistake does not also make statuses unreachable.
fn first_statuses(workflow: &Workflow) -> Vec<&Status> {
    let starts = workflow.starts();
    let mut first: Vec<_> = starts.iter().filter_map(|edge| workflow.status(&edge.to)).collect();

    for edge in starts.iter().chain(workflow.exits()) {
        let names = workflow.statuses.iter().map(|status| status.name.as_str());
        if workflow.status(&edge.to).is_none()
            && let Some(meant) = nearest(&edge.to, names)
        {
            first.extend(workflow.status(meant));
        }
    }
    first
}

/// Returns whether a path may end in this status.
///
/// A status with no edges either closes the issue or gets its own report. So does a status with a misspelt edge.
fn is_an_end(workflow: &Workflow, status: &Status) -> bool {
    let has_misspelt_edge = status.exits().any(|edge| workflow.status(&edge.to).is_none());
    (status.next.is_empty() || has_misspelt_edge) && !same_name(&status.name, ERROR_STATUS)
}

/// Returns a path from a start of the workflow to `reader` on which no step writes the artifact.
fn path_on_which_input_is_missing<'a>(
    workflow: &'a Workflow,
    reader: &Status,
    artifact: &Artifact,
) -> Option<Vec<&'a Status>> {
    // A story is given the shared files that its epic wrote. For such a file, only the routes of epics must write it.
    let comes_from_an_epic = artifact.is_shared() && is_written_by_an_epic(workflow, artifact);

    for start in workflow.starts() {
        if comes_from_an_epic && !workflow.is_epic_type(&start.on) {
            continue;
        }
        if let Some(first) = workflow.status(&start.to)
            && let Some(path) = workflow.path_without_writing(first, reader, artifact)
        {
            return Some(path);
        }
    }
    None
}

fn is_written(workflow: &Workflow, artifact: &Artifact) -> bool {
    workflow.statuses.iter().any(|status| status.writes_to(artifact))
}

fn is_written_by_an_epic(workflow: &Workflow, artifact: &Artifact) -> bool {
    workflow
        .entry
        .iter()
        .filter(|edge| workflow.is_epic_type(&edge.on))
        .filter_map(|edge| workflow.status(&edge.to))
        .any(|entry| is_written_from(workflow, artifact, entry))
}

fn is_written_by_type(workflow: &Workflow, artifact: &Artifact, issue_type: &str) -> bool {
    let entry = workflow.entry_for(issue_type);
    entry.is_some_and(|entry| is_written_from(workflow, artifact, entry))
}

/// Returns whether `entry`, or a status that can follow it, writes the artifact.
fn is_written_from(workflow: &Workflow, artifact: &Artifact, entry: &Status) -> bool {
    workflow.reachable_from(entry).any(|status| status.writes_to(artifact))
}

/// Returns whether the status, or any of its lanes, runs checks or commands on the code.
fn runs_checks(status: &Status) -> bool {
    status.steps().any(|step| match &step.step {
        Step::Hat(hat) => hat.verify,
        Step::Command(_) => true,
        _ => false,
    })
}

fn format_path(path: &[&Status]) -> String {
    let names: Vec<_> = path.iter().map(|status| status.name.as_str()).collect();
    names.join(" → ")
}
