//! Works out a project's `setup` and `verify` from its files and the programs that are installed.
//!
//! `setup` runs often, so it must be repeatable and quick. Compiling belongs in `verify`, which must see every edit.

use std::collections::BTreeMap;

use super::{native, node, python};

/// The text of a project's build files, by path. A folder is listed with empty text.
#[derive(Default)]
pub struct BuildFiles(BTreeMap<String, String>);

/// Returns whether the named program is installed.
pub type IsInstalled<'a> = &'a dyn Fn(&str) -> bool;

/// The commands to suggest for a project. Both lists are empty if no way to test it works on this machine.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Proposal {
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    /// Programs that the project's files call for, and that are not installed.
    pub missing: Vec<&'static str>,
}

/// One way to test a project.
pub struct Commands {
    /// The programs that must be installed.
    pub programs: Vec<&'static str>,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
}

impl BuildFiles {
    pub fn insert(&mut self, path: String, text: String) {
        self.0.insert(path, text);
    }

    pub fn has(&self, path: &str) -> bool {
        self.0.contains_key(path)
    }

    pub fn has_any(&self, paths: &[&str]) -> bool {
        paths.iter().any(|path| self.has(path))
    }

    /// Returns the file's text, or `None` if there is no such file.
    pub fn get(&self, path: &str) -> Option<&str> {
        self.0.get(path).map(String::as_str)
    }

    /// Returns the file's text, which is empty if there is no such file.
    pub fn text(&self, path: &str) -> &str {
        self.get(path).unwrap_or_default()
    }

