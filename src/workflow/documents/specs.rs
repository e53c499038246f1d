//! A project's living specs, and a change to them: requirements added, modified and removed.

use std::collections::BTreeMap;
use std::ops::Range;

use super::criteria::leading_ids;
use crate::util::text::fingerprint;
use crate::util::text::markdown::{self, has_words, sections};
use crate::workflow::model::record::ContentHashes;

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

/// The text of each file in the folder, by its name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Specs(pub BTreeMap<String, String>);

#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub id: String,
    kind: Kind,
    /// As it would stand in its spec.
    section: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Added,
    Modified,
    Removed,
}

pub fn parse(text: &str) -> Result<Vec<Change>, String> {
    let (mut changes, mut open) = (Vec::<Change>::new(), None);
    let body = markdown::split(text).body;
    for section in sections(body) {
        let title = section.title.trim_start_matches("Requirement: ");
        let (id, _) = leading_ids(title);
        match (section.level, open, &id[..]) {
            (..=2, _, []) => open = kind_of(title),
            (3, Some(kind), [id]) if id.contains('-') => {
                if changes.iter().any(|earlier| earlier.id == *id) {
                    return Err(format!("{id} is listed twice"));
                }
                if !has_words(section.content) {
                    return Err(format!("{id} has no text"));
                }
                let heading = body[section.range.clone()].lines().next().unwrap_or_default();
                let name = heading
                    .split_once(id)
                    .unwrap_or_default()
                    .1
                    .trim_start_matches(['*', '`'])
                    .trim();
                let name = name.strip_prefix([':', '-', '–', '—']).unwrap_or(name).trim();
                let section = format!("## {id}: {name}\n\n{}\n", section.content.trim());
                changes.push(Change {
                    id: (*id).to_owned(),
                    kind,
                    section,
                });
            }
            (3, Some(_), _) => return Err(format!("`{title}` needs one id, as in `### EXPORT-1: <title>`")),
            (_, _, [id, ..]) if section.level < 3 || open.is_none() => {
                return Err(format!(
                    "{id} must be a `###` heading under Added, Modified or Removed requirements"
                ));
            }
            _ => {}
        }
    }
    if changes.is_empty() {
        Err("it adds, modifies and removes no requirement".to_owned())
    } else {
        Ok(changes)
    }
}

fn kind_of(title: &str) -> Option<Kind> {
    match title.to_lowercase().trim_end_matches(" requirements") {
        "added" => Some(Kind::Added),
        "modified" => Some(Kind::Modified),
        "removed" => Some(Kind::Removed),
        _ => None,
    }
}

impl Specs {
    /// Whether the changes fit these specs as they stand.
    pub fn check(&self, changes: &[Change]) -> Result<(), String> {
        changes
            .iter()
            .try_for_each(|change @ Change { id, .. }| match (change.kind, self.requirement(id)) {
                (Kind::Added, Some(_)) => Err(format!(
                    "{id} exists already in `{}`; modify it, or take a free number",
                    file_of(id)
                )),
                (Kind::Modified | Kind::Removed, None) => Err(format!("there is no {id} in `{}`", file_of(id))),
                _ => Ok(()),
            })
    }

    /// A fingerprint of each requirement that the changes touch, by its id.
    pub fn pins(&self, changes: &[Change]) -> ContentHashes {
        changes
            .iter()
            .map(|Change { id, .. }| (id.clone(), self.requirement(id).map(fingerprint).unwrap_or_default()))
            .collect()
    }

