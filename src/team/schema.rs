//! The JSON Schemas that editors use for a team's YAML. The loader does not read them, so tests keep the two in step.

pub const MANIFEST: &str = include_str!("../../assets/schemas/botminter.schema.json");
pub const HATS: &str = include_str!("../../assets/schemas/ralph.schema.json");

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};
    use std::path::Path;

    use serde_json::{Value, json};

    use super::*;
    use crate::team::fields::{Findings, PROBE};
    use crate::team::files::{Bundle, Files, Folder};
    use crate::team::{manifest, member};

    type Keys = BTreeMap<String, BTreeSet<String>>;

    fn parsed(schema: &str) -> Value {
        serde_json::from_str(schema).unwrap()
    }

    /// The least that makes the loader enter every map with fixed keys, each marked with its place.
    fn probe(schema: &Value, place: &str, keys: &mut Keys) -> Option<Value> {
        let Some(properties) = schema["properties"].as_object() else {
            let item = probe(schema.get("items").or(schema.get("additionalProperties"))?, place, keys)?;
            return Some(if schema.get("items").is_some() {
                json!([item])
            } else {
                json!({"any": item})
            });
        };
        keys.insert(place.to_owned(), properties.keys().cloned().collect());
        let mut map = json!({PROBE: place});
        for key in schema["required"].as_array().into_iter().flatten() {
            map[key.as_str().unwrap()] = json!("any");
        }
        for (key, schema) in properties {
            if let Some(inner) = probe(schema, &format!("{place}/{key}"), keys) {
                map[key] = inner;
            }
        }
        Some(map)
    }

    #[test]
    fn the_schemas_have_the_keys_that_the_loader_knows() {
        let (mut listed, mut files, findings) = (Keys::new(), Bundle::default(), Findings::default());
        for (path, schema) in [("botminter.yml", MANIFEST), ("roles/any/ralph.yml", HATS)] {
            files.0.insert(
                path.to_owned(),
                probe(&parsed(schema), path, &mut listed).unwrap().to_string().into(),
            );
        }
        let manifest = manifest::load(&files, &findings).unwrap();
        member::load_all(&files, "roles", &manifest, &findings).unwrap();
        let known = findings.probed.take();
        for (place, keys) in &listed {
            assert_eq!(
                Some(keys),
                known.get(place),
                "assets/schemas/*.schema.json (left) and the loader differ in {place}"
            );
        }
        let page = include_str!("../../docs/configuration.md");
        let linked = [
            include_str!("../../docs/workflows.md"),
            include_str!("../../docs/projects.md"),
            include_str!("../../docs/artifacts.md"),
            include_str!("../../docs/intake.md"),
            include_str!("../../docs/chat.md"),
            include_str!("../../docs/agents.md"),
            include_str!("../../docs/budget.md"),
            include_str!("../../docs/security.md"),
        ]
        .concat();
        for key in listed.values().flatten() {
            let is_named = |text: &str| ["`", ":", "."].iter().any(|end| text.contains(&format!("{key}{end}")));
            assert!(
                is_named(page) || is_named(&linked),
                "docs/configuration.md does not tell of `{key}`"
            );
        }
    }

    /// Knows just the keywords that these schemas use.
    fn check(value: &Value, schema: &Value, place: &str) {
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Array(_) => "array",
            Value::Object(_) => "object",
        };
        let fits = |wanted: &Value| wanted == kind || (wanted == "integer" && value.is_u64());
        let fits_any = |wanted: &Value| fits(wanted) || wanted.as_array().is_some_and(|kinds| kinds.iter().any(fits));
        assert!(schema != false, "{place} is not in the schema");
        assert!(schema.get("type").is_none_or(fits_any), "{place} may not be a {kind}");
        assert!(
            schema["enum"].as_array().is_none_or(|choices| choices.contains(value)),
            "{place} may not be {value}"
        );
        for key in schema["required"].as_array().into_iter().flatten() {
            assert!(value.get(key.as_str().unwrap()).is_some(), "{place} lacks {key}");
        }
        value
            .as_array()
            .into_iter()
            .flatten()
            .for_each(|item| check(item, &schema["items"], place));
        for (key, inner) in value
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(key, _)| !key.starts_with("x-"))
        {
            let schema = schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]);
            check(inner, schema, &format!("{place}/{key}"));
        }
    }

    #[test]
    fn the_shipped_files_fit_the_schemas() {
        let files = Folder(Path::new(env!("CARGO_MANIFEST_DIR")));
        let paths = [
            vec!["botminter.yml".to_owned()],
            files.list("profiles").unwrap(),
            files.list("members").unwrap(),
        ];
        let mut checked = 0;
        for path in paths.concat() {
            let schema = match path.split('/').collect::<Vec<_>>()[..] {
                ["botminter.yml"] | ["profiles", _, "botminter.yml"] => MANIFEST,
                [.., "ralph.yml"] => HATS,
                _ => continue,
            };
            check(
                &serde_yaml::from_str(&files.text(&path).unwrap().unwrap()).unwrap(),
                &parsed(schema),
                &path,
            );
            checked += 1;
        }
        assert!(checked > 4);
    }
}
