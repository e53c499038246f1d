//! Finds the mistakes in a workflow that show in a single status, edge or artifact. `flow.rs` finds the rest.
//!
//! Most helpers here return the end of a sentence, such as "is listed twice". The caller puts the status's name first.

use crate::util::text::{code_list, nearest, same_name};
use crate::workflow::documents::{criteria, plan};
use crate::workflow::model::action::{Reads, Writes};
use crate::workflow::model::layout::{PLACEHOLDERS, is_team_rule};
use crate::workflow::model::outcome::FixedOutcomes;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{Action, Artifact, ERROR_STATUS, Edge, Format, Status, Step, Workflow, outcome};

/// GitHub's limit on the options of a field.
const MAX_STATUSES: usize = 50;

/// Returns the problems in a workflow. `file` is the manifest's name, and `roles` are the roles that it lists.
pub fn check(workflow: &Workflow, roles: &[&str], file: &str) -> Vec<Problem> {
    let mut checker = Checker {
        workflow,
        roles,
        file,
        problems: Vec::new(),
    };

    for edge in &workflow.starts() {
        checker.check_edge_target(edge);
    }
    for (index, artifact) in workflow.artifacts.iter().enumerate() {
        checker.check_artifact(artifact, &workflow.artifacts[..index]);
    }
    for (index, status) in workflow.statuses.iter().enumerate() {
        checker.check_status(status, &workflow.statuses[..index]);
    }

    let mut problems = checker.problems;
    if let Some(first_too_many) = workflow.statuses.get(MAX_STATUSES) {
        let message = format!("a GitHub board holds at most {MAX_STATUSES} statuses");
        problems.push(Problem::new(Level::Warning, file, first_too_many.line, message));
    }
    problems
}

/// Returns "; did you mean `name`?" with the known name that is most like `word`, or nothing if no name is known.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    match nearest(word, known) {
        Some(name) => format!("; did you mean `{name}`?"),
        None => String::new(),
    }
}

struct Checker<'a> {
    workflow: &'a Workflow,
    roles: &'a [&'a str],
    file: &'a str,
    problems: Vec<Problem>,
}

impl Checker<'_> {
    fn error(&mut self, line: usize, message: String) {
        self.problems.push(Problem::new(Level::Error, self.file, line, message));
    }

    /// Reports each problem after the name of the status or the lane.
    fn status_errors(&mut self, status: &Status, problems: impl IntoIterator<Item = String>) {
        for problem in problems {
            self.error(status.line, format!("`{}` {problem}", status.title()));
        }
    }

    fn check_edge_target(&mut self, edge: &Edge) {
        if self.workflow.status(&edge.to).is_none() {
            let names = self.workflow.statuses.iter().map(|status| status.name.as_str());
            let message = format!("there is no status `{}`{}", edge.to, suggestion(&edge.to, names));
            self.error(edge.line, message);
        }
    }

    fn check_artifact(&mut self, artifact: &Artifact, earlier: &[Artifact]) {
        if let Some(message) = path_problem(artifact, earlier) {
            self.error(artifact.line, message);
        }

        for name in &artifact.covers {
            let covered = self.workflow.artifact(name);
            let has_ids =
                covered.is_some_and(|covered| matches!(covered.format, Format::Criteria | Format::SpecChange));
            if name != criteria::REQUEST && !has_ids {
                let message = format!(
                    "`{}` covers `{name}`, which has no ids; \
                     name `request`, or an artifact with `format: criteria` or `spec-change`",
                    artifact.name
                );
                self.error(artifact.line, message);
            }
        }
    }

    fn check_status(&mut self, status: &Status, earlier: &[Status]) {
        let workflow = self.workflow;
        if earlier.iter().any(|other| same_name(&other.name, &status.name)) {
            self.error(status.line, format!("the status `{}` is listed twice", status.name));
        }
        for edge in status.exits() {
            self.check_edge_target(edge);
        }

        self.status_errors(status, role_problem(status, self.roles));
        self.status_errors(status, outcome_problems(status));
        self.status_errors(status, step_problems(workflow, status));

        for (index, step) in status.steps().enumerate() {
            let earlier_lanes = &status.lanes()[..index];
            self.status_errors(step, artifact_name_problems(workflow, step));
            self.status_errors(step, lane_conflict(workflow, step, earlier_lanes));
        }
    }
}