    /// Returns the text of each file whose path ends with `suffix`.
    pub fn texts_ending_with(&self, suffix: &'static str) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(move |(path, _)| path.ends_with(suffix))
            .map(|(_, text)| text.as_str())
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

/// Proposes the first way to test the project whose programs are all installed.
///
/// A project's own make or just target is preferred to the usual command of its language.
pub fn propose(files: &BuildFiles, is_installed: IsInstalled) -> Proposal {
    let candidates = [
        task_runner(files, is_installed),
        cargo(files),
        go(files),
        node::commands(files, is_installed),
        python::commands(files, is_installed),
        gradle(files),
        maven(files),
        native::cmake(files),
        native::autotools(files),
    ];

    let mut missing = Vec::new();
    for commands in candidates.into_iter().flatten() {
        let mut not_installed = commands.programs;
        not_installed.retain(|program| !is_installed(program));
        if not_installed.is_empty() {
            return Proposal {
                setup: commands.setup,
                verify: commands.verify,
                missing,
            };
        }

        for program in not_installed {
            if !missing.contains(&program) {
                missing.push(program);
            }
        }
    }
    Proposal {
        missing,
        ..Proposal::default()
    }
}

/// Returns the commands for a test target in a `Makefile` or a `justfile`.
fn task_runner(files: &BuildFiles, is_installed: IsInstalled) -> Option<Commands> {
    let targets = [
        ("make", "Makefile", "test"),
        ("make", "Makefile", "check"),
        ("just", "justfile", "test"),
        ("just", "Justfile", "test"),
    ];
    let (program, _, target) = targets
        .into_iter()
        .find(|(_, file, target)| has_target(files.text(file), target))?;

    let mut commands = Commands::new(&[program], &[], &[&format!("{program} {target}")]);
    // In a Node project, the target expects `node_modules` to be there already.
    if let Some(node) = node::commands(files, is_installed) {
        commands.programs.extend(node.programs);
        commands.setup = node.setup;
    }
    Some(commands)
}

/// `test:` starts a target, but `test:=` assigns a variable.
fn has_target(text: &str, target: &str) -> bool {
    text.lines()
        .filter_map(|line| line.strip_prefix(target))
        .any(|rest| rest.starts_with(':') && !rest.starts_with(":="))
}

fn cargo(files: &BuildFiles) -> Option<Commands> {
    let manifest = files.get("Cargo.toml")?;
    let fetch = if files.has("Cargo.lock") {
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

fn go(files: &BuildFiles) -> Option<Commands> {
    if !files.has("go.mod") {
        return None;
    }
    Some(Commands::new(&["go"], &["go mod download"], &["go test ./..."]))
}

/// Gradle and Maven download what they need as they build, so they have no `setup`.
fn gradle(files: &BuildFiles) -> Option<Commands> {
    let gradle_files = [
        "build.gradle",
        "build.gradle.kts",
        "settings.gradle",
        "settings.gradle.kts",
    ];
    if files.has("gradlew") {
        Some(Commands::new(&["java"], &[], &["./gradlew --no-daemon test"]))
    } else if files.has_any(&gradle_files) {
        Some(Commands::new(&["java", "gradle"], &[], &["gradle --no-daemon test"]))
    } else {
        None
    }
}

fn maven(files: &BuildFiles) -> Option<Commands> {
    if files.has("mvnw") {
        Some(Commands::new(&["java"], &[], &["./mvnw -B test"]))
    } else if files.has("pom.xml") {
        Some(Commands::new(&["java", "mvn"], &[], &["mvn -B test"]))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A file's path and its text.
    type File = (&'static str, &'static str);

    const PACKAGE_WITH_JEST: File = ("package.json", r#"{"scripts": {"test": "jest"}}"#);
    const PACKAGE_WITH_PNPM: File = (
        "package.json",
        r#"{"packageManager": "pnpm@9.1.0+sha1.ab", "scripts": {"test": "t", "build": "b"}}"#,
    );
    const PNPM_WORKSPACE: [File; 3] = [PACKAGE_WITH_PNPM, ("pnpm-lock.yaml", ""), ("pnpm-workspace.yaml", "")];
    const PYPROJECT_WITH_GROUP: File = (
        "pyproject.toml",
        "[project]\n[dependency-groups]\ndev = []\ntests = [\"pytest\"]",
    );
    const PYPROJECT_WITH_EXTRA: File = (
        "pyproject.toml",
        "[project]\n[project.optional-dependencies]\ntest = []",
    );
    const TOX_INI: File = ("tox.ini", "[testenv]");

    /// `installed` names the installed programs, with spaces between them.
    fn proposal_for(files: &[File], installed: &str) -> Proposal {
        let mut build_files = BuildFiles::default();
        for (path, text) in files {
            build_files.insert((*path).to_owned(), (*text).to_owned());
        }
        let is_installed = |program: &str| installed.split(' ').any(|name| name == program);
        propose(&build_files, &is_installed)
    }

    /// Asserts that `setup` contains `setup_part`, that `verify` ends with `verify_end`, and that no program is missing.
    #[track_caller]
    fn assert_proposes(files: &[File], installed: &str, setup_part: &str, verify_end: &str) {
        let proposal = proposal_for(files, installed);
        assert!(proposal.setup.join("; ").contains(setup_part), "{proposal:?}");
        assert!(proposal.verify.join("; ").ends_with(verify_end), "{proposal:?}");
        assert!(proposal.missing.is_empty(), "{proposal:?}");
    }

    #[test]
    fn a_make_target_is_preferred_but_keeps_the_node_setup() {
        let files = [("Makefile", "test: all"), PACKAGE_WITH_JEST];
        assert_proposes(&files, "make node npm", "npm install", "make test");
    }

    #[test]
    fn a_make_variable_or_a_longer_name_is_not_the_test_target() {
        let files = [("Makefile", "test:=1\ntests:"), ("Cargo.toml", "")];
        assert_proposes(&files, "make cargo", "cargo fetch", "cargo test");
    }

    #[test]
    fn a_go_module_gets_go_test() {
        assert_proposes(&[("go.mod", "")], "go", "go mod download", "go test ./...");
    }

    #[test]
    fn the_lock_file_decides_the_node_package_manager() {
        let npm = [PACKAGE_WITH_JEST, ("package-lock.json", "")];
        assert_proposes(&npm, "node npm", "npm ci", "npm test");

        let yarn_1 = [PACKAGE_WITH_JEST, ("yarn.lock", "")];
        assert_proposes(&yarn_1, "node yarn", "yarn install --frozen-lockfile", "yarn test");

        let modern_yarn = [PACKAGE_WITH_JEST, ("yarn.lock", "__metadata:")];
        assert_proposes(&modern_yarn, "node corepack", "--immutable", "corepack yarn test");
    }

    #[test]
    fn a_node_workspace_is_built_before_its_tests() {
        let setup = "pnpm install --frozen-lockfile";
        assert_proposes(&PNPM_WORKSPACE, "node pnpm", setup, "pnpm run build; pnpm test");
    }

    #[test]
    fn a_missing_package_manager_runs_through_npx_in_its_declared_version() {
        let setup = "npx --yes pnpm@9.1.0 install";
        assert_proposes(&PNPM_WORKSPACE, "node npx", setup, "npx --yes pnpm@9.1.0 test");
    }

    #[test]
    fn a_uv_project_syncs_its_test_group() {
        let files = [PYPROJECT_WITH_GROUP, ("uv.lock", "name = \"pytest\"")];
        assert_proposes(&files, "uv", "uv sync --frozen --group tests", "tests pytest");
    }

    #[test]
    fn pip_installs_the_test_dependencies_wherever_they_are_listed() {
        let pytest = ".venv/bin/python -m pytest";
        let with_group = [PYPROJECT_WITH_GROUP, TOX_INI, ("uv.lock", "")];
        assert_proposes(&with_group, "python3", "-e . --group tests", pytest);

        assert_proposes(&[PYPROJECT_WITH_EXTRA], "python3", "-e '.[test]' pytest", pytest);

        let with_requirements = [("requirements.txt", ""), ("tests", "")];
        assert_proposes(&with_requirements, "python3", "-q -r requirements.txt pytest", "pytest");
    }

    #[test]
    fn tox_runs_through_whichever_program_is_installed() {
        assert_proposes(&[TOX_INI], "tox", "tox -e py --notest", "tox -e py");
        assert_proposes(&[TOX_INI], "uvx", "uvx tox -e py --notest", "uvx tox -e py");
        assert_proposes(&[TOX_INI], "python3", "pip install -q tox", ".venv/bin/tox -e py");
    }

    #[test]
    fn a_java_project_is_tested_by_its_build_tool() {
        assert_proposes(&[("gradlew", "")], "java", "", "./gradlew --no-daemon test");
        assert_proposes(&[("pom.xml", "")], "java mvn", "", "mvn -B test");
    }

    #[test]
    fn cmake_builds_the_tests_without_warnings_and_skips_the_slow_tests() {
        let files = [
            ("CMakeLists.txt", "option(X_TESTS \"Build tests\" OFF)\nset(F -Werror)"),
            (
                "test/CMakeLists.txt",
                "add_test(NAME perfect x)\nADD_TEST(NAME valgrind_all x)",
            ),
        ];
        let setup = "-DCMAKE_CXX_FLAGS=-w -DX_TESTS=ON";
        assert_proposes(&files, "cmake ctest make", setup, "-E '^(valgrind_all)$'");
    }

    #[test]
    fn autotools_generates_configure_with_the_projects_script_if_it_has_one() {
        let without_script = [("configure.ac", ""), ("Makefile.am", "")];
        assert_proposes(&without_script, "make autoreconf automake", "autoreconf -i", " check");

        let with_script = [("configure.ac", ""), ("autogen.sh", "autoreconf")];
        assert_proposes(&with_script, "make autoreconf", "./autogen.sh", " check");
    }

    #[test]
    fn a_missing_program_is_named_instead_of_its_commands() {
        let expected = Proposal {
            missing: vec!["mvn"],
            ..Proposal::default()
        };
        assert_eq!(proposal_for(&[("pom.xml", "")], "java"), expected);
    }

    #[test]
    fn the_next_best_commands_are_proposed_when_a_program_is_missing() {
        let proposal = proposal_for(&[("justfile", "test:"), ("Cargo.toml", "")], "cargo");
        assert_eq!(proposal.verify, ["cargo test"]);
        assert_eq!(proposal.missing, ["just"]);
    }

    #[test]
    fn a_package_without_tests_gets_no_proposal() {
        for package in [r#"{"scripts": {"test": "echo no test specified"}}"#, "[", "[]"] {
            let proposal = proposal_for(&[("package.json", package)], "node npm");
            assert_eq!(proposal, Proposal::default());
        }
    }
}
