//! Applies the rules of a team's board scanners to its workflow, as delegated statuses and routes.

use super::generation::ModernLayout;
use super::load::members_and_roles;
use super::scanner::source::{ScannerSource, warning};
use super::scanner::{self, Advance, Route, Rules, is_scanner};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::util::text::same_name;
use crate::workflow::model::problem::Problem;
use crate::workflow::{ERROR_STATUS, Edge, Status, Step, Workflow};

/// The outcome of a delegated status that needs no hat.
const ADVANCE: &str = "advance";
/// The outcome of a delegated status that needs no hat, and closes the issue.
pub const ADVANCE_AND_CLOSE: &str = "close";

/// A status that an issue leaves without a hat.
#[derive(serde::Serialize)]
pub struct AutoAdvance {
    pub status: String,
    pub to: String,
    pub closes: bool,
}

struct ParsedScanner {
    source: ScannerSource,
    rules: Rules,
}

/// Adds the scanners' routes and auto-advances to the team, and warns about whatever `bm` will not follow.
pub fn apply_scanners(view: &ModernLayout, team: &mut Team, problems: &mut Vec<Problem>) -> Result<()> {
    let scanners = parse_scanners(view, team)?;
    // While the team has members, a role's own rules only say whom the team could hire.
    let active_count = if team.members.is_empty() {
        scanners.len()
    } else {
        team.members.len()
    };

    let workflow = &mut team.manifest.workflow;
    workflow.is_legacy = true;

    let everyone = team.members.iter_mut().chain(&mut team.role_templates);
    for (index, (member, scanner)) in everyone.zip(&scanners).enumerate() {
        let Some(ParsedScanner { source, rules }) = scanner else {
            continue;
        };
        for route in &rules.routes {
            let applies = index < active_count || workflow.status(&route.status).is_some();
            if applies && let Some(message) = add_route(workflow, member, route) {
                problems.push(source.warning(route.line, message));
            }
        }
    }

    let active_members: Vec<_> = team
        .members
        .iter()
        .chain(&team.role_templates)
        .take(active_count)
        .collect();
    for ParsedScanner { source, rules } in scanners[..active_count].iter().flatten() {
        for advance in &rules.advances {
            if let Some(message) = add_advance(workflow, advance, &active_members) {
                problems.push(source.warning(advance.line, message));
            }
        }
    }

    for (member, scanner) in active_members.iter().zip(&scanners) {
        if let Some(ParsedScanner { source, rules }) = scanner {
            problems.extend(source.warnings_about_ignored_rules(rules, member, &active_members, workflow));
        } else if workflow.statuses.iter().all(|status| member.hat_for(status).is_none()) {
            let message = "there is no board scanner for it, so it gets no work";
            problems.push(warning(&member.hat_file, 1, message));
        }
    }

    let has_prose_hats = active_members.iter().any(|member| !member.delegated.is_empty());
    if has_prose_hats && !team.manifest.guard.is_configured {
        let message = "prose hats run with the GitHub token and no sandbox, as before; add `guard` to contain them";
        problems.push(warning(&team.manifest.file, 1, message));
    }
    Ok(())
}

/// Returns the statuses that an issue leaves without a hat.
pub fn auto_advances(workflow: &Workflow) -> Vec<AutoAdvance> {
    let mut advances = Vec::new();
    for status in &workflow.statuses {
        if status.step == Step::Delegated
            && let Some(edge) = status.next.first()
        {
            advances.push(AutoAdvance {
                status: status.name.clone(),
                to: edge.to.clone(),
                closes: edge.on == ADVANCE_AND_CLOSE,
            });
        }
    }
    advances
}

/// Returns the scanner of each member and then of each role. A member's own scanner replaces the shared scanner.
fn parse_scanners(view: &ModernLayout, team: &Team) -> Result<Vec<Option<ParsedScanner>>> {
    let statuses = &team.workflow().statuses;
    let status_names: Vec<_> = statuses.iter().map(|status| status.name.as_str()).collect();
    let shared = ScannerSource::shared(view, team)?;

    let mut scanners = Vec::new();
    for (folder, member) in members_and_roles(team) {
        let source = ScannerSource::of_member(view, &folder, member)?.or_else(|| shared.clone());
        scanners.push(source.map(|source| ParsedScanner {
            rules: scanner::parse(&source.text, &status_names),
            source,
        }));
    }
    Ok(scanners)
}

/// Adds an auto-advance, and may return a warning. A hat for the status wins, since moving past it could skip a review.
fn add_advance(workflow: &mut Workflow, advance: &Advance, active_members: &[&Member]) -> Option<String> {
    let Advance { from, to, closes, .. } = advance;
    let source_warning = add_status_if_missing(workflow, from);
    let target_warning = add_status_if_missing(workflow, to);

    let status = delegable_status(workflow, from)?;
    if !status.next.is_empty() {
        return None;
    }
    if let Some(member) = active_members
        .iter()
        .find(|member| member.priority_of(status).is_some())
    {
        return Some(format!(
            "{} has a hat for `{from}`, so this auto-advance is not followed",
            member.name
        ));
    }

    let outcome = if *closes { ADVANCE_AND_CLOSE } else { ADVANCE };
    status.step = Step::Delegated;
    status.next.push(Edge {
        on: outcome.to_owned(),
        to: to.clone(),
        line: status.line,
    });
    target_warning.or(source_warning)
}

/// Adds a route if the member has a hat for its event, and may return a warning. The first route for a status wins.
fn add_route(workflow: &mut Workflow, member: &mut Member, route: &Route) -> Option<String> {
    if is_scanner(member.hat_for_event(&route.event)?) {
        return None;
    }

    let status_warning = add_status_if_missing(workflow, &route.status);
    let status = delegable_status(workflow, &route.status)?;
    if member.priority_of(status).is_none() {
        status.step = Step::Delegated;
        member.delegated.push((status.name.clone(), route.event.clone()));
    }
    status_warning
}

/// Returns the status if a scanner may route it. A step in the manifest wins, and `error` is never dispatched.
fn delegable_status<'a>(workflow: &'a mut Workflow, name: &str) -> Option<&'a mut Status> {
    let status = workflow
        .statuses
        .iter_mut()
        .find(|status| same_name(&status.name, name))?;
    if status.step.is_declared() || same_name(name, ERROR_STATUS) {
        return None;
    }
    Some(status)
}

/// Adds a status that the manifest lacks, and returns a warning. BotMinter goes by the board, which may have more.
fn add_status_if_missing(workflow: &mut Workflow, name: &str) -> Option<String> {
    if workflow.status(name).is_some() {
        return None;
    }
    workflow.statuses.push(Status::manual(name, "", 1));
    Some(format!(
        "the manifest does not list the status `{name}`; bm goes by this rule, and adds it to the board"
    ))
}
