//! Cleans TOML and YAML settings. Both are converted to a JSON tree, cleaned, and written back.

use serde_json::{Map, Value};

use super::clean_entry;
use crate::agent::registries::values::{Cleaner, KeyOrigin, is_secret_name};

/// Returns `None` if the text is neither empty nor a YAML mapping.
pub(super) fn clean_yaml(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    match serde_yaml::from_str(text).ok()? {
        Value::Null => Some(String::new()),
        Value::Object(settings) => {
            let cleaned = clean_table(cleaner, "", settings, KeyOrigin::Tool);
            serde_yaml::to_string(&cleaned).ok()
        }
        _ => None,
    }
}

/// Returns `None` if the text is not TOML.
pub(super) fn clean_toml(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    let document = toml_edit::Document::parse(text).ok()?;
    let root = document.as_item().clone().into_value().ok()?;
    let Value::Object(settings) = toml_to_json(&root) else {
        return None;
    };

    let mut copy = String::new();
    for (key, value) in &clean_table(cleaner, "", settings, KeyOrigin::Tool) {
        copy += &format_toml_pair(key, value);
        copy.push('\n');
    }
    Some(copy)
}

/// Cleans the value of `key`. Returns `None` to leave the value out.
fn clean_value(cleaner: &mut Cleaner, key: &str, value: Value, origin: KeyOrigin) -> Option<Value> {
    match value {
        // Cargo's built-in providers only say where to look for a token. A provider's arguments could hold the token.
        Value::String(text) if key.contains("credential-provider") && text.starts_with("cargo:") => {
            let has_arguments = text.contains(' ');
            if has_arguments { None } else { Some(Value::String(text)) }
        }
        Value::String(text) => clean_entry(cleaner, key, &text, origin).map(Value::String),
        Value::Number(_) if is_secret_name(key) || origin == KeyOrigin::User => cleaner.leave_out(),
        Value::Array(items) => clean_array(cleaner, key, items, origin),
        Value::Object(table) => Some(Value::Object(clean_table(cleaner, key, table, origin))),
        Value::Null | Value::Bool(_) | Value::Number(_) => Some(value),
    }
}

fn clean_array(cleaner: &mut Cleaner, key: &str, items: Vec<Value>, origin: KeyOrigin) -> Option<Value> {
    // In `["--token", "x"]` the flag and the secret are separate items, so the whole array goes.
    let has_secret_flag = items
        .iter()
        .filter_map(Value::as_str)
        .any(|item| item.starts_with('-') && is_secret_name(item));
    if has_secret_flag {
        return cleaner.leave_out();
    }

    let mut kept = Vec::new();
    for item in items {
        kept.extend(clean_value(cleaner, key, item, origin));
    }
    Some(Value::Array(kept))
}

fn clean_table(
    cleaner: &mut Cleaner,
    table_key: &str,
    table: Map<String, Value>,
    outer_origin: KeyOrigin,
) -> Map<String, Value> {
    let is_environment = table_key == "env";
    let origin = if is_environment || is_secret_name(table_key) {
        KeyOrigin::User
    } else {
        outer_origin
    };

    let mut kept = Map::new();
    for (key, value) in table {
        // Cargo's `[env]` may wrap a value as `NAME = { value = "x" }`, which separates the value from its name.
        if is_environment && value.is_object() {
            continue;
        }
        // A key that is an address may hold a token itself.
        if key.contains("//") && clean_entry(cleaner, &key, "", origin).is_none() {
            continue;
        }
        if let Some(value) = clean_value(cleaner, &key, value, origin) {
            kept.insert(key, value);
        }
    }
    kept
}

fn toml_to_json(value: &toml_edit::Value) -> Value {
    match value {
        toml_edit::Value::String(text) => text.value().as_str().into(),
        toml_edit::Value::Integer(number) => (*number.value()).into(),
        toml_edit::Value::Float(number) => (*number.value()).into(),
        toml_edit::Value::Boolean(flag) => (*flag.value()).into(),
        toml_edit::Value::Datetime(time) => time.value().to_string().into(),
        toml_edit::Value::Array(items) => items.iter().map(toml_to_json).collect(),
        toml_edit::Value::InlineTable(table) => table.iter().map(|(key, value)| (key, toml_to_json(value))).collect(),
    }
}

fn format_toml_pair(key: &str, value: &Value) -> String {
    format!("{} = {}", Value::from(key), format_toml_value(value))
}

fn format_toml_value(value: &Value) -> String {
    match value {
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(format_toml_value).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Object(table) => {
            let pairs: Vec<_> = table.iter().map(|(key, value)| format_toml_pair(key, value)).collect();
            format!("{{ {} }}", pairs.join(", "))
        }
        // TOML writes strings, numbers and booleans as JSON does.
        scalar => scalar.to_string(),
    }
}
