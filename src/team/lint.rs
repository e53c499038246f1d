//! What a team would not do or read as its author meant, or should not trust. Too slow for every scan, so only `bm check` looks.

use std::collections::BTreeSet;

use super::files::Files;
use super::invariant::is_markdown;
use super::{PROCESS, Project, Team, edit};
use crate::guard::{Severity, skills};
use crate::util::error::Result;
use crate::util::text::{code_list, decode};
use crate::workflow::lint::{check, flow};
use crate::workflow::model::layout::scope_of;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::render::graph;

/// `known` are the problems of loading it. A step or a hat that could not be read would make its neighbours look wrong.
pub fn lint(files: &dyn Files, team: &Team, known: &[Problem]) -> Result<Vec<Problem>> {
    let mut problems = workflow_problems(files, team)?;
    if known.iter().any(super::hides_hats) {
        problems.clear();
    }
    let has_error = |problem: &Problem| {
        known
            .iter()
            .any(|it| it.is_error() && (&it.file, it.line) == (&problem.file, problem.line))
    };
    problems.retain(|problem| {
        !has_error(problem)
            || !["dead end", "would all write"]
                .iter()
                .any(|it| problem.message.contains(it))
    });
    let mut paths = vec![team.manifest.file.clone()];
    for folder in ["knowledge", "invariants", "skills", "projects", "members", "roles"] {
        paths.extend(files.list(folder)?);
    }
    let scoped = paths.iter().filter_map(|path| scope_of(path));
    let scopes = scoped.filter(|(_, folder)| matches!(*folder, "knowledge" | "invariants" | "skills"));
    for scope in scopes
        .map(|(scope, _)| scope.trim_end_matches('/'))
        .collect::<BTreeSet<_>>()
    {
        let unused = |what| {
            Problem::new(
                Level::Warning,
                scope,
                1,
                format!("there is no {what}, so this is never read"),
            )
        };
        problems.extend(missing_owner(team, scope).map(unused));
    }
    for skeleton in team
        .skeletons
        .iter()
        .filter(|skeleton| team.manifest.role(&skeleton.name).is_none())
    {
        let message = "the manifest lists no such role, so it cannot be hired";
        problems.push(Problem::new(
            Level::Warning,
            &format!("roles/{}", skeleton.name),
            1,
            message,
        ));
    }
    for path in paths.iter().filter(|path| is_markdown(path) || path.ends_with("ml")) {
        let bytes = files.read(path).ok().flatten().unwrap_or_default();
        if path.starts_with("roles/") && !path.contains("/skills/") && !team.workflow().is_inherited {
            problems.extend(bad_placeholders(path, &decode(&bytes)));
        }
        let message = "this is not UTF-8, so the whole file is read as Windows-1252";
        problems.extend(mixed_encoding_at(&bytes).map(|line| Problem::new(Level::Warning, path, line, message)));
    }
    problems.extend(suspect_skills(files, team, &paths));
    problems.extend(unruled_agents(team));
    problems.extend(misspelt_prices(team));
    Ok(problems)
}

fn suspect_skills(files: &dyn Files, team: &Team, paths: &[String]) -> Vec<Problem> {
    let level = match team.manifest.guard.skill_scan {
        Severity::Error => Level::Error,
        Severity::Warning => Level::Warning,
        Severity::Off => return Vec::new(),
    };
    let mut problems = Vec::new();
    for path in paths
        .iter()
        .filter(|path| path.split('/').rev().skip(1).any(|folder| folder == "skills"))
    {
        // A picture holds any byte by chance.
        let text = files
            .read(path)
            .ok()
            .flatten()
            .map(|bytes| decode(&bytes))
            .filter(|text| is_markdown(path) || !text.contains('\0'));
        let found = skills::scan(&text.unwrap_or_default(), is_markdown(path)).into_iter();
        problems.extend(
            found.map(|(line, what)| Problem::new(level, path, line, format!("this skill is suspect: {what}"))),
        );
    }
    problems
}

/// A price for a model that nothing names may be for a label, so only a near miss is reported.
fn misspelt_prices(team: &Team) -> Vec<Problem> {
    let wishes = team
        .members
        .iter()
        .flat_map(|member| member.hats.iter().map(|hat| &hat.wish).chain([&member.wish]));
    let models = team
        .manifest
        .agents
        .iter()
        .map(|agent| &agent.model)
        .chain(wishes.map(|wish| &wish.model))
        .flatten();
    let prices = &team.manifest.budget.prices;
    let slips = models
        .filter(|model| !prices.contains_key(*model))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .filter_map(|model| {
            let key = prices.keys().find(|key| strsim::damerau_levenshtein(key, model) == 1)?;
            Some(format!(
                "`budget.prices` has `{key}`, but not `{model}`, which is in use"
            ))
        });
    slips
        .map(|message| Problem::new(Level::Warning, &team.manifest.file, 1, message))
        .collect()
}