/// Returns a whole sentence on the first problem with an artifact's path.
fn path_problem(artifact: &Artifact, earlier: &[Artifact]) -> Option<String> {
    let name = &artifact.name;
    let mut example_path = artifact.path.clone();
    for placeholder in PLACEHOLDERS {
        example_path = example_path.replace(placeholder, "x");
    }

    if let Some(unknown) = unknown_placeholder(&example_path) {
        return Some(format!(
            "the path of `{name}` has `{unknown}`, and may use only {}{}",
            code_list(PLACEHOLDERS),
            suggestion(unknown, PLACEHOLDERS)
        ));
    }
    if !is_plain_path(&example_path) {
        return Some(format!(
            "the path of `{name}` must be a plain path inside the team repo"
        ));
    }
    if is_team_rule(&example_path) && !example_path.contains("/knowledge/") {
        return Some(format!(
            "the path of `{name}` would let a hat write the team's own rules"
        ));
    }

    let duplicate = earlier.iter().find(|other| other.path == artifact.path)?;
    Some(format!("`{name}` and `{}` have the same path", duplicate.name))
}

/// Returns what looks like a placeholder, in a path whose known placeholders are filled in.
fn unknown_placeholder(path: &str) -> Option<&str> {
    match path.find('{') {
        Some(start) => path[start..].split_inclusive(['}', '/']).next(),
        None if path.contains('}') => Some("}"),
        None => None,
    }
}

fn is_plain_path(path: &str) -> bool {
    let is_special = |part: &str| matches!(part, "" | "." | "..") || part.eq_ignore_ascii_case(".git");
    let has_odd_character = path.contains(|c: char| c == '\\' || c.is_control());
    !has_odd_character && !path.split('/').any(is_special)
}

fn role_problem(status: &Status, roles: &[&str]) -> Option<String> {
    let role = status.role.as_ref()?;
    if roles.iter().any(|known| same_name(known, role)) {
        return None;
    }
    let suggestion = suggestion(role, roles.iter().copied());
    Some(format!("names the unknown role `{role}`{suggestion}"))
}

/// Checks that the keys of `next` are outcomes that the step can have.
fn outcome_problems(status: &Status) -> Vec<String> {
    if let Some(outcomes) = status.step.outcomes() {
        return fixed_outcome_problems(status, outcomes);
    }
    if matches!(status.step, Step::Hat(_) | Step::Parallel(_)) && status.next.is_empty() {
        return vec!["is a dead end; it needs `next`".to_owned()];
    }

    [outcome::QUESTIONS, outcome::BLOCKED]
        .into_iter()
        .filter(|reserved| status.edge(reserved).is_some())
        .map(|reserved| format!("cannot redirect `{reserved}`, which every hat has"))
        .collect()
}

fn fixed_outcome_problems(status: &Status, outcomes: FixedOutcomes) -> Vec<String> {
    let mut problems = Vec::new();
    for edge in &status.next {
        if !outcomes.allows(&edge.on) {
            let possible = code_list(outcomes.names());
            problems.push(format!("never has the outcome `{}`; it has {possible}", edge.on));
        }
    }

    // A wrong outcome is probably the required outcome misspelt, so one error is enough.
    if problems.is_empty() && status.edge(outcomes.required).is_none() {
        problems.push(format!("needs a `next` edge for `{}`", outcomes.required));
    }
    problems
}

