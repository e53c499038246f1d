//! `bm check`

use std::fmt::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::ui::{self, Format};
use super::{TeamArg, team_arg};
use crate::host::sync::board_layout;
use crate::host::{Home, LocalTeam};
use crate::legacy::{self, AutoAdvance};
use crate::team::files::{self, Files};
use crate::team::{self, Route};
use crate::util::error::{Error, Result};
use crate::util::text::{count, shorten};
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

#[derive(clap::Args)]
pub(super) struct FolderArg {
    /// The team repo or profile [default: this folder if it has a botminter.yml, or else your clone of the team repo]
    #[arg(conflicts_with = "team")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct Findings {
    problems: Vec<QuotedProblem>,
    routes: Vec<Route>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    auto_advances: Vec<AutoAdvance>,
}

/// A problem, with the text of its line.
#[derive(Serialize)]
pub(super) struct QuotedProblem {
    #[serde(flatten)]
    problem: Problem,
    source: Option<String>,
}

impl FolderArg {
    /// With the team whose clone it is, if it is one.
    pub(super) fn find(&self) -> Result<(PathBuf, Option<LocalTeam>)> {
        let dir = match &self.dir {
            Some(file) if file.is_file() => std::path::absolute(file)
                .ok()
                .and_then(|file| file.parent().map(PathBuf::from))
                .unwrap_or_default(),
            Some(dir) => dir.clone(),
            None if self.team.team.is_none() && team::has_manifest(Path::new(".")) => PathBuf::from("."),
            None => {
                let local_team = self.team.local_team()?;
                return Ok((local_team.clone_dir(), Some(local_team)));
            }
        };
        let is_its_clone = |local_team: &LocalTeam| {
            local_team
                .clone_dir()
                .canonicalize()
                .is_ok_and(|clone| dir.canonicalize().ok() == Some(clone))
        };
        // A folder can be checked on a machine with no teams, or with a broken `config.yml`.
        let local_teams = Home::find().and_then(|home| home.local_teams()).unwrap_or_default();
        let local_team = local_teams.into_iter().find(is_its_clone);
        local_team.iter().try_for_each(team_arg::act_on)?;
        Ok((dir, local_team))
    }
}

pub fn run(args: &Args) -> Result<()> {
    let (dir, local_team) = args.folder.find()?;
    let files = files::Folder(&dir);
    let team::Loaded { team, mut problems } = legacy::load(&files)?;
    if let Some(team) = &team {
        problems.extend(team::lint(&files, team, &problems)?);
        match local_team
            .map(|local_team| board_layout::differences(&local_team, team))
            .transpose()
        {
            Ok(differences) => problems.extend(differences.into_iter().flatten()),
            Err(error) => ui::eprint(&format!("warning: The board was not compared. {error}")),
        }
    }
    problems.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
    let errors = problems.iter().filter(|problem| problem.is_error()).count();
    let findings = Findings {
        problems: quote(problems, &files),
        routes: team.as_ref().map(team::Team::routes).unwrap_or_default(),
        auto_advances: team
            .iter()
            .flat_map(|team| legacy::auto_advances(team.workflow()))
            .collect(),
    };
    args.format.print(
        &findings,
        |Findings {
             problems,
             auto_advances,
             ..
         }| {
            let mut text: String = problems.iter().map(QuotedProblem::to_string).collect();
            for AutoAdvance { status, to, closes } in auto_advances {
                let _ = writeln!(
                    text,
                    "Auto-advance: {status} → {to}{}",
                    if *closes { ", and close" } else { "" }
                );
            }
            if let (Some(team), 0) = (&team, errors) {
                let statuses = count(team.workflow().statuses.len(), "status", "statuses");
                let members = count(team.members.len(), "member", "members");
                let invariants = count(team.invariants.len(), "invariant", "invariants");
                let _ = write!(text, "No errors: {statuses}, {members}, {invariants}.");
            }
            text
        },
    )?;
    if errors > 0 {
        return Err(
            Error::new(format!("{} has {}", dir.display(), count(errors, "error", "errors")))
                .hint("Fix the files, then run `bm check` again."),
        );
    }
    Ok(())
}

/// Line 1 also stands for a whole file, so it is quoted only where a fix is aimed at it.
pub(super) fn quote(problems: Vec<Problem>, files: &dyn Files) -> Vec<QuotedProblem> {
    let source = |Problem { file, line, fix, .. }: &Problem| {
        let text = files.text(file).ok().flatten().filter(|_| *line > 1 || fix.is_some())?;
        Some(shorten(text.lines().nth(line.checked_sub(1)?)?.trim(), 200))
    };
    let advised = |problem: Problem| {
        let in_message = problem.message.rsplit_once("; ").map(|(_, advice)| advice.to_owned());
        Problem {
            fix: problem.fix.or(in_message),
            ..problem
        }
    };
    problems
        .into_iter()
        .map(|problem| QuotedProblem {
            source: source(&problem),
            problem: advised(problem),
        })
        .collect()
}

impl std::fmt::Display for QuotedProblem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(f, "{}", self.problem)?;
        self.source
            .iter()
            .try_for_each(|source| writeln!(f, "    | {source}"))?;
        self.problem
            .fix
            .iter()
            .filter(|fix| !self.problem.message.ends_with(*fix))
            .try_for_each(|fix| writeln!(f, "    fix: {fix}"))
    }
}
