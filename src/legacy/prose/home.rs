//! Tells a prose hat's folder from a folder that `bm` resets before each run, so that `bm` never resets the wrong one.

use std::path::Path;

use crate::engine::Workspace;
use crate::legacy::Generation;
use crate::legacy::ralph::Root;

/// Returns whether a member's folder must not be reset, because BotMinter made it, or `bm` made it for prose hats.
pub fn is_kept(home: &Path) -> bool {
    let marker = Root(home.to_owned()).read(Workspace::MARKER);
    if !marker.is_empty() {
        return !marker.starts_with(Workspace::RESET_NOTICE);
    }

    // The first generation has no marker.
    home.join("ralph.yml").exists() || has_first_generation_project(home)
}

fn has_first_generation_project(home: &Path) -> bool {
    // The folder does not exist before the member's first run.
    let Ok(entries) = std::fs::read_dir(home) else {
        return false;
    };
    let team_folder = Generation::First.team_folder();
    entries.flatten().any(|entry| entry.path().join(team_folder).is_dir())
}

/// Returns the text of the marker file, which skill scripts read.
///
/// `board` is the team repo as `owner/name`, and its board's number.
pub fn marker(member: &str, board: Option<(&str, u64)>) -> String {
    let mut text = format!("# Prose hats work here, and bm resets nothing.\nmember: {member}\n");
    if let Some((repo, number)) = board {
        let owner = repo.split('/').next().unwrap_or(repo);
        text.push_str(&format!(
            "team_repo: {repo}\ngh_org: {owner}\nproject_number: {number}\n"
        ));
    }
    text
}
