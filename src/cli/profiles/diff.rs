//! `bm profiles diff`: prints the patch that would update a team to a newer profile.
//!
//! Only the patch goes to stdout, so that it can be piped into `git apply`.

use serde_json::json;

use crate::admin::profiles::{ProfileStore, ProfileSummary};
use crate::cli::ui::{self, Format, colour};
use crate::host::LocalTeam;
use crate::team::upgrade::Change;
use crate::util::error::Result;
use crate::util::text::{code_list, count, shell_word};

pub fn run(store: &ProfileStore, local_team: &LocalTeam, name_or_dir: Option<&str>, format: &Format) -> Result<()> {
    let (profile, changes) = store.diff_with_team(local_team, name_or_dir)?;

    let json = json!({"profile": profile.name, "version": profile.about.version, "changes": changes});
    format.verbatim().print_painted(&json, colour::patch, |_| {
        let patch: String = changes.iter().map(|change| change.patch.as_str()).collect();
        // Printing adds the last newline again. Other white space at the end is part of the patch.
        patch.strip_suffix('\n').unwrap_or_default().to_owned()
    })?;

    print_summary(local_team, &profile, &changes);
    Ok(())
}

fn print_summary(local_team: &LocalTeam, profile: &ProfileSummary, changes: &[Change]) {
    let mut profile_label = format!("`{}`", profile.name);
    if !profile.about.version.is_empty() {
        profile_label.push_str(&format!(" v{}", profile.about.version));
    }

    if changes.is_empty() {
        ui::eprint(&format!("{profile_label} would change nothing in the team."));
        return;
    }

    let files = count(changes.len(), "file", "files");
    let dir = shell_word(&local_team.clone_dir().to_string_lossy());
    ui::eprint(&format!(
        "{profile_label} would change {files}. To take that, pipe this into `git -C {dir} apply`."
    ));

    let conflicts = changes.iter().filter(|change| change.conflict);
    let conflicting_paths: Vec<_> = conflicts.map(|change| &change.path).collect();
    if !conflicting_paths.is_empty() {
        let paths = code_list(conflicting_paths);
        ui::warn(format!(
            "The team changed the same lines in {paths}. The patch has both, between markers."
        ));
    }
}
