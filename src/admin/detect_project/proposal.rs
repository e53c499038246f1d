//! Works out a project's `setup` and `verify` from its files and the programs that are installed.
//!
//! `setup` runs often, so it must be repeatable and quick. Compiling belongs in `verify`, which must see every edit.

use std::collections::BTreeMap;

use super::{native, node, python};

/// The text of a project's build files, by path. A folder has none.
#[derive(Default)]
pub struct Sources(pub BTreeMap<String, String>);

pub type IsInstalled<'a> = &'a dyn Fn(&str) -> bool;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Proposal {
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    /// Programs that the project's files call for, and that are not installed.
    pub missing: Vec<&'static str>,
}

/// One way to test a project.
pub struct Commands {
    pub programs: Vec<&'static str>,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
}

impl Sources {
    pub fn has(&self, path: &str) -> bool {
        self.0.contains_key(path)
    }

    /// Empty if there is no such file.
    pub fn text(&self, path: &str) -> &str {
        self.0.get(path).map_or("", String::as_str)
    }
}

impl Commands {
    pub fn new(programs: &[&'static str], setup: &[&str], verify: &[&str]) -> Self {
        let owned = |commands: &[&str]| commands.iter().map(|command| (*command).to_owned()).collect();
        Self {
            programs: programs.to_vec(),
            setup: owned(setup),
            verify: owned(verify),
        }
    }
}

/// The first way whose programs are all installed. A project's own script goes before its language's habit.
pub fn propose(sources: &Sources, is_installed: IsInstalled) -> Proposal {
    let ways = [
        own_recipe(sources, is_installed),
        cargo(sources),
        go(sources),
        node::commands(sources, is_installed),
        python::commands(sources, is_installed),
        gradle(sources),
        maven(sources),
        native::cmake(sources),
        native::autotools(sources),
    ];
    let mut missing = Vec::new();
    for Commands {
        mut programs,
        setup,
        verify,
    } in ways.into_iter().flatten()
    {
        programs.retain(|program| !is_installed(program));
        if programs.is_empty() {
            return Proposal { setup, verify, missing };
        }
        programs.retain(|program| !missing.contains(program));
        missing.extend(programs);
    }
    Proposal {
        missing,
        ..Proposal::default()
    }
}

fn own_recipe(sources: &Sources, is_installed: IsInstalled) -> Option<Commands> {
    let recipes = [
        ("make", "Makefile", "test"),
        ("make", "Makefile", "check"),
        ("just", "justfile", "test"),
        ("just", "Justfile", "test"),
    ];
    let (program, _, target) = recipes
        .into_iter()
        .find(|(_, file, target)| has_target(sources.text(file), target))?;
    let mut commands = Commands::new(&[program], &[], &[&format!("{program} {target}")]);
    // A recipe takes `node_modules` for granted.
    if let Some(node) = node::commands(sources, is_installed) {
        commands.programs.extend(node.programs);
        commands.setup = node.setup;
    }
    Some(commands)
}

fn has_target(recipes: &str, target: &str) -> bool {
    let mut rests = recipes.lines().filter_map(|line| line.strip_prefix(target));
    rests.any(|rest| rest.starts_with(':') && !rest.starts_with(":="))
}

fn cargo(sources: &Sources) -> Option<Commands> {
    let manifest = sources.0.get("Cargo.toml")?;
    let fetch = if sources.has("Cargo.lock") {
        "cargo fetch --locked"
    } else {
        "cargo fetch"
    };
    let test = if manifest.contains("[workspace]") {
        "cargo test --workspace"
    } else {
        "cargo test"
    };
    Some(Commands::new(&["cargo"], &[fetch], &[test]))
}

fn go(sources: &Sources) -> Option<Commands> {
    if !sources.has("go.mod") {
        return None;
    }
    Some(Commands::new(&["go"], &["go mod download"], &["go test ./..."]))
}

/// Gradle and Maven download what they need as they build, so they have no `setup`.
fn gradle(sources: &Sources) -> Option<Commands> {
    let files = [
        "build.gradle",
        "build.gradle.kts",
        "settings.gradle",
        "settings.gradle.kts",
    ];
    if sources.has("gradlew") {
        Some(Commands::new(&["java"], &[], &["./gradlew --no-daemon test"]))
    } else if files.iter().any(|file| sources.has(file)) {
        Some(Commands::new(&["java", "gradle"], &[], &["gradle --no-daemon test"]))
    } else {
        None
    }
}

fn maven(sources: &Sources) -> Option<Commands> {
    if sources.has("mvnw") {
        Some(Commands::new(&["java"], &[], &["./mvnw -B test"]))
    } else if sources.has("pom.xml") {
        Some(Commands::new(&["java", "mvn"], &[], &["mvn -B test"]))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Files<'a> = &'a [(&'a str, &'a str)];

    const JEST: (&str, &str) = ("package.json", r#"{"scripts": {"test": "jest"}}"#);
    const WORKSPACE: (&str, &str) = (
        "package.json",
        r#"{"packageManager": "pnpm@9.1.0+sha1.ab", "scripts": {"test": "t", "build": "b"}}"#,
    );
    const GROUP: (&str, &str) = (
        "pyproject.toml",
        "[project]\n[dependency-groups]\ndev = []\ntests = [\"pytest\"]",
    );
    const EXTRA: (&str, &str) = (
        "pyproject.toml",
        "[project]\n[project.optional-dependencies]\ntest = []",
    );
    const TOX: (&str, &str) = ("tox.ini", "[testenv]");
    const CMAKE: (&str, &str) = ("CMakeLists.txt", "option(X_TESTS \"Build tests\" OFF)\nset(F -Werror)");
    const CTEST: (&str, &str) = (
        "test/CMakeLists.txt",
        "add_test(NAME perfect x)\nADD_TEST(NAME valgrind_all x)",
    );

    fn proposed(files: Files, programs: &str) -> Proposal {
        let sources = Sources(
            files
                .iter()
                .map(|(path, text)| ((*path).to_owned(), (*text).to_owned()))
                .collect(),
        );
        propose(&sources, &|program| {
            programs.split(' ').any(|installed| installed == program)
        })
    }

    #[test]
    fn each_ecosystem_gets_its_setup_and_verify() {
        let pnpm = [WORKSPACE, ("pnpm-lock.yaml", ""), ("pnpm-workspace.yaml", "")];
        let automake = [("configure.ac", ""), ("Makefile.am", "")];
        // Files, installed programs, a part of `setup`, and the end of `verify`.
        let table: &[(Files, &str, &str, &str)] = &[
            (
                &[("Makefile", "test: all"), JEST],
                "make node npm",
                "npm install",
                "make test",
            ),
            (
                &[("Makefile", "test:=1\ntests:"), ("Cargo.toml", "")],
                "make cargo",
                "cargo fetch",
                "cargo test",
            ),
            (&[("go.mod", "")], "go", "go mod download", "go test ./..."),
            (&[JEST, ("package-lock.json", "")], "node npm", "npm ci", "npm test"),
            (
                &[JEST, ("yarn.lock", "")],
                "node yarn",
                "yarn install --frozen-lockfile",
                "yarn test",
            ),
            (
                &[JEST, ("yarn.lock", "__metadata:")],
                "node corepack",
                "--immutable",
                "corepack yarn test",
            ),
            (
                &pnpm,
                "node pnpm",
                "pnpm install --frozen-lockfile",
                "pnpm run build; pnpm test",
            ),
            (
                &pnpm,
                "node npx",
                "npx --yes pnpm@9.1.0 install",
                "npx --yes pnpm@9.1.0 test",
            ),
            (
                &[GROUP, ("uv.lock", "name = \"pytest\"")],
                "uv",
                "uv sync --frozen --group tests",
                "tests pytest",
            ),
            (
                &[GROUP, TOX, ("uv.lock", "")],
                "python3",
                "-e . --group tests",
                ".venv/bin/python -m pytest",
            ),
            (&[EXTRA], "python3", "-e '.[test]' pytest", ".venv/bin/python -m pytest"),
            (
                &[("requirements.txt", ""), ("tests", "")],
                "python3",
                "-q -r requirements.txt pytest",
                "pytest",
            ),
            (&[TOX], "tox", "tox -e py --notest", "tox -e py"),
            (&[TOX], "uvx", "uvx tox -e py --notest", "uvx tox -e py"),
            (&[TOX], "python3", "pip install -q tox", ".venv/bin/tox -e py"),
            (&[("gradlew", "")], "java", "", "./gradlew --no-daemon test"),
            (&[("pom.xml", "")], "java mvn", "", "mvn -B test"),
            (
                &[CMAKE, CTEST],
                "cmake ctest make",
                "-DCMAKE_CXX_FLAGS=-w -DX_TESTS=ON",
                "-E '^(valgrind_all)$'",
            ),
            (&automake, "make autoreconf automake", "autoreconf -i", " check"),
            (
                &[("configure.ac", ""), ("autogen.sh", "autoreconf")],
                "make autoreconf",
                "./autogen.sh",
                " check",
            ),
        ];
        for (files, programs, setup, verify) in table {
            let proposal = proposed(files, programs);
            assert!(proposal.setup.join("; ").contains(setup), "{files:?}: {proposal:?}");
            assert!(proposal.verify.join("; ").ends_with(verify), "{files:?}: {proposal:?}");
            assert!(proposal.missing.is_empty(), "{files:?}: {proposal:?}");
        }
    }

    #[test]
    fn a_missing_program_is_named_and_its_commands_are_not_proposed() {
        assert_eq!(
            proposed(&[("pom.xml", "")], "java"),
            Proposal {
                missing: vec!["mvn"],
                ..Proposal::default()
            }
        );
        let second_best = proposed(&[("justfile", "test:"), ("Cargo.toml", "")], "cargo");
        assert_eq!(second_best.verify, ["cargo test"]);
        assert_eq!(second_best.missing, ["just"]);
    }

    #[test]
    fn a_package_without_tests_gets_no_proposal() {
        for package in [r#"{"scripts": {"test": "echo no test specified"}}"#, "[", "[]"] {
            assert_eq!(proposed(&[("package.json", package)], "node npm"), Proposal::default());
        }
    }
}
