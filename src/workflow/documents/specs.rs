//! A project's living specs, and a change to them: requirements added, modified and removed.
//!
//! The specs are a folder of markdown files, with one section for each requirement. A requirement's id names its file,
//! so `EXPORT-3` is in `export.md`.

use std::collections::BTreeMap;
use std::ops::Range;

use super::criteria::leading_ids;
use crate::util::text::fingerprint;
use crate::util::text::markdown::{self, Section, has_words, sections};
use crate::workflow::model::record::ContentHashes;

/// The heading level of a requirement in a change. The headings above that level say what happens to it.
const REQUIREMENT_LEVEL: usize = 3;

/// The format, as it is explained to the hat that writes a change.
pub const FORMAT: &str = "\
List only what changes, under the headings that you need. An id is the name of a spec file in capitals, a hyphen and a \
number. An added id is new; the others exist. A modified requirement is given whole, since it replaces the old text.

```markdown
## Added requirements
### EXPORT-3: <title>
<what the product must do, with its scenarios>

## Modified requirements
### EXPORT-1: <title>
<its new text>

## Removed requirements
### EXPORT-2: <title>
<why>
```";

/// The text of each spec file, by the file's name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Specs(pub BTreeMap<String, String>);

/// The change to one requirement.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub id: String,
    kind: Kind,
    /// The requirement's heading and text, as they would be in its spec file.
    section: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Added,
    Modified,
    Removed,
}

/// Returns the changes that a document lists, or its first problem.
pub fn parse(text: &str) -> Result<Vec<Change>, String> {
    let body = markdown::split(text).body;
    let mut changes: Vec<Change> = Vec::new();
    // What the nearest heading above the requirement level announced, such as `## Added requirements`.
    let mut current_kind = None;

    for section in sections(body) {
        let title = section.title.trim_start_matches("Requirement: ");
        let ids = leading_ids(title).ids;

        match current_kind {
            Some(kind) if section.level == REQUIREMENT_LEVEL => {
                let id = match ids[..] {
                    [id] if id.contains('-') => id,
                    _ => return Err(format!("`{title}` needs one id, as in `### EXPORT-1: <title>`")),
                };
                if changes.iter().any(|earlier| earlier.id == id) {
                    return Err(format!("{id} is listed twice"));
                }
                changes.push(parse_change(body, &section, id, kind)?);
            }
            // A deeper heading is part of a requirement's text.
            Some(_) if section.level > REQUIREMENT_LEVEL => {}
            _ => {
                if let Some(id) = ids.first() {
                    return Err(format!(
                        "{id} must be a `###` heading under Added, Modified or Removed requirements"
                    ));
                }
                if section.level < REQUIREMENT_LEVEL {
                    current_kind = parse_kind(title);
                }
            }
        }
    }

    if changes.is_empty() {
        return Err("it adds, modifies and removes no requirement".to_owned());
    }
    Ok(changes)
}

fn parse_kind(title: &str) -> Option<Kind> {
    match title.to_lowercase().trim_end_matches(" requirements") {
        "added" => Some(Kind::Added),
        "modified" => Some(Kind::Modified),
        "removed" => Some(Kind::Removed),
        _ => None,
    }
}

fn parse_change(body: &str, section: &Section, id: &str, kind: Kind) -> Result<Change, String> {
    if !has_words(section.content) {
        return Err(format!("{id} has no text"));
    }

    // The section's `title` has lost its markdown, so the name is taken from the heading as it was written.
    let heading = body[section.range.clone()].lines().next().unwrap_or_default();
    let (_, after_id) = heading.split_once(id).unwrap_or_default();
    let after_id = after_id.trim_start_matches(['*', '`']).trim();
    let name = after_id.strip_prefix([':', '-', '–', '—']).unwrap_or(after_id).trim();

    Ok(Change {
        id: id.to_owned(),
        kind,
        section: format!("## {id}: {name}\n\n{}\n", section.content.trim()),
    })
}

impl Change {
    /// Returns the requirement as it is after the change, or `None` if the change removes it.
    fn result(&self) -> Option<&str> {
        match self.kind {
            Kind::Added | Kind::Modified => Some(self.section.trim()),
            Kind::Removed => None,
        }
    }
}

impl Specs {
    /// Checks that each added requirement is new, and that each modified or removed requirement exists.
    pub fn check(&self, changes: &[Change]) -> Result<(), String> {
        for Change { id, kind, .. } in changes {
            let file = file_name(id);
            match (kind, self.requirement(id)) {
                (Kind::Added, Some(_)) => {
                    return Err(format!(
                        "{id} exists already in `{file}`; modify it, or take a free number"
                    ));
                }
                (Kind::Modified | Kind::Removed, None) => return Err(format!("there is no {id} in `{file}`")),
                _ => {}
            }
        }
        Ok(())
    }

    /// Returns the hash of each requirement that the changes touch, by its id.
    pub fn content_hashes(&self, changes: &[Change]) -> ContentHashes {
        changes
            .iter()
            .map(|change| (change.id.clone(), self.hash_of(&change.id)))
            .collect()
    }

