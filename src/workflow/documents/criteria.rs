//! Acceptance criteria that have ids, such as `AC1`, and whether a later document addresses each of them.

use std::sync::LazyLock;

use regex_lite::Regex;

use super::plan_fields::{indentation, is_list_item};
use crate::util::text::markdown::{has_words, prose_lines, sections};
use crate::util::text::{code_list, same_name, shorten};

const HEADING: &str = "acceptance criteria";
/// The name that stands for the issue's own text in an artifact's `covers`.
pub const REQUEST: &str = "request";
const QUOTED_ITEM_BYTES: usize = 80;
const MISSING_IDS_BYTES: usize = 1_000;

/// The format, as it is explained to the hat that writes criteria.
pub const FORMAT: &str = "Under `## Acceptance criteria`, start each item with an id of its own, as in `- AC1: <something \
that can be observed>`. Later steps must answer for every id, so in a revision keep the ids that you gave.";

/// Matches an id at the start of a text: capitals and then a number, as in `AC1`, `AC-1` or `OAUTH2-MAIL-1`.
static ID: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"^(?:[A-Z][A-Z0-9_]*(?:-[A-Z][A-Z0-9_]*)*-|[A-Z][A-Z_]*)\d+\b").expect("the pattern is a constant")
});

/// A line, split after the ids that it starts with.
pub struct LeadingIds<'a> {
    pub ids: Vec<&'a str>,
    pub rest: &'a str,
}

/// Returns the ids of a text's acceptance criteria. An item without an id is skipped.
pub fn ids(text: &str) -> Vec<String> {
    criteria_items(text)
        .into_iter()
        .flat_map(ids_defined_by)
        .map(str::to_owned)
        .collect()
}

/// Checks that the text has criteria, that each criterion has an id, and that no id is used twice.
pub fn check(text: &str) -> Result<(), String> {
    check_each_has_an_id(text)?;

    let ids = ids(text);
    for (index, id) in ids.iter().enumerate() {
        if contains_id(&ids[..index], id) {
            return Err(format!("the id {id} is used twice"));
        }
    }
    Ok(())
}

/// Checks that the text has criteria, and that each criterion has an id.
pub fn check_each_has_an_id(text: &str) -> Result<(), String> {
    let items = criteria_items(text);
    if items.is_empty() {
        return Err("it has no list under `## Acceptance criteria`".to_owned());
    }

    for item in items {
        if ids_defined_by(item).is_empty() {
            let item = shorten(item.trim(), QUOTED_ITEM_BYTES);
            return Err(format!("the criterion `{item}` has no id; start it as in `- AC1: `"));
        }
    }
    Ok(())
}

/// Returns the ids that a text addresses.
///
/// An id is addressed by a line, such as a list item or a table row, that starts with the id and says more. It is also
/// addressed by a heading that starts with the id and has text below it. A mention in mid-sentence does not count.
pub fn addressed_ids(text: &str) -> Vec<String> {
    let mut addressed = Vec::new();
    for (line, _) in prose_lines(text) {
        let LeadingIds { ids, rest } = leading_ids(line);
        if rest.contains(char::is_alphanumeric) {
            addressed.extend(ids.into_iter().map(str::to_owned));
        }
    }
    for section in sections(text) {
        if has_words(section.content) {
            let ids = leading_ids(&section.title).ids;
            addressed.extend(ids.into_iter().map(str::to_owned));
        }
    }
    addressed
}

/// Checks that every wanted id is among the addressed ids.
pub fn check_covered(wanted: &[String], addressed: &[String]) -> Result<(), String> {
    let missing: Vec<_> = wanted.iter().filter(|id| !contains_id(addressed, id)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let missing = shorten(&code_list(missing), MISSING_IDS_BYTES);
    Err(format!("it leaves {missing} uncovered"))
}

/// Returns the first id whose row or item says that the criterion fails.
///
/// A line that has both a failure and a pass compares before with after, so it does not count.
pub fn failing(text: &str) -> Option<&str> {
    for (line, _) in prose_lines(text) {
        let LeadingIds { ids, rest } = leading_ids(line);
        if let Some(id) = ids.first()
            && has_verdict(rest, ["FAIL", "FAILED"])
            && !has_verdict(rest, ["PASS", "PASSED"])
        {
            return Some(id);
        }
    }
    None
}

/// Returns whether a cell of the line is one of the verdicts in any letter case, or starts with a verdict in capitals.
fn has_verdict(line: &str, verdicts: [&str; 2]) -> bool {
    let is_separator = |c: char| !c.is_alphanumeric();
    line.split('|').any(|cell| {
        let cell = cell.trim_matches(is_separator);
        let first_word = cell.split(is_separator).next().unwrap_or_default();
        verdicts.contains(&first_word) || verdicts.iter().any(|verdict| same_name(cell, verdict))
    })
}

/// Splits a line after the ids that it starts with, as in `- AC2, AC3 and AC4: ...`.
///
/// Any bullet, number, checkbox, table bar or emphasis before the first id is skipped.
pub fn leading_ids(line: &str) -> LeadingIds<'_> {
    let is_markup = |c: char| !c.is_alphabetic();
    let mut rest = line.trim_start_matches(is_markup);
    if let Some(after_checkbox) = rest.strip_prefix("x]") {
        rest = after_checkbox.trim_start_matches(is_markup);
    }

    let mut ids = Vec::new();
    while let Some(id) = ID.find(rest) {
        ids.push(id.as_str());
        rest = &rest[id.end()..];

        let after_separator = rest
            .trim_start_matches([',', '/', '&', ' ', '*', '`'])
            .trim_start_matches("and ");
        if ID.is_match(after_separator) {
            rest = after_separator;
        }
    }
    LeadingIds { ids, rest }
}

