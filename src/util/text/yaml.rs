//! YAML in two kinds: what people write, read with its lines and within limits, and what `bm` owns.

use std::fmt;

use serde::de::{DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_saphyr::{DuplicateKeyPolicy, Location, NonFiniteFloatPolicy, Spanned, UserMessageFormatter};

use super::quote::escape_in_json;
use crate::util::error::{Context, Result};

const MAX_DEPTH: usize = 32;
const MAX_NODES: usize = 50_000;
const MAX_ALIASES: usize = 1_000;

/// A value with anchors and merge keys resolved.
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

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub key: String,
    pub line: usize,
    pub node: Node,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Invalid {
    pub line: usize,
    pub message: String,
}

/// Reads what a person wrote. `offset` is the number of lines before `text` in its file.
pub fn parse(text: &str, offset: usize) -> Result<Node, Invalid> {
    parse_with(text, offset, DuplicateKeyPolicy::Error)
}

/// Where a key is given twice, the last counts.
pub fn parse_leniently(text: &str, offset: usize) -> Option<Node> {
    parse_with(text, offset, DuplicateKeyPolicy::LastWins).ok()
}

fn parse_with(text: &str, offset: usize, repeats: DuplicateKeyPolicy) -> Result<Node, Invalid> {
    let options = serde_saphyr::options! {
        duplicate_keys: repeats,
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
    match serde_saphyr::from_str_with_options::<Spanned<Raw>>(text, options) {
        Ok(raw) => match tagged(&raw, text) {
            Some(line) => Err(Invalid {
                line: line + offset,
                message: "YAML drops a leading `!`; put the whole value in quotes".to_owned(),
            }),
            None => Ok(node(raw, text, offset)),
        },
        Err(error) => {
            let message = error.render_with_formatter(&UserMessageFormatter);
            // The position is reported apart, counted in the whole file.
            let message = message
                .rsplit_once(" at line ")
                .map_or(message.as_str(), |(cause, _)| cause)
                .to_owned();
            Err(Invalid {
                line: error.location().map_or(1, line_of) + offset,
                message,
            })
        }
    }
}

/// Reads a file that `bm` wrote.
pub fn read<T: DeserializeOwned>(text: &str, what: impl fmt::Display) -> Result<T> {
    serde_yaml::from_str(text).context(|| format!("Could not read {what}"))
}

pub fn write(value: &impl Serialize) -> Result<String> {
    let text = serde_yaml::to_string(value).context(|| "Could not write YAML")?;
    if !text.contains(['\u{85}', '\u{2028}', '\u{2029}']) {
        return Ok(text);
    }
    // The emitter takes those for line ends, and nothing else does. JSON is YAML too, and can escape them.
    let json = serde_json::to_string_pretty(value).context(|| "Could not write YAML")?;
    Ok(escape_in_json(&json, |c| {
        matches!(
            c,
            '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
        )
    }) + "\n")
}

/// Also quotes words such as `off`, which readers of YAML 1.1, like Kubernetes, would take for a boolean.
pub fn write_for_any_reader(value: &impl Serialize) -> Result<String> {
    serde_saphyr::to_string(value).context(|| "Could not write YAML")
}

fn line_of(location: Location) -> usize {
    usize::try_from(location.line()).unwrap_or(1).max(1)
}

fn node(raw: Spanned<Raw>, text: &str, offset: usize) -> Node {
    let value = match raw.value {
        Raw::Null => Value::Null,
        // How the parser gives a number that is too large, such as the colour `1e3456`.
        Raw::Text(inf) if inf == ".inf" => {
            Value::Text(spelling(raw.defined, text).map_or(inf, |s| s.trim_matches(['\'', '"']).into()))
        }
        Raw::Text(text) => Value::Text(text),
        Raw::Number(number) => Value::Text(spelling(raw.defined, text).map_or(number, str::to_owned)),
        Raw::List(items) => Value::List(items.into_iter().map(|item| node(item, text, offset)).collect()),
        Raw::Map(entries) => {
            let entry = |(key, value): (Spanned<String>, _)| Entry {
                key: key.value,
                line: line_of(key.defined) + offset,
                node: node(value, text, offset),
            };
            let mut seen = std::collections::BTreeSet::new();
            let mut entries: Vec<_> = entries
                .into_iter()
                .rev()
                .map(entry)
                .filter(|it| seen.insert(it.key.clone()))
                .collect();
            entries.reverse();
            Value::Map(entries)
        }
    };
    Node {
        line: line_of(raw.referenced) + offset,
        value,
    }
}

/// The line of a value that follows a tag. Nobody means one here, and `! grep` without its `!` is the opposite check.
fn tagged(raw: &Spanned<Raw>, text: &str) -> Option<usize> {
    match &raw.value {
        Raw::List(items) => items.iter().find_map(|item| tagged(item, text)),
        Raw::Map(entries) => entries.iter().find_map(|(_, value)| tagged(value, text)),
        _ => {
            let before = text
                .get(..usize::try_from(raw.defined.span().byte_offset()?).ok()?)?
                .trim_end_matches([' ', '\t']);
            let word = before.rsplit([' ', '\t', '\n', '[', '{', ',']).next()?;
            (word.starts_with('!') && !word.starts_with("!!")).then(|| line_of(raw.defined))
        }
    }
}

fn spelling(location: Location, text: &str) -> Option<&str> {
    let start = usize::try_from(location.span().byte_offset()?).ok()?;
    let length = usize::try_from(location.span().byte_len()?).ok()?;
    text.get(start..start + length)
}

enum Raw {
    Null,
    Text(String),
    Number(String),
    List(Vec<Spanned<Raw>>),
    Map(Vec<(Spanned<String>, Spanned<Raw>)>),
}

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
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Raw::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Raw, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Raw::Map)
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
    fn merge_keys_are_resolved_and_lines_counted_in_the_file() {
        let node = parse("a: &base {x: 1}\nb:\n  <<: *base\n  y: 2\n", 10).unwrap();
        let mut keys: Vec<_> = entries(&entries(&node)[1].node)
            .iter()
            .map(|e| (e.key.as_str(), e.line))
            .collect();
        keys.sort_unstable();
        assert_eq!(keys, [("x", 11), ("y", 14)]);
    }

    #[test]
    fn an_exclamation_mark_is_never_dropped() {
        for text in [
            "a: 1\ncheck: ! grep x\n",
            "a: 1\nverify: [make, !grep x]\n",
            "verify:\n- ! grep x\n",
        ] {
            assert_eq!(parse(text, 0).unwrap_err().line, 2, "{text:?}");
        }
        assert!(
            parse(
                "a: '! grep x'\nb: |\n  ! grep x\nc: test ! -e x\nd: !!str 1\n# no !\ne: f\n",
                0
            )
            .is_ok()
        );
    }

    #[test]
    fn repeated_keys_bombs_and_deep_nesting_are_refused() {
        assert_eq!(parse("a: 1\na: 2\n", 0).unwrap_err().line, 2);
        let level = |n: usize| format!("l{n}: &l{n} [{}]\n", vec![format!("*l{}", n - 1); 9].join(","));
        let bomb: String = std::iter::once("l0: &l0 x\n".to_owned())
            .chain((1..12).map(level))
            .collect();
        assert!(parse(&bomb, 0).is_err());
        assert!(parse(&format!("{}{}", "[".repeat(5000), "]".repeat(5000)), 0).is_err());
    }
}
