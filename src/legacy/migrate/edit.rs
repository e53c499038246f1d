//! Adds keys to a YAML file as a person would, so that its comments and long texts stay as they are.

use serde_yaml::Value;

use super::plan::Keys;
use crate::legacy::settings::{entries, entry, items, text};
use crate::util::error::{Error, Result};
use crate::util::text::yaml::{self, Node};

/// Which map gets the keys.
pub enum Place<'a> {
    /// It is made if it is missing.
    Section(&'a str),
    Status(&'a str),
    Hat(&'a str),
}

pub fn add(file: &str, former: &str, place: &Place, keys: &Keys) -> Result<String> {
    if keys.is_empty() {
        return Ok(former.to_owned());
    }
    let mut wanted: Value = yaml::read(former, file)?;
    let map = place.in_value(&mut wanted).and_then(Value::as_mapping_mut);
    let map = map.ok_or_else(|| {
        Error::new(format!("Could not add to {file} as it is laid out")).hint("`bm check` may say what is wrong.")
    })?;
    for (key, value) in keys {
        map.insert(key.as_str().into(), yaml::read(value, key)?);
    }
    // YAML can be laid out in many ways, so the edit counts only if it reads back as intended.
    let edited = in_text(former, place, keys)
        .filter(|edited| yaml::read::<Value>(edited, file).is_ok_and(|read| read == wanted));
    edited.map_or_else(|| yaml::write(&wanted), Ok)
}

fn in_text(former: &str, place: &Place, keys: &Keys) -> Option<String> {
    let (root, mut lines) = (
        yaml::parse(former, 0).ok()?,
        former.lines().map(str::to_owned).collect::<Vec<_>>(),
    );
    let spelled = |indent: usize| {
        keys.iter()
            .map(move |(key, value)| format!("{}{key}: {value}", " ".repeat(indent)))
    };
    match (place.in_node(&root), place) {
        (None, Place::Section(name)) => lines.extend([String::new(), format!("{name}:")].into_iter().chain(spelled(2))),
        (map, _) => {
            let first = entries(map?).first()?;
            let line = lines.get_mut(first.line.checked_sub(1)?)?;
            let column = line.find(&format!("{}:", first.key))?;
            if line[..column].contains('{') {
                line.insert_str(
                    line.rfind('}')?,
                    &spelled(1).flat_map(|key| [",".to_owned(), key]).collect::<String>(),
                );
            } else {
                let depth = |line: &String| line.len() - line.trim_start().len();
                // A hat ends in pages of instructions, so its new key goes near the top.
                let is_inside = |line: &&String| {
                    !matches!(place, Place::Hat(_)) && !line.trim().is_empty() && depth(line) >= column
                };
                let after = first.line + lines[first.line..].iter().take_while(is_inside).count();
                let at = if matches!(place, Place::Hat(_)) {
                    first.line - 1
                } else {
                    after
                };
                lines.splice(at..at, spelled(column));
            }
        }
    }
    let ending = if former.contains("\r\n") { "\r\n" } else { "\n" };
    Some(lines.join(ending) + ending)
}

impl Place<'_> {
    fn in_node<'n>(&self, root: &'n Node) -> Option<&'n Node> {
        match self {
            Self::Section(name) => Some(&entry(root, name)?.node),
            Self::Hat(id) => Some(&entry(&entry(root, "hats")?.node, id)?.node),
            Self::Status(name) => {
                let is_it = |status: &&Node| entry(status, "name").and_then(|it| text(&it.node)) == Some(name);
                items(&entry(root, "statuses")?.node).iter().find(is_it)
            }
        }
    }

    fn in_value<'v>(&self, root: &'v mut Value) -> Option<&'v mut Value> {
        match self {
            Self::Section(name) => {
                let section = root.as_mapping_mut()?.entry((*name).into()).or_insert(Value::Null);
                if section.is_null() {
                    *section = Value::Mapping(serde_yaml::Mapping::new());
                }
                Some(section)
            }
            Self::Hat(id) => root.get_mut("hats")?.get_mut(id),
            Self::Status(name) => {
                let statuses = root.get_mut("statuses")?.as_sequence_mut()?;
                let is_it = |status: &Value| status.get("name").and_then(Value::as_str).map(str::trim) == Some(name);
                // The scanner may name a status that the manifest does not.
                if !statuses.iter().any(is_it) {
                    statuses.push(Value::Mapping([("name".into(), (*name).into())].into_iter().collect()));
                }
                statuses.iter_mut().find(|status| is_it(status))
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
