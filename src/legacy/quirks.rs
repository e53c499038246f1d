//! What BotMinter tolerated is only a warning. A mistake in one of `bm`'s own keys stays an error.

use std::ops::Range;

use super::load::everyone;
use super::settings::{Settings, entries, entry, items};
use crate::guard::Severity;
use crate::team::Team;
use crate::team::files::Files;
use crate::util::error::Result;
use crate::util::text::yaml::{self, Node};
use crate::workflow::model::problem::{Level, Problem};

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
const STEP_KEYS: [&str; 9] = [
    "event", "parallel", "run", "gate", "action", "close", "next", "reads", "writes",
];
/// Of `ralph.yml`: prose hats use these, or `bm`'s own scan does their job.
const HONOURED: [&str; 9] = [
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

pub fn forgive(files: &dyn Files, team: &mut Team, problems: &mut Vec<Problem>) -> Result<()> {
    for (_, member) in everyone(team) {
        let settings = Settings::of(files, member)?;
        let is_claude = settings
            .text(&["cli", "backend"])
            .is_none_or(|backend| backend == "claude");
        let is_silent = settings.flag(&["RObot", "enabled"]) != Some(true);
        let honoured = HONOURED
            .into_iter()
            .chain(is_claude.then_some("cli"))
            .chain(is_silent.then_some("RObot"));
        let about = |key| [format!("`{key}` has no effect"), format!("unknown key `{key}`")];
        let openings: Vec<_> = honoured.flat_map(about).collect();
        problems.retain(|it| it.file != member.hat_file || !openings.iter().any(|start| it.message.starts_with(start)));
    }
    let manifest = files
        .text(&team.manifest.file)?
        .and_then(|text| yaml::parse_leniently(&text, 0));
    let own_lines = manifest.as_ref().map(own_lines).unwrap_or_default();
    let has_steps = team.workflow().statuses.iter().any(|status| status.step.is_declared());
    for problem in problems {
        let is_about = |start: &str| problem.message.starts_with(start);
        let is_in_own_part = is_about("unknown key") || own_lines.iter().any(|lines| lines.contains(&problem.line));
        // A declared step without its hat would never run.
        let loses_hats = has_steps && is_about("invalid YAML") && problem.file.ends_with("/ralph.yml");
        let is_own_key = OWN_KEYS.iter().any(|key| is_about(&format!("`{key}`")));
        if !(is_own_key || loses_hats || (problem.file == team.manifest.file && is_in_own_part)) {
            problem.level = Level::Warning;
        }
    }
    let guard = &mut team.manifest.guard;
    if !guard.is_chosen {
        guard.skill_scan = Severity::Warning;
    }
    Ok(())
}

fn own_lines(manifest: &Node) -> Vec<Range<usize>> {
    let end_of = |line| {
        entries(manifest)
            .iter()
            .map(|it| it.line)
            .find(|next| *next > line)
            .unwrap_or(usize::MAX)
    };
    let sections = OWN_SECTIONS.iter().filter_map(|key| entry(manifest, key));
    let mut ranges: Vec<_> = sections.map(|section| section.line..end_of(section.line)).collect();
    let statuses = entry(manifest, "statuses").map_or(&[][..], |list| items(&list.node));
    for status in statuses
        .iter()
        .filter(|status| STEP_KEYS.iter().any(|key| entry(status, key).is_some()))
    {
        let next = statuses.iter().map(|it| it.line).find(|next| *next > status.line);
        ranges.push(status.line..next.unwrap_or_else(|| end_of(status.line)));
    }
    ranges
}
