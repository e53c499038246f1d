//! The workflow's part of the manifest: how issues come in, their statuses, and the limits.

use std::time::Duration;

use super::fields::{Field, Map};
use super::manifest::distinct;
use super::{artifacts, intake};
use crate::util::text::code_list;
use crate::workflow::model::issue::Closure;
use crate::workflow::model::layout::default_artifact_path;
use crate::workflow::model::problem::Level;
use crate::workflow::{Action, Artifact, ERROR_STATUS, Edge, HatStep, Limits, Status, Step, Workflow, outcome};

pub(super) fn read(manifest: &mut Map) -> Workflow {
    let mut artifacts: Vec<_> = manifest
        .entries("artifacts")
        .into_iter()
        .filter_map(artifacts::read)
        .collect();
    let listed = manifest.required("statuses").map(Field::items).unwrap_or_default();
    let statuses = listed
        .into_iter()
        .filter_map(|field| status(field, &mut artifacts))
        .collect();
    let mut workflow = Workflow {
        entry: manifest.entries("entry").into_iter().filter_map(edge).collect(),
        intake: manifest.items("intake").into_iter().filter_map(intake::rule).collect(),
        schedules: distinct(&manifest.items("schedules"), intake::schedule, |schedule| {
            &schedule.name
        }),
        discards_documents: manifest
            .get("documents")
            .and_then(|it| it.choice(&[("merge", false), ("discard", true)]))
            .unwrap_or(false),
        artifacts,
        statuses,
        limits: manifest.get("limits").map(limits).unwrap_or_default(),
        is_inherited: false,
    };
    if workflow.status(ERROR_STATUS).is_none() {
        workflow.statuses.push(Status::resting(
            ERROR_STATUS,
            "Waiting for a person",
            manifest.field.line,
        ));
    }
    workflow
}

fn edge(field: Field) -> Option<Edge> {
    Some(Edge {
        on: field.key.trim().to_lowercase(),
        to: field.text()?,
        line: field.line,
    })
}

