//! `bm doctor`

use std::fmt::Write;

use serde::Serialize;

use super::TeamArg;
use super::ui::{Format, progress};
use crate::admin::doctor;
use crate::host::health::{Check, Level};
use crate::util::error::{Error, Result};
use crate::util::text::count;

/// Check the token, the board, the agent programs and the remotes, and say how to fix each
///
/// It changes nothing. An error exits with 1, and a warning does not.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Serialize)]
struct Findings {
    checks: Vec<Check>,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let findings = Findings {
        checks: progress::during("Checking", || doctor::run_checks(&local_team)),
    };
    args.format
        .report(&findings, |findings| findings.checks.iter().map(lines).collect())?;
    match findings
        .checks
        .iter()
        .filter(|check| check.level == Level::Error)
        .count()
    {
        0 => Ok(()),
        failed => Err(Error::new(format!("{} failed", count(failed, "check", "checks")))
            .hint("Apply each fix, then run `bm doctor` again.")),
    }
}

fn lines(
    Check {
        name,
        level,
        detail,
        fix,
    }: &Check,
) -> String {
    const INDENT: &str = "\n         ";
    let level = match level {
        Level::Ok => "ok",
        Level::Warning => "warning",
        Level::Error => "error",
        Level::Skipped => "skipped",
    };
    let mut text = format!("{level:7}  {name}: {}", detail.replace('\n', INDENT));
    if let Some(fix) = fix {
        let _ = write!(text, "{INDENT}fix: {fix}");
    }
    text + "\n"
}
