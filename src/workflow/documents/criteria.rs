//! Acceptance criteria that have ids, and whether a later document answers for each of them.

use std::sync::LazyLock;

use regex_lite::Regex;

use crate::util::text::markdown::{has_words, prose_lines, sections};
use crate::util::text::{code_list, same_name, shorten};

const HEADING: &str = "acceptance criteria";
/// In `covers`, the issue's own text.
pub const REQUEST: &str = "request";

pub const FORMAT: &str = "Under `## Acceptance criteria`, start each item with an id of its own, as in `- AC1: <something \
that can be observed>`. Later steps must answer for every id, so in a revision keep the ids that you gave.";

static ID: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"^(?:[A-Z][A-Z0-9_]*(?:-[A-Z][A-Z0-9_]*)*-|[A-Z][A-Z_]*)\d+\b").expect("the pattern is a constant")
});

/// The ids of a text's acceptance criteria. An item without one is passed over.
pub fn ids(text: &str) -> Vec<String> {
    items(text).flat_map(defined_by).map(str::to_owned).collect()
}

/// There must be criteria, each with an id of its own.
pub fn check(text: &str) -> Result<(), String> {
    check_each_has_an_id(text)?;
    let ids = ids(text);
    match ids
        .iter()
        .enumerate()
        .find(|(at, id)| ids[..*at].iter().any(|earlier| is_same(earlier, id)))
    {
        Some((_, id)) => Err(format!("the id {id} is used twice")),
        None => Ok(()),
    }
}

pub fn check_each_has_an_id(text: &str) -> Result<(), String> {
    match items(text).find(|item| defined_by(item).is_empty()) {
        Some(item) => Err(format!(
            "the criterion `{}` has no id; start it as in `- AC1: `",
            shorten(item.trim(), 80)
        )),
        None if ids(text).is_empty() => Err("it has no list under `## Acceptance criteria`".to_owned()),
        None => Ok(()),
    }
}

/// An id is answered for by an item, a table row or a heading that starts with it and says more.
pub fn answered_in(text: &str) -> Vec<String> {
    let in_lines = prose_lines(text)
        .map(|(line, _)| leading_ids(line))
        .filter(|(_, rest)| rest.contains(char::is_alphanumeric));
    let mut answered: Vec<_> = in_lines.flat_map(|(ids, _)| ids).map(str::to_owned).collect();
    for section in sections(text).iter().filter(|section| has_words(section.content)) {
        answered.extend(leading_ids(&section.title).0.into_iter().map(str::to_owned));
    }
    answered
}

pub fn check_covered(wanted: &[String], answered: &[String]) -> Result<(), String> {
    let missing: Vec<_> = wanted
        .iter()
        .filter(|id| !answered.iter().any(|it| is_same(it, id)))
        .collect();
    if missing.is_empty() {
        Ok(())
    } else {
        Err(format!("it leaves {} uncovered", shorten(&code_list(missing), 1_000)))
    }
}

/// The first id whose row or item says that it fails. One that also says that it passes tells of before and after.
pub fn failing(text: &str) -> Option<&str> {
    let says = |rest: &str, words: [&str; 2]| {
        let mut cells = rest
            .split('|')
            .map(|cell| cell.trim_matches(|c: char| !c.is_alphanumeric()));
        cells.any(|cell| {
            words
                .iter()
                .any(|word| same_name(cell, word) || cell.split(|c: char| !c.is_alphanumeric()).next() == Some(word))
        })
    };
    let mut lines = prose_lines(text)
        .map(|(line, _)| leading_ids(line))
        .filter(|(_, rest)| says(rest, ["FAIL", "FAILED"]) && !says(rest, ["PASS", "PASSED"]));
    lines.find_map(|(ids, _)| ids.first().copied())
}

