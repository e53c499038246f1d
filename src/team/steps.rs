//! The workflow's part of the manifest: `entry`, `artifacts`, `statuses` and `limits`.

use std::time::Duration;

use super::fields::{Field, Map};
use crate::text::code_list;
use crate::workflow::issue::Closure;
use crate::workflow::layout::default_artifact_path;
use crate::workflow::problem::Level;
use crate::workflow::{Action, Artifact, ERROR_STATUS, Edge, HatStep, Limits, Status, Step, Workflow, outcome};

pub(super) fn read(manifest: &mut Map) -> Workflow {
    let mut artifacts: Vec<_> = manifest.entries("artifacts").into_iter().filter_map(artifact).collect();
    let listed = manifest.required("statuses").map(Field::items).unwrap_or_default();
    let statuses = listed.into_iter().filter_map(|field| status(field, &mut artifacts)).collect();
    let mut workflow = Workflow {
        entry: manifest.entries("entry").into_iter().filter_map(edge).collect(),
        artifacts,
        statuses,
        limits: manifest.get("limits").map(limits).unwrap_or_default(),
        is_inherited: false,
    };
    if workflow.status(ERROR_STATUS).is_none() {
        workflow.statuses.push(Status::resting(ERROR_STATUS, "Waiting for a person", manifest.field.line));
    }
    workflow
}

fn edge(field: Field) -> Option<Edge> {
    Some(Edge { on: field.key.trim().to_lowercase(), to: field.text()?, line: field.line })
}

fn artifact(field: Field) -> Option<Artifact> {
    let mut map = field.map();
    let (path, sections) = (map.required("path"), map.texts("sections"));
    let is_plan = map.get("format").and_then(|format| format.choice(&[("plan", true), ("markdown", false)]));
    map.finish(Level::Error);
    let name = field.key.to_owned();
    Some(Artifact { name, path: path?.text()?, sections, is_plan: is_plan.unwrap_or(false), line: field.line })
}

fn limits(field: Field) -> Limits {
    let (mut map, default) = (field.map(), Limits::default());
    let mut time = |key, default| map.get(key).and_then(positive_duration).unwrap_or(default);
    let limits = Limits {
        poll: time("poll", default.poll),
        lease: time("lease", default.lease),
        run: time("run", default.run),
        silence: time("silence", default.silence),
        retry_delay: map.get("retry_delay").and_then(Field::duration).unwrap_or(default.retry_delay),
        attempts: map.get("attempts").and_then(Field::positive_number).unwrap_or(default.attempts),
        rounds: map.get("rounds").and_then(Field::positive_number).unwrap_or(default.rounds),
        keep: map.get("keep").and_then(Field::duration).unwrap_or(default.keep),
    };
    map.finish(Level::Error);
    limits
}

fn positive_duration(field: Field) -> Option<Duration> {
    let duration = field.duration()?;
    if duration.is_zero() {
        field.error(format!("`{}` must be longer than zero", field.key));
    }
    Some(duration)
}

/// A hat step that names no artifact is given one, which joins `artifacts`.
fn status(field: Field, artifacts: &mut Vec<Artifact>) -> Option<Status> {
    let mut map = field.map();
    let name = map.required("name").and_then(Field::text)?;
    let kinds = [map.get("event"), map.mention("gate"), map.get("action"), map.get("close")];
    let options = [map.get("reads"), map.get("writes"), map.get("verify"), map.get("role"), map.get("next")];
    let [reads, writes, verify, role, next] = options;
    let description = map.text("description").unwrap_or_default();
    map.finish(Level::Warning);

    let step = match kinds {
        [None, None, None, None] => Some(Step::Rest),
        [Some(event), None, None, None] => event.text().map(|event| {
            let writes = writes.and_then(Field::text).unwrap_or_else(|| {
                let path = default_artifact_path(&name);
                artifacts.push(Artifact {
                    name: path.clone(),
                    path: path.clone(),
                    line: field.line,
                    ..Artifact::default()
                });
                path
            });
            Step::Hat(HatStep { event, writes, verify: verify.and_then(Field::flag).unwrap_or(false) })
        }),
        [None, Some(gate), None, None] => Some(gate_step(gate)),
        [None, None, Some(action), None] => action.choice(&Action::NAMED).map(Step::Action),
        [None, None, None, Some(close)] => close.choice(&Closure::NAMED).map(Step::Close),
        _ => {
            let keys = code_list(kinds.iter().flatten().map(|kind| kind.key));
            field.error(format!("`{name}` has {keys}; a status has at most one step"));
            None
        }
    };
    for option in options.into_iter().flatten() {
        if let Some(fault) = step.as_ref().and_then(|step| misplaced(option.key, step)) {
            option.error(format!("`{}` does nothing in `{name}`: {fault}", option.key));
        }
    }
    // A step that was reported as broken still lends its name, so that edges to it raise no second error.
    let step = step.unwrap_or(Step::Rest);
    let next = next.map(|next| edges(next, &step)).unwrap_or_default();
    let (reads, role) = (reads.map(Field::texts).unwrap_or_default(), role.and_then(Field::text));
    Some(Status { name, description, step, reads, next, role, line: field.line })
}

fn gate_step(field: Field) -> Step {
    let mut map = field.map();
    let review = map.texts("review");
    map.finish(Level::Error);
    Step::Gate { review }
}

fn edges(field: Field, step: &Step) -> Vec<Edge> {
    if !field.is_text() {
        return field.entries().into_iter().filter_map(edge).collect();
    }
    let on = if matches!(step, Step::Gate { .. }) { outcome::APPROVED } else { outcome::DONE };
    field.text().map(|to| Edge { on: on.to_owned(), to, line: field.line }).into_iter().collect()
}

fn misplaced(key: &str, step: &Step) -> Option<&'static str> {
    match (key, step) {
        ("reads", Step::Hat(_) | Step::Action(Action::CreateStories))
        | ("writes" | "verify", Step::Hat(_))
        | ("role", Step::Gate { .. } | Step::Action(_))
        | ("next", Step::Hat(_) | Step::Gate { .. } | Step::Action(_)) => None,
        ("role", _) => Some("it is for a gate or an action; a hat step goes to whoever has the hat"),
        ("next", _) => Some("it needs an `event`, a `gate` or an `action`"),
        _ => Some("it is for a step with an `event`"),
    }
}
