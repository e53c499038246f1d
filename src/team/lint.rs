//! Finds what a team would not do or read as its author meant, and skills that it should not trust.
//!
//! These checks are too slow to run whenever a team is loaded, so only `bm check` runs them.

use std::collections::BTreeSet;

use super::files::{Files, ignore_unreadable, is_markdown};
use super::loader::may_have_lost_hats;
use super::{PROCESS_FILE, Team, edit};
use crate::guard::Severity;
use crate::guard::skills::{self, FileFormat};
use crate::util::error::Result;
use crate::util::text::{code_list, decode};
use crate::workflow::lint::{check, flow};
use crate::workflow::model::layout::scope_of;
use crate::workflow::model::problem::{Level, Problem, ProblemKind};
use crate::workflow::render::graph;

const LINTED_FOLDERS: [&str; 6] = ["knowledge", "invariants", "skills", "projects", "members", "roles"];

/// Returns the further problems of a team. `load_problems` are the problems that loading it found.
pub fn lint(files: &dyn Files, team: &Team, load_problems: &[Problem]) -> Result<Vec<Problem>> {
    let mut problems = workflow_problems(files, team)?;
    // A hat or a step that could not be read would make the steps around it look wrong.
    if load_problems.iter().any(may_have_lost_hats) {
        problems.clear();
    }
    problems.retain(|problem| !follows_from_load_error(problem, load_problems));

    let mut paths = vec![team.manifest.file.clone()];
    for folder in LINTED_FOLDERS {
        paths.extend(files.list(folder)?);
    }

    problems.extend(unused_scopes(team, &paths));
    problems.extend(unlisted_roles(team));
    problems.extend(text_problems(files, team, &paths));
    problems.extend(suspicious_skills(files, team, &paths));
    problems.extend(agents_that_may_skip_the_guard(team));
    problems.extend(misspelt_prices(team));
    Ok(problems)
}

fn warning(file: &str, line: usize, message: impl Into<String>) -> Problem {
    Problem::new(Level::Warning, file, line, message)
}

/// Returns whether a problem is probably just the result of an error that was already reported on its line.
fn follows_from_load_error(problem: &Problem, load_problems: &[Problem]) -> bool {
    let is_error_on_same_line =
        |other: &Problem| other.is_error() && other.file == problem.file && other.line == problem.line;
    matches!(problem.kind, ProblemKind::DeadEnd | ProblemKind::SharedArtifactPath)
        && load_problems.iter().any(is_error_on_same_line)
}

fn workflow_problems(files: &dyn Files, team: &Team) -> Result<Vec<Problem>> {
    let workflow = team.workflow();
    let mut problems = team.staffing_warnings();

    // In a team that BotMinter made, prose hats move cards along edges that the manifest does not have.
    if !workflow.is_legacy {
        let flow_problems = flow::check(workflow, |status| team.changes_code(status), &team.manifest.file);
        problems.extend(flow_problems);
        problems.extend(unverified_projects(files, team)?);
    }

    if let Some(process) = files.text(PROCESS_FILE)?
        && let Some(line) = graph::stale_diagram_line(&process, workflow)
    {
        let message = "the diagram no longer shows the workflow";
        problems.push(warning(PROCESS_FILE, line, message).fix("run `bm graph --write`"));
    }
    Ok(problems)
}

/// Warns about each project whose code would merge without being checked by any command.
fn unverified_projects(files: &dyn Files, team: &Team) -> Result<Vec<Problem>> {
    let manifest_file = &team.manifest.file;
    let manifest_text = files.text(manifest_file)?.unwrap_or_default();

    let has_invariant_checks = team.invariants.iter().any(|invariant| invariant.check.is_some());
    let changes_code = team.workflow().statuses.iter().any(|status| team.changes_code(status));
    if has_invariant_checks || !changes_code {
        return Ok(Vec::new());
    }

    let mut problems = Vec::new();
    for project in &team.manifest.projects {
        if !project.verify.is_empty() {
            continue;
        }
        // A project does not remember its line, so the line is found by its URL.
        let line = manifest_text
            .lines()
            .position(|line| line.contains("fork_url") && line.contains(&project.fork_url))
            .map_or(1, |index| index + 1);
        let name = &project.name;
        let message = format!("code merges into `{name}` with no verification, since it has no `verify` commands");
        problems.push(warning(manifest_file, line, message).fix("give it some, as in `verify: [make test]`"));
    }
    Ok(problems)
}

