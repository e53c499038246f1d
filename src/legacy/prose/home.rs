//! Whose a member's folder is. `bm` resets its own for each run, so it must never take a prose hat's for one.

use std::path::Path;

use crate::engine::Workspace;
use crate::legacy::Generation;
use crate::legacy::ralph::Root;

/// Whether BotMinter made it, or `bm` did for prose hats.
pub fn is_kept(home: &Path) -> bool {
    let marker = Root(home.to_owned()).read(Workspace::MARKER);
    let holds_a_clone = |entry: std::fs::DirEntry| entry.path().join(Generation::First.team_folder()).is_dir();
    if marker.is_empty() {
        // The first generation has no marker.
        let mut entries = std::fs::read_dir(home).into_iter().flatten().flatten();
        return home.join("ralph.yml").exists() || entries.any(holds_a_clone);
    }
    !marker.starts_with(Workspace::RESET_NOTICE)
}

/// Skill scripts read these lines. `board` is the team repo as `owner/name`, and its board's number.
pub fn marker(member: &str, board: Option<(&str, u64)>) -> String {
    let on_github = board.map(|(repo, number)| {
        format!(
            "team_repo: {repo}\ngh_org: {}\nproject_number: {number}\n",
            repo.split('/').next().unwrap_or(repo)
        )
    });
    format!(
        "# Prose hats work here, and bm resets nothing.\nmember: {member}\n{}",
        on_github.unwrap_or_default()
    )
}
