//! Mistakes in a workflow that can be found without running it.

use crate::util::text::{code_list, nearest, same_name};
use crate::workflow::documents::{criteria, plan};
use crate::workflow::model::layout::PLACEHOLDERS;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{Action, Artifact, ERROR_STATUS, Edge, Format, Status, Step, Workflow, outcome};

/// GitHub's limit on the options of a field.
const MAX_STATUSES: usize = 50;

/// `file` is the manifest's name, and `roles` the roles that it lists.
pub fn check(workflow: &Workflow, roles: &[&str], file: &str) -> Vec<Problem> {
    let mut errors = Vec::new();
    for edge in &workflow.starts() {
        errors.extend(unknown_target(workflow, edge).map(|fault| (edge.line, fault)));
    }
    for (index, artifact) in workflow.artifacts.iter().enumerate() {
        errors.extend(path_fault(artifact, &workflow.artifacts[..index]).map(|fault| (artifact.line, fault)));
        errors.extend(cover_faults(workflow, artifact).map(|fault| (artifact.line, fault)));
    }
    for (index, status) in workflow.statuses.iter().enumerate() {
        if workflow.statuses[..index]
            .iter()
            .any(|earlier| same_name(&earlier.name, &status.name))
        {
            errors.push((status.line, format!("the status `{}` is listed twice", status.name)));
        }
        errors.extend(
            status
                .exits()
                .filter_map(|edge| Some((edge.line, unknown_target(workflow, edge)?))),
        );
        let faults = [
            role_fault(status, roles).into_iter().collect(),
            edge_faults(status),
            step_faults(workflow, status),
        ];
        errors.extend(
            faults
                .concat()
                .into_iter()
                .map(|fault| (status.line, format!("`{}` {fault}", status.name))),
        );
        for (place, step) in status.steps().enumerate() {
            let faults = artifact_faults(workflow, step).chain(clash(workflow, step, &status.lanes()[..place]));
            errors.extend(faults.map(|fault| (step.line, format!("`{}` {fault}", step.title()))));
        }
    }
    let mut problems: Vec<_> = errors
        .into_iter()
        .map(|(line, fault)| Problem::new(Level::Error, file, line, fault))
        .collect();
    if let Some(status) = workflow.statuses.get(MAX_STATUSES) {
        let warning = format!("a GitHub board holds at most {MAX_STATUSES} statuses");
        problems.push(Problem::new(Level::Warning, file, status.line, warning));
    }
    problems
}

fn unknown_target(workflow: &Workflow, edge: &Edge) -> Option<String> {
    let names = workflow.statuses.iter().map(|status| status.name.as_str());
    workflow
        .status(&edge.to)
        .is_none()
        .then(|| format!("there is no status `{}`{}", edge.to, suggestion(&edge.to, names)))
}

pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, known)
        .map(|name| format!("; did you mean `{name}`?"))
        .unwrap_or_default()
}

fn path_fault(artifact: &Artifact, earlier: &[Artifact]) -> Option<String> {
    let Artifact { name, path, .. } = artifact;
    let filled = PLACEHOLDERS
        .iter()
        .fold(path.clone(), |path, placeholder| path.replace(placeholder, "x"));
    let is_odd = |part: &str| matches!(part, "" | "." | "..") || part.eq_ignore_ascii_case(".git");
    if filled.contains(['{', '}']) {
        let variable = filled.find('{').map_or("}", |at| {
            filled[at..].split_inclusive(['}', '/']).next().unwrap_or_default()
        });
        Some(format!(
            "the path of `{name}` has `{variable}`, and may use only {}{}",
            code_list(PLACEHOLDERS),
            suggestion(variable, PLACEHOLDERS)
        ))
    } else if filled.split('/').any(is_odd) || filled.contains(|c: char| c == '\\' || c.is_control()) {
        Some(format!(
            "the path of `{name}` must be a plain path inside the team repo"
        ))
    } else if crate::workflow::model::layout::is_team_rule(&filled) && !filled.contains("/knowledge/") {
        Some(format!(
            "the path of `{name}` would let a hat write the team's own rules"
        ))
    } else {
        let twin = earlier.iter().find(|other| other.path == *path)?;
        Some(format!("`{name}` and `{}` have the same path", twin.name))
    }
}

fn cover_faults<'a>(workflow: &'a Workflow, artifact: &'a Artifact) -> impl Iterator<Item = String> + 'a {
    let has_ids = |name: &str| {
        workflow
            .artifact(name)
            .is_some_and(|it| matches!(it.format, Format::Criteria | Format::SpecChange))
    };
    artifact.covers.iter().filter(move |name| *name != criteria::REQUEST && !has_ids(name)).map(|name| {
        format!("`{}` covers `{name}`, which has no ids; name `request`, or an artifact with `format: criteria` or `spec-change`", artifact.name)
    })
}

