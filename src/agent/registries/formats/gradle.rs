//! Removes credentials from a Gradle init script, which is a program in Groovy or Kotlin.
//!
//! The script is not parsed. Its comments are dropped, and each quoted string is kept or replaced. Where that cannot
//! be done safely, the job gets a script that stops the build.

use std::sync::LazyLock;

use regex_lite::Regex;

use crate::agent::registries::values::{
    Cleaner, MIN_TOKEN_LENGTH, has_known_token_format, has_url, is_secret_name, looks_random, regex,
};

/// Groovy runs this line, and Kotlin shows it as a line that it cannot compile. Either way the build stops.
const FAILING_SCRIPT: &str = "throw new Exception(\"This init script holds credentials, and was removed-by-bm\")\n";

static STRING_OR_COMMENT: LazyLock<Regex> =
    LazyLock::new(|| regex(r#"//[^\n]*|/\*(?s:.*?)\*/|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"#));
/// Matches code after which a string is the name of a variable or a property.
static NAME_FOLLOWS: LazyLock<Regex> = LazyLock::new(|| regex(r"(getenv|[pP]roperty|environmentVariable)\(\s*$"));
/// Matches code after which a string may be an address, or a part of one.
static ADDRESS_FOLLOWS: LazyLock<Regex> = LazyLock::new(|| regex(r"(?i)(url|uri|maven)[\s=(]*$|\+\s*$"));

/// Returns the script that the job gets.
///
/// In a script that mentions credentials, any string could be a credential, so only addresses are kept.
pub(super) fn clean(script: &str, cleaner: &mut Cleaner) -> String {
    let mentions_credentials = mentions_credentials(script);
    let code = STRING_OR_COMMENT.replace_all(script, "");
    let may_hold_login = mentions_credentials || code.contains('@');
    let mut must_fail = may_hold_login && has_unrecognised_strings(script, &code);

    let mut copy = String::new();
    let mut copied_up_to = 0;
    for found in STRING_OR_COMMENT.find_iter(script) {
        copy += &script[copied_up_to..found.start()];
        copied_up_to = found.end();

        let literal = found.as_str();
        let is_comment = literal.starts_with('/');
        if is_comment {
            copy.push(' ');
            continue;
        }

        let quote = &literal[..1];
        let text = &literal[1..literal.len() - 1];
        let preceding = &script[..found.start()];
        let is_suspect = mentions_credentials || has_known_token_format(text) || looks_random(text, MIN_TOKEN_LENGTH);
        let cleaned = if has_url(text) {
            cleaner.clean_urls(text)
        } else if !is_suspect || text.is_empty() || NAME_FOLLOWS.is_match(preceding) {
            text.to_owned()
        } else {
            // Gradle would skip a repository whose address is spoilt, and use the next repository.
            if ADDRESS_FOLLOWS.is_match(preceding) {
                must_fail = true;
            }
            cleaner.replace_value()
        };
        copy += &format!("{quote}{cleaned}{quote}");
    }
    copy += &script[copied_up_to..];

    if must_fail {
        cleaner.has_removed = true;
        return FAILING_SCRIPT.to_owned();
    }
    copy
}

/// Returns whether a word such as `password` appears outside the script's URLs.
fn mentions_credentials(script: &str) -> bool {
    let names_a_secret = |part: &str| !has_url(part) && is_secret_name(part);
    script.split_whitespace().any(names_a_secret) || script.split(['"', '\'']).any(names_a_secret)
}

/// Returns whether the script may have `/slashy/` or triple-quoted strings, whose text cannot be told from code.
///
/// `code` is the script without its comments and ordinary strings.
fn has_unrecognised_strings(script: &str, code: &str) -> bool {
    code.contains(['/', '"', '\'']) || script.contains("\"\"\"") || script.contains("'''")
}
