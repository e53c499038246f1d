//! `bm check`

use std::fmt::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::TeamArg;
use super::ui::Format;
use crate::error::{Error, Result};
use crate::legacy::{self, AutoAdvance};
use crate::team::{self, Route, files};
use crate::text::count;
use crate::workflow::problem::Problem;

/// Find the mistakes in a team repo or a profile
#[derive(clap::Args)]
pub struct Args {
    /// [default: this folder if it has a botminter.yml, or else your clone of the team repo]
    #[arg(conflicts_with = "team")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct Findings {
    problems: Vec<Problem>,
    routes: Vec<Route>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    auto_advances: Vec<AutoAdvance>,
}

pub fn run(args: &Args) -> Result<()> {
    let dir = match &args.dir {
        Some(file) if file.is_file() => {
            std::path::absolute(file).ok().and_then(|file| file.parent().map(PathBuf::from)).unwrap_or_default()
        }
        Some(dir) => dir.clone(),
        None if args.team.team.is_none() && team::has_manifest(Path::new(".")) => PathBuf::from("."),
        None => args.team.office()?.clone_dir(),
    };
    let files = files::Folder(&dir);
    let mut loaded = legacy::load(&files)?;
    if let Some(team) = loaded.team.as_ref().filter(|_| !loaded.problems.iter().any(Problem::is_error)) {
        loaded.problems.extend(team::lint(&files, team)?);
    }
    let routes = loaded.team.as_ref().map(team::Team::routes).unwrap_or_default();
    let auto_advances = loaded.team.iter().flat_map(|team| legacy::auto_advances(team.workflow())).collect();
    let findings = Findings { problems: loaded.problems, routes, auto_advances };
    let errors = findings.problems.iter().filter(|problem| problem.is_error()).count();
    args.format.print(&findings, |Findings { problems, auto_advances, .. }| {
        let mut text: String = problems.iter().flat_map(|problem| [problem.to_string(), "\n".into()]).collect();
        for AutoAdvance { status, to, closes } in auto_advances {
            let _ = writeln!(text, "Auto-advance: {status} → {to}{}", if *closes { ", and close" } else { "" });
        }
        if let (Some(team), 0) = (&loaded.team, errors) {
            let statuses = count(team.workflow().statuses.len(), "status", "statuses");
            let members = count(team.members.len(), "member", "members");
            let invariants = count(team.invariants.len(), "invariant", "invariants");
            let _ = write!(text, "No errors: {statuses}, {members}, {invariants}.");
        }
        text
    })?;
    if errors > 0 {
        return Err(Error::new(format!("{} has {}", dir.display(), count(errors, "error", "errors")))
            .hint("Fix the files, then run `bm check` again."));
    }
    Ok(())
}