fn step_problems(workflow: &Workflow, status: &Status) -> Vec<String> {
    let mut problems = Vec::new();
    if same_name(&status.name, ERROR_STATUS) && status.step != Step::Manual {
        problems.push("waits for a person, so it cannot have a step".to_owned());
    }

    if let Step::Action(action) = status.step {
        problems.extend(action_artifact_problem(workflow, status, action));
        problems.extend(action_workflow_problem(workflow, action));
    }
    if let Step::Gate { review, options } = &status.step
        && let Some(name) = options
        && !review.iter().any(|reviewed| same_name(reviewed, name))
    {
        problems.push(format!("offers the options of `{name}`, so it must review that"));
    }
    problems
}

/// Checks that the status names the artifacts that its action reads and writes. The message lists all that it needs.
fn action_artifact_problem(workflow: &Workflow, status: &Status, action: Action) -> Option<String> {
    let spec = action.spec();
    let count_read = |format: Format| {
        let read = status.reads.iter().filter_map(|name| workflow.artifact(name));
        read.filter(|artifact| artifact.format == format).count()
    };
    let mut requirements = Vec::new();
    let mut is_satisfied = true;

    match spec.reads {
        Reads::Nothing => {}
        Reads::ExactlyOne(format) => {
            requirements.push(format!("read exactly one artifact with `format: {}`", format.name()));
            is_satisfied &= count_read(format) == 1;
        }
        Reads::AtLeastOne(format) => {
            requirements.push(format!("read an artifact with `format: {}`", format.name()));
            is_satisfied &= count_read(format) >= 1;
        }
    }
    match spec.writes {
        Writes::Nothing | Writes::AnyArtifact => {}
        Writes::Exactly(format) => {
            let noun = if requirements.is_empty() { "an artifact" } else { "one" };
            requirements.push(format!("write {noun} with `format: {}`", format.name()));
            is_satisfied &= workflow
                .artifact_written_by(status)
                .is_some_and(|artifact| artifact.format == format);
        }
    }

    if is_satisfied {
        return None;
    }
    Some(format!("must {}", requirements.join(", and ")))
}

/// Checks what an action needs of the rest of the workflow.
fn action_workflow_problem(workflow: &Workflow, action: Action) -> Option<String> {
    match action {
        Action::CreateStories => {
            let story = plan::DEFAULT_TYPE;
            if !workflow.entry.iter().any(|edge| edge.on == story) {
                return Some(format!("creates stories, so `entry` needs a status for `{story}`"));
            }
        }
        Action::Archive => {
            if workflow.discards_documents {
                return Some("would archive into a branch that never merges; remove `documents: discard`".to_owned());
            }
        }
        Action::AwaitStories | Action::Merge | Action::Advance | Action::Route | Action::Snapshot => {}
    }
    None
}

/// Checks that the artifacts which a step names exist, and that it may write its artifact.
fn artifact_name_problems(workflow: &Workflow, status: &Status) -> Vec<String> {
    let mut problems = Vec::new();
    for name in status.inputs().chain(&status.writes) {
        if workflow.artifact(name).is_none() {
            let known = workflow.artifacts.iter().map(|artifact| artifact.name.as_str());
            problems.push(format!(
                "names the unknown artifact `{name}`{}",
                suggestion(name, known)
            ));
        }
    }

    if let Some(written) = workflow.artifact_written_by(status)
        && written.format == Format::Specs
        && !status.has_action(Action::Archive)
    {
        problems.push(format!("cannot write `{}`; only `action: archive` does", written.name));
    }
    problems
}

/// Checks that a lane shares neither its name nor its artifact's path with an earlier lane.
fn lane_conflict(workflow: &Workflow, lane: &Status, earlier: &[Status]) -> Option<String> {
    // For an issue with no parent, `{epic}` and `{issue}` stand for the same number.
    let written_path = |lane: &Status| {
        let artifact = workflow.artifact_written_by(lane)?;
        Some(artifact.path.replace("{epic}", "{issue}"))
    };
    let path = written_path(lane);

    for other in earlier {
        if other.lane == lane.lane {
            return Some("is listed twice; rename one".to_owned());
        }
        if path.is_some() && written_path(other) == path {
            return Some(format!(
                "and `{}` would write one path at once; give each an artifact with a path of its own",
                other.title()
            ));
        }
    }
    None
}
