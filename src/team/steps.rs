//! Reads the workflow from the manifest: how issues come in, their statuses and steps, and the limits.
//!
//! This file checks each status on its own. `workflow::lint` checks the statuses against each other.

use std::time::Duration;

use super::fields::{Field, Map, read_uniquely_named};
use super::{artifacts, intake};
use crate::util::text::code_list;
use crate::workflow::model::issue::Closure;
use crate::workflow::model::layout::default_artifact_path;
use crate::workflow::model::problem::Level;
use crate::workflow::{Action, Artifact, ERROR_STATUS, Edge, HatStep, Limits, Status, Step, Workflow, outcome};

/// The keys of a status that say which step it has. A status may have at most one of them.
struct StepKeys<'a> {
    event: Option<Field<'a>>,
    gate: Option<Field<'a>>,
    action: Option<Field<'a>>,
    close: Option<Field<'a>>,
    run: Option<Field<'a>>,
    parallel: Option<Field<'a>>,
}

/// The optional keys that both a status and a lane can have.
struct StepOptions<'a> {
    reads: Option<Field<'a>>,
    writes: Option<Field<'a>>,
    verify: Option<Field<'a>>,
    independent: Option<Field<'a>>,
}

pub(super) fn read_workflow(manifest: &mut Map) -> Workflow {
    let artifact_fields = manifest.entries("artifacts");
    let mut artifacts: Vec<_> = artifact_fields.into_iter().filter_map(artifacts::read).collect();

    let mut statuses = Vec::new();
    for field in manifest.required("statuses").map(Field::items).unwrap_or_default() {
        statuses.extend(read_status(field, &mut artifacts));
    }

    let entry = manifest.entries("entry").into_iter().filter_map(read_edge).collect();
    let intake = manifest.list_of("intake", intake::read_rule);
    let schedule_fields = manifest.items("schedules");
    let schedules = read_uniquely_named(&schedule_fields, intake::read_schedule, |schedule| &schedule.name);
    let discards_documents = manifest.one_of("documents", &[("merge", false), ("discard", true)]);
    let limits = manifest.get("limits").map(read_limits).unwrap_or_default();
    let mut workflow = Workflow {
        entry,
        intake,
        schedules,
        discards_documents: discards_documents.unwrap_or(false),
        artifacts,
        statuses,
        limits,
        is_legacy: false,
    };

    // Every workflow has the error status, whether or not the manifest lists it.
    if workflow.status(ERROR_STATUS).is_none() {
        let error_status = Status::manual(ERROR_STATUS, "Waiting for a person", manifest.field.line);
        workflow.statuses.push(error_status);
    }
    workflow
}

fn read_limits(field: Field) -> Limits {
    let default = Limits::default();
    let mut map = field.map();
    let poll = map.get("poll").and_then(read_positive_duration);
    let lease = map.get("lease").and_then(read_positive_duration);
    let run = map.get("run").and_then(read_positive_duration);
    let silence = map.get("silence").and_then(read_positive_duration);
    let retry_delay = map.get("retry_delay").and_then(Field::duration);
    let attempts = map.positive_number("attempts");
    let rounds = map.positive_number("rounds");
    let keep = map.get("keep").and_then(Field::duration);
    map.finish(Level::Error);

    Limits {
        poll: poll.unwrap_or(default.poll),
        lease: lease.unwrap_or(default.lease),
        run: run.unwrap_or(default.run),
        silence: silence.unwrap_or(default.silence),
        retry_delay: retry_delay.unwrap_or(default.retry_delay),
        attempts: attempts.unwrap_or(default.attempts),
        rounds: rounds.unwrap_or(default.rounds),
        keep: keep.unwrap_or(default.keep),
    }
}

fn read_positive_duration(field: Field) -> Option<Duration> {
    let duration = field.duration()?;
    if duration.is_zero() {
        field.invalid_value("must be longer than zero");
    }
    Some(duration)
}

/// Reads one status. Any default artifact that its step needs is added to `artifacts`.
fn read_status(field: Field, artifacts: &mut Vec<Artifact>) -> Option<Status> {
    let mut map = field.map();
    let name = map.required("name").and_then(Field::text)?;
    let step_keys = StepKeys::get(&mut map);
    let options = StepOptions::get(&mut map);
    let role = map.get("role");
    let next = map.get("next");
    let rounds = map.get("rounds");
    let description = map.text("description").unwrap_or_default();
    map.finish(Level::Warning);

    // If the step cannot be read, the status is kept without it, so that the edges to it cause no second error.
    let mut status = Status::manual(&name, &description, field.line);
    if let Some(step) = read_step(field, &step_keys, &options, &mut status, artifacts) {
        for option in options.all().into_iter().chain([role, next, rounds]).flatten() {
            check_option_applies(option, &step, &name);
        }
        status.step = step;
    }

    if let Some(next) = next {
        status.next = read_next(next, &status.step);
    }
    status.role = role.and_then(Field::text);
    if let Some(rounds) = rounds {
        read_round_limit(rounds, &mut status);
    }
    if let Step::Parallel(lanes) = &mut status.step {
        for lane in lanes {
            lane.next.clone_from(&status.next);
        }
    }
    read_inputs_and_output(&options, &mut status, artifacts);
    Some(status)
}