    /// The files that change. `seen` is what the changes were written against. One that is already made does nothing.
    pub fn merged(&self, changes: &[Change], seen: &ContentHashes) -> Result<Self, String> {
        let mut all = self.clone();
        for Change { id, kind, section } in changes {
            let (now, wanted) = (self.requirement(id), (*kind != Kind::Removed).then(|| section.trim()));
            if now == wanted {
                continue;
            }
            if seen
                .get(id)
                .is_some_and(|then| *then != now.map(fingerprint).unwrap_or_default())
            {
                return Err(format!("{id} has changed in `{}` since this was written", file_of(id)));
            }
            let text = all
                .0
                .entry(file_of(id))
                .or_insert_with(|| format!("# Spec: {}\n", file_of(id).trim_end_matches(".md")));
            let place = find(text, id).unwrap_or(text.len()..text.len());
            let parts = [
                text[..place.start].trim_end(),
                wanted.unwrap_or_default(),
                text[place.end..].trim_end(),
            ];
            *text = parts
                .into_iter()
                .filter(|part| !part.is_empty())
                .collect::<Vec<_>>()
                .join("\n\n")
                + "\n";
        }
        all.0.retain(|name, text| self.0.get(name) != Some(text));
        Ok(all)
    }

    fn requirement(&self, id: &str) -> Option<&str> {
        let text = self.0.get(&file_of(id))?;
        Some(text[find(text, id)?].trim())
    }
}

fn find(text: &str, id: &str) -> Option<Range<usize>> {
    sections(text)
        .into_iter()
        .find(|section| leading_ids(&section.title).0 == [id])
        .map(|section| section.range)
}

fn file_of(id: &str) -> String {
    format!("{}.md", id.rsplit_once('-').map_or(id, |(name, _)| name).to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPORT: &str = "# Exports\n\nBy hand.\n\n## EXPORT-1: Header\n\nOld.\n\n## EXPORT-2: Tabs\n\nGone.\n\n## EXPORT-10: Kept\n\nAs is.\n";
    const CHANGE: &str = "## ADDED Requirements\n### OAUTH2-MAIL-1: `--sent`\nMonthly.\n#### Scenario: January\nIt goes.\n\
        ## Modified\n### Requirement: EXPORT-1 - A header\nNew.\n## Removed requirements\n### EXPORT-2: Tabs\nUnused.\n";

    fn specs(export: &str) -> Specs {
        Specs([("export.md".to_owned(), export.to_owned())].into())
    }

    #[test]
    fn a_change_is_merged_once_and_leaves_the_rest_as_it_was() {
        let (changes, before) = (parse(CHANGE).unwrap(), specs(EXPORT));
        let after = before.merged(&changes, &before.pins(&changes)).unwrap();
        assert_eq!(
            after.0["export.md"],
            "# Exports\n\nBy hand.\n\n## EXPORT-1: A header\n\nNew.\n\n## EXPORT-10: Kept\n\nAs is.\n"
        );
        assert_eq!(
            after.0["oauth2-mail.md"],
            "# Spec: oauth2-mail\n\n## OAUTH2-MAIL-1: `--sent`\n\nMonthly.\n#### Scenario: January\nIt goes.\n"
        );
        assert_eq!(after.merged(&changes, &before.pins(&changes)), Ok(Specs::default()));
    }

    #[test]
    fn a_requirement_that_changed_meanwhile_is_not_overwritten() {
        let merged = specs(&EXPORT.replace("Old", "Newer"))
            .merged(&parse(CHANGE).unwrap(), &specs(EXPORT).pins(&parse(CHANGE).unwrap()));
        assert_eq!(
            merged.unwrap_err(),
            "EXPORT-1 has changed in `export.md` since this was written"
        );
    }

    #[test]
    fn a_change_must_fit_the_specs() {
        let fault = |text: &str| {
            parse(text)
                .and_then(|changes| specs(EXPORT).check(&changes))
                .unwrap_err()
        };
        assert!(fault("## Added\n### EXPORT-1: Again\nText").contains("exists already"));
        assert!(fault("## Removed\n### EXPORT-3: Never\nText").contains("there is no EXPORT-3"));
        assert!(fault("## Added\n### Dark mode\nText").contains("needs one id"));
        assert!(fault("## New\n### EXPORT-4: Lost\nText").contains("must be a `###` heading under"));
        assert!(fault("## Added\nNothing").contains("no requirement"));
    }
}
