//! Reads and runs the files in a profile's `scenarios/` folder.
//!
//! A scenario is a test of the workflow. It lists the statuses that an issue must pass through, each with the outcome
//! or the comment that moves the issue on. No agent or board takes part.

use serde::Serialize;

use super::fields::{Document, Field, Map, Reporter};
use super::files::Files;
use crate::util::error::Result;
use crate::workflow::Workflow;
use crate::workflow::lint::scenario::{self, Covered, Origin, Scenario, ScenarioStep};
use crate::workflow::model::problem::{Level, Problem};

pub const FOLDER: &str = "scenarios";

#[derive(Debug, Default, Serialize)]
pub struct Results {
    pub passed: usize,
    pub failed: usize,
    /// Why each failed scenario failed, and the mistakes in the scenarios' files.
    pub problems: Vec<Problem>,
    /// The number of edges in the workflow.
    pub edges: usize,
    pub uncovered: Vec<Uncovered>,
}

/// An edge of the workflow that no scenario takes.
#[derive(Debug, Serialize)]
pub struct Uncovered {
    pub edge: String,
    /// The edge's line in the manifest.
    pub line: usize,
}

/// Runs every scenario, and finds the edges of the workflow that no scenario takes.
pub fn run_all(files: &dyn Files, workflow: &Workflow) -> Result<Results> {
    let reporter = Reporter::default();
    let mut covered = Covered::new();
    let mut results = Results::default();

    for file in files.list(FOLDER)? {
        if !file.ends_with(".yml") && !file.ends_with(".yaml") {
            continue;
        }
        let text = files.text(&file)?.unwrap_or_default();
        let Some(document) = Document::parse(file.clone(), &text, 0, &reporter) else {
            continue;
        };

        for field in document.root(&reporter).items() {
            let Some(scenario) = read_scenario(field) else {
                continue;
            };
            match scenario::play(workflow, &scenario, &mut covered) {
                Ok(()) => results.passed += 1,
                Err((line, reason)) => {
                    results.failed += 1;
                    reporter.error(&file, line, format!("{}: {reason}", scenario.name));
                }
            }
        }
    }

    for (edge, line) in scenario::edges(workflow) {
        results.edges += 1;
        if !covered.contains(&edge) {
            results.uncovered.push(Uncovered { edge, line });
        }
    }
    results.problems = reporter.into_problems();
    Ok(results)
}

fn read_scenario(field: Field) -> Option<Scenario> {
    let mut map = field.map();
    let name = map.required("name");
    let path = map.required("path");
    let labels = read_labels(&mut map);
    let has_parent = map.flag("parent").unwrap_or(false);
    let is_by_stranger = map.flag("stranger").unwrap_or(false);
    let origins = read_origins(&mut map);
    map.finish(Level::Error);

    if origins.len() > 1 {
        field.error("give only one of `pull_request`, `schedule` and `start`");
    }
    let origin = origins.into_iter().next().unwrap_or(Origin::Issue);
    let path = read_path(path?)?;
    Some(Scenario {
        name: name?.text()?,
        line: field.line,
        origin,
        labels,
        has_parent,
        is_by_non_approver: is_by_stranger,
        path,
    })
}

/// Reads `labels`, and `type`, which is short for a `kind/` label.
fn read_labels(map: &mut Map) -> Vec<String> {
    let mut labels = Vec::new();
    if let Some(issue_type) = map.text("type") {
        labels.push(format!("kind/{issue_type}"));
    }
    labels.extend(map.texts("labels"));
    labels
}

/// Reads the keys that say how the issue enters the workflow. A valid scenario has at most one of them.
fn read_origins(map: &mut Map) -> Vec<Origin> {
    let mut origins = Vec::new();
    if map.flag("pull_request") == Some(true) {
        origins.push(Origin::PullRequest);
    }
    origins.extend(map.text("schedule").map(Origin::Schedule));
    origins.extend(map.text("start").map(Origin::Status));
    origins
}

/// Reads `path`. Returns `None` at the first step that cannot be read, because the later steps would then fail too.
fn read_path(field: Field) -> Option<Vec<ScenarioStep>> {
    let mut steps = Vec::new();
    for item in field.items() {
        steps.push(read_step(item)?);
    }
    if steps.is_empty() {
        return field.must_be("a list of statuses");
    }
    Some(steps)
}

/// Reads `<status>`, or `<status>: <reply>`, or `<status>: {<lane>: <reply>}`. A reply is an outcome or a comment.
fn read_step(field: Field) -> Option<ScenarioStep> {
    if field.is_text() {
        return Some(ScenarioStep {
            status: field.text()?,
            inputs: Vec::new(),
            line: field.line,
        });
    }
    let [entry] = field.entries()[..] else {
        return field.must_be("a list whose items are each `<status>` or `<status>: <what is said>`");
    };

    let mut replies = Vec::new();
    if entry.is_text() {
        replies.push((None, entry.text()?));
    } else {
        for lane in entry.entries() {
            replies.push((Some(lane.key.to_owned()), lane.text()?));
        }
    }
    Some(ScenarioStep {
        status: entry.key.to_owned(),
        inputs: replies,
        line: field.line,
    })
}
