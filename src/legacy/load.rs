//! Loads any team. Where it has a board scanner, the scanner's rules become delegated statuses and routes.

use super::generation::{Generation, View};
use super::quirks;
use super::ralph::skills;
use super::scanner::{self, Advance, Route, Rules};
use crate::team::files::Files;
use crate::team::{self, Hat, Loaded, Member, Team};
use crate::util::error::Result;
use crate::util::text::{code_list, same_name, shorten};
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{ERROR_STATUS, Edge, Status, Step, Workflow};

pub const SCANNER_SKILL: &str = "board-scanner";
/// The outcomes of a delegated status that needs no hat.
pub const ADVANCE: &str = "advance";
pub const ADVANCE_AND_CLOSE: &str = "close";

#[derive(serde::Serialize)]
pub struct AutoAdvance {
    pub status: String,
    pub to: String,
    pub closes: bool,
}

#[derive(Clone)]
struct Scanner {
    file: String,
    text: String,
    /// How many of the file's lines come before the text.
    offset: usize,
}

pub fn load(files: &dyn Files) -> Result<Loaded> {
    let plain = team::load(files)?;
    let Some(team) = &plain.team else { return Ok(plain) };
    let view = View::of(files, &team.manifest.roles)?;
    let mut is_inherited = view.generation() == Generation::First || shared_scanner(files, team)?.is_some();
    for (folder, member) in everyone(team) {
        is_inherited = is_inherited || own_scanner(files, &folder, member)?.is_some();
    }
    if !is_inherited {
        return Ok(plain);
    }
    team::load_with(&view, |team, problems| {
        quirks::forgive(&view, team, problems)?;
        delegate(&view, team, problems)?;
        problems
            .iter_mut()
            .for_each(|problem| problem.file = view.generation().stored(&problem.file));
        Ok(())
    })
}

/// The statuses that an issue leaves with no hat's help.
pub fn auto_advances(workflow: &Workflow) -> Vec<AutoAdvance> {
    let delegated = workflow.statuses.iter().filter(|status| status.step == Step::Delegated);
    let advance = |status: &Status| {
        let edge = status.next.first()?;
        Some(AutoAdvance {
            status: status.name.clone(),
            to: edge.to.clone(),
            closes: edge.on == ADVANCE_AND_CLOSE,
        })
    };
    delegated.filter_map(advance).collect()
}

/// Members, then roles, each with its folder.
pub fn everyone(team: &Team) -> impl Iterator<Item = (String, &Member)> {
    let members = team
        .members
        .iter()
        .map(|member| (format!("members/{}", member.name), member));
    members.chain(team.skeletons.iter().map(|role| (format!("roles/{}", role.name), role)))
}

pub fn is_scanner(hat: &Hat) -> bool {
    hat.triggers
        .iter()
        .any(|trigger| trigger == "board.scan" || trigger == "board.rescan")
}

fn own_scanner(files: &dyn Files, folder: &str, member: &Member) -> Result<Option<Scanner>> {
    if let Some(hat) = member.hats.iter().find(|hat| is_scanner(hat)) {
        let (whole, opening) = (
            files.text(&member.hat_file)?.unwrap_or_default(),
            hat.instructions.lines().next(),
        );
        let mut below = whole.lines().enumerate().skip(hat.line);
        let offset = below
            .find(|(_, line)| Some(line.trim()) == opening)
            .map_or(hat.line, |(index, _)| index);
        return Ok(Some(Scanner {
            file: member.hat_file.clone(),
            text: hat.instructions.clone(),
            offset,
        }));
    }
    scanner_skill(files, &[format!("{folder}/coding-agent/skills")])
}

fn shared_scanner(files: &dyn Files, team: &Team) -> Result<Option<Scanner>> {
    let of_projects = team
        .project_names()
        .into_iter()
        .map(|name| format!("projects/{name}/coding-agent/skills"));
    scanner_skill(
        files,
        &["skills", "coding-agent/skills"]
            .map(str::to_owned)
            .into_iter()
            .chain(of_projects)
            .collect::<Vec<_>>(),
    )
}

fn scanner_skill(files: &dyn Files, folders: &[String]) -> Result<Option<Scanner>> {
    let found = skills::find(files, folders)?
        .into_iter()
        .find(|found| found.answers_to(SCANNER_SKILL));
    let Some(file) = found.map(|found| found.path) else {
        return Ok(None);
    };
    Ok(files.text(&file)?.map(|text| Scanner { file, text, offset: 0 }))
}

fn delegate(view: &View, team: &mut Team, problems: &mut Vec<Problem>) -> Result<()> {
    let names: Vec<_> = team
        .workflow()
        .statuses
        .iter()
        .map(|status| status.name.as_str())
        .collect();
    let (mut readings, shared) = (Vec::new(), shared_scanner(view, team)?);
    for (folder, member) in everyone(team) {
        let scanner = own_scanner(view, &folder, member)?.or_else(|| shared.clone());
        readings.push(scanner.map(|scanner| (scanner::parse(&scanner.text, &names), scanner)));
    }
    // A role's own rules matter to nobody while the team has members, except to say whom it could hire.
    let in_force = if team.members.is_empty() {
        readings.len()
    } else {
        team.members.len()
    };
    let Team {
        manifest,
        members,
        skeletons,
        ..
    } = team;
    let mut staff: Vec<_> = members.iter_mut().chain(skeletons).zip(&readings).collect();
    let workflow = &mut manifest.workflow;
    workflow.is_inherited = true;
    for (place, (member, reading)) in staff.iter_mut().enumerate() {
        let Some((rules, scanner)) = reading else { continue };
        for route in &rules.routes {
            if place < in_force || workflow.status(&route.status).is_some() {
                problems.extend(add_route(workflow, member, route).map(|note| scanner.warning(route.line, note)));
            }
        }
    }
    let staff: Vec<_> = staff.iter().map(|(member, _)| &**member).collect();
    for (rules, scanner) in readings[..in_force].iter().flatten() {
        for advance in &rules.advances {
            let note = add_advance(workflow, advance, &staff[..in_force]);
            problems.extend(note.map(|note| scanner.warning(advance.line, note)));
        }
    }
    for (member, reading) in staff.iter().zip(&readings).take(in_force) {
        match reading {
            Some((rules, scanner)) => problems.extend(scanner.leftovers(rules, member, &staff[..in_force], workflow)),
            None if workflow.statuses.iter().any(|status| member.hat_for(status).is_some()) => {}
            None => problems.push(warning(
                &member.hat_file,
                1,
                "there is no board scanner for it, so it gets no work",
            )),
        }
    }
    if !manifest.guard.is_chosen && staff[..in_force].iter().any(|member| !member.delegated.is_empty()) {
        let note = "prose hats run with the GitHub token and no sandbox, as before; add `guard` to contain them";
        problems.push(warning(&manifest.file, 1, note));
    }
    Ok(())
}

