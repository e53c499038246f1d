//! A profile's `scenarios/` folder: reads each file, and plays it.

use serde::Serialize;

use super::fields::{Document, Field, Findings};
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
    /// Why each failed, and any file that could not be read.
    pub problems: Vec<Problem>,
    pub edges: usize,
    /// Those that no scenario takes, each with its line in the manifest.
    pub uncovered: Vec<Uncovered>,
}

#[derive(Debug, Serialize)]
pub struct Uncovered {
    pub edge: String,
    pub line: usize,
}

pub fn play_all(files: &dyn Files, workflow: &Workflow) -> Result<Results> {
    let (findings, mut covered, mut results) = (Findings::default(), Covered::new(), Results::default());
    for file in files
        .list(FOLDER)?
        .into_iter()
        .filter(|file| file.ends_with(".yml") || file.ends_with(".yaml"))
    {
        let Some(document) = Document::parse(file.clone(), &files.text(&file)?.unwrap_or_default(), 0, &findings)
        else {
            continue;
        };
        for scenario in document.root(&findings).field.items().into_iter().filter_map(read) {
            let played = scenario::play(workflow, &scenario, &mut covered);
            *(if played.is_ok() {
                &mut results.passed
            } else {
                &mut results.failed
            }) += 1;
            if let Err((line, fault)) = played {
                findings.error(&file, line, format!("{}: {fault}", scenario.name));
            }
        }
    }
    let edges = scenario::edges(workflow);
    results.edges = edges.len();
    results.uncovered = edges
        .into_iter()
        .filter(|(edge, _)| !covered.contains(edge))
        .map(|(edge, line)| Uncovered { edge, line })
        .collect();
    Ok(Results {
        problems: findings.into_problems(),
        ..results
    })
}

fn read(field: Field) -> Option<Scenario> {
    let mut map = field.map();
    let (name, path) = (map.required("name"), map.required("path"));
    let labels = map
        .text("type")
        .map(|kind| format!("kind/{kind}"))
        .into_iter()
        .chain(map.texts("labels"))
        .collect();
    let (has_parent, is_by_stranger) = (
        map.flag("parent").unwrap_or(false),
        map.flag("stranger").unwrap_or(false),
    );
    let origins = [
        map.flag("pull_request")
            .and_then(|is_one| is_one.then_some(Origin::PullRequest)),
        map.text("schedule").map(Origin::Schedule),
        map.text("start").map(Origin::Status),
    ];
    map.finish(Level::Error);
    let mut origins = origins.into_iter().flatten();
    let origin = origins.next().unwrap_or(Origin::Issue);
    if origins.next().is_some() {
        field.error("give only one of `pull_request`, `schedule` and `start`");
    }
    let beats = path?.items().into_iter().map(beat).collect::<Option<Vec<_>>>()?;
    let path = Some(beats)
        .filter(|beats| !beats.is_empty())
        .or_else(|| path?.expected("a list of statuses"))?;
    Some(Scenario {
        name: name?.text()?,
        line: field.line,
        origin,
        labels,
        has_parent,
        is_by_stranger,
        path,
    })
}

fn beat(field: Field) -> Option<ScenarioStep> {
    if field.is_text() {
        return Some(ScenarioStep {
            status: field.text()?,
            said: Vec::new(),
            line: field.line,
        });
    }
    let [entry] = field.entries()[..] else {
        return field.expected("a list whose items are each `<status>` or `<status>: <what is said>`");
    };
    let by_lane = |lane: Field| Some((Some(lane.key.to_owned()), lane.text()?));
    let said = if entry.is_text() {
        vec![(None, entry.text()?)]
    } else {
        entry.entries().into_iter().map(by_lane).collect::<Option<_>>()?
    };
    Some(ScenarioStep {
        status: entry.key.to_owned(),
        said,
        line: field.line,
    })
}
