//! Reads and writes YAML.
//!
//! What people write goes through [`parse`], which keeps line numbers and limits the size of the result. The files
//! that `bm` owns go through [`read`] and [`write()`], which map them straight to and from types.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_saphyr::{DuplicateKeyPolicy, Location, NonFiniteFloatPolicy, Spanned, UserMessageFormatter};

use super::quote::escape_in_json;
use crate::util::error::{Context, Result};

// These limits stop a small file from expanding into a huge value or overflowing the stack.
const MAX_DEPTH: usize = 32;
const MAX_NODES: usize = 50_000;
const MAX_ALIASES: usize = 1_000;

/// A value and its line, with anchors and merge keys resolved.
#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    pub line: usize,
    pub value: Value,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Null,
    /// Any scalar, as it was spelled: `1.0` and `'1.0'` are the same.
    Text(String),
    List(Vec<Node>),
    Map(Vec<Entry>),
}

/// A key of a map, the line of that key, and its value.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub key: String,
    pub line: usize,
    pub node: Node,
}

/// Why a text could not be parsed, and on which line of its file.
#[derive(Debug, PartialEq, Eq)]
pub struct ParseError {
    pub line: usize,
    pub message: String,
}

/// Parses what a person wrote. `offset` is the number of lines before `text` in its file.
pub fn parse(text: &str, offset: usize) -> Result<Node, ParseError> {
    parse_with(text, offset, DuplicateKeyPolicy::Error)
}

/// Parses like [`parse`], except that the last value of a repeated key counts. Returns `None` for invalid YAML.
pub fn parse_leniently(text: &str, offset: usize) -> Option<Node> {
    parse_with(text, offset, DuplicateKeyPolicy::LastWins).ok()
}

fn parse_with(text: &str, offset: usize, policy: DuplicateKeyPolicy) -> Result<Node, ParseError> {
    let options = serde_saphyr::options! {
        duplicate_keys: policy,
        strict_booleans: true,
        with_snippet: false,
        non_finite_float_policy: NonFiniteFloatPolicy::AsString,
        budget: serde_saphyr::budget! {
            max_depth: MAX_DEPTH,
            max_nodes: MAX_NODES,
            max_aliases: MAX_ALIASES,
            enforce_alias_anchor_ratio: false,
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_NODES },
    };
    let raw = serde_saphyr::from_str_with_options::<Spanned<Raw>>(text, options)
        .map_err(|error| to_invalid(&error, offset))?;

    if let Some(line) = find_tagged_line(&raw, text) {
        return Err(ParseError {
            line: line + offset,
            message: "YAML drops a leading `!`; put the whole value in quotes".to_owned(),
        });
    }
    Ok(to_node(raw, text, offset))
}

fn to_invalid(error: &serde_saphyr::Error, offset: usize) -> ParseError {
    let rendered = error.render_with_formatter(&UserMessageFormatter);
    // The parser counts lines within the parsed text. `line` counts them in the whole file, and replaces that.
    let message = match rendered.rsplit_once(" at line ") {
        Some((cause, _position)) => cause,
        None => rendered.as_str(),
    };
    ParseError {
        line: error.location().map_or(1, line_of) + offset,
        message: message.to_owned(),
    }
}

/// Parses a file that `bm` wrote. An error refers to the file as `what`.
pub fn read<T: DeserializeOwned>(text: &str, what: impl fmt::Display) -> Result<T> {
    serde_yaml::from_str(text).context(|| format!("Could not read {what}"))
}

/// Serialises a value for a file that `bm` owns.
pub fn write(value: &impl Serialize) -> Result<String> {
    const UNICODE_LINE_BREAKS: [char; 3] = ['\u{85}', '\u{2028}', '\u{2029}'];

    let text = serde_yaml::to_string(value).context(|| "Could not write YAML")?;
    if !text.contains(UNICODE_LINE_BREAKS) {
        return Ok(text);
    }

    // The emitter takes these characters for line ends, and nothing else does. JSON is YAML too, and can escape them.
    let json = serde_json::to_string_pretty(value).context(|| "Could not write YAML")?;
    Ok(escape_in_json(&json, must_be_escaped_in_yaml) + "\n")
}