impl<'a> StepKeys<'a> {
    fn get(map: &mut Map<'a>) -> Self {
        Self {
            event: map.get("event"),
            gate: map.get_even_if_null("gate"),
            action: map.get("action"),
            close: map.get("close"),
            run: map.get("run"),
            parallel: map.get("parallel"),
        }
    }

    fn names_of_given(&self) -> Vec<&'a str> {
        let all = [self.event, self.gate, self.action, self.close, self.run, self.parallel];
        all.into_iter().flatten().map(|field| field.key).collect()
    }
}

impl<'a> StepOptions<'a> {
    fn get(map: &mut Map<'a>) -> Self {
        Self {
            reads: map.get("reads"),
            writes: map.get("writes"),
            verify: map.get("verify"),
            independent: map.get("independent"),
        }
    }

    fn all(&self) -> [Option<Field<'a>>; 4] {
        [self.reads, self.writes, self.verify, self.independent]
    }
}

/// Reads the step of `status`. Returns `None` after reporting that the step is wrong, or that there are several.
fn read_step(
    field: Field,
    keys: &StepKeys,
    options: &StepOptions,
    status: &mut Status,
    artifacts: &mut Vec<Artifact>,
) -> Option<Step> {
    // Every key that is given is read, so that the mistakes in all of them are reported together.
    let mut step = Some(Step::Manual);
    if let Some(event) = keys.event {
        step = read_hat_step(event, options);
    }
    if let Some(gate) = keys.gate {
        step = Some(read_gate(gate, &mut status.optional_inputs));
    }
    if let Some(action) = keys.action {
        step = action.one_of(&Action::NAMED).map(Step::Action);
    }
    if let Some(close) = keys.close {
        step = close.one_of(&Closure::NAMED).map(Step::Close);
    }
    if let Some(run) = keys.run {
        step = read_non_empty_list(run, Field::text).map(Step::Command);
    }
    if let Some(parallel) = keys.parallel {
        let lanes = read_non_empty_list(parallel, |lane| read_lane(lane, &status.name, artifacts));
        step = lanes.map(Step::Parallel);
    }

    let given = keys.names_of_given();
    if given.len() > 1 {
        let given = code_list(given);
        field.error(format!("`{}` has {given}; a status has at most one step", status.name));
        return None;
    }
    step
}

fn read_hat_step(event: Field, options: &StepOptions) -> Option<Step> {
    let verify = options.verify.and_then(Field::flag).unwrap_or(false);
    let is_independent = options.independent.and_then(Field::flag).unwrap_or(false);
    Some(Step::Hat(HatStep {
        event: event.text()?,
        verify,
        is_independent,
    }))
}

fn read_gate(field: Field, optional_inputs: &mut Vec<String>) -> Step {
    let mut map = field.map();
    let review = read_inputs(map.get("review"), optional_inputs);
    let options = map.text("options");
    map.finish(Level::Error);
    Step::Gate { review, options }
}

/// Reads one lane of a parallel step. A lane is a hat step, held in a `Status` that has the name of its parent.
fn read_lane(field: Field, status_name: &str, artifacts: &mut Vec<Artifact>) -> Option<Status> {
    let mut map = field.map();
    let name = map.required("name");
    let event = map.required("event");
    let options = StepOptions::get(&mut map);
    map.finish(Level::Error);

    let mut lane = Status::manual(status_name, "", field.line);
    lane.lane = Some(name?.plain_name()?);
    lane.step = read_hat_step(event?, &options)?;
    read_inputs_and_output(&options, &mut lane, artifacts);
    Some(lane)
}

/// Reads a list that needs at least one item. Returns `None` if it is empty, or if `read` rejects every item.
fn read_non_empty_list<'a, T>(field: Field<'a>, read: impl FnMut(Field<'a>) -> Option<T>) -> Option<Vec<T>> {
    let items = field.items();
    if items.is_empty() {
        return field.must_be("a list of at least one");
    }
    let values: Vec<_> = items.into_iter().filter_map(read).collect();
    if values.is_empty() { None } else { Some(values) }
}

