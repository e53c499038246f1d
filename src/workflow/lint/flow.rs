//! Mistakes that show only along a workflow's paths.

use crate::util::text::{nearest, same_name};
use crate::workflow::model::issue::Closure;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::rules::intake::{HAS_PARENT, Source};
use crate::workflow::{Action, Artifact, ERROR_STATUS, Format, HatStep, Status, Step, Workflow};

struct Flow<'a> {
    workflow: &'a Workflow,
    file: &'a str,
    problems: Vec<Problem>,
}

/// `changes_code` says whether a hat that works a status has `access: write`.
pub fn check(workflow: &Workflow, changes_code: impl Fn(&Status) -> bool, file: &str) -> Vec<Problem> {
    let mut flow = Flow {
        workflow,
        file,
        problems: Vec::new(),
    };
    flow.unreachable();
    flow.dead_ends();
    workflow.steps().for_each(|status| flow.early_reads(status));
    workflow
        .statuses
        .iter()
        .filter(|status| changes_code(status))
        .for_each(|status| flow.fate_of_code(status));
    flow.reach_of_strangers(changes_code);
    flow.unawaited_stories();
    flow.empty_coverage();
    flow.misspelt_conditions();
    flow.shared_paths();
    flow.problems
}

impl Flow<'_> {
    fn report(&mut self, level: Level, line: usize, message: String, fix: impl Into<String>) {
        self.problems
            .push(Problem::new(level, self.file, line, message).fix(fix));
    }

    fn unreachable(&mut self) {
        let workflow = self.workflow;
        // A misspelt name is reported already, so it counts as what it was meant to be.
        let targets = workflow
            .starts()
            .into_iter()
            .chain(workflow.statuses.iter().flat_map(Status::exits).cloned());
        let misspelt = targets.filter(|edge| workflow.status(&edge.to).is_none());
        let meant = misspelt.filter_map(|edge| {
            workflow.status(nearest(&edge.to, workflow.statuses.iter().map(|it| it.name.as_str()))?)
        });
        let starts: Vec<_> = workflow
            .starts()
            .iter()
            .filter_map(|edge| workflow.status(&edge.to))
            .chain(meant)
            .collect();
        let reached: Vec<_> = starts
            .iter()
            .flat_map(|start| workflow.reachable_from(start))
            .map(|it| &it.name)
            .collect();
        for status in workflow
            .statuses
            .iter()
            .filter(|it| it.step.is_declared() && !reached.contains(&&it.name))
        {
            let message = format!("`{}` is unreachable: no entry leads to it", status.name);
            self.report(
                Level::Warning,
                status.line,
                message,
                "name it in `entry` or in another status's `next`, or remove it",
            );
        }
    }

    fn dead_ends(&mut self) {
        let workflow = self.workflow;
        let is_an_end = |status: &Status| {
            let is_reported = status.next.is_empty() || status.exits().any(|edge| workflow.status(&edge.to).is_none());
            is_reported && !same_name(&status.name, ERROR_STATUS)
        };
        let is_led_to = |status: &Status| {
            workflow
                .statuses
                .iter()
                .flat_map(Status::exits)
                .any(|edge| same_name(&edge.to, &status.name))
        };
        for status in workflow
            .statuses
            .iter()
            .filter(|status| !same_name(&status.name, ERROR_STATUS))
        {
            if !workflow.reachable_from(status).any(is_an_end) {
                let message = format!("`{}` is a dead end: no path from it closes the issue", status.name);
                self.report(
                    Level::Error,
                    status.line,
                    message,
                    "give it an edge that leads on to a status with `close`",
                );
            } else if status.step == Step::Rest && is_led_to(status) && workflow.commands().next().is_none() {
                let message = format!(
                    "`{}` is a dead end: an issue stays there until someone moves its card",
                    status.name
                );
                self.report(
                    Level::Warning,
                    status.line,
                    message,
                    "give it `close: completed`, or a `gate` so that people are asked",
                );
            }
        }
    }

    fn early_reads(&mut self, status: &Status) {
        let workflow = self.workflow;
        let needed = status.inputs().filter(|name| !status.may_lack.contains(name));
        for artifact in needed
            .filter_map(|name| workflow.artifact(name))
            .filter(|it| it.format != Format::Specs)
        {
            let from_an_epic = self.an_epic_writes(artifact);
            let starts = workflow
                .starts()
                .into_iter()
                .filter(|start| !from_an_epic || workflow.plans_for_its_epic(&start.on));
            let mut paths = starts.filter_map(|start| {
                workflow.path(
                    workflow.status(&start.to)?,
                    |it| it.name == status.name,
                    |it| !it.writes_to(artifact),
                )
            });
            let Some(path) = paths.next() else { continue };
            let (name, leads_here) = (&artifact.name, |it: &Status| {
                workflow.reachable_from(it).any(|it| it.name == status.name)
            });
            if workflow
                .statuses
                .iter()
                .any(|it| it.writes_to(artifact) && leads_here(it))
            {
                let message = format!(
                    "`{}` reads `{name}` before it is written, on the path {}",
                    status.title(),
                    shown(&path)
                );
                self.report(
                    Level::Warning,
                    status.line,
                    message,
                    format!("write it on that path too, or say `{name}?` if it may be absent"),
                );
            } else {
                let message = format!("`{}` reads `{name}`, which is never written before it", status.title());
                self.report(
                    Level::Error,
                    status.line,
                    message,
                    format!("give an earlier step `writes: {name}`, or stop reading it"),
                );
            }
        }
    }

    /// A story is given its epic's files, and none if it has no epic.
    fn an_epic_writes(&self, artifact: &Artifact) -> bool {
        let workflow = self.workflow;
        let epics = workflow
            .entry
            .iter()
            .filter(|edge| workflow.plans_for_its_epic(&edge.on));
        let mut route = epics
            .filter_map(|edge| workflow.status(&edge.to))
            .flat_map(|entry| workflow.reachable_from(entry));
        artifact.is_shared() && route.any(|status| status.writes_to(artifact))
    }

    fn fate_of_code(&mut self, writer: &Status) {
        let (workflow, name) = (self.workflow, &writer.name);
        let is_merge = |status: &Status| status.step == Step::Action(Action::Merge);
        let verifies = |status: &Status| {
            status
                .steps()
                .any(|it| matches!(&it.step, Step::Hat(HatStep { verify: true, .. }) | Step::Command(_)))
        };
        if let Some(path) = workflow.path(writer, is_merge, |it| !verifies(it)) {
            let message = format!(
                "code from `{name}` skips verification on its way to a merge: {}",
                shown(&path)
            );
            self.report(
                Level::Warning,
                writer.line,
                message,
                "add `verify: true` to it, or to a later step on that path",
            );
        }
        if let Some(path) = workflow.path(
            writer,
            |it| it.step == Step::Close(Closure::Completed),
            |it| !is_merge(it),
        ) {
            let message = format!(
                "an issue can be completed with the code from `{name}` unmerged: {}",
                shown(&path)
            );
            self.report(
                Level::Warning,
                writer.line,
                message,
                "put a status with `action: merge` on that path",
            );
        }
    }

    fn reach_of_strangers(&mut self, changes_code: impl Fn(&Status) -> bool) {
        let workflow = self.workflow;
        let is_a_change =
            |it: &Status| changes_code(it) || matches!(it.step, Step::Action(Action::CreateStories | Action::Merge));
        for (rule, start) in workflow
            .intake
            .iter()
            .filter_map(|rule| Some((rule, workflow.status(&rule.status)?)))
        {
            let under_review = workflow
                .path(start, &changes_code, |_| true)
                .filter(|_| rule.source == Source::PullRequest);
            let ungated = workflow
                .path(start, is_a_change, |it| !matches!(it.step, Step::Gate { .. }))
                .filter(|_| rule.is_for_anyone);
            if let Some(path) = under_review {
                let message = format!(
                    "a pull request under review leads to a hat that changes code: {}",
                    shown(&path)
                );
                self.report(
                    Level::Error,
                    rule.line,
                    message,
                    "use only hats with `access: read` for it",
                );
            } else if let Some(path) = ungated {
                let message = format!("anyone can have the team change a repository: {}", shown(&path));
                self.report(Level::Error, rule.line, message, "put a `gate` on that path");
            }
        }
    }

    fn unawaited_stories(&mut self) {
        let (workflow, is) = (self.workflow, |status: &Status, action| {
            status.step == Step::Action(action)
        });
        for status in workflow
            .statuses
            .iter()
            .filter(|status| is(status, Action::CreateStories))
        {
            if !workflow
                .reachable_from(status)
                .any(|later| is(later, Action::AwaitStories))
            {
                let message = format!(
                    "the stories of `{}` would never start, since their epic never waits for them",
                    status.name
                );
                self.report(
                    Level::Error,
                    status.line,
                    message,
                    "put a status with `action: await-stories` after it",
                );
            }
        }
    }

    fn empty_coverage(&mut self) {
        let workflow = self.workflow;
        for artifact in &workflow.artifacts {
            let covered = artifact.covers.iter().filter_map(|name| workflow.artifact(name));
            for unwritten in covered.filter(|it| !workflow.statuses.iter().any(|status| status.writes_to(it))) {
                let message = format!("`{}` covers `{}`, which no step writes", artifact.name, unwritten.name);
                self.report(
                    Level::Warning,
                    artifact.line,
                    message,
                    format!("give a step `writes: {}`", unwritten.name),
                );
            }
        }
    }

    /// Any label may be a condition, so only a near miss is reported.
    fn misspelt_conditions(&mut self) {
        let workflow = self.workflow;
        let known: Vec<_> = workflow
            .entry
            .iter()
            .map(|edge| format!("kind/{}", edge.on))
            .chain([HAS_PARENT.to_owned()])
            .collect();
        let routes = workflow
            .statuses
            .iter()
            .filter(|status| status.step == Step::Action(Action::Route));
        for edge in routes
            .flat_map(|status| &status.next)
            .filter(|edge| !known.contains(&edge.on))
        {
            if let Some(meant) = known
                .iter()
                .find(|name| strsim::damerau_levenshtein(name, &edge.on) == 1)
            {
                self.report(
                    Level::Warning,
                    edge.line,
                    format!("`{}` is taken for a label", edge.on),
                    format!("write `{meant}`, if you mean that"),
                );
            }
        }
    }

    fn shared_paths(&mut self) {
        let workflow = self.workflow;
        let has_stories = workflow.artifacts.iter().any(Artifact::is_plan);
        let route: Vec<_> = workflow
            .entry_for(crate::workflow::documents::plan::DEFAULT_TYPE)
            .into_iter()
            .flat_map(|it| workflow.reachable_from(it))
            .collect();
        for artifact in workflow
            .artifacts
            .iter()
            .filter(|it| it.is_shared() && it.format != Format::Specs)
        {
            let who = if !artifact.path.contains("{epic}") && workflow.statuses.iter().any(|it| it.writes_to(artifact))
            {
                "issues"
            } else if has_stories && route.iter().any(|status| status.writes_to(artifact)) {
                "the stories of an epic"
            } else {
                continue;
            };
            let message = format!(
                "{who} would all write `{}` to one file, and may do so at once",
                artifact.name
            );
            self.report(Level::Warning, artifact.line, message, "put `{issue}` in its path");
        }
    }
}

fn shown(path: &[&Status]) -> String {
    path.iter()
        .map(|status| status.name.as_str())
        .collect::<Vec<_>>()
        .join(" → ")
}