fn artifact_faults<'a>(workflow: &'a Workflow, status: &'a Status) -> impl Iterator<Item = String> + 'a {
    let artifacts = || workflow.artifacts.iter().map(|artifact| artifact.name.as_str());
    let unknown = status
        .inputs()
        .chain(&status.writes)
        .filter(|name| workflow.artifact(name).is_none());
    let is_archive = status.step == Step::Action(Action::Archive);
    let specs = workflow
        .written_in(status)
        .filter(|artifact| artifact.format == Format::Specs && !is_archive);
    let unknown =
        unknown.map(move |name| format!("names the unknown artifact `{name}`{}", suggestion(name, artifacts())));
    unknown.chain(specs.map(|specs| format!("cannot write `{}`; only `action: archive` does", specs.name)))
}

/// With the lanes listed before it.
fn clash(workflow: &Workflow, lane: &Status, earlier: &[Status]) -> Option<String> {
    // For an issue with no parent, the two stand for one number.
    let path = |lane: &Status| {
        workflow
            .written_in(lane)
            .map(|artifact| artifact.path.replace("{epic}", "{issue}"))
    };
    let twin = earlier
        .iter()
        .find(|other| other.lane == lane.lane || (path(other).is_some() && path(other) == path(lane)))?;
    Some(if twin.lane == lane.lane {
        "is listed twice; rename one".to_owned()
    } else {
        format!(
            "and `{}` would write one path at once; give each an artifact with a path of its own",
            twin.title()
        )
    })
}

fn role_fault(status: &Status, roles: &[&str]) -> Option<String> {
    let role = status
        .role
        .as_ref()
        .filter(|role| !roles.iter().any(|known| same_name(known, role)))?;
    Some(format!(
        "names the unknown role `{role}`{}",
        suggestion(role, roles.iter().copied())
    ))
}

fn edge_faults(status: &Status) -> Vec<String> {
    let Some((required, optional)) = status.step.outcomes() else {
        if matches!(status.step, Step::Hat(_) | Step::Parallel(_)) && status.next.is_empty() {
            return vec!["is a dead end; it needs `next`".to_owned()];
        }
        let reserved = [outcome::QUESTIONS, outcome::BLOCKED]
            .into_iter()
            .filter(|name| status.edge(name).is_some());
        return reserved
            .map(|name| format!("cannot redirect `{name}`, which every hat has"))
            .collect();
    };
    let takes_any = status.step == Step::Action(Action::Route);
    let never = status
        .next
        .iter()
        .filter(|edge| !takes_any && edge.on != required && Some(edge.on.as_str()) != optional);
    let possible = code_list(std::iter::once(required).chain(optional));
    let mut faults: Vec<_> = never
        .map(|edge| format!("never has the outcome `{}`; it has {possible}", edge.on))
        .collect();
    if faults.is_empty() && status.edge(required).is_none() {
        faults.push(format!("needs a `next` edge for `{required}`"));
    }
    faults
}

fn step_faults(workflow: &Workflow, status: &Status) -> Vec<String> {
    let mut faults = Vec::new();
    if same_name(&status.name, ERROR_STATUS) && status.step != Step::Rest {
        faults.push("waits for a person, so it cannot have a step".to_owned());
    }
    let has_specs = workflow
        .written_in(status)
        .is_some_and(|artifact| artifact.format == Format::Specs);
    if status.step == Step::Action(Action::Archive)
        && !(has_specs && workflow.read_in(status, Format::SpecChange).is_some())
    {
        faults.push("must read an artifact with `format: spec-change`, and write one with `format: specs`".to_owned());
    }
    if status.step == Step::Action(Action::Archive) && workflow.discards_documents {
        faults.push("would archive into a branch that never merges; remove `documents: discard`".to_owned());
    }
    if let Step::Gate {
        review,
        options: Some(name),
    } = &status.step
        && !review.iter().any(|it| same_name(it, name))
    {
        faults.push(format!("offers the options of `{name}`, so it must review that"));
    }
    if status.step == Step::Action(Action::CreateStories) {
        let plans = status
            .reads
            .iter()
            .filter_map(|name| workflow.artifact(name))
            .filter(|artifact| artifact.is_plan());
        if plans.count() != 1 {
            faults.push("must read exactly one artifact with `format: plan`".to_owned());
        }
        if !workflow.entry.iter().any(|edge| edge.on == plan::DEFAULT_TYPE) {
            faults.push(format!(
                "creates stories, so `entry` needs a status for `{}`",
                plan::DEFAULT_TYPE
            ));
        }
    }
    faults
}