/// Reads `reads` and `writes`. If the step needs an artifact and names none, a default is added to `artifacts`.
fn read_inputs_and_output(options: &StepOptions, status: &mut Status, artifacts: &mut Vec<Artifact>) {
    status.reads = read_inputs(options.reads, &mut status.optional_inputs);
    status.writes = options.writes.and_then(Field::text);

    if status.writes.is_none() && gets_default_artifact(&status.step) {
        let path = default_artifact_path(&status.title());
        artifacts.push(Artifact {
            name: path.clone(),
            path: path.clone(),
            line: status.line,
            ..Artifact::default()
        });
        status.writes = Some(path);
    }
}

/// Reads a list of artifacts. `name?` marks an artifact that may be absent, and adds it to `optional_inputs` too.
fn read_inputs(field: Option<Field>, optional_inputs: &mut Vec<String>) -> Vec<String> {
    let mut inputs = Vec::new();
    for written in field.map(Field::texts).unwrap_or_default() {
        if let Some(name) = written.strip_suffix('?') {
            optional_inputs.push(name.to_owned());
        }
        inputs.push(written.trim_end_matches('?').to_owned());
    }
    inputs
}

/// Reads `next`, which is a map from outcomes to statuses, or just the status that follows a success.
fn read_next(field: Field, step: &Step) -> Vec<Edge> {
    if !field.is_text() {
        return field.entries().into_iter().filter_map(read_edge).collect();
    }
    let success = if matches!(step, Step::Gate { .. }) {
        outcome::APPROVED
    } else {
        outcome::DONE
    };
    read_edge_for(success, field).into_iter().collect()
}

/// Reads an entry whose key is an outcome or an issue's type, and whose value is a status.
fn read_edge(field: Field) -> Option<Edge> {
    read_edge_for(&field.key.trim().to_lowercase(), field)
}

fn read_edge_for(outcome: &str, target: Field) -> Option<Edge> {
    Some(Edge {
        on: outcome.to_owned(),
        to: target.text()?,
        line: target.line,
    })
}

/// Reads `rounds`, which is a number, or a map with a `limit` and the status that an issue goes to `then`.
fn read_round_limit(field: Field, status: &mut Status) {
    if field.is_text() {
        status.round_limit = field.positive_number();
        return;
    }

    let mut map = field.map();
    let limit = map.required("limit");
    let then = map.get("then");
    map.finish(Level::Error);
    status.out_of_rounds = then.and_then(|target| read_edge_for("out of rounds", target));
    status.round_limit = limit.and_then(Field::positive_number);
}

/// Reports an optional key that this kind of step would ignore.
fn check_option_applies(option: Field, step: &Step, status_name: &str) {
    if applicable_options(step).contains(&option.key) {
        return;
    }
    let advice = match (option.key, step) {
        ("role", _) => "it is for a gate or an action; a hat step goes to whoever has the hat",
        ("next" | "rounds", _) => "it needs an `event`, a `gate` or an `action`",
        (_, Step::Parallel(_)) => "put it in one of the lanes",
        _ => "it is for a step with an `event`",
    };
    option.invalid_value(&format!("does nothing in `{status_name}`: {advice}"));
}

// The two matches below name every step and every action, so that a new variant does not compile until it is added.

/// Returns the optional keys that a status with this step may have.
fn applicable_options(step: &Step) -> &'static [&'static str] {
    match step {
        Step::Hat(_) => &["reads", "writes", "verify", "independent", "next", "rounds"],
        Step::Parallel(_) => &["next", "rounds"],
        Step::Gate { .. } => &["role", "next", "rounds"],
        Step::Command(_) => &["writes", "role", "next", "rounds"],
        Step::Action(action) => match action {
            Action::CreateStories => &["reads", "role", "next", "rounds"],
            Action::Archive => &["reads", "writes", "role", "next", "rounds"],
            Action::Snapshot => &["writes", "role", "next", "rounds"],
            Action::AwaitStories | Action::Merge | Action::Advance | Action::Route => &["role", "next", "rounds"],
        },
        Step::Close(_) | Step::Delegated | Step::Manual => &[],
    }
}

/// Returns whether this step is given an artifact to write when its status has no `writes`.
fn gets_default_artifact(step: &Step) -> bool {
    match step {
        Step::Hat(_) | Step::Command(_) => true,
        Step::Action(action) => match action {
            Action::Snapshot => true,
            // `archive` writes too, but only to an artifact with `format: specs`, which the manifest must name.
            Action::Archive => false,
            Action::CreateStories | Action::AwaitStories | Action::Merge | Action::Advance | Action::Route => false,
        },
        Step::Parallel(_) | Step::Gate { .. } | Step::Close(_) | Step::Delegated | Step::Manual => false,
    }
}
