//! `bm projects check`: runs a project's `setup` and `verify` commands on its base branch.

use std::fmt::Write;

use crate::admin::doctor::{self, CommandResult, ProjectCheck};
use crate::cli::TeamArg;
use crate::cli::ui::{self, Format};
use crate::host::LocalTeam;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, one_line};

/// How many of a failed command's last lines are shown.
const MAX_OUTPUT_LINES: usize = 30;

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

/// Returns a paragraph for each project, with the result of each command.
pub fn describe(checks: &[ProjectCheck]) -> String {
    let paragraphs: Vec<_> = checks.iter().map(describe_project).collect();
    paragraphs.join("\n")
}

/// Fails if a command failed in any project.
pub fn require_success(local_team: &LocalTeam, checks: &[ProjectCheck]) -> Result<()> {
    let failed_checks = checks.iter().filter(|check| !check.passed);
    let failed_projects: Vec<_> = failed_checks.map(|check| &check.project).collect();
    if failed_projects.is_empty() {
        return Ok(());
    }

    let message = format!(
        "The checks of {} fail on the base, before any work",
        code_list(failed_projects)
    );
    let hint = format!(
        "Repair the project, or edit its entry in {}/botminter.yml and commit. Then run `bm projects check` again.",
        local_team.clone_dir().display()
    );
    Err(Error::new(message).hint(hint))
}

fn describe_project(check: &ProjectCheck) -> String {
    let mut text = format!("Project: {}\n", check.project);
    let _ = writeln!(text, "Base: {} at {:.12}", check.branch, check.commit);
    let _ = writeln!(text, "Sandbox: {}", check.sandbox);

    for warning in &check.warnings {
        let _ = writeln!(text, "warning  {warning}");
    }
    // After a failed `setup`, the `verify` commands are missing from the list because they did not run.
    let ran_only_setup = check.commands.iter().all(|result| result.key == "setup");
    if ran_only_setup && check.passed {
        text.push_str("warning  It has no `verify` command, so its code merges untested.\n");
    }

    for result in &check.commands {
        match &result.failure {
            None => text.push_str(&describe_success(result)),
            Some(failure) => text.push_str(&describe_failure(check, result, failure)),
        }
    }
    text
}

fn describe_success(result: &CommandResult) -> String {
    let command = one_line(&result.command);
    let mut text = format!("passed   {}: {command} ({}s)\n", result.key, result.seconds);
    if let Some(warning) = &result.hint {
        let _ = writeln!(text, "warning  {warning}");
    }
    text
}

fn describe_failure(check: &ProjectCheck, result: &CommandResult, failure: &str) -> String {
    let command = one_line(&result.command);
    let mut text = format!(
        "failed   {}: {command} ({failure} after {}s)\n\n",
        result.key, result.seconds
    );

    let output = result.output.as_deref().unwrap_or_default();
    let hidden_lines = output.lines().count().saturating_sub(MAX_OUTPUT_LINES);
    for line in output.lines().skip(hidden_lines) {
        let _ = writeln!(text, "    {line}");
    }

    let _ = writeln!(text, "\nAll of the output is in {}.", check.transcript.display());
    if let Some(hint) = &result.hint {
        let _ = writeln!(text, "{hint}");
    }
    text
}
