//! Adds keys to a YAML file as a person would, so that its comments and long texts stay as they are.

use std::path::Path;

use serde_yaml::{Mapping, Value};

use super::layout::write;
use crate::legacy::settings::{entries, entry, items, text};
use crate::team::files::{Files, Folder};
use crate::util::error::{Error, Result};
use crate::util::text::yaml::{self, Node};

const SECTION_INDENT: usize = 2;

/// Keys with their values. Each value is YAML on one line.
pub type Keys = Vec<(String, String)>;

/// The map that gets the keys.
pub enum Place<'a> {
    /// A top-level section, which is created if it is missing.
    Section(&'a str),
    Status(&'a str),
    Hat(&'a str),
}

pub fn add_to_file(dir: &Path, file: &str, place: &Place, keys: &Keys) -> Result<()> {
    let original = Folder(dir).text(file)?.unwrap_or_default();
    let edited = add(file, &original, place, keys)?;
    write(dir, file, edited.as_bytes())
}

/// Returns the text with the keys added. If it cannot be edited in place, it is written anew and loses its comments.
fn add(file: &str, original: &str, place: &Place, keys: &Keys) -> Result<String> {
    if keys.is_empty() {
        return Ok(original.to_owned());
    }

    let mut expected: Value = yaml::read(original, file)?;
    let Some(map) = place
        .find_or_create_value(&mut expected)
        .and_then(Value::as_mapping_mut)
    else {
        let error = Error::new(format!("Could not add to {file} as it is laid out"));
        return Err(error.hint("`bm check` may say what is wrong."));
    };
    for (key, value) in keys {
        map.insert(key.as_str().into(), yaml::read(value, key)?);
    }

    // YAML can be laid out in many ways, so the edit counts only if it reads back as intended.
    if let Some(edited) = edit_in_place(original, place, keys)
        && yaml::read::<Value>(&edited, file).is_ok_and(|actual| actual == expected)
    {
        return Ok(edited);
    }
    yaml::write(&expected)
}

/// Inserts the keys into the text. Returns `None` if it finds nowhere to put them.
fn edit_in_place(original: &str, place: &Place, keys: &Keys) -> Option<String> {
    let root = yaml::parse(original, 0).ok()?;
    let mut lines: Vec<_> = original.lines().map(str::to_owned).collect();

    match (place.find_node(&root), place) {
        (Some(map), _) => insert_into_map(&mut lines, map, place, keys)?,
        (None, Place::Section(name)) => {
            lines.push(String::new());
            lines.push(format!("{name}:"));
            lines.extend(key_lines(keys, SECTION_INDENT));
        }
        (None, _) => return None,
    }

    let line_ending = if original.contains("\r\n") { "\r\n" } else { "\n" };
    Some(lines.join(line_ending) + line_ending)
}

/// Inserts the keys in the style of the map's first key. Returns `None` if that key cannot be found in `lines`.
fn insert_into_map(lines: &mut Vec<String>, map: &Node, place: &Place, keys: &Keys) -> Option<()> {
    let first_entry = entries(map).first()?;
    let first_index = first_entry.line.checked_sub(1)?;
    let first_line = lines.get_mut(first_index)?;
    let column = first_line.find(&format!("{}:", first_entry.key))?;

    let is_in_braces = first_line[..column].contains('{');
    if is_in_braces {
        let closing_brace = first_line.rfind('}')?;
        let addition = format!(", {}", key_lines(keys, 0).join(", "));
        first_line.insert_str(closing_brace, &addition);
        return Some(());
    }

    let index = match place {
        // A hat ends in pages of instructions, so its new keys go at the top.
        Place::Hat(_) => first_index,
        Place::Section(_) | Place::Status(_) => {
            let is_in_map = |line: &&String| !line.trim().is_empty() && indent_of(line) >= column;
            let second_index = first_index + 1;
            second_index + lines[second_index..].iter().take_while(is_in_map).count()
        }
    };
    lines.splice(index..index, key_lines(keys, column));
    Some(())
}

fn key_lines(keys: &Keys, indent: usize) -> Vec<String> {
    let indent = " ".repeat(indent);
    keys.iter()
        .map(|(key, value)| format!("{indent}{key}: {value}"))
        .collect()
}

fn indent_of(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

impl Place<'_> {
    fn find_node<'n>(&self, root: &'n Node) -> Option<&'n Node> {
        let child = |node: &'n Node, key: &str| entry(node, key).map(|entry| &entry.node);
        match self {
            Self::Section(name) => child(root, name),
            Self::Hat(id) => child(child(root, "hats")?, id),
            Self::Status(name) => {
                let statuses = items(child(root, "statuses")?);
                statuses
                    .iter()
                    .find(|status| child(status, "name").and_then(text) == Some(name))
            }
        }
    }

    fn find_or_create_value<'v>(&self, root: &'v mut Value) -> Option<&'v mut Value> {
        match self {
            Self::Section(name) => {
                let section = root.as_mapping_mut()?.entry((*name).into()).or_insert(Value::Null);
                if section.is_null() {
                    *section = Value::Mapping(Mapping::new());
                }
                Some(section)
            }
            Self::Hat(id) => root.get_mut("hats")?.get_mut(id),
            Self::Status(name) => {
                let statuses = root.get_mut("statuses")?.as_sequence_mut()?;
                let has_name = |status: &Value| status.get("name").and_then(Value::as_str).map(str::trim) == Some(name);
                // The scanner may name a status that the manifest does not.
                if !statuses.iter().any(has_name) {
                    let mut status = Mapping::new();
                    status.insert("name".into(), (*name).into());
                    statuses.push(Value::Mapping(status));
                }
                statuses.iter_mut().find(|status| has_name(status))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_gets_its_keys_in_any_layout_and_comments_stay() {
        let keys = vec![("action".to_owned(), "merge".to_owned())];
        let add = |text: &str| add("file", text, &Place::Status("a:b"), &keys).unwrap();
        assert_eq!(
            add("statuses:\n- name: a:b # ours\n  description: >\n    Long\n- name: c\n"),
            "statuses:\n- name: a:b # ours\n  description: >\n    Long\n  action: merge\n- name: c\n"
        );
        assert_eq!(
            add("statuses:\r\n  - {name: 'a:b'} # ours\r\n"),
            "statuses:\r\n  - {name: 'a:b', action: merge} # ours\r\n"
        );
        assert_eq!(
            add("statuses: [{name: 'a:b'}, {name: c}]"),
            "statuses:\n- name: a:b\n  action: merge\n- name: c\n"
        );
    }
}