/// The ids that a line starts with, past any bullet, bar or emphasis, and what follows them.
pub fn leading_ids(line: &str) -> (Vec<&str>, &str) {
    let is_mark = |c: char| !c.is_alphabetic();
    let (mut ids, mut rest) = (Vec::new(), line.trim_start_matches(is_mark));
    rest = rest
        .strip_prefix("x]")
        .map_or(rest, |ticked| ticked.trim_start_matches(is_mark));
    while let Some(id) = ID.find(rest) {
        ids.push(id.as_str());
        rest = &rest[id.end()..];
        let further = rest
            .trim_start_matches([',', '/', '&', ' ', '*', '`'])
            .trim_start_matches("and ");
        if ID.is_match(further) {
            rest = further;
        }
    }
    (ids, rest)
}

/// `UTF8 input is read` defines nothing.
fn defined_by(item: &str) -> Vec<&str> {
    let (ids, rest) = leading_ids(item);
    if rest.trim_start().starts_with(char::is_alphanumeric) {
        Vec::new()
    } else {
        ids
    }
}

/// The outermost list items below the heading or label.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let is_label = |line: &str| same_name(line.trim_matches(|c: char| !c.is_alphabetic()), HEADING);
    let below_heading = sections(text)
        .into_iter()
        .find(|section| same_name(&section.title, HEADING));
    let below_label = || {
        prose_lines(text)
            .find(|(line, _)| is_label(line))
            .map(|(_, range)| &text[range.end..])
    };
    let part = below_heading
        .map(|section| section.content)
        .or_else(below_label)
        .unwrap_or_default();
    let indent = |line: &str| line.len() - line.trim_start().len();
    let listed = move || {
        prose_lines(part)
            .map(|(line, _)| line)
            .filter(|line| super::plan::is_list_item(line))
    };
    let outermost = listed().map(indent).min().unwrap_or(0);
    listed().filter(move |line| indent(line) == outermost)
}

fn is_same(a: &str, b: &str) -> bool {
    a.replace('-', "") == b.replace('-', "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_criterion_needs_an_id_of_its_own() {
        let with = |list: &str| format!("## Goal\n- Speed\n\n## Acceptance criteria\n{list}\n## Risks\n- None\n");
        let text = with("1. **AC1**: It works\n   - even at night\n2. [x] AC-2 — It is quick");
        assert_eq!(
            (check(&text), ids(&text)),
            (Ok(()), vec!["AC1".to_owned(), "AC-2".to_owned()])
        );
        assert!(
            check(&with("- AC1: One\n- UTF8 input is read"))
                .unwrap_err()
                .contains("`- UTF8 input is read` has no id")
        );
        assert_eq!(
            check(&with("- AC1: One\n- AC-1: Two")),
            Err("the id AC-1 is used twice".into())
        );
        assert!(check(&with("Anything goes")).unwrap_err().contains("no list"));
    }

    #[test]
    fn a_mention_covers_nothing() {
        let text = "| `AC1` | PASS |\n- AC2, AC3 and AC4: by `a_test`\n### AC5\nSeen.\n### AC6\n\n## Rest\n\
            I skipped AC7.\n- AC8\n- AC90: seen\n```\nAC10: x\n```\n";
        let wanted: Vec<_> = (1..=10).map(|number| format!("AC{number}")).collect();
        assert_eq!(
            check_covered(&wanted, &answered_in(text)).unwrap_err(),
            "it leaves `AC6`, `AC7`, `AC8`, `AC9`, `AC10` uncovered"
        );
    }

    #[test]
    fn only_a_verdict_says_that_a_criterion_fails() {
        assert_eq!(
            [
                failing("- AC1: FAIL (no test)"),
                failing("| AC1 | FAIL | PASS |"),
                failing("- AC1: Fail on bad input")
            ],
            [Some("AC1"), None, None]
        );
        assert_eq!(
            failing("| AC1 | PASS | bad input should fail |\n| AC2 | **FAIL** | exit 0 |"),
            Some("AC2")
        );
    }
}
