//! Proposes commands for uv, tox and pip projects. They install nothing into the system's Python.
//!
//! The commands use pytest even for tests that were written for unittest, because pytest fails when it finds no tests.

use super::proposal::{BuildFiles, Commands, IsInstalled};

const MAKE_VENV: &str = "test -x .venv/bin/pip || python3 -m venv .venv";
const PIP_INSTALL: &str = ".venv/bin/python -m pip install -q";
/// What projects call the dependencies of their tests, the likeliest first.
const TEST_DEPENDENCY_KEYS: [&str; 4] = ["test", "tests", "testing", "dev"];
const REQUIREMENTS_FILES: [&str; 5] = [
    "requirements.txt",
    "requirements-dev.txt",
    "requirements-test.txt",
    "dev-requirements.txt",
    "test-requirements.txt",
];

/// Where `pyproject.toml` lists what the tests need.
struct TestDependencies {
    /// A key of `[dependency-groups]`.
    group: Option<&'static str>,
    /// A key of `[project.optional-dependencies]`.
    extra: Option<&'static str>,
}

/// Returns `None` unless this looks like a Python project.
pub fn commands(files: &BuildFiles, is_installed: IsInstalled) -> Option<Commands> {
    if !is_python_project(files) {
        return None;
    }
    let pyproject = files.text("pyproject.toml");
    let dependencies = TestDependencies {
        group: find_test_key(pyproject, "[dependency-groups]"),
        extra: find_test_key(pyproject, "[project.optional-dependencies]"),
    };

    // `dev` need not hold what the tests use. Without a better key, only tox knows what they need.
    let best_key = dependencies.group.or(dependencies.extra);
    let lists_test_dependencies = best_key.is_some_and(|key| key != "dev");
    if files.has("uv.lock") && is_installed("uv") {
        Some(uv(files, &dependencies))
    } else if uses_tox(files) && !lists_test_dependencies {
        Some(tox(is_installed))
    } else {
        Some(pip(files, &dependencies))
    }
}

fn is_python_project(files: &BuildFiles) -> bool {
    // A CMake project may have requirements too, for its documentation or its scripts.
    let is_application =
        files.has_any(&REQUIREMENTS_FILES) && files.has_any(&["test", "tests"]) && !files.has("CMakeLists.txt");
    let has_python_tool_files = files.has_any(&["pytest.ini", "conftest.py", "uv.lock"]);
    is_package(files) || uses_tox(files) || is_application || has_python_tool_files
}

fn uses_tox(files: &BuildFiles) -> bool {
    files.text("tox.ini").contains("[testenv]") || files.has("tox.toml")
}

fn is_package(files: &BuildFiles) -> bool {
    let pyproject = files.text("pyproject.toml");
    files.has("setup.py") || pyproject.contains("[project]") || pyproject.contains("[build-system]")
}

/// An editable install shows edits to Python files only, so a package with compiled code must be reinstalled.
fn has_compiled_code(files: &BuildFiles) -> bool {
    let markers = ["ext_modules", "ext-modules", "maturin", "scikit_build", "mesonpy"];
    markers
        .iter()
        .any(|marker| files.text("setup.py").contains(marker) || files.text("pyproject.toml").contains(marker))
}

/// Returns the key that is likeliest to list the tests' dependencies, in the TOML table under `header`.
fn find_test_key(toml: &str, header: &str) -> Option<&'static str> {
    let after_header = toml.lines().skip_while(|line| !line.starts_with(header)).skip(1);
    let table_lines = after_header.take_while(|line| !line.starts_with('['));
    let keys: Vec<_> = table_lines
        .filter_map(|line| line.split_once('='))
        .map(|(key, _)| key.trim().trim_matches('"'))
        .collect();
    TEST_DEPENDENCY_KEYS.into_iter().find(|key| keys.contains(key))
}

fn uv(files: &BuildFiles, dependencies: &TestDependencies) -> Commands {
    let mut flags = "--frozen".to_owned();
    if let Some(group) = dependencies.group {
        flags.push_str(&format!(" --group {group}"));
    }
    if let Some(extra) = dependencies.extra {
        flags.push_str(&format!(" --extra {extra}"));
    }

    let mut run = format!("uv run {flags}");
    if has_compiled_code(files) {
        run.push_str(" --reinstall");
    }
    if !files.text("uv.lock").contains("name = \"pytest\"") {
        run.push_str(" --with pytest");
    }
    Commands::new(&["uv"], &[&format!("uv sync {flags}")], &[&format!("{run} pytest")])
}

/// `-e py` runs the tests on the installed Python, and skips other versions, linters and documentation.
fn tox(is_installed: IsInstalled) -> Commands {
    if is_installed("tox") {
        Commands::new(&["tox"], &["tox -e py --notest"], &["tox -e py"])
    } else if is_installed("uvx") {
        Commands::new(&["uvx"], &["uvx tox -e py --notest"], &["uvx tox -e py"])
    } else {
        let setup = [MAKE_VENV, &format!("{PIP_INSTALL} tox"), ".venv/bin/tox -e py --notest"];
        Commands::new(&["python3"], &setup, &[".venv/bin/tox -e py"])
    }
}

fn pip(files: &BuildFiles, dependencies: &TestDependencies) -> Commands {
    let mut setup = vec![MAKE_VENV.to_owned()];
    let mut install = PIP_INSTALL.to_owned();
    if is_package(files) {
        match dependencies.extra {
            Some(extra) => install.push_str(&format!(" -e '.[{extra}]'")),
            None => install.push_str(" -e ."),
        }
    }
    if let Some(group) = dependencies.group {
        // Older versions of pip have no `--group`.
        setup.push(format!("{PIP_INSTALL} 'pip>=25.1'"));
        install.push_str(&format!(" --group {group}"));
    }
    for file in REQUIREMENTS_FILES.into_iter().filter(|file| files.has(file)) {
        install.push_str(&format!(" -r {file}"));
    }
    setup.push(format!("{install} pytest"));

    let mut verify = Vec::new();
    if has_compiled_code(files) {
        verify.push(format!("{PIP_INSTALL} --no-deps -e ."));
    }
    verify.push(".venv/bin/python -m pytest".to_owned());
    Commands {
        programs: vec!["python3"],
        setup,
        verify,
    }
}