/// Warns about knowledge, invariants and skills in the folder of a project or a hat that does not exist.
fn unused_scopes(team: &Team, paths: &[String]) -> Vec<Problem> {
    let mut scopes = BTreeSet::new();
    for path in paths {
        if let Some((scope, "knowledge" | "invariants" | "skills")) = scope_of(path) {
            scopes.insert(scope.trim_end_matches('/'));
        }
    }

    let mut problems = Vec::new();
    for scope in scopes {
        if let Some(owner) = missing_owner(team, scope) {
            let message = format!("there is no {owner}, so this is never read");
            problems.push(warning(scope, 1, message));
        }
    }
    problems
}

/// Describes the project or hat that a scope's folder is for, if the team has no such project or hat.
fn missing_owner(team: &Team, scope: &str) -> Option<String> {
    let parts: Vec<_> = scope.split('/').collect();
    match parts[..] {
        ["projects", name] | [_, _, "projects", name] => {
            let exists = team.project_names().contains(&name);
            if exists {
                None
            } else {
                Some(format!("project `{name}`"))
            }
        }
        [_, member_name, "hats", id] => {
            let member = team.members_and_roles().find(|member| member.name == member_name)?;
            let exists = member.hats.iter().any(|hat| hat.id == id);
            if exists { None } else { Some(format!("hat `{id}`")) }
        }
        _ => None,
    }
}

/// Warns about each folder under `roles/` that the manifest does not list.
fn unlisted_roles(team: &Team) -> Vec<Problem> {
    let mut problems = Vec::new();
    for role in &team.role_templates {
        if team.manifest.role(&role.name).is_none() {
            let message = "the manifest lists no such role, so it cannot be hired";
            problems.push(warning(&format!("roles/{}", role.name), 1, message));
        }
    }
    problems
}

/// Checks the placeholders and the encoding of each markdown and YAML file.
fn text_problems(files: &dyn Files, team: &Team, paths: &[String]) -> Vec<Problem> {
    let mut problems = Vec::new();
    for path in paths {
        // The ending `ml` covers both `.yml` and `.yaml`.
        if !is_markdown(path) && !path.ends_with("ml") {
            continue;
        }
        // One unreadable file must not keep the other files from being checked.
        let bytes = ignore_unreadable(files.read(path), path).unwrap_or_default();

        let is_role_file = path.starts_with("roles/") && !path.contains("/skills/");
        if is_role_file && !team.workflow().is_legacy {
            problems.extend(unknown_placeholders(path, &decode(&bytes)));
        }
        if let Some(line) = mixed_encoding_line(&bytes) {
            let message = "this is not UTF-8, so the whole file is read as Windows-1252";
            problems.push(warning(path, line, message));
        }
    }
    problems
}

/// Warns about each `{{name}}` in a role's file that hiring would not fill in.
fn unknown_placeholders(path: &str, text: &str) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (index, line) in text.lines().enumerate() {
        for placeholder in placeholders_in(line) {
            if edit::PLACEHOLDERS.contains(&placeholder.as_str()) {
                continue;
            }
            let did_you_mean = check::suggestion(&placeholder, edit::PLACEHOLDERS);
            let message = format!("hiring does not fill in `{placeholder}`{did_you_mean}");
            let fix = format!("use one of {}", code_list(edit::PLACEHOLDERS));
            problems.push(warning(path, index + 1, message).fix(fix));
        }
    }
    problems
}

