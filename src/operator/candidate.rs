//! The git checkout that a person is standing in, as a candidate for a team's project.

use std::path::{Path, PathBuf};

use crate::git::{self, WorkingClone};

pub struct Checkout {
    pub dir: PathBuf,
    pub origin: Option<String>,
}

pub fn here() -> Option<Checkout> {
    let dir = git::enclosing_checkout(Path::new("."))?;
    // An address with a token in it is refused, and so is never shown.
    let origin = WorkingClone::at(&dir).origin().and_then(|url| git::resolve_url(&url)).ok();
    Some(Checkout { dir, origin })
}

/// The command that most likely runs the tests in a fresh clone. A project's own script goes before its language's habit.
pub fn likely_verify(dir: &Path) -> Option<&'static str> {
    let has = |name: &str| dir.join(name).is_file();
    let text = |name: &str| if has(name) { crate::store::read(&dir.join(name)).ok()? } else { None };
    let has_recipe = |file: &str, name: &str| {
        let is_rule =
            |line: &str| line.strip_prefix(name).is_some_and(|rest| rest.starts_with(':') && !rest.starts_with(":="));
        text(file).is_some_and(|text| text.lines().any(is_rule))
    };
    let package = text("package.json").and_then(|text| serde_json::from_str::<serde_json::Value>(&text).ok());
    let has_node_tests = package.is_some_and(|package| {
        package["scripts"]["test"].as_str().is_some_and(|script| !script.contains("no test specified"))
    });
    let is_python = ["pyproject.toml", "pytest.ini", "setup.py"].into_iter().any(has);
    let candidates = [
        (has_recipe("Makefile", "test"), "make test"),
        (has_recipe("Makefile", "check"), "make check"),
        (has_recipe("justfile", "test") || has_recipe("Justfile", "test"), "just test"),
        (has("Cargo.toml"), "cargo test"),
        (has("go.mod"), "go test ./..."),
        (has_node_tests && has("pnpm-lock.yaml"), "pnpm install --frozen-lockfile && pnpm test"),
        (has_node_tests && has("yarn.lock"), "yarn install && yarn test"),
        (has_node_tests && has("package-lock.json"), "npm ci && npm test"),
        (has_node_tests, "npm install --no-package-lock && npm test"),
        (is_python && has("uv.lock"), "uv run pytest"),
        (has("tox.ini"), "tox"),
        (is_python, "python3 -m pytest"),
        (has("gradlew"), "./gradlew test"),
        (has("mvnw"), "./mvnw test"),
        (has("pom.xml"), "mvn test"),
    ];
    candidates.into_iter().find_map(|(fits, command)| fits.then_some(command))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proposed(files: &[(&str, &str)]) -> Option<&'static str> {
        let dir = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(dir.path().join(name), text).unwrap());
        likely_verify(dir.path())
    }

    #[test]
    fn only_a_command_that_the_project_has_is_proposed() {
        assert_eq!(proposed(&[("Makefile", "test: all\n"), ("Cargo.toml", "")]), Some("make test"));
        assert_eq!(proposed(&[("Makefile", "test:=1\ntests:\n"), ("Cargo.toml", "")]), Some("cargo test"));
        let jest = ("package.json", r#"{"scripts": {"test": "jest"}}"#);
        assert_eq!(proposed(&[jest, ("package-lock.json", "")]), Some("npm ci && npm test"));
        assert_eq!(proposed(&[("package.json", r#"{"scripts": {"test": "echo no test specified"}}"#)]), None);
        assert_eq!(proposed(&[("package.json", "[")]), None);
    }
}
