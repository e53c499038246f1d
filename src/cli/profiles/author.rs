//! `bm profiles new` and `bm profiles test`: the commands for writing a profile.

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use crate::admin::profiles::{self, ProfileStore};
use crate::cli::quoted_problem::{QuotedProblem, quote};
use crate::cli::ui::{self, Format};
use crate::legacy;
use crate::team::scenarios::{self, Results, Uncovered};
use crate::util::error::{Error, Result};
use crate::util::text::{count, shell_word};

/// Creates a starter profile in `dir`.
pub fn new(dir: &Path) -> Result<()> {
    profiles::scaffold(dir)?;
    ui::print(&format!("Made a profile in {}.", dir.display()))?;

    let dir = shell_word(&dir.to_string_lossy());
    ui::eprint(&format!(
        "Edit its botminter.yml and roles/. Then:\n  bm check {dir}\n  bm profiles test {dir}\n  bm init --profile {dir}"
    ));
    Ok(())
}

/// Runs a profile's scenarios, and fails if any scenario has a problem.
pub fn test(store: &ProfileStore, profile: &str, format: &Format) -> Result<()> {
    let files = store.get_preferring_folder(profile)?.into_files_for_default_agent();
    let team = legacy::load(&files)?.into_valid_team(&format!("The profile `{profile}`"))?;
    let manifest = &team.manifest;

    let Results {
        passed,
        failed,
        problems,
        edges,
        uncovered,
    } = scenarios::run_all(&files, &manifest.workflow)?;
    if passed == 0 && problems.is_empty() {
        return Err(Error::new(format!("The profile `{profile}` has no scenarios"))
            .hint("Put some in `scenarios/*.yml`. `bm profiles new` makes a profile with examples."));
    }

    let problems = quote(problems, &files);
    let json = json!({
        "passed": passed,
        "failed": failed,
        "problems": problems,
        "edges": edges,
        "uncovered": uncovered,
    });
    format.print(&json, |_| {
        let mut text: String = problems.iter().map(QuotedProblem::to_string).collect();
        // A scenario that fails stops early, so the list of uncovered edges would mislead.
        if problems.is_empty() {
            for Uncovered { edge, line } in &uncovered {
                let _ = writeln!(text, "{}:{line}: no scenario takes {edge}", manifest.file);
            }
        }

        let scenarios = count(passed, "scenario", "scenarios");
        let covered = edges - uncovered.len();
        format!("{text}{scenarios} passed, {failed} failed. They take {covered} of {edges} edges.")
    })?;

    if problems.is_empty() {
        return Ok(());
    }
    let errors = count(problems.len(), "error", "errors");
    let hint = "Correct the scenario or the workflow, then run this again.";
    Err(Error::new(format!("The scenarios have {errors}")).hint(hint))
}
