//! All of a team's knowledge and invariant files, whoever they apply to.

use serde::Serialize;

use super::files::Files;
use super::scope::title_of;
use crate::util::error::{Error, Result};
use crate::util::text::nearest;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::layout::scope_of;

/// A scope, without saying whose. Widest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Reach {
    Team,
    Project,
    Member,
    MemberProject,
    Hat,
}

#[derive(Debug, Serialize)]
pub struct Entry {
    pub scope: Reach,
    /// `knowledge` or `invariant`.
    pub kind: &'static str,
    pub path: String,
    pub title: String,
    /// The hand-offs that wrote or changed it, oldest first. Only `bm knowledge` looks them up.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<Origin>,
}

#[derive(Debug, Serialize)]
pub struct Origin {
    pub issue: IssueNumber,
    pub member: String,
    pub hat: String,
    pub date: String,
    pub commit: String,
}

#[derive(Debug, Serialize)]
pub struct Page {
    #[serde(flatten)]
    pub entry: Entry,
    pub text: String,
}

/// Widest scope first.
pub fn list(files: &dyn Files) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for folder in ["knowledge", "invariants", "projects", "members"] {
        entries.extend(below(files, folder)?);
    }
    entries.sort_by_key(|entry| entry.scope);
    Ok(entries)
}

pub fn below(files: &dyn Files, folder: &str) -> Result<Vec<Entry>> {
    let entry = |path: String| {
        let (scope, kind) = classify(&path)?;
        Some(Entry {
            scope,
            kind,
            title: title_of(files, &path),
            path,
            origins: Vec::new(),
        })
    };
    Ok(files.list(folder)?.into_iter().filter_map(entry).collect())
}

/// Only a listed file can be read, so no path or link leads to any other.
pub fn read(files: &dyn Files, given: &str) -> Result<Page> {
    let (path, mut entries) = (given.trim_start_matches("./"), list(files)?);
    if let Some(found) = entries.iter().position(|entry| entry.path == path) {
        return Ok(Page {
            text: files.text(path)?.unwrap_or_default(),
            entry: entries.swap_remove(found),
        });
    }
    if classify(path).is_none() {
        return Err(Error::new(format!(
            "`{given}` is not a file in a `knowledge/` or `invariants/` folder of the team"
        ))
        .hint("Give a path as `bm knowledge list` prints it."));
    }
    let near = nearest(path, entries.iter().map(|entry| entry.path.as_str()));
    let near = near
        .map(|path| format!("The nearest is `{path}`. "))
        .unwrap_or_default();
    Err(Error::new(format!("The team has no file `{given}`"))
        .hint(format!("{near}`bm knowledge list` lists them all.")))
}

fn classify(path: &str) -> Option<(Reach, &'static str)> {
    let (scope, folder) = scope_of(path).filter(|_| !path.contains("/."))?;
    let kind = match folder {
        "knowledge" => "knowledge",
        "invariants" => "invariant",
        _ => return None,
    };
    let reach = match scope.split_terminator('/').collect::<Vec<_>>()[..] {
        [] => Reach::Team,
        ["projects", _] => Reach::Project,
        ["members", _] => Reach::Member,
        ["members", _, "projects", _] => Reach::MemberProject,
        ["members", _, "hats", _] => Reach::Hat,
        _ => return None,
    };
    Some((reach, kind))
}

impl std::fmt::Display for Reach {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Team => "team",
            Self::Project => "project",
            Self::Member => "member",
            Self::MemberProject => "member-project",
            Self::Hat => "hat",
        })
    }
}