/// Returns each `{{name}}` in a line, with its braces. Other text in double braces is probably for another tool.
fn placeholders_in(line: &str) -> Vec<String> {
    let is_name_character = |c: char| c.is_ascii_lowercase() || c == '_' || c == '-';
    let mut placeholders = Vec::new();
    for after_opening in line.split("{{").skip(1) {
        if let Some((name, _)) = after_opening.split_once("}}")
            && !name.is_empty()
            && name.chars().all(is_name_character)
        {
            placeholders.push(["{{", name, "}}"].concat());
        }
    }
    placeholders
}

/// Returns the line of the first byte that is not UTF-8, if the file also has characters beyond ASCII that are UTF-8.
///
/// Such a file is decoded as Windows-1252, which garbles those characters.
fn mixed_encoding_line(bytes: &[u8]) -> Option<usize> {
    let Err(error) = str::from_utf8(bytes) else {
        return None;
    };
    let is_utf16_or_binary = bytes.contains(&0);
    let has_utf8_characters = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    if is_utf16_or_binary || !has_utf8_characters {
        return None;
    }
    let valid_start = &bytes[..error.valid_up_to()];
    Some(valid_start.split(|byte| *byte == b'\n').count())
}

fn suspicious_skills(files: &dyn Files, team: &Team, paths: &[String]) -> Vec<Problem> {
    let level = match team.manifest.guard.skill_scan {
        Severity::Error => Level::Error,
        Severity::Warning => Level::Warning,
        Severity::Off => return Vec::new(),
    };

    let mut problems = Vec::new();
    for path in paths.iter().filter(|path| is_in_skills_folder(path)) {
        // One unreadable file must not keep the other files from being checked.
        let Some(bytes) = ignore_unreadable(files.read(path), path) else {
            continue;
        };
        let text = decode(&bytes);
        let format = if is_markdown(path) {
            FileFormat::Markdown
        } else if text.contains('\0') {
            // A binary file, such as a picture, can hold any character by chance.
            continue;
        } else {
            FileFormat::PlainText
        };

        for suspicion in skills::scan(&text, format) {
            let message = format!("this skill is suspect: {}", suspicion.reason);
            problems.push(Problem::new(level, path, suspicion.line, message));
        }
    }
    problems
}

fn is_in_skills_folder(path: &str) -> bool {
    let Some((parent, _file_name)) = path.rsplit_once('/') else {
        return false;
    };
    parent.split('/').any(|folder| folder == "skills")
}

/// Warns about each agent whose protocol gives the guard no way to apply the team's rules.
fn agents_that_may_skip_the_guard(team: &Team) -> Vec<Problem> {
    let manifest = &team.manifest;
    if manifest.guard.rules.is_empty() {
        return Vec::new();
    }

    let mut problems = Vec::new();
    for agent in &manifest.agents {
        if !agent.protocol.spec().asks_the_guard {
            let id = &agent.id;
            let message = format!("`guard.rules` bind `{id}` only if it asks `bm-agent guard` before each tool call");
            problems.push(warning(&manifest.file, 1, message));
        }
    }
    problems
}

/// Warns about a model that has no price, if a price is listed under a name that differs from it by one edit.
///
/// Any other price for a model that is not in use may be meant for an issue's `model/` label.
fn misspelt_prices(team: &Team) -> Vec<Problem> {
    let prices = &team.manifest.budget.prices;
    let mut problems = Vec::new();
    for model in models_in_use(team) {
        if prices.contains_key(model) {
            continue;
        }
        if let Some(key) = prices.keys().find(|key| strsim::damerau_levenshtein(key, model) == 1) {
            let message = format!("`budget.prices` has `{key}`, but not `{model}`, which is in use");
            problems.push(warning(&team.manifest.file, 1, message));
        }
    }
    problems
}

/// Returns the models that the agents, the hired members and their hats name.
fn models_in_use(team: &Team) -> BTreeSet<&str> {
    let mut models = BTreeSet::new();
    for agent in &team.manifest.agents {
        models.extend(agent.model.as_deref());
    }
    for member in &team.members {
        models.extend(member.preference.model.as_deref());
        for hat in &member.hats {
            models.extend(hat.preference.model.as_deref());
        }
    }
    models
}
