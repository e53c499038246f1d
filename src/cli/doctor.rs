//! `bm doctor`: checks the setup, or writes a bug report.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::TeamArg;
use super::ui::{self, Format, progress};
use crate::admin::doctor::{self, report};
use crate::host::health::{Check, Level};
use crate::util::error::{Error, Result};
use crate::util::text::count;

/// Find problems with the setup, or write a file for a bug report
///
/// It checks the team's files, the sandbox, the coding agents, the token, the board and the git remotes, and says how
/// to fix each problem. It changes nothing. It exits with 1 if a check fails, and with 0 if there are only warnings.
#[derive(clap::Args)]
pub struct Args {
    /// Write versions, checks, settings and recent logs to a new file, with secrets removed. This works without a
    /// team, and exits with 0 even if checks fail [default: bm-report-<timestamp>.md]
    #[arg(long, value_name = "FILE")]
    report: Option<Option<PathBuf>>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct DoctorOutput {
    checks: Vec<Check>,
    /// The file that `--report` wrote.
    #[serde(skip_serializing_if = "Option::is_none")]
    report: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    match &args.report {
        Some(file) => write_report(args, file.as_deref()),
        None => print_checks(args),
    }
}

fn print_checks(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let output = DoctorOutput {
        checks: progress::with_spinner("Checking", || doctor::run_checks(&local_team)),
        report: None,
    };
    args.format.report(&output, |output| {
        output.checks.iter().map(doctor::describe_check).collect()
    })?;

    match failure_summary(&output.checks) {
        Some(summary) => Err(Error::new(summary).hint("Apply each fix, then run `bm doctor` again.")),
        None => Ok(()),
    }
}

/// Prints only the path on stdout, so that a script can use it.
fn write_report(args: &Args, file: Option<&Path>) -> Result<()> {
    let local_team = args.team.local_team();
    let report = progress::with_spinner("Writing the report", || report::write(file, &local_team))?;

    let path = report.path.display().to_string();
    let output = DoctorOutput {
        checks: report.checks,
        report: Some(path.clone()),
    };
    args.format.verbatim().print(&output, |_| path)?;

    if let Some(summary) = failure_summary(&output.checks) {
        ui::eprint(&format!("{summary}. The report has the details."));
    }
    ui::eprint(
        "Read the file before you share it. Known secrets are removed, but names, paths and issue titles are not.",
    );
    Ok(())
}

/// Returns text such as "2 checks failed", or `None` if no check failed.
fn failure_summary(checks: &[Check]) -> Option<String> {
    match checks.iter().filter(|check| check.level == Level::Error).count() {
        0 => None,
        failed => Some(format!("{} failed", count(failed, "check", "checks"))),
    }
}