fn limits(field: Field) -> Limits {
    let (mut map, default) = (field.map(), Limits::default());
    let mut time = |key, default| map.get(key).and_then(positive_duration).unwrap_or(default);
    let limits = Limits {
        poll: time("poll", default.poll),
        lease: time("lease", default.lease),
        run: time("run", default.run),
        silence: time("silence", default.silence),
        retry_delay: map
            .get("retry_delay")
            .and_then(Field::duration)
            .unwrap_or(default.retry_delay),
        attempts: map
            .get("attempts")
            .and_then(Field::positive_number)
            .unwrap_or(default.attempts),
        rounds: map
            .get("rounds")
            .and_then(Field::positive_number)
            .unwrap_or(default.rounds),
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

fn status(field: Field, artifacts: &mut Vec<Artifact>) -> Option<Status> {
    let mut map = field.map();
    let name = map.required("name").and_then(Field::text)?;
    let kinds = [
        map.get("event"),
        map.mention("gate"),
        map.get("action"),
        map.get("close"),
        map.get("run"),
        map.get("parallel"),
    ];
    let options = ["reads", "writes", "verify", "independent", "role", "next", "rounds"].map(|key| map.get(key));
    let [reads, writes, verify, independent, role, next, rounds] = options;
    let mut status = Status::resting(&name, &map.text("description").unwrap_or_default(), field.line);
    map.finish(Level::Warning);

    let [event, gate, action, close, run, parallel] = kinds;
    let mut steps = [
        event.map(|event| hat_step(event, verify, independent)),
        gate.map(|gate| Some(gate_step(gate, &mut status.may_lack))),
        action.map(|action| action.choice(&Action::NAMED).map(Step::Action)),
        close.map(|close| close.choice(&Closure::NAMED).map(Step::Close)),
        run.map(|run| listed(run, run.texts()).map(Step::Command)),
        parallel.map(|all| {
            listed(
                all,
                all.items()
                    .into_iter()
                    .filter_map(|it| lane(it, &name, artifacts))
                    .collect(),
            )
            .map(Step::Parallel)
        }),
    ]
    .into_iter()
    .flatten();
    let step = match (steps.next(), steps.next()) {
        (step, None) => step.unwrap_or(Some(Step::Rest)),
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
    status.step = step.unwrap_or_default();
    status.next = next.map(|next| edges(next, &status.step)).unwrap_or_default();
    status.role = role.and_then(Field::text);
    (status.rounds, status.instead) = rounds.map(round_limit).unwrap_or_default();
    if let Step::Parallel(lanes) = &mut status.step {
        lanes.iter_mut().for_each(|lane| lane.next.clone_from(&status.next));
    }
    Some(with_artifacts(status, reads, writes, artifacts))
}

fn lane(field: Field, status: &str, artifacts: &mut Vec<Artifact>) -> Option<Status> {
    let mut map = field.map();
    let [name, event] = ["name", "event"].map(|key| map.required(key));
    let [reads, writes, verify, independent] = ["reads", "writes", "verify", "independent"].map(|key| map.get(key));
    map.finish(Level::Error);
    let (lane, step) = (Some(name?.plain_name()?), hat_step(event?, verify, independent)?);
    Some(with_artifacts(
        Status {
            lane,
            step,
            ..Status::resting(status, "", field.line)
        },
        reads,
        writes,
        artifacts,
    ))
}

/// A step that must leave an artifact and names none is given one, which joins `artifacts`.
fn with_artifacts(
    mut status: Status,
    reads: Option<Field>,
    writes: Option<Field>,
    artifacts: &mut Vec<Artifact>,
) -> Status {
    status.reads = inputs(reads, &mut status.may_lack);
    status.writes = writes.and_then(Field::text);
    if status.writes.is_none()
        && matches!(
            status.step,
            Step::Hat(_) | Step::Command(_) | Step::Action(Action::Snapshot)
        )
    {
        let path = default_artifact_path(&status.title());
        artifacts.push(Artifact {
            name: path.clone(),
            path: path.clone(),
            line: status.line,
            ..Artifact::default()
        });
        status.writes = Some(path);
    }
    status
}

/// `name?` is one that may not have been written.
fn inputs(field: Option<Field>, may_lack: &mut Vec<String>) -> Vec<String> {
    let names = field.map(Field::texts).unwrap_or_default();
    may_lack.extend(
        names
            .iter()
            .filter_map(|name| name.strip_suffix('?'))
            .map(str::to_owned),
    );
    names.iter().map(|name| name.trim_end_matches('?').to_owned()).collect()
}

fn listed<T>(field: Field, items: Vec<T>) -> Option<Vec<T>> {
    if field.items().is_empty() {
        field.expected("a list of at least one")
    } else {
        (!items.is_empty()).then_some(items)
    }
}

fn hat_step(event: Field, verify: Option<Field>, independent: Option<Field>) -> Option<Step> {
    let [verify, is_independent] = [verify, independent].map(|field| field.and_then(Field::flag).unwrap_or(false));
    Some(Step::Hat(HatStep {
        event: event.text()?,
        verify,
        is_independent,
    }))
}

fn gate_step(field: Field, may_lack: &mut Vec<String>) -> Step {
    let mut map = field.map();
    let (review, options) = (inputs(map.get("review"), may_lack), map.text("options"));
    map.finish(Level::Error);
    Step::Gate { review, options }
}

fn round_limit(field: Field) -> (Option<u32>, Option<Edge>) {
    if field.is_text() {
        return (field.positive_number(), None);
    }
    let mut map = field.map();
    let (limit, then) = (map.required("limit"), map.get("then"));
    map.finish(Level::Error);
    let instead = then.and_then(|then| {
        Some(Edge {
            on: "out of rounds".to_owned(),
            to: then.text()?,
            line: then.line,
        })
    });
    (limit.and_then(Field::positive_number), instead)
}

fn edges(field: Field, step: &Step) -> Vec<Edge> {
    if !field.is_text() {
        return field.entries().into_iter().filter_map(edge).collect();
    }
    let on = if matches!(step, Step::Gate { .. }) {
        outcome::APPROVED
    } else {
        outcome::DONE
    };
    field
        .text()
        .map(|to| Edge {
            on: on.to_owned(),
            to,
            line: field.line,
        })
        .into_iter()
        .collect()
}

fn misplaced(key: &str, step: &Step) -> Option<&'static str> {
    match (key, step) {
        ("reads", Step::Hat(_) | Step::Action(Action::CreateStories | Action::Archive))
        | ("writes", Step::Hat(_) | Step::Command(_) | Step::Action(Action::Archive | Action::Snapshot))
        | ("verify" | "independent", Step::Hat(_))
        | ("role", Step::Gate { .. } | Step::Action(_) | Step::Command(_))
        | (
            "next" | "rounds",
            Step::Hat(_) | Step::Parallel(_) | Step::Gate { .. } | Step::Action(_) | Step::Command(_),
        ) => None,
        ("role", _) => Some("it is for a gate or an action; a hat step goes to whoever has the hat"),
        ("next" | "rounds", _) => Some("it needs an `event`, a `gate` or an `action`"),
        (_, Step::Parallel(_)) => Some("put it in one of the lanes"),
        _ => Some("it is for a step with an `event`"),
    }
}
