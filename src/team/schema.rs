//! The JSON Schemas that editors use for a team's YAML.
//!
//! The loader does not read the schemas, so the tests here check that both know the same keys.

/// The schema of `botminter.yml`.
pub const MANIFEST: &str = include_str!("../../assets/schemas/botminter.schema.json");
/// The schema of `ralph.yml`.
pub const HATS: &str = include_str!("../../assets/schemas/ralph.schema.json");

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};
    use std::path::Path;

    use serde_json::{Value, json};

    use super::*;
    use crate::team::fields::{PROBE_KEY, Reporter};
    use crate::team::files::{Bundle, Files, Folder};
    use crate::team::{manifest, member};

    /// The keys of each map that has fixed keys, by the map's location, such as `botminter.yml/guard/rules`.
    type KeysByLocation = BTreeMap<String, BTreeSet<String>>;

    /// Files that make the loader visit every map that the schemas describe.
    #[derive(Default)]
    struct Probe {
        files: Bundle,
        schema_keys: KeysByLocation,
    }

    fn parse_schema(schema: &str) -> Value {
        serde_json::from_str(schema).unwrap()
    }

    fn required_keys(schema: &Value) -> impl Iterator<Item = &str> {
        let keys = schema["required"].as_array().into_iter().flatten();
        keys.map(|key| key.as_str().unwrap())
    }

    fn probe() -> Probe {
        let mut probe = Probe::default();
        for (path, schema) in [("botminter.yml", MANIFEST), ("roles/any/ralph.yml", HATS)] {
            let value = probe_value(&parse_schema(schema), path, &mut probe.schema_keys).unwrap();
            probe.files.0.insert(path.to_owned(), value.to_string().into());
        }
        probe
    }

    /// Builds the smallest value that has every map of a schema, each marked with its location.
    ///
    /// Returns `None` if the schema describes no map with fixed keys. The keys of each map are added to `keys`.
    fn probe_value(schema: &Value, location: &str, keys: &mut KeysByLocation) -> Option<Value> {
        let Some(properties) = schema["properties"].as_object() else {
            if let Some(item_schema) = schema.get("items") {
                let item = probe_value(item_schema, location, keys)?;
                return Some(json!([item]));
            }
            let entry = probe_value(schema.get("additionalProperties")?, location, keys)?;
            return Some(json!({"any": entry}));
        };
        keys.insert(location.to_owned(), properties.keys().cloned().collect());

        let mut map = json!({PROBE_KEY: location});
        for key in required_keys(schema) {
            map[key] = json!("any");
        }
        for (key, property) in properties {
            if let Some(value) = probe_value(property, &format!("{location}/{key}"), keys) {
                map[key] = value;
            }
        }
        Some(map)
    }

    #[test]
    fn the_schemas_have_the_keys_that_the_loader_knows() {
        let Probe { files, schema_keys } = probe();
        let reporter = Reporter::default();
        let manifest = manifest::load(&files, &reporter).unwrap();
        member::load_all(&files, "roles", &manifest, &reporter).unwrap();

        let loader_keys = reporter.probed_keys.take();
        for (location, keys) in &schema_keys {
            assert_eq!(
                Some(keys),
                loader_keys.get(location),
                "assets/schemas/*.schema.json (left) and the loader differ in {location}"
            );
        }
    }

    #[test]
    fn the_docs_mention_every_key_of_the_schemas() {
        let listed = probe().schema_keys;

        let page = include_str!("../../docs/reference/configuration.md");
        let linked = [
            include_str!("../../docs/reference/workflows.md"),
            include_str!("../../docs/guides/projects.md"),
            include_str!("../../docs/reference/artifacts.md"),
            include_str!("../../docs/guides/intake.md"),
            include_str!("../../docs/guides/chat.md"),
            include_str!("../../docs/reference/agents.md"),
            include_str!("../../docs/guides/budget.md"),
            include_str!("../../docs/reference/security.md"),
        ]
        .concat();
        for key in listed.values().flatten() {
            let is_named = |text: &str| ["`", ":", "."].iter().any(|end| text.contains(&format!("{key}{end}")));
            assert!(
                is_named(page) || is_named(&linked),
                "docs/reference/configuration.md does not tell of `{key}`"
            );
        }
    }

    fn type_name(value: &Value) -> &'static str {
        match value {
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Array(_) => "array",
            Value::Object(_) => "object",
        }
    }

    /// `allowed` is the `type` of a schema, which is a type's name or a list of names.
    fn has_type(value: &Value, allowed: &Value) -> bool {
        match allowed.as_array() {
            Some(types) => types.iter().any(|allowed| has_type(value, allowed)),
            None => allowed == type_name(value) || (allowed == "integer" && value.is_u64()),
        }
    }

    /// Validates a value. It knows only the keywords of JSON Schema that these schemas use.
    fn assert_valid(value: &Value, schema: &Value, location: &str) {
        assert!(schema != false, "{location} is not in the schema");
        if let Some(allowed) = schema.get("type") {
            assert!(has_type(value, allowed), "{location} may not be a {}", type_name(value));
        }
        if let Some(choices) = schema["enum"].as_array() {
            assert!(choices.contains(value), "{location} may not be {value}");
        }
        for key in required_keys(schema) {
            assert!(value.get(key).is_some(), "{location} lacks `{key}`");
        }

        for item in value.as_array().into_iter().flatten() {
            assert_valid(item, &schema["items"], location);
        }
        for (key, entry) in value.as_object().into_iter().flatten() {
            if key.starts_with("x-") {
                continue;
            }
            let entry_schema = schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]);
            assert_valid(entry, entry_schema, &format!("{location}/{key}"));
        }
    }

    #[test]
    fn the_shipped_files_are_valid_under_the_schemas() {
        let files = Folder(Path::new(env!("CARGO_MANIFEST_DIR")));
        let mut paths = vec!["botminter.yml".to_owned()];
        paths.extend(files.list("profiles").unwrap());
        paths.extend(files.list("members").unwrap());

        let mut checked = 0;
        for path in paths {
            let parts: Vec<_> = path.split('/').collect();
            let schema = match parts[..] {
                ["botminter.yml"] | ["profiles", _, "botminter.yml"] => MANIFEST,
                [.., "ralph.yml"] => HATS,
                _ => continue,
            };
            let text = files.text(&path).unwrap().unwrap();
            let value = serde_yaml::from_str(&text).unwrap();
            assert_valid(&value, &parse_schema(schema), &path);
            checked += 1;
        }
        assert!(checked > 4);
    }
}
