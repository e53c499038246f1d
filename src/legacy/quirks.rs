//! Relaxes the checks for a team that was written for BotMinter.
//!
//! What BotMinter tolerated is only a warning. A mistake in one of `bm`'s own keys stays an error.

use std::ops::Range;

use super::load::members_and_roles;
use super::settings::{Settings, entries, entry, items};
use crate::guard::Severity;
use crate::team::Team;
use crate::team::files::Files;
use crate::util::error::Result;
use crate::util::text::yaml::{self, Node};
use crate::workflow::model::problem::{Level, Problem, ProblemKind};

/// The sections of the manifest that only `bm` reads.
const OWN_SECTIONS: [&str; 10] = [
    "intake",
    "schedules",
    "documents",
    "schema_version",
    "approvers",
    "budget",
    "guard",
    "limits",
    "entry",
    "artifacts",
];
/// The keys, in any file, that only `bm` reads.
const OWN_KEYS: [&str; 10] = [
    "protocol",
    "fallback",
    "verify",
    "setup",
    "cleanup",
    "merge_method",
    "access",
    "permissions",
    "check",
    "forbid",
];
/// A status with any of these keys was written for `bm`.
const STEP_KEYS: [&str; 9] = [
    "event", "parallel", "run", "gate", "action", "close", "next", "reads", "writes",
];
/// The keys of `ralph.yml` that prose hats use, or whose job `bm`'s own scan does.
const HONOURED_KEYS: [&str; 9] = [
    "skills",
    "memories",
    "tasks",
    "publishes",
    "default_publishes",
    "extra_instructions",
    "prompt_file",
    "starting_event",
    "completion_promise",
];

/// Drops the problems that do not apply to prose hats, and turns the errors that BotMinter tolerated into warnings.
pub fn relax_checks(files: &dyn Files, team: &mut Team, problems: &mut Vec<Problem>) -> Result<()> {
    drop_problems_about_honoured_keys(files, team, problems)?;
    downgrade_tolerated_errors(files, team, problems)?;

    let guard = &mut team.manifest.guard;
    if !guard.is_configured {
        guard.skill_scan = Severity::Warning;
    }
    Ok(())
}

fn drop_problems_about_honoured_keys(files: &dyn Files, team: &Team, problems: &mut Vec<Problem>) -> Result<()> {
    for (_, member) in members_and_roles(team) {
        let honoured_keys = honoured_keys(&Settings::of(files, member)?);
        let is_about_honoured_key = |problem: &Problem| match &problem.kind {
            ProblemKind::IgnoredKey(key) | ProblemKind::UnknownKey(key) => honoured_keys.contains(&key.as_str()),
            _ => false,
        };
        problems.retain(|problem| problem.file != member.hat_file || !is_about_honoured_key(problem));
    }
    Ok(())
}

/// Returns the keys that need no warning in this hat file. `cli` and `RObot` count if they ask for what `bm` does anyway.
fn honoured_keys(settings: &Settings) -> Vec<&'static str> {
    let mut keys = HONOURED_KEYS.to_vec();
    if matches!(settings.text(&["cli", "backend"]), None | Some("claude")) {
        keys.push("cli");
    }
    if settings.flag(&["RObot", "enabled"]) != Some(true) {
        keys.push("RObot");
    }
    keys
}

fn downgrade_tolerated_errors(files: &dyn Files, team: &Team, problems: &mut [Problem]) -> Result<()> {
    let manifest_text = files.text(&team.manifest.file)?;
    let manifest = manifest_text.and_then(|text| yaml::parse_leniently(&text, 0));
    let own_lines = manifest.as_ref().map(own_line_ranges).unwrap_or_default();
    let has_declared_steps = team.workflow().statuses.iter().any(|status| status.step.is_declared());

    for problem in problems {
        let is_in_manifest = problem.file == team.manifest.file;
        let is_in_own_part = is_in_manifest && own_lines.iter().any(|lines| lines.contains(&problem.line));
        let is_serious = match &problem.kind {
            ProblemKind::UnknownKey(_) => is_in_manifest,
            // A declared step without its hat would never run.
            ProblemKind::InvalidYaml => has_declared_steps && problem.file.ends_with("/ralph.yml"),
            ProblemKind::InvalidValue(key) => OWN_KEYS.contains(&key.as_str()),
            _ => false,
        };
        if !is_in_own_part && !is_serious {
            problem.level = Level::Warning;
        }
    }
    Ok(())
}

/// Returns the lines of the manifest that were written for `bm`: its own sections, and the statuses with a step.
fn own_line_ranges(manifest: &Node) -> Vec<Range<usize>> {
    let end_of_section = |line: usize| {
        let mut section_starts = entries(manifest).iter().map(|section| section.line);
        section_starts.find(|start| *start > line).unwrap_or(usize::MAX)
    };

    let sections = OWN_SECTIONS.iter().filter_map(|key| entry(manifest, key));
    let mut ranges: Vec<_> = sections
        .map(|section| section.line..end_of_section(section.line))
        .collect();

    let statuses = entry(manifest, "statuses")
        .map(|list| items(&list.node))
        .unwrap_or_default();
    for status in statuses {
        let has_step = STEP_KEYS.iter().any(|key| entry(status, key).is_some());
        if has_step {
            let next_status = statuses.iter().find(|other| other.line > status.line);
            let end = next_status.map_or_else(|| end_of_section(status.line), |next| next.line);
            ranges.push(status.line..end);
        }
    }
    ranges
}
