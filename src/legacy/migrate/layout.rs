//! Brings a team repo's files into today's layout, and fills in the placeholders that hiring left.

use std::fs;
use std::path::Path;

use regex_lite::{Captures, Regex};

use crate::legacy::{Generation, ModernLayout};
use crate::team::Team;
use crate::team::files::{Files, Folder};
use crate::util::error::{Context, Result};

/// The folders whose files get their paths rewritten. Knowledge is left out, because it may describe the past.
const FOLDERS_TO_REWRITE: [&str; 4] = ["members", "roles", "coding-agent", "invariants"];
/// Matches `.botminter` at the start of a path. It captures the character before it, and what follows it.
const OLD_PATH_PATTERN: &str = r"(^|[^/\w])(?:\./)?\.botminter(/[\w./<>{}-]*|[\s`])";

pub fn fill_placeholders(dir: &Path, team: &Team) -> Result<()> {
    let files = Folder(dir);
    let view = ModernLayout::of(&files, &team.manifest.roles)?;
    for path in view.list("members")? {
        let stored_path = view.generation().stored(&path);
        if let Some(original) = read_or_skip(&files, &stored_path)
            && let Some(filled) = read_or_skip(&view, &path)
            && original != filled
        {
            write(dir, &stored_path, &filled)?;
        }
    }
    Ok(())
}

/// Moves the folders of a first-generation repo to today's layout, and updates the paths that its prose names.
pub fn convert_first_generation(dir: &Path) -> Result<()> {
    move_folders(dir)?;
    rewrite_paths(dir)
}

/// Writes a file of the repo, and creates its folder if needed. A file that exists keeps its mode.
pub fn write(dir: &Path, path: &str, content: &[u8]) -> Result<()> {
    let file = dir.join(path);
    let failure = || format!("Could not write {path}");
    fs::create_dir_all(file.parent().unwrap_or(dir)).context(failure)?;
    fs::write(file, content).context(failure)
}

fn move_folders(dir: &Path) -> Result<()> {
    // `members/` is vacated before `team/` moves there.
    for folder in ["members", "team", "agent", "projects"] {
        for path in Folder(dir).list(folder)? {
            let destination = dir.join(Generation::First.modern(&path));
            let failure = || format!("Could not move {path}");
            fs::create_dir_all(destination.parent().unwrap_or(dir)).context(failure)?;
            fs::rename(dir.join(&path), &destination).context(failure)?;
        }
    }
    Ok(())
}

fn rewrite_paths(dir: &Path) -> Result<()> {
    let files = Folder(dir);
    let mut paths = vec!["CLAUDE.md".to_owned(), "PROCESS.md".to_owned()];
    for folder in FOLDERS_TO_REWRITE {
        paths.extend(files.list(folder)?);
    }

    let old_path = Regex::new(OLD_PATH_PATTERN).context(|| "Could not search the files")?;
    for path in paths {
        let Some(bytes) = read_or_skip(&files, &path) else {
            continue;
        };
        // A file that is not text has no prose.
        let Ok(original) = String::from_utf8(bytes) else {
            continue;
        };

        let rewritten = old_path.replace_all(&original, modern_path);
        if rewritten != original {
            write(dir, &path, rewritten.as_bytes())?;
        }
    }
    Ok(())
}

/// Returns the replacement for a match of [`OLD_PATH_PATTERN`].
fn modern_path(found: &Captures) -> String {
    let before = &found[1];
    let after = &found[2];
    match after.strip_prefix('/') {
        Some(path) => format!("{before}team/{}", Generation::First.modern(path)),
        None => format!("{before}team{after}"),
    }
}

/// Reads a file. A file that cannot be read is left as it is, and does not stop the migration.
fn read_or_skip(files: &dyn Files, path: &str) -> Option<Vec<u8>> {
    files.read(path).unwrap_or_else(|error| {
        tracing::warn!(path, %error, "cannot read this file, so the migration leaves it unchanged");
        None
    })
}
