//! `bm profiles new` and `bm profiles test`

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use crate::admin::profiles::{self, ProfileStore};
use crate::cli::check::{QuotedProblem, quote};
use crate::cli::ui::{self, Format};
use crate::legacy;
use crate::team::scenarios::{self, Results, Uncovered};
use crate::util::error::{Error, Result};
use crate::util::text::{count, shell_word};

pub fn new(dir: &Path) -> Result<()> {
    profiles::scaffold(dir)?;
    ui::print(&format!("Made a profile in {}.", dir.display()))?;
    let dir = shell_word(&dir.to_string_lossy());
    ui::eprint(&format!(
        "Edit its botminter.yml and roles/. Then:\n  bm check {dir}\n  bm profiles test {dir}\n  bm init --profile {dir}"
    ));
    Ok(())
}

pub fn test(store: &ProfileStore, profile: &str, format: &Format) -> Result<()> {
    let files = store.folder_or_get(profile)?.tailored();
    let manifest = legacy::load(&files)?
        .into_sound(&format!("The profile `{profile}`"))?
        .manifest;
    let Results {
        passed,
        failed,
        problems,
        edges,
        uncovered,
    } = scenarios::play_all(&files, &manifest.workflow)?;
    if passed == 0 && problems.is_empty() {
        return Err(Error::new(format!("The profile `{profile}` has no scenarios"))
            .hint("Put some in `scenarios/*.yml`. `bm profiles new` makes a profile with examples."));
    }
    let problems = quote(problems, &files);
    let all = json!({"passed": passed, "failed": failed, "problems": problems, "edges": edges, "uncovered": uncovered});
    format.print(&all, |_| {
        let mut text: String = problems.iter().map(QuotedProblem::to_string).collect();
        for Uncovered { edge, line } in uncovered.iter().filter(|_| problems.is_empty()) {
            let _ = writeln!(text, "{}:{line}: no scenario takes {edge}", manifest.file);
        }
        let taken = edges - uncovered.len();
        format!(
            "{text}{} passed, {failed} failed. They take {taken} of {edges} edges.",
            count(passed, "scenario", "scenarios")
        )
    })?;
    if problems.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!(
        "The scenarios have {}",
        count(problems.len(), "error", "errors")
    ))
    .hint("Correct the scenario or the workflow, then run this again."))
}
