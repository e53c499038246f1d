//! `bm check`: reports the problems in a team repo or a profile.

use std::fmt::Write;

use serde::Serialize;

use super::folder_arg::{FolderArg, TeamFolder};
use super::quoted_problem::{QuotedProblem, quote};
use super::ui::{self, Format};
use crate::host::LocalTeam;
use crate::host::sync::board_layout;
use crate::legacy::{self, AutoAdvance};
use crate::team::{self, Route, Team, files};
use crate::util::error::{Error, Result};
use crate::util::text::count;
use crate::workflow::model::problem::Problem;

/// Find mistakes in the files of a team repo or a profile
///
/// For your clone of a team on GitHub, it also compares the board's Status options with botminter.yml.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    folder: FolderArg,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct CheckReport {
    problems: Vec<QuotedProblem>,
    routes: Vec<Route>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    auto_advances: Vec<AutoAdvance>,
}

pub fn run(args: &Args) -> Result<()> {
    let TeamFolder { dir, local_team } = args.folder.find()?;
    let files = files::Folder(&dir);

    let team::LoadResult { team, mut problems } = legacy::load(&files)?;
    if let Some(team) = &team {
        problems.extend(team::lint(&files, team, &problems)?);
        if let Some(local_team) = &local_team {
            problems.extend(compare_with_board(local_team, team));
        }
    }
    problems.sort_by(|first, second| (&first.file, first.line).cmp(&(&second.file, second.line)));
    let error_count = problems.iter().filter(|problem| problem.is_error()).count();

    let mut report = CheckReport {
        problems: quote(problems, &files),
        routes: Vec::new(),
        auto_advances: Vec::new(),
    };
    if let Some(team) = &team {
        report.routes = team.routes();
        report.auto_advances.extend(legacy::auto_advances(team.workflow()));
    }

    args.format.print(&report, |report| match &team {
        Some(team) if error_count == 0 => describe(report) + &success_line(team),
        _ => describe(report),
    })?;

    if error_count > 0 {
        let errors = count(error_count, "error", "errors");
        let message = format!("{} has {errors}", dir.display());
        return Err(Error::new(message).hint("Fix the files, then run `bm check` again."));
    }
    Ok(())
}

/// Returns how the board's statuses differ from the manifest's. The files can be checked even if the board is down.
fn compare_with_board(local_team: &LocalTeam, team: &Team) -> Vec<Problem> {
    match board_layout::differences(local_team, team) {
        Ok(differences) => differences,
        Err(error) => {
            ui::warn(format!("The board was not compared. {error}"));
            Vec::new()
        }
    }
}

fn describe(report: &CheckReport) -> String {
    let mut text: String = report.problems.iter().map(QuotedProblem::to_string).collect();
    for AutoAdvance { status, to, closes } in &report.auto_advances {
        let and_close = if *closes { ", and close" } else { "" };
        let _ = writeln!(text, "Auto-advance: {status} → {to}{and_close}");
    }
    text
}

fn success_line(team: &Team) -> String {
    let statuses = count(team.workflow().statuses.len(), "status", "statuses");
    let members = count(team.members.len(), "member", "members");
    let invariants = count(team.invariants.len(), "invariant", "invariants");
    format!("No errors: {statuses}, {members}, {invariants}.")
}
