//! Brings a team repo's files into today's layout, and fills in the placeholders that hiring left.

use std::fs;
use std::path::Path;

use regex_lite::{Captures, Regex};

use crate::legacy::{Generation, View};
use crate::team::Team;
use crate::team::files::{Files, Folder};
use crate::util::error::{Context, Result};

/// Knowledge is left out: it may tell of how things were.
const WITH_PATHS: [&str; 4] = ["members", "roles", "coding-agent", "invariants"];

pub fn fill_placeholders(dir: &Path, team: &Team) -> Result<()> {
    let files = Folder(dir);
    let view = View::of(&files, &team.manifest.roles)?;
    for path in view.list("members")? {
        let stored = view.generation().stored(&path);
        if let (Ok(Some(former)), Ok(Some(filled))) = (files.read(&stored), view.read(&path))
            && former != filled
        {
            write(dir, &stored, &filled)?;
        }
    }
    Ok(())
}

pub fn leave_the_first_generation(dir: &Path) -> Result<()> {
    let files = Folder(dir);
    // `members/` is vacated before `team/` moves there.
    for folder in ["members", "team", "agent", "projects"] {
        for path in files.list(folder)? {
            let (from, to) = (dir.join(&path), dir.join(Generation::First.modern(&path)));
            let moved = fs::create_dir_all(to.parent().unwrap_or(dir)).and_then(|()| fs::rename(from, &to));
            moved.context(|| format!("Could not move {path}"))?;
        }
    }
    let mut paths = vec!["CLAUDE.md".to_owned(), "PROCESS.md".to_owned()];
    for folder in WITH_PATHS {
        paths.extend(files.list(folder)?);
    }
    let path_in_prose =
        Regex::new(r"(^|[^/\w])(?:\./)?\.botminter(/[\w./<>{}-]*|[\s`])").context(|| "Could not search the files")?;
    for path in paths {
        let Some(former) = files
            .read(&path)
            .ok()
            .flatten()
            .and_then(|bytes| String::from_utf8(bytes).ok())
        else {
            continue;
        };
        let modern = |found: &Captures| match found[2].strip_prefix('/') {
            Some(inside) => format!("{}team/{}", &found[1], Generation::First.modern(inside)),
            None => format!("{}team{}", &found[1], &found[2]),
        };
        let text = path_in_prose.replace_all(&former, modern);
        if text != former {
            write(dir, &path, text.as_bytes())?;
        }
    }
    Ok(())
}

/// A file that exists keeps its mode.
pub fn write(dir: &Path, path: &str, content: &[u8]) -> Result<()> {
    let file = dir.join(path);
    fs::create_dir_all(file.parent().unwrap_or(dir))
        .and_then(|()| fs::write(file, content))
        .context(|| format!("Could not write {path}"))
}
