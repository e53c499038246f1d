//! `bm projects check`

use std::fmt::Write;

use crate::admin::doctor::{self, CommandResult, ProjectCheck};
use crate::cli::TeamArg;
use crate::cli::ui::{self, Format};
use crate::host::LocalTeam;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line};

const MOST_LINES_SHOWN: usize = 30;

/// Run a project's `setup` and `verify` commands on its base branch
///
/// The commands run in the sandbox, as they do for a member. It exits with 1 if a command fails. If you run it inside
/// your own checkout of the project, it also remembers where that checkout is.
#[derive(clap::Args)]
pub struct Args {
    /// The project to check [default: all]
    #[arg(value_name = "NAME")]
    project: Option<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let checks = doctor::check_projects(&local_team, args.project.as_deref(), &ui::eprint)?;
    args.format.verbatim().report(&checks, |checks| describe(checks))?;
    require_success(&local_team, &checks)
}

pub fn describe(checks: &[ProjectCheck]) -> String {
    checks.iter().map(describe_project).collect::<Vec<_>>().join("\n")
}

pub fn require_success(local_team: &LocalTeam, checks: &[ProjectCheck]) -> Result<()> {
    let failed: Vec<_> = checks
        .iter()
        .filter(|check| !check.passed)
        .map(|check| &check.project)
        .collect();
    if failed.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!(
        "The checks of {} fail on the base, before any work",
        code_list(failed)
    ))
    .hint(format!(
        "Repair the project, or edit its entry in {}/botminter.yml and commit. Then run `bm projects check` again.",
        local_team.clone_dir().display()
    )))
}

fn describe_project(check: &ProjectCheck) -> String {
    let ProjectCheck {
        project,
        branch,
        commit,
        sandbox,
        ..
    } = check;
    let mut text = format!("Project: {project}\nBase: {branch} at {commit:.12}\nSandbox: {sandbox}\n");
    for warning in &check.warnings {
        let _ = writeln!(text, "warning  {warning}");
    }
    if check.commands.iter().all(|command| command.key == "setup") && check.passed {
        text.push_str("warning  It has no `verify` command, so its code merges untested.\n");
    }
    for CommandResult {
        key,
        command,
        seconds,
        failure,
        hint,
        output,
        ..
    } in &check.commands
    {
        let command = one_line(command);
        let Some(how) = failure else {
            let _ = writeln!(text, "passed   {key}: {command} ({seconds}s)");
            if let Some(warning) = hint {
                let _ = writeln!(text, "warning  {warning}");
            }
            continue;
        };
        let _ = writeln!(text, "failed   {key}: {command} ({how} after {seconds}s)\n");
        let lines: Vec<_> = output.as_deref().unwrap_or_default().lines().collect();
        for line in &lines[lines.len().saturating_sub(MOST_LINES_SHOWN)..] {
            let _ = writeln!(text, "    {line}");
        }
        let _ = writeln!(text, "\nAll of the output is in {}.", check.transcript.display());
        if let Some(hint) = hint {
            let _ = writeln!(text, "{hint}");
        }
    }
    text
}
