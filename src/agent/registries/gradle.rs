//! Removes credentials from one of Gradle's init scripts, which is a program in Groovy or Kotlin.

use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use super::values::{Cleaner, PLACEHOLDER, has_a_known_shape, is_secret_name, looks_random, pattern};

/// Groovy runs this, and Kotlin shows the line as one that it cannot compile. Either way the build stops.
const FAILING_SCRIPT: &str = "throw new Exception(\"This init script holds credentials, and was removed-by-bm\")\n";

static STRING_OR_COMMENT: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"//[^\n]*|/\*(?s:.*?)\*/|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"#));
/// The string that follows is the name of a variable or a property.
static LOOKUP: LazyLock<Regex> = LazyLock::new(|| pattern(r"(getenv|[pP]roperty|environmentVariable)\(\s*$"));
static ADDRESS_FOLLOWS: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)(url|uri|maven)[\s=(]*$|\+\s*$"));

/// In a script that speaks of credentials any string could be one, so only addresses are kept.
pub(super) fn clean(script: &str, cleaner: &mut Cleaner) -> String {
    let has_credentials = script
        .split_whitespace()
        .any(|word| !word.contains("://") && is_secret_name(word))
        || script
            .split(['"', '\''])
            .any(|part| !part.contains("://") && is_secret_name(part));
    // What is left of other kinds of string, which cannot be told from code.
    let code = STRING_OR_COMMENT.replace_all(script, "");
    let has_odd_strings = code.contains(['/', '"', '\'']) || script.contains("\"\"\"") || script.contains("'''");
    let mut is_safe = !(has_odd_strings && (has_credentials || code.contains('@')));

    let copy = STRING_OR_COMMENT.replace_all(script, |found: &Captures| {
        let literal = &found[0];
        if literal.starts_with('/') {
            return " ".to_owned();
        }
        let (quote, text) = (&literal[..1], &literal[1..literal.len() - 1]);
        let before = &script[..found.get(0).map_or(0, |whole| whole.start())];
        let is_address = text.contains("://");
        let is_suspect = has_credentials || has_a_known_shape(text) || looks_random(text, 20);
        if is_address {
            return format!("{quote}{}{quote}", cleaner.addresses(text));
        }
        if !is_suspect || text.is_empty() || LOOKUP.is_match(before) {
            return literal.to_owned();
        }
        // Gradle would skip a repository whose address is spoilt, and use the next.
        is_safe &= !ADDRESS_FOLLOWS.is_match(before);
        cleaner.has_removed = true;
        format!("{quote}{PLACEHOLDER}{quote}")
    });
    if is_safe {
        return copy.into_owned();
    }
    cleaner.has_removed = true;
    FAILING_SCRIPT.to_owned()
}