/// A hat beats it, since moving past one could skip a review.
fn add_advance(
    workflow: &mut Workflow,
    Advance { from, to, closes, .. }: &Advance,
    staff: &[&Member],
) -> Option<String> {
    let note = list_if_missing(workflow, from)
        .into_iter()
        .chain(list_if_missing(workflow, to))
        .last();
    let status = open_status(workflow, from).filter(|status| status.next.is_empty())?;
    if let Some(member) = staff.iter().find(|member| member.priority_of(status).is_some()) {
        return Some(format!(
            "{} has a hat for `{from}`, so this auto-advance is not followed",
            member.name
        ));
    }
    let on = if *closes { ADVANCE_AND_CLOSE } else { ADVANCE };
    status.step = Step::Delegated;
    status.next.push(Edge {
        on: on.to_owned(),
        to: to.clone(),
        line: status.line,
    });
    note
}

/// The first row for a status wins.
fn add_route(workflow: &mut Workflow, member: &mut Member, route: &Route) -> Option<String> {
    member.hat_on(&route.event).filter(|hat| !is_scanner(hat))?;
    let note = list_if_missing(workflow, &route.status);
    let status = open_status(workflow, &route.status)?;
    if member.priority_of(status).is_none() {
        status.step = Step::Delegated;
        member.delegated.push((status.name.clone(), route.event.clone()));
    }
    note
}

/// A step in the manifest beats the scanner, and `error` is never dispatched.
fn open_status<'a>(workflow: &'a mut Workflow, name: &str) -> Option<&'a mut Status> {
    let status = workflow
        .statuses
        .iter_mut()
        .find(|status| same_name(&status.name, name));
    status.filter(|status| !status.step.is_declared() && !same_name(name, ERROR_STATUS))
}

/// BotMinter goes by the board, which may have statuses that the manifest lacks.
fn list_if_missing(workflow: &mut Workflow, name: &str) -> Option<String> {
    workflow.status(name).is_none().then(|| {
        workflow.statuses.push(Status::resting(name, "", 1));
        format!("the manifest does not list the status `{name}`; bm goes by this rule, and adds it to the board")
    })
}

impl Scanner {
    fn warning(&self, line: usize, message: impl Into<String>) -> Problem {
        warning(&self.file, line + self.offset, message)
    }

    /// What a model would have done with this scanner, and `bm` will not.
    fn leftovers(&self, rules: &Rules, member: &Member, staff: &[&Member], workflow: &Workflow) -> Vec<Problem> {
        let mut problems = Vec::new();
        for (line, text) in &rules.unread {
            let effect = match line {
                _ if rules.routes.iter().any(|route| route.line == *line) => "only its status and first event count",
                _ if rules.advances.iter().any(|advance| advance.line == *line) => "only its first sentence counts",
                _ => "it is not followed",
            };
            problems.push(self.warning(
                *line,
                format!(
                    "this rule cannot be turned into code, so {effect}: {}",
                    shorten(text, 200)
                ),
            ));
        }
        for Route { status, event, line } in &rules.routes {
            let is_declared = workflow.status(status).is_some_and(|status| status.step.is_declared());
            if !is_declared && staff.iter().all(|member| member.hat_on(event).is_none()) {
                problems.push(self.warning(
                    *line,
                    format!("no hat is triggered by `{event}`, so this rule for `{status}` is not followed"),
                ));
            }
        }
        let is_accounted_for = |trigger: &&String| {
            rules.routes.iter().any(|route| route.event == **trigger)
                || rules.unread.iter().any(|(_, text)| text.contains(*trigger))
        };
        for hat in member.hats.iter().filter(|hat| !is_scanner(hat)) {
            for trigger in hat
                .triggers
                .iter()
                .filter(|trigger| trigger.contains('.') && !is_accounted_for(trigger))
            {
                let note = format!(
                    "what this says of `{trigger}` cannot be turned into code, so only a hat can send that event"
                );
                let mention = self.text.lines().position(|line| line.contains(trigger));
                problems.extend(mention.map(|index| self.warning(index + 1, note)));
            }
        }
        if rules.routes.is_empty() && !member.hats.is_empty() {
            let shapes = code_list(["| # | Status | Event |", "status → publish event"]);
            problems.push(self.warning(
                1,
                format!("no dispatch rule was found; bm reads tables and lists of these shapes: {shapes}"),
            ));
        }
        problems
    }
}

fn warning(file: &str, line: usize, message: impl Into<String>) -> Problem {
    Problem::new(Level::Warning, file, line, message)
}
