//! Lists and reads all of a team's knowledge and invariant files, whichever member or project they apply to.

use std::fmt;

use serde::Serialize;

use super::files::Files;
use super::scope::title_of_file;
use crate::util::error::{Error, Result};
use crate::util::text::nearest;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::layout::scope_of;

/// The kind of scope that a file applies to. The variants are ordered from the widest to the narrowest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum ScopeKind {
    Team,
    Project,
    Member,
    MemberProject,
    Hat,
}

/// A knowledge or invariant file, without its text.
#[derive(Debug, Serialize)]
pub struct Entry {
    pub scope: ScopeKind,
    /// `knowledge` or `invariant`.
    pub kind: &'static str,
    pub path: String,
    pub title: String,
    /// The hand-offs that wrote or changed the file, oldest first. Only `bm knowledge` looks them up.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<Origin>,
}

/// A hand-off that wrote or changed a file.
#[derive(Debug, Serialize)]
pub struct Origin {
    pub issue: IssueNumber,
    pub member: String,
    pub hat: String,
    pub date: String,
    pub commit: String,
}

/// A knowledge or invariant file, with its text.
#[derive(Debug, Serialize)]
pub struct Page {
    #[serde(flatten)]
    pub entry: Entry,
    pub text: String,
}

/// What the path of a knowledge or invariant file says about it.
struct Classification {
    scope: ScopeKind,
    kind: &'static str,
}

/// Lists every knowledge and invariant file, from the widest scope to the narrowest.
pub fn list(files: &dyn Files) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for folder in ["knowledge", "invariants", "projects", "members"] {
        entries.extend(list_below(files, folder)?);
    }
    entries.sort_by_key(|entry| entry.scope);
    Ok(entries)
}

/// Lists the knowledge and invariant files below one folder.
pub fn list_below(files: &dyn Files, folder: &str) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for path in files.list(folder)? {
        if let Some(Classification { scope, kind }) = classify(&path) {
            entries.push(Entry {
                scope,
                kind,
                title: title_of_file(files, &path),
                path,
                origins: Vec::new(),
            });
        }
    }
    Ok(entries)
}

/// Reads the file at a path that a user gave.
///
/// Only a file that [`list`] returns can be read, so no `..` or symbolic link can lead to any other file.
pub fn read(files: &dyn Files, given_path: &str) -> Result<Page> {
    let path = given_path.trim_start_matches("./");
    let mut entries = list(files)?;
    if let Some(index) = entries.iter().position(|entry| entry.path == path) {
        return Ok(Page {
            text: files.text(path)?.unwrap_or_default(),
            entry: entries.swap_remove(index),
        });
    }

    if classify(path).is_none() {
        let message = format!("`{given_path}` is not a file in a `knowledge/` or `invariants/` folder of the team");
        return Err(Error::new(message).hint("Give a path as `bm knowledge list` prints it."));
    }
    let suggestion = match nearest(path, entries.iter().map(|entry| entry.path.as_str())) {
        Some(nearest_path) => format!("The nearest is `{nearest_path}`. "),
        None => String::new(),
    };
    Err(Error::new(format!("The team has no file `{given_path}`"))
        .hint(format!("{suggestion}`bm knowledge list` lists them all.")))
}

/// Returns `None` for a path that is hidden, or is not in a `knowledge/` or `invariants/` folder of a scope.
fn classify(path: &str) -> Option<Classification> {
    if path.contains("/.") {
        return None;
    }

    let (scope_folder, subfolder) = scope_of(path)?;
    let kind = match subfolder {
        "knowledge" => "knowledge",
        "invariants" => "invariant",
        _ => return None,
    };
    let parts: Vec<_> = scope_folder.split_terminator('/').collect();
    let scope = match parts[..] {
        [] => ScopeKind::Team,
        ["projects", _] => ScopeKind::Project,
        ["members", _] => ScopeKind::Member,
        ["members", _, "projects", _] => ScopeKind::MemberProject,
        ["members", _, "hats", _] => ScopeKind::Hat,
        _ => return None,
    };
    Some(Classification { scope, kind })
}

impl fmt::Display for ScopeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Team => "team",
            Self::Project => "project",
            Self::Member => "member",
            Self::MemberProject => "member-project",
            Self::Hat => "hat",
        })
    }
}
