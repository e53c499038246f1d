//! Compares a Projects board's Status options and views with the manifest, and adds what the board lacks.

use crate::board::github::{GitHubBoard, ProjectView, status_filter};
use crate::engine::TeamBackend;
use crate::host::LocalTeam;
use crate::host::sync::board_layout::{Synced, SyncedView, ViewOutcome};
use crate::host::sync::ensure_schema;
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::same_name;
use crate::workflow::model::problem::{Level, Problem};

/// GitHub gives these Status options to every new board.
const STOCK_OPTIONS: [&str; 3] = ["Todo", "In Progress", "Done"];

/// Adds the missing statuses, labels and views. It changes no view that exists.
pub fn sync(board: &GitHubBoard, local_team: &LocalTeam, backend: &TeamBackend, team: &Team) -> Result<Synced> {
    let added_statuses = missing_statuses(board, team)?.into_iter().map(str::to_owned).collect();
    ensure_schema(backend, team, local_team)?;

    let settings = board.project_settings()?;
    let mut views = Vec::new();
    for view in &team.manifest.views {
        let filter = status_filter(&view.statuses);
        let existing = settings.views().find(|existing| same_name(&existing.name, &view.name));
        let outcome = match existing {
            Some(existing) if has_filter(existing, &filter) => ViewOutcome::InPlace,
            Some(_) => ViewOutcome::Differs,
            None => match board.create_view(&view.name, &filter)? {
                Ok(()) => ViewOutcome::Created,
                Err(reason) => ViewOutcome::Refused(reason),
            },
        };
        views.push(SyncedView {
            name: view.name.clone(),
            filter,
            outcome,
        });
    }

    Ok(Synced {
        url: settings.url,
        added_statuses,
        views,
    })
}

fn has_filter(view: &ProjectView, filter: &str) -> bool {
    view.filter.as_ref().is_some_and(|own| same_name(own, filter))
}

/// Returns a warning for each status that only the manifest has, and for each option that only the board has.
pub fn problems(board: &GitHubBoard, team: &Team) -> Result<Vec<Problem>> {
    let options = board.status_options()?;
    let statuses = &team.workflow().statuses;
    let warning = |line, message: String| Problem::new(Level::Warning, &team.manifest.file, line, message);
    let mut problems = Vec::new();

    for status in statuses {
        if !options.iter().any(|option| same_name(option, &status.name)) {
            let message = format!("the board has no option `{}`", status.name);
            problems.push(warning(status.line, message).fix("run `bm projects sync`"));
        }
    }

    let first_line = statuses.first().map_or(1, |first| first.line);
    for option in &options {
        if team.workflow().status(option).is_none() && !STOCK_OPTIONS.contains(&option.as_str()) {
            let message = format!("the board has the option `{option}`, where nobody would work on a card");
            problems.push(warning(first_line, message).fix("list it in `statuses`, or delete it on the board"));
        }
    }
    Ok(problems)
}

/// Returns the manifest's statuses that the board has no option for.
pub fn missing_statuses<'a>(board: &GitHubBoard, team: &'a Team) -> Result<Vec<&'a str>> {
    board.missing_statuses(team.workflow().statuses.iter().map(|status| status.name.as_str()))
}