fn unruled_agents(team: &Team) -> impl Iterator<Item = Problem> {
    let has_rules = !team.manifest.guard.rules.is_empty();
    team.manifest
        .agents
        .iter()
        .filter(move |agent| has_rules && !agent.protocol.asks_the_guard())
        .map(|agent| {
            let message = format!(
                "`guard.rules` bind `{}` only if it asks `bm-agent guard` before each tool call",
                agent.id
            );
            Problem::new(Level::Warning, &team.manifest.file, 1, message)
        })
}

fn missing_owner(team: &Team, scope: &str) -> Option<String> {
    match scope.split('/').collect::<Vec<_>>()[..] {
        ["projects", name] | [_, _, "projects", name] => {
            (!team.project_names().contains(&name)).then(|| format!("project `{name}`"))
        }
        [_, owner, "hats", id] => {
            let owner = team
                .members
                .iter()
                .chain(&team.skeletons)
                .find(|member| member.name == owner)?;
            owner.hats.iter().all(|hat| hat.id != id).then(|| format!("hat `{id}`"))
        }
        _ => None,
    }
}

fn workflow_problems(files: &dyn Files, team: &Team) -> Result<Vec<Problem>> {
    let (workflow, file) = (team.workflow(), &team.manifest.file);
    let mut problems = team.staffing_warnings();
    // Prose hats move cards along edges that the manifest does not have.
    if !workflow.is_inherited {
        problems.extend(flow::check(workflow, |status| team.changes_code(status), file));
        problems.extend(unverified_projects(files, team)?);
    }
    let stale = files.text(PROCESS)?.and_then(|text| graph::stale_at(&text, workflow));
    problems.extend(stale.map(|line| {
        Problem::new(
            Level::Warning,
            PROCESS,
            line,
            "the diagram no longer shows the workflow",
        )
        .fix("run `bm graph --write`")
    }));
    Ok(problems)
}

fn unverified_projects(files: &dyn Files, team: &Team) -> Result<Vec<Problem>> {
    let (file, has_checks) = (
        &team.manifest.file,
        team.invariants.iter().any(|invariant| invariant.check.is_some()),
    );
    let is_exposed = !has_checks && team.workflow().statuses.iter().any(|status| team.changes_code(status));
    let text = files.text(file)?.unwrap_or_default();
    let warning = |Project { name, fork_url, .. }: &Project| {
        let line = text
            .lines()
            .position(|line| line.contains("fork_url") && line.contains(fork_url))
            .map_or(1, |at| at + 1);
        let message = format!("code merges into `{name}` with no verification, since it has no `verify` commands");
        Problem::new(Level::Warning, file, line, message).fix("give it some, as in `verify: [make test]`")
    };
    Ok(team
        .manifest
        .projects
        .iter()
        .filter(|project| is_exposed && project.verify.is_empty())
        .map(warning)
        .collect())
}

/// A `{{name}}` in a role's file that hiring would leave as it is.
fn bad_placeholders(path: &str, text: &str) -> Vec<Problem> {
    let is_name =
        |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_ascii_lowercase() || c == '_' || c == '-');
    let names = |line| {
        str::split(line, "{{")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once("}}")?.0))
            .filter(is_name)
    };
    let found = (1..)
        .zip(text.lines())
        .flat_map(|(number, line)| names(line).map(move |name| (number, format!("{{{{{name}}}}}"))));
    let warning = |(line, name): (usize, String)| {
        let message = format!(
            "hiring does not fill in `{name}`{}",
            check::suggestion(&name, edit::PLACEHOLDERS)
        );
        Problem::new(Level::Warning, path, line, message).fix(format!("use one of {}", code_list(edit::PLACEHOLDERS)))
    };
    found
        .filter(|(_, name)| !edit::PLACEHOLDERS.contains(&name.as_str()))
        .map(warning)
        .collect()
}

/// The line of the first stray byte in a file that also holds UTF-8 characters, which the fallback would garble.
fn mixed_encoding_at(bytes: &[u8]) -> Option<usize> {
    let valid = &bytes[..str::from_utf8(bytes).err()?.valid_up_to()];
    let is_mixed = !bytes.contains(&0) && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    is_mixed.then(|| valid.split(|byte| *byte == b'\n').count())
}