/// Returns whether a character, which JSON allows unescaped, could be refused or changed by a YAML reader.
fn must_be_escaped_in_yaml(character: char) -> bool {
    matches!(
        character,
        '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
    )
}

/// Serialises a value for another program.
///
/// Unlike [`write()`], it quotes words such as `off`, which a reader of YAML 1.1, like Kubernetes, takes for a boolean.
pub fn write_for_any_reader(value: &impl Serialize) -> Result<String> {
    serde_saphyr::to_string(value).context(|| "Could not write YAML")
}

fn line_of(location: Location) -> usize {
    usize::try_from(location.line()).unwrap_or(1).max(1)
}

fn to_node(raw: Spanned<Raw>, text: &str, offset: usize) -> Node {
    let value = match raw.value {
        Raw::Null => Value::Null,
        // The parser returns `.inf` for a number that is too large, such as the colour `1e3456`.
        Raw::Text(parsed) if parsed == ".inf" => match source_text(raw.defined, text) {
            Some(spelling) => Value::Text(spelling.trim_matches(['\'', '"']).to_owned()),
            None => Value::Text(parsed),
        },
        Raw::Text(parsed) => Value::Text(parsed),
        Raw::Number(parsed) => match source_text(raw.defined, text) {
            Some(spelling) => Value::Text(spelling.to_owned()),
            None => Value::Text(parsed),
        },
        Raw::List(items) => Value::List(items.into_iter().map(|item| to_node(item, text, offset)).collect()),
        Raw::Map(entries) => Value::Map(to_entries(entries, text, offset)),
    };
    Node {
        line: line_of(raw.referenced) + offset,
        value,
    }
}

/// Converts a map's entries, keeping only the last entry for each key.
fn to_entries(raw_entries: Vec<RawEntry>, text: &str, offset: usize) -> Vec<Entry> {
    let mut seen_keys = BTreeSet::new();
    let mut entries = Vec::new();
    for (key, value) in raw_entries.into_iter().rev() {
        if seen_keys.insert(key.value.clone()) {
            entries.push(Entry {
                key: key.value,
                line: line_of(key.defined) + offset,
                node: to_node(value, text, offset),
            });
        }
    }
    entries.reverse();
    entries
}

/// Returns the line of the first scalar that has a tag such as `!` or `!grep`.
///
/// Nobody means a tag in our files. In `check: ! grep x`, YAML would drop the `!` and so invert the check.
fn find_tagged_line(raw: &Spanned<Raw>, text: &str) -> Option<usize> {
    match &raw.value {
        Raw::List(items) => items.iter().find_map(|item| find_tagged_line(item, text)),
        Raw::Map(entries) => entries.iter().find_map(|(_, value)| find_tagged_line(value, text)),
        Raw::Null | Raw::Text(_) | Raw::Number(_) => {
            let word = word_before(raw.defined, text)?;
            // A standard tag such as `!!str` is written on purpose.
            if word.starts_with('!') && !word.starts_with("!!") {
                Some(line_of(raw.defined))
            } else {
                None
            }
        }
    }
}

/// Returns the word that precedes a value on its line.
fn word_before(location: Location, text: &str) -> Option<&str> {
    let start = usize::try_from(location.span().byte_offset()?).ok()?;
    let before = text.get(..start)?.trim_end_matches([' ', '\t']);
    before.rsplit([' ', '\t', '\n', '[', '{', ',']).next()
}

/// Returns a value exactly as it is spelled in the text.
fn source_text(location: Location, text: &str) -> Option<&str> {
    let start = usize::try_from(location.span().byte_offset()?).ok()?;
    let length = usize::try_from(location.span().byte_len()?).ok()?;
    text.get(start..start + length)
}

