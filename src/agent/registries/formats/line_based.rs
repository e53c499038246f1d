//! Cleans the settings files that have one setting to a line.

use std::sync::LazyLock;

use regex_lite::Regex;
use serde_json::Value;

use super::clean_entry;
use crate::agent::registries::values::{Cleaner, KeyOrigin, PLACEHOLDER, UNREACHABLE, has_url, normalize_key, regex};

/// The prefixes of the properties that Gradle and its plugins define.
const GRADLE_PROPERTY_PREFIXES: &[&str] = &[
    "org.gradle.",
    "systemProp.http",
    "systemProp.javax.",
    "kotlin.",
    "android.",
];
/// The user chooses the rest of a name with this prefix.
const PROJECT_PROPERTY_PREFIX: &str = "org.gradle.project.";

/// Cleans lines of `key=value`.
pub(super) fn clean_key_values(text: &str, cleaner: &mut Cleaner) -> String {
    static SETTING: LazyLock<Regex> = LazyLock::new(|| regex(r#"^\s*"?([\w@/][^\s="]*)"?\s*=(.*)$"#));

    let mut copy = String::new();
    for setting in text.lines().filter_map(|line| SETTING.captures(line)) {
        let key = &setting[1];
        let raw_value = &setting[2];
        // The last line of a private key in Base64, such as `abc==`, looks like a setting with no value.
        if raw_value.trim_matches('=').trim().is_empty() {
            continue;
        }
        let Some(mut value) = clean_entry(cleaner, key, bare_value(raw_value), KeyOrigin::Tool) else {
            continue;
        };

        // npm ignores a registry that is not a URL, and would use the public registry.
        if key.ends_with("registry") && !has_url(&value) && !cleaner.is_passed_reference(&value) {
            value = cleaner.replace_address();
        }
        copy += &format!("{key}={value}\n");
    }
    copy
}

/// Cleans lines of `key "value"`.
pub(super) fn clean_classic_yarn(text: &str, cleaner: &mut Cleaner) -> String {
    /// The groups are a quoted key, an unquoted key and the value.
    static SETTING: LazyLock<Regex> = LazyLock::new(|| regex(r#"^\s*(?:"([^"]+)"|([\w@/-]\S*?)):?\s+(.+)$"#));

    let mut copy = String::new();
    for setting in text.lines().filter_map(|line| SETTING.captures(line)) {
        let Some(key) = setting.get(1).or(setting.get(2)) else {
            continue;
        };
        let Some(value) = clean_entry(cleaner, key.as_str(), bare_value(&setting[3]), KeyOrigin::Tool) else {
            continue;
        };

        // Yarn quotes strings as JSON does.
        let quoted_key = Value::from(key.as_str());
        if value == "true" || value == "false" {
            copy += &format!("{quoted_key} {value}\n");
        } else {
            copy += &format!("{quoted_key} {}\n", Value::from(value));
        }
    }
    copy
}

/// Cleans an INI file, in which a value goes on over any lines that are indented further than its key.
pub(super) fn clean_pip(text: &str, cleaner: &mut Cleaner) -> String {
    static SECTION: LazyLock<Regex> = LazyLock::new(|| regex(r"^\[[\w:-]+\]"));

    let mut lines = text.lines().filter(|line| !is_blank_or_comment(line)).peekable();
    let mut copy = String::new();
    while let Some(line) = lines.next() {
        if let Some(section) = SECTION.find(line.trim()) {
            copy += &format!("{}\n", section.as_str());
            continue;
        }
        let Some((key, start_of_value)) = line.split_once(['=', ':']) else {
            continue;
        };
        let key = key.trim();
        let mut value = bare_value(start_of_value).to_owned();
        while let Some(continuation) = lines.next_if(|next| indentation(next) > indentation(line)) {
            value = format!("{value} {}", bare_value(continuation));
        }

        let normalized_key = normalize_key(key);
        // With `no-input`, pip skips an index that refuses it and goes on to the other indexes.
        if normalized_key == "noinput" || !is_pip_key(key) {
            continue;
        }
        let Some(value) = clean_entry(cleaner, key, value.trim(), KeyOrigin::Tool) else {
            continue;
        };

        // pip skips an extra source that it cannot reach, and would then ask the public index for a private name.
        let is_extra_source = matches!(normalized_key.as_str(), "extraindexurl" | "findlinks");
        if is_extra_source && value.contains(UNREACHABLE) {
            return format!("[global]\nindex-url = {UNREACHABLE}\n");
        }
        copy += &format!("{key} = {value}\n");
    }
    copy
}

/// Cleans Java properties.
///
/// A removed value leaves a placeholder, since a build script fails on a property that it names and cannot find.
pub(super) fn clean_properties(text: &str, cleaner: &mut Cleaner) -> String {
    static CONTINUATION: LazyLock<Regex> = LazyLock::new(|| regex(r"\\\r?\n[ \t]*"));
    static SETTING: LazyLock<Regex> = LazyLock::new(|| regex(r"^\s*([\w.-]+)\s*[=:\s]\s*([^=\s].*)$"));

    let joined = CONTINUATION.replace_all(text, "");
    let mut copy = String::new();
    for setting in joined.lines().filter_map(|line| SETTING.captures(line)) {
        let key = &setting[1];
        let unescaped = setting[2].trim().replace("\\:", ":").replace("\\=", "=");
        let value = cleaner.clean_setting(key, &unescaped, property_origin(key));
        copy += &format!("{key}={}\n", value.as_deref().unwrap_or(PLACEHOLDER));
    }
    copy
}

fn property_origin(key: &str) -> KeyOrigin {
    let has_known_prefix = GRADLE_PROPERTY_PREFIXES.iter().any(|prefix| key.starts_with(prefix));
    if has_known_prefix && !key.starts_with(PROJECT_PROPERTY_PREFIX) {
        KeyOrigin::Tool
    } else {
        KeyOrigin::User
    }
}

/// Returns a value without its quotes, and without any comment after it.
fn bare_value(raw_value: &str) -> &str {
    static QUOTED: LazyLock<Regex> = LazyLock::new(|| regex(r#"^(?:"([^"]*)"|'([^']*)')\s*([#;].*)?$"#));
    static COMMENT_START: LazyLock<Regex> = LazyLock::new(|| regex(r"(^|\s)[#;]"));

    let value = raw_value.trim();
    if let Some(quoted) = QUOTED.captures(value)
        && let Some(inside_quotes) = quoted.get(1).or(quoted.get(2))
    {
        return inside_quotes.as_str();
    }
    COMMENT_START.split(value).next().unwrap_or_default().trim_end()
}

fn is_blank_or_comment(line: &str) -> bool {
    let line = line.trim();
    line.is_empty() || line.starts_with(['#', ';'])
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

fn is_pip_key(key: &str) -> bool {
    key.chars()
        .all(|character| character.is_ascii_alphabetic() || "-_".contains(character))
}
