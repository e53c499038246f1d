//! What another version of its profile would change in a team. The team's own edits are no part of that.

use std::collections::BTreeSet;

use serde::Serialize;
use similar::{TextDiff, TextMerge};

use super::files::{Bundle, Files};
use super::{Member, edit};
use crate::util::error::Result;
use crate::util::text;

#[derive(Debug, Serialize)]
pub struct Change {
    pub path: String,
    /// `added`, `changed` or `removed`.
    pub change: &'static str,
    /// The team changed the same lines, so the patch holds both versions between conflict markers.
    pub conflict: bool,
    /// For `git apply`.
    pub patch: String,
}

/// `old` is the profile as the team got it. A file that the team deleted stays deleted, and one that it edited stays.
pub fn changes(old: Bundle, new: Bundle, team: &dyn Files, members: &[Member]) -> Result<Vec<Change>> {
    let (old, new) = (staffed(old, members)?, staffed(new, members)?);
    let mut changes = Vec::new();
    for path in old.0.keys().chain(new.0.keys()).collect::<BTreeSet<_>>() {
        let (base, theirs) = (old.text(path)?, new.text(path)?);
        if base == theirs {
            continue;
        }
        let ours = team.text(path)?;
        let (wanted, conflict) = match (&base, &ours, &theirs) {
            _ if ours == base => (theirs.clone(), false),
            (_, Some(ours), Some(theirs)) => merged(base.as_deref().unwrap_or_default(), ours, theirs),
            _ => continue,
        };
        if wanted.as_deref().unwrap_or_default() != ours.as_deref().unwrap_or_default() {
            changes.push(change(path, ours.as_deref(), wanted.as_deref(), conflict));
        }
    }
    Ok(changes)
}

/// The profile with each member as it would be hired from it.
fn staffed(mut profile: Bundle, members: &[Member]) -> Result<Bundle> {
    // An older tool's first commit also holds the team's own members and projects.
    profile
        .0
        .retain(|path, _| !path.starts_with("members/") && !path.starts_with("projects/"));
    for Member { name, role, .. } in members {
        let skeleton = Bundle::copy(&profile, &format!("roles/{role}"))?;
        let short = name.strip_prefix(&format!("{role}-")).unwrap_or(name);
        let files = edit::hire(skeleton, role, short).0.into_iter();
        profile
            .0
            .extend(files.map(|(path, content)| (format!("members/{name}/{path}"), content)));
    }
    Ok(profile)
}

fn merged(base: &str, ours: &str, theirs: &str) -> (Option<String>, bool) {
    let mut merge = TextMerge::from_lines(base, ours, theirs);
    merge.labels("first", "team", "profile");
    (Some(merge.to_string()), merge.is_conflicted())
}

fn change(path: &str, before: Option<&str>, after: Option<&str>, conflict: bool) -> Change {
    let mode = |text: &str| if text.starts_with("#!") { "100755" } else { "100644" };
    let (change, mode) = match (before, after) {
        (None, Some(text)) => ("added", format!("new file mode {}\n", mode(text))),
        (Some(text), None) => ("removed", format!("deleted file mode {}\n", mode(text))),
        _ => ("changed", String::new()),
    };
    let name = |side, text: Option<&str>| text.map_or_else(|| "/dev/null".to_owned(), |_| format!("{side}/{path}"));
    let (from, to) = (name("a", before), name("b", after));
    let (before, after) = (before.unwrap_or_default(), after.unwrap_or_default());
    let hunks = if before.chars().chain(after.chars()).all(text::is_printable) {
        TextDiff::from_lines(before, after)
            .unified_diff()
            .header(&from, &to)
            .to_string()
    } else {
        format!("Binary files {from} and {to} differ\n")
    };
    Change {
        path: path.to_owned(),
        change,
        conflict,
        patch: format!("diff --git a/{path} b/{path}\n{mode}{hunks}"),
    }
}