/// A value as the parser returns it, before numbers get their spelling back.
enum Raw {
    Null,
    Text(String),
    Number(String),
    List(Vec<Spanned<Raw>>),
    Map(Vec<RawEntry>),
}

/// A key and its value.
type RawEntry = (Spanned<String>, Spanned<Raw>);

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RawVisitor)
    }
}

struct RawVisitor;

impl<'de> Visitor<'de> for RawVisitor {
    type Value = Raw;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("text, a list or a map")
    }

    fn visit_unit<E>(self) -> Result<Raw, E> {
        Ok(Raw::Null)
    }

    fn visit_none<E>(self) -> Result<Raw, E> {
        Ok(Raw::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Raw, E> {
        Ok(Raw::Text(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Raw, E> {
        Ok(Raw::Number(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Raw, E> {
        Ok(Raw::Number(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Raw, E> {
        Ok(Raw::Number(value.to_string()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Raw, E> {
        Ok(Raw::Text(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Raw, A::Error> {
        let mut list = Vec::new();
        while let Some(item) = items.next_element()? {
            list.push(item);
        }
        Ok(Raw::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Raw, A::Error> {
        let mut map = Vec::new();
        while let Some(entry) = entries.next_entry()? {
            map.push(entry);
        }
        Ok(Raw::Map(map))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(node: &Node) -> &[Entry] {
        let Value::Map(entries) = &node.value else {
            panic!("not a map: {node:?}")
        };
        entries
    }

    #[test]
    fn scalars_keep_their_spelling() {
        let node = parse("é: 1.0\nb: 008672\nc: 1e3456\nd: no\ne: &x 0.50\nf: *x\n", 0).unwrap();
        let values: Vec<_> = entries(&node).iter().map(|entry| entry.node.value.clone()).collect();
        assert_eq!(
            values,
            ["1.0", "008672", "1e3456", "no", "0.50", "0.50"].map(|text| Value::Text(text.into()))
        );
    }

    #[test]
    fn a_merged_key_has_the_line_of_its_definition_in_the_file() {
        let node = parse("a: &base {x: 1}\nb:\n  <<: *base\n  y: 2\n", 10).unwrap();
        let mut keys: Vec<_> = entries(&entries(&node)[1].node)
            .iter()
            .map(|entry| (entry.key.as_str(), entry.line))
            .collect();
        keys.sort_unstable();
        assert_eq!(keys, [("x", 11), ("y", 14)]);
    }

    #[test]
    fn an_exclamation_mark_that_yaml_would_drop_is_refused() {
        for text in [
            "a: 1\ncheck: ! grep x\n",
            "a: 1\nverify: [make, !grep x]\n",
            "verify:\n- ! grep x\n",
        ] {
            assert_eq!(parse(text, 0).unwrap_err().line, 2, "{text:?}");
        }
    }

    #[test]
    fn an_exclamation_mark_that_yaml_keeps_is_accepted() {
        let text = "a: '! grep x'\nb: |\n  ! grep x\nc: test ! -e x\nd: !!str 1\n# no !\ne: f\n";
        assert!(parse(text, 0).is_ok());
    }

    #[test]
    fn a_repeated_key_is_refused() {
        assert_eq!(parse("a: 1\na: 2\n", 0).unwrap_err().line, 2);
    }

    #[test]
    fn aliases_that_expand_exponentially_are_refused() {
        let mut text = "l0: &l0 x\n".to_owned();
        for level in 1..12 {
            let aliases = vec![format!("*l{}", level - 1); 9].join(",");
            text.push_str(&format!("l{level}: &l{level} [{aliases}]\n"));
        }
        assert!(parse(&text, 0).is_err());
    }

    #[test]
    fn deep_nesting_is_refused() {
        let text = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
        assert!(parse(&text, 0).is_err());
    }
}