    /// Applies the changes, and returns only the files that differ afterwards.
    ///
    /// `base_hashes` describe the specs that the changes were written against. A requirement that has changed since
    /// then is an error. A change that has already been made does nothing, so this can safely be repeated.
    pub fn apply(&self, changes: &[Change], base_hashes: &ContentHashes) -> Result<Self, String> {
        let mut files = self.0.clone();
        for change in changes {
            let id = &change.id;
            if self.requirement(id) == change.result() {
                continue;
            }

            let file = file_name(id);
            if let Some(base_hash) = base_hashes.get(id)
                && *base_hash != self.hash_of(id)
            {
                return Err(format!("{id} has changed in `{file}` since this was written"));
            }

            let new_file = format!("# Spec: {}\n", file.trim_end_matches(".md"));
            let text = files.entry(file).or_insert(new_file);
            *text = with_change(text, change);
        }

        files.retain(|name, text| self.0.get(name) != Some(text));
        Ok(Self(files))
    }

    /// Returns the heading and text of a requirement.
    fn requirement(&self, id: &str) -> Option<&str> {
        let text = self.0.get(&file_name(id))?;
        let range = find_requirement(text, id)?;
        Some(text[range].trim())
    }

    /// A requirement that does not exist has an empty hash.
    fn hash_of(&self, id: &str) -> String {
        self.requirement(id).map(fingerprint).unwrap_or_default()
    }
}

/// Returns a spec file with one requirement replaced or removed, or added at the end.
fn with_change(text: &str, change: &Change) -> String {
    let end = text.len()..text.len();
    let range = find_requirement(text, &change.id).unwrap_or(end);

    let mut parts = vec![
        text[..range.start].trim_end(),
        change.result().unwrap_or_default(),
        text[range.end..].trim_end(),
    ];
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n") + "\n"
}

fn find_requirement(text: &str, id: &str) -> Option<Range<usize>> {
    let has_id = |section: &Section| leading_ids(&section.title).ids == [id];
    let section = sections(text).into_iter().find(has_id)?;
    Some(section.range)
}

/// Returns `export.md` for `EXPORT-3`.
fn file_name(id: &str) -> String {
    let name = id.rsplit_once('-').map_or(id, |(name, _number)| name);
    format!("{}.md", name.to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPORT: &str = "# Exports\n\nBy hand.\n\n\
        ## EXPORT-1: Header\n\nOld.\n\n\
        ## EXPORT-2: Tabs\n\nGone.\n\n\
        ## EXPORT-10: Kept\n\nAs is.\n";
    const CHANGE: &str = "## ADDED Requirements\n\
        ### OAUTH2-MAIL-1: `--sent`\nMonthly.\n#### Scenario: January\nIt goes.\n\
        ## Modified\n### Requirement: EXPORT-1 - A header\nNew.\n\
        ## Removed requirements\n### EXPORT-2: Tabs\nUnused.\n";

    fn specs(export: &str) -> Specs {
        Specs([("export.md".to_owned(), export.to_owned())].into())
    }

    /// Applies `CHANGE`, which was written against `EXPORT`, to these specs.
    fn apply_change(current: &Specs) -> Result<Specs, String> {
        let changes = parse(CHANGE).unwrap();
        current.apply(&changes, &specs(EXPORT).content_hashes(&changes))
    }

    #[test]
    fn a_change_touches_only_its_own_requirements() {
        let changed = apply_change(&specs(EXPORT)).unwrap();

        assert_eq!(
            changed.0["export.md"],
            "# Exports\n\nBy hand.\n\n## EXPORT-1: A header\n\nNew.\n\n## EXPORT-10: Kept\n\nAs is.\n"
        );
        assert_eq!(
            changed.0["oauth2-mail.md"],
            "# Spec: oauth2-mail\n\n## OAUTH2-MAIL-1: `--sent`\n\nMonthly.\n#### Scenario: January\nIt goes.\n"
        );
    }

    #[test]
    fn applying_a_change_again_changes_no_file() {
        let changed = apply_change(&specs(EXPORT)).unwrap();
        assert_eq!(apply_change(&changed), Ok(Specs::default()));
    }

    #[test]
    fn a_requirement_that_changed_meanwhile_is_not_overwritten() {
        let problem = apply_change(&specs(&EXPORT.replace("Old", "Newer"))).unwrap_err();
        assert_eq!(problem, "EXPORT-1 has changed in `export.md` since this was written");
    }

    #[test]
    fn a_malformed_or_unfitting_change_is_refused() {
        for (text, problem) in [
            ("## Added\n### EXPORT-1: Again\nText", "exists already"),
            ("## Removed\n### EXPORT-3: Never\nText", "there is no EXPORT-3"),
            ("## Added\n### Dark mode\nText", "needs one id"),
            ("## New\n### EXPORT-4: Lost\nText", "must be a `###` heading under"),
            ("## Added\nNothing", "no requirement"),
        ] {
            let result = parse(text).and_then(|changes| specs(EXPORT).check(&changes));
            assert!(result.unwrap_err().contains(problem), "{text}");
        }
    }
}