/// Returns the ids that a criterion defines. Punctuation must follow them, so `UTF8 input is read` defines no id.
fn ids_defined_by(item: &str) -> Vec<&str> {
    let LeadingIds { ids, rest } = leading_ids(item);
    let starts_a_sentence = rest.trim_start().starts_with(char::is_alphanumeric);
    if starts_a_sentence { Vec::new() } else { ids }
}

/// Returns the first line of each criterion. Nested items belong to the item above them.
fn criteria_items(text: &str) -> Vec<&str> {
    let criteria = criteria_text(text).unwrap_or_default();
    let mut items: Vec<_> = prose_lines(criteria)
        .map(|(line, _)| line)
        .filter(|line| is_list_item(line))
        .collect();

    let outermost = items.iter().map(|item| indentation(item)).min();
    items.retain(|item| Some(indentation(item)) == outermost);
    items
}

/// Returns the text below the criteria's heading, or else below a line such as `**Acceptance criteria:**`.
fn criteria_text(text: &str) -> Option<&str> {
    for section in sections(text) {
        if same_name(&section.title, HEADING) {
            return Some(section.content);
        }
    }

    let names_criteria = |line: &str| same_name(line.trim_matches(|c: char| !c.is_alphabetic()), HEADING);
    let (_, range) = prose_lines(text).find(|(line, _)| names_criteria(line))?;
    Some(&text[range.end..])
}

/// Hyphens do not matter, so `AC1` and `AC-1` are the same id.
fn contains_id(ids: &[String], wanted: &str) -> bool {
    let wanted = wanted.replace('-', "");
    ids.iter().any(|id| id.replace('-', "") == wanted)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_criteria(list: &str) -> String {
        format!("## Goal\n- Speed\n\n## Acceptance criteria\n{list}\n## Risks\n- None\n")
    }

    #[test]
    fn ids_are_read_from_the_outermost_items() {
        let text = with_criteria("1. **AC1**: It works\n   - even at night\n2. [x] AC-2 — It is quick");

        assert_eq!(check(&text), Ok(()));
        assert_eq!(ids(&text), ["AC1", "AC-2"]);
    }

    #[test]
    fn every_criterion_needs_an_id() {
        let problem = check(&with_criteria("- AC1: One\n- UTF8 input is read")).unwrap_err();
        assert!(problem.contains("`- UTF8 input is read` has no id"));
    }

    #[test]
    fn an_id_may_not_be_used_twice() {
        let problem = check(&with_criteria("- AC1: One\n- AC-1: Two")).unwrap_err();
        assert_eq!(problem, "the id AC-1 is used twice");
    }

    #[test]
    fn criteria_must_be_a_list() {
        let problem = check(&with_criteria("Anything goes")).unwrap_err();
        assert!(problem.contains("no list"));
    }

    #[test]
    fn a_mere_mention_does_not_cover_an_id() {
        let text = "| `AC1` | PASS |\n- AC2, AC3 and AC4: by `a_test`\n### AC5\nSeen.\n### AC6\n\n## Rest\n\
            I skipped AC7.\n- AC8\n- AC90: seen\n```\nAC10: x\n```\n";
        let wanted: Vec<_> = (1..=10).map(|number| format!("AC{number}")).collect();

        assert_eq!(
            check_covered(&wanted, &addressed_ids(text)).unwrap_err(),
            "it leaves `AC6`, `AC7`, `AC8`, `AC9`, `AC10` uncovered"
        );
    }

    #[test]
    fn only_a_verdict_says_that_a_criterion_fails() {
        assert_eq!(failing("- AC1: FAIL (no test)"), Some("AC1"));
        assert_eq!(failing("| AC1 | FAIL | PASS |"), None);
        assert_eq!(failing("- AC1: Fail on bad input"), None);

        let table = "| AC1 | PASS | bad input should fail |\n| AC2 | **FAIL** | exit 0 |";
        assert_eq!(failing(table), Some("AC2"));
    }
}
