//! Mistakes in a workflow that can be found without running it.

use super::layout::PLACEHOLDERS;
use super::problem::{Level, Problem};
use super::{Action, Artifact, ERROR_STATUS, Edge, Status, Step, Workflow, outcome, plan};
use crate::text::{code_list, nearest, same_name};

/// GitHub's limit on the options of a field.
const MAX_STATUSES: usize = 50;

/// `file` is the manifest's name, and `roles` the roles that it lists.
pub fn check(workflow: &Workflow, roles: &[&str], file: &str) -> Vec<Problem> {
    let mut errors = Vec::new();
    for edge in &workflow.entry {
        errors.extend(unknown_target(workflow, edge).map(|fault| (edge.line, fault)));
    }
    for (index, artifact) in workflow.artifacts.iter().enumerate() {
        errors.extend(path_fault(artifact, &workflow.artifacts[..index]).map(|fault| (artifact.line, fault)));
    }
    for (index, status) in workflow.statuses.iter().enumerate() {
        if workflow.statuses[..index].iter().any(|earlier| same_name(&earlier.name, &status.name)) {
            errors.push((status.line, format!("the status `{}` is listed twice", status.name)));
        }
        errors.extend(status.next.iter().filter_map(|edge| Some((edge.line, unknown_target(workflow, edge)?))));
        let faults = [name_faults(workflow, status, roles), edge_faults(status), step_faults(workflow, status)];
        errors.extend(faults.concat().into_iter().map(|fault| (status.line, format!("`{}` {fault}", status.name))));
    }
    let mut problems: Vec<_> =
        errors.into_iter().map(|(line, fault)| Problem::new(Level::Error, file, line, fault)).collect();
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
    nearest(word, known).map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

fn path_fault(artifact: &Artifact, earlier: &[Artifact]) -> Option<String> {
    let Artifact { name, path, .. } = artifact;
    let filled = PLACEHOLDERS.iter().fold(path.clone(), |path, placeholder| path.replace(placeholder, "x"));
    let is_odd = |part: &str| matches!(part, "" | "." | "..") || part.eq_ignore_ascii_case(".git");
    if filled.contains(['{', '}']) {
        Some(format!("the path of `{name}` may use only {}", code_list(PLACEHOLDERS)))
    } else if filled.split('/').any(is_odd) || filled.contains(|c: char| c == '\\' || c.is_control()) {
        Some(format!("the path of `{name}` must be a plain path inside the team repo"))
    } else if super::layout::is_team_rule(&filled) && !filled.contains("/knowledge/") {
        Some(format!("the path of `{name}` would let a hat write the team's own rules"))
    } else {
        let twin = earlier.iter().find(|other| other.path == *path)?;
        Some(format!("`{name}` and `{}` have the same path", twin.name))
    }
}

fn name_faults(workflow: &Workflow, status: &Status, roles: &[&str]) -> Vec<String> {
    let own = match &status.step {
        Step::Hat(hat) => std::slice::from_ref(&hat.writes),
        Step::Gate { review } => review,
        _ => &[],
    };
    let artifacts = || workflow.artifacts.iter().map(|artifact| artifact.name.as_str());
    let unknown = status.reads.iter().chain(own).filter(|name| workflow.artifact(name).is_none());
    let mut faults: Vec<_> =
        unknown.map(|name| format!("names the unknown artifact `{name}`{}", suggestion(name, artifacts()))).collect();
    if let Some(role) = status.role.as_ref().filter(|role| !roles.iter().any(|known| same_name(known, role))) {
        faults.push(format!("names the unknown role `{role}`{}", suggestion(role, roles.iter().copied())));
    }
    faults
}

fn edge_faults(status: &Status) -> Vec<String> {
    let (required, optional) = match status.step {
        Step::Hat(_) if status.next.is_empty() => return vec!["needs `next`".to_owned()],
        Step::Hat(_) => {
            let reserved =
                [outcome::QUESTIONS, outcome::BLOCKED].into_iter().filter(|name| status.edge(name).is_some());
            return reserved.map(|name| format!("cannot redirect `{name}`, which every hat has")).collect();
        }
        Step::Gate { .. } => (outcome::APPROVED, Some(outcome::REJECTED)),
        Step::Action(Action::Merge) => (outcome::DONE, Some(outcome::FAILED)),
        Step::Action(_) => (outcome::DONE, None),
        Step::Close(_) | Step::Delegated | Step::Rest => return Vec::new(),
    };
    let never = status.next.iter().filter(|edge| edge.on != required && Some(edge.on.as_str()) != optional);
    let possible = code_list(std::iter::once(required).chain(optional));
    let mut faults: Vec<_> =
        never.map(|edge| format!("never has the outcome `{}`; it has {possible}", edge.on)).collect();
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
    if status.step == Step::Action(Action::CreateStories) {
        let plans = status.reads.iter().filter_map(|name| workflow.artifact(name)).filter(|artifact| artifact.is_plan);
        if plans.count() != 1 {
            faults.push("must read exactly one artifact with `format: plan`".to_owned());
        }
        if !workflow.entry.iter().any(|edge| edge.on == plan::DEFAULT_TYPE) {
            faults.push(format!("creates stories, so `entry` needs a status for `{}`", plan::DEFAULT_TYPE));
        }
    }
    faults
}
