//! Works out what another version of its profile would change in a team.
//!
//! This is a three-way merge of each file. The base is the profile that the team was made from, and the two sides are
//! the team's files and the new profile. So the team's own edits are kept.

use std::collections::BTreeSet;

use serde::Serialize;
use similar::{TextDiff, TextMerge};

use super::files::{Bundle, Files};
use super::{Member, edit};
use crate::util::error::Result;
use crate::util::text;

/// What an upgrade would do to one file.
#[derive(Debug, Serialize)]
pub struct Change {
    pub path: String,
    /// `added`, `changed` or `removed`.
    pub change: &'static str,
    /// Whether the team changed the same lines. The patch then holds both versions between conflict markers.
    pub conflict: bool,
    /// The change, in the format that `git apply` reads.
    pub patch: String,
}

/// A file as it would be after the upgrade.
struct Merged {
    /// `None` if the file would not exist.
    text: Option<String>,
    has_conflict: bool,
}

/// Returns the changes that upgrading from the profile `old` to the profile `new` would make to a team's files.
pub fn changes(old: Bundle, new: Bundle, team: &dyn Files, members: &[Member]) -> Result<Vec<Change>> {
    let old = with_hired_members(old, members)?;
    let new = with_hired_members(new, members)?;
    let paths: BTreeSet<_> = old.0.keys().chain(new.0.keys()).collect();

    let mut changes = Vec::new();
    for path in paths {
        let old_text = old.text(path)?;
        let new_text = new.text(path)?;
        if old_text == new_text {
            continue;
        }

        let team_text = team.text(path)?;
        let Some(merged) = merge(old_text.as_deref(), team_text.as_deref(), new_text.as_deref()) else {
            continue;
        };
        // An empty file counts as equal to a missing file here.
        if merged.text.as_deref().unwrap_or_default() != team_text.as_deref().unwrap_or_default() {
            changes.push(describe_change(path, team_text.as_deref(), &merged));
        }
    }
    Ok(changes)
}

/// Adds to a profile the folder that each member would get if it were hired from that profile.
fn with_hired_members(mut profile: Bundle, members: &[Member]) -> Result<Bundle> {
    // The old profile may be a team's first commit, in which an older tool also put the team's members and projects.
    profile
        .0
        .retain(|path, _| !path.starts_with("members/") && !path.starts_with("projects/"));

    for Member { name, role, .. } in members {
        let role_files = Bundle::copy(&profile, &format!("roles/{role}"))?;
        let short_name = name.strip_prefix(&format!("{role}-")).unwrap_or(name);
        for (path, content) in edit::hire(role_files, role, short_name).0 {
            profile.0.insert(format!("members/{name}/{path}"), content);
        }
    }
    Ok(profile)
}

/// Merges three versions of a file, where `None` is a missing file. Returns `None` if the team's version is to stay.
fn merge(old: Option<&str>, team: Option<&str>, new: Option<&str>) -> Option<Merged> {
    if team == old {
        return Some(Merged {
            text: new.map(str::to_owned),
            has_conflict: false,
        });
    }

    // A file that the team deleted stays deleted. A file that the team edited stays, even if the profile drops it.
    let team = team?;
    let new = new?;
    let mut merge = TextMerge::from_lines(old.unwrap_or_default(), team, new);
    merge.labels("first", "team", "profile");
    Some(Merged {
        text: Some(merge.to_string()),
        has_conflict: merge.is_conflicted(),
    })
}

fn describe_change(path: &str, before: Option<&str>, merged: &Merged) -> Change {
    let after = merged.text.as_deref();
    let (change, mode_line) = match (before, after) {
        (None, Some(text)) => ("added", format!("new file mode {}\n", git_file_mode(text))),
        (Some(text), None) => ("removed", format!("deleted file mode {}\n", git_file_mode(text))),
        _ => ("changed", String::new()),
    };
    let diff = unified_diff(path, before, after);
    Change {
        path: path.to_owned(),
        change,
        conflict: merged.has_conflict,
        patch: format!("diff --git a/{path} b/{path}\n{mode_line}{diff}"),
    }
}

fn git_file_mode(text: &str) -> &'static str {
    let is_executable = text.starts_with("#!");
    if is_executable { "100755" } else { "100644" }
}

fn unified_diff(path: &str, before: Option<&str>, after: Option<&str>) -> String {
    let name_in_header = |side: &str, text: Option<&str>| match text {
        Some(_) => format!("{side}/{path}"),
        None => "/dev/null".to_owned(),
    };
    let old_name = name_in_header("a", before);
    let new_name = name_in_header("b", after);

    let before = before.unwrap_or_default();
    let after = after.unwrap_or_default();
    let is_text = before.chars().chain(after.chars()).all(text::is_printable);
    if !is_text {
        return format!("Binary files {old_name} and {new_name} differ\n");
    }
    TextDiff::from_lines(before, after)
        .unified_diff()
        .header(&old_name, &new_name)
        .to_string()
}
