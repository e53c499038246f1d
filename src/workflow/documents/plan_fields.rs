//! Reads the fields of a story in a plan, such as `Depends on` and `Files`, however a model has laid them out.

use std::collections::BTreeSet;

use crate::util::text::markdown::{field, prose_lines, sections};
use crate::util::text::same_name;

/// Words in a list of paths that are not paths.
const FILLER_AMONG_PATHS: [&str; 6] = ["", "-", "and", "none", "n/a", "tbd"];
/// Words in a list of story ids that are not ids, in upper case.
const FILLER_AMONG_IDS: [&str; 6] = ["", "AND", "STORY", "NONE", "NOTHING", "N/A"];

/// Returns the value of the field that has one of these names. The items of a list are joined with commas.
///
/// The value may follow `Name:` on its line, be a list below that line, or be below a heading with the name.
pub fn value_of(content: &str, names: &[&str]) -> Option<String> {
    let is_wanted = |name: &str| names.iter().any(|wanted| same_name(wanted, name));

    for (line, range) in prose_lines(content) {
        if let Some((name, value)) = field(line)
            && is_wanted(&name)
        {
            if value.is_empty() {
                return Some(join_list(&content[range.end..], Some(line)));
            }
            return Some(value.to_owned());
        }
    }

    let section = sections(content)
        .into_iter()
        .find(|section| is_wanted(&section.title))?;
    let below_heading = section.content.trim();
    let first_line = below_heading.lines().next().unwrap_or_default();
    if is_list_item(first_line) {
        Some(join_list(below_heading, None))
    } else {
        Some(first_line.to_owned())
    }
}

/// Returns the paths in a value such as "`src/a.rs` (new) and ./docs/".
pub fn paths(value: &str) -> Vec<String> {
    let mut paths = Vec::new();
    for word in words_outside_brackets(value) {
        let path = word
            .trim_matches(['`', '"', '\''])
            .trim_start_matches("./")
            .trim_end_matches(['/', '.', '`']);
        if !FILLER_AMONG_PATHS.iter().any(|filler| same_name(filler, path)) {
            paths.push(path.to_owned());
        }
    }
    paths
}

/// Returns the story ids in a value such as "S1 and `s2` (for its parser)": in upper case, sorted, and each once.
pub fn story_ids(value: &str) -> Vec<String> {
    // Unlike a path, an id never has a bracket in it, so every bracket starts a remark.
    let value = value.replace('(', " (");
    let ids: BTreeSet<_> = words_outside_brackets(&value)
        .map(|word| word.trim_matches(|c: char| !c.is_alphanumeric()).to_uppercase())
        .filter(|word| !FILLER_AMONG_IDS.contains(&word.as_str()))
        .collect();
    ids.into_iter().collect()
}

/// Returns whether the line starts with a bullet or with a number such as `1.`.
pub fn is_list_item(line: &str) -> bool {
    let marker = line.split_whitespace().next().unwrap_or_default();
    let is_bullet = matches!(marker, "-" | "*" | "+");
    let number = marker.strip_suffix(['.', ')']);
    is_bullet || number.is_some_and(|number| number.parse::<u32>().is_ok())
}

/// Returns how many bytes of white space start the line.
pub fn indentation(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

/// Joins the items of the list at the start of `text` with commas. `name_line` is the `Name:` line above the list.
fn join_list(text: &str, name_line: Option<&str>) -> String {
    // If the name is in a list item itself, then an item such as `- Files: a` at the same depth is the next field.
    let is_next_field = |line: &str| match name_line {
        Some(name_line) => is_list_item(name_line) && indentation(line) <= indentation(name_line) && line.contains(':'),
        None => false,
    };

    let items: Vec<_> = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .take_while(|line| is_list_item(line) && !is_next_field(line))
        .map(item_without_explanation)
        .collect();
    items.join(",")
}

/// Returns `S1` for an item such as `- S1: the parser`.
fn item_without_explanation(item: &str) -> &str {
    let (_bullet, mut text) = item.trim_start().split_once(' ').unwrap_or_default();
    for separator in [":", "—", "–", " - "] {
        if let Some((before, _explanation)) = text.split_once(separator) {
            text = before;
        }
    }
    text
}

fn words_outside_brackets(value: &str) -> impl Iterator<Item = &str> {
    let outside = value.split(" (").map(|part| match part.split_once(')') {
        Some((_remark, after)) => after,
        None => part,
    });
    outside.flat_map(|part| part.split([',', ';', ' ', '&']))
}
